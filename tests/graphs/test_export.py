import os
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj

NAMES = ["=SUM(A1)", "a<b&c", "$x$", "$\\oops{$", 'größe, "cm"', "NA"]


@pytest.fixture
def model(chain):
    return fj.KITE().fit(pd.DataFrame(chain, columns=NAMES))


def test_graphml_reads_back(model, tmp_path):
    graph = model.graph_.select(slice(4))
    graph.save(tmp_path / "g.graphml")
    back = nx.read_graphml(tmp_path / "g.graphml")
    back = nx.relabel_nodes(back, dict(back.nodes(data="name")))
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
    def write(graph, stream, *_):
        stream.write(b"half")
        raise failure

    (tmp_path / "g.csv").write_text("earlier")
    monkeypatch.setattr("fermat_jax.graphs.graph.write_graph", write)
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
