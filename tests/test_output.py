import os
from dataclasses import replace

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.graphs import export

NAMES = ["=SUM(A1)", "a<b&c", "$x$", "$\\oops{$", 'größe, "cm"', "NA"]


@pytest.fixture
def model(chain):
    yield fj.KITE().fit(pd.DataFrame(chain, columns=NAMES))
    plt.close("all")


def test_graphml_reads_back(model, tmp_path):
    graph = model.graph_.select(slice(4))
    graph.save(tmp_path / "g.graphml")
    back = nx.read_graphml(tmp_path / "g.graphml")
    assert list(back) == NAMES and back.number_of_edges() == 4
    for row in graph.to_frame().to_dict("records"):
        assert back.edges[row.pop("source"), row.pop("target")] == row


def test_graphml_has_no_number_that_java_rejects(tmp_path):
    attributes = {"spearman": np.array([np.nan, 0.5])}
    graph = fj.Graph(np.array([[0, 1], [1, 2]]), np.array([-np.inf, 1]), list("abc"), attributes)
    graph.save(tmp_path / "g.graphml")
    text = (tmp_path / "g.graphml").read_text()
    assert ">nan<" not in text and ">-Infinity<" in text
    back = nx.read_graphml(tmp_path / "g.graphml").edges
    assert back["a", "b"] == {"weight": -np.inf} and back["b", "c"]["spearman"] == 0.5


def as_aracne(graph, folder):
    graph.save(folder / "network.txt", "aracne")
    return pd.read_csv(folder / "network.txt", sep="\t")


@pytest.mark.parametrize("kind", [fj.KITE, fj.ConditionalKITE])
def test_aracne_has_a_row_for_each_regulating_end(chain, tmp_path, kind):
    frame = pd.DataFrame(chain[:, :4], columns=list("abcd"))
    for table in (frame, frame.iloc[:, ::-1]):
        rows = as_aracne(kind(regulators=["b", "c"]).fit(table).graph_, tmp_path)
        assert sorted(rows.Regulator + rows.Target) == ["ba", "bc", "cb", "cd"]
        assert rows.MI.is_monotonic_decreasing and rows.MI.nunique() == 3
    assert len(as_aracne(kind().fit(frame).graph_, tmp_path)) == 6


def test_aracne_never_calls_another_weight_mi(chain, tmp_path):
    distance = fj.distance_matrix(chain)
    for graph in (
        fj.mtg(distance),
        fj.mtg(1 + distance),
        fj.KITE(1 + distance, prune=3).fit(chain).graph_,
        fj.GLasso(3).fit(chain).graph_,
    ):
        # A graph that a user made, or that an earlier release saved, does not say what it holds.
        for one in (graph, replace(graph, is_information=None)):
            with pytest.warns(fj.DataWarning, match="not mutual information"):
                assert as_aracne(one, tmp_path).MI.isna().all()
    assert as_aracne(replace(fj.KITE().fit(chain).graph_, is_information=None), tmp_path).MI.all()


def test_tables_keep_names_as_text(model, tmp_path):
    for name, separator in (("g.csv", ","), ("g.tsv", "\t")):
        model.graph_.save(tmp_path / name)
        back = pd.read_csv(tmp_path / name, sep=separator, keep_default_na=False)
        assert {*back.source, *back.target} == {"'=SUM(A1)", *NAMES[1:]}
        np.testing.assert_allclose(back.weight, model.graph_.weights)
    model.graph_.save(tmp_path / "network.txt", "aracne")
    assert (tmp_path / "network.txt").read_text().startswith("Regulator\tTarget\tMI\tpvalue\n")
    with pytest.raises(ValueError, match="Cannot tell a format"):
        model.graph_.save(tmp_path / "g.gml")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_earlier_file(model, tmp_path, monkeypatch, failure):
    def write(graph, stream, format):
        stream.write(b"half")
        raise failure

    (tmp_path / "g.csv").write_text("earlier")
    monkeypatch.setattr(export, "write", write)
    with pytest.raises(type(failure)):
        model.graph_.save(tmp_path / "g.csv")
    assert os.listdir(tmp_path) == ["g.csv"] and (tmp_path / "g.csv").read_text() == "earlier"


def test_writing_through_a_link_keeps_the_link_and_the_mode(model, tmp_path):
    (tmp_path / "real.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to("real.csv")
    model.graph_.save(tmp_path / "link.csv")
    real = (tmp_path / "real.csv").stat()
    assert (tmp_path / "link.csv").is_symlink() and real.st_size and real.st_mode & 0o777 == 0o600


def test_notebook_summary(model):
    page = model.graph_._repr_html_()
    assert (
        "6 nodes, 5 edges" in page
        and "Hubs" in page
        and "a&lt;b&amp;c" in page
        and "a<b" not in page
    )


def test_graph_picture(model, tmp_path):
    ax = fj.plot.graph(
        model, groups=list("aabbc_"), truth=[[0, 1], [0, 5]], path=tmp_path / "g.png"
    )
    assert {text.get_text().replace("\\$", "$") for text in ax.texts} == set(NAMES)
    legend = [text.get_text().strip() for text in ax.get_legend().texts]
    assert legend == ["missed (1)", "false (4)", "right (1)", "_", "a", "b", "c"]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert plt.imread(tmp_path / "g.png").std() > 0
    assert len(fj.plot.graph(model.graph_.select(slice(0))).texts) == 6


def test_large_graphs_keep_components_apart_and_say_what_is_left_out():
    stars = [[k - k % 10, k] for k in range(3000) if k % 10]
    ax = fj.plot.graph(fj.Graph.from_edges(stars, range(3000)), max_edges=900)
    assert "900 of 2,700 edges" in ax.get_title() and 0 < len(ax.texts) <= 60
    xy = np.asarray(ax.collections[-1].get_offsets())[:1000].reshape(100, 10, 2)
    low, high = xy.min(1), xy.max(1)
    assert ((low[:, None] < high) & (low < high[:, None])).all(2).sum() == 100


def test_matrix_pictures(model, chain, tmp_path):
    ax = fj.plot.heatmap(model, cluster=False, path=tmp_path / "h.svg")
    np.testing.assert_array_equal(ax.images[0].get_array(), model.mutual_information_)
    chain[:, 1] = chain[:, 4] ** 2
    image = fj.plot.density(chain, 4, 1).images[0].get_array()
    assert image[0, 50] > 1 > image[50, 50]  # The parabola's vertex is at the bottom middle.
