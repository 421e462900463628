"""What other programs find in the files that a graph is saved as."""

import csv
from dataclasses import replace
from xml.etree import ElementTree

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
    for rank, row in enumerate(graph.to_frame().to_dict("records"), 1):
        assert back.edges[row.pop("source"), row.pop("target")] == row | {"edge_rank": rank}


def test_graphml_has_no_number_that_java_rejects(tmp_path):
    attributes = {"spearman": np.array([np.nan, 0.5])}
    graph = fj.Graph(np.array([[0, 1], [1, 2]]), np.array([-np.inf, 1]), list("abc"), attributes)
    graph.save(tmp_path / "g.graphml")
    root = ElementTree.parse(tmp_path / "g.graphml")
    keys = {key.get("id") for key in root.iterfind("{*}key[@attr.type='double']")}
    numbers = [data.text for data in root.iterfind(".//{*}data") if data.get("key") in keys]
    assert numbers == ["-1.7976931348623157e+308", "1.0", "0.5"]
    pd.testing.assert_frame_equal(
        fj.read_graph(tmp_path / "g.graphml").to_frame(), graph.to_frame()
    )


def test_graphml_keeps_an_order_that_is_neither_the_nodes_nor_the_weights(tmp_path):
    graph = fj.Graph([[2, 3], [0, 3], [1, 2], [0, 1]], [2, 1, 2, 3], "abcd", is_information=True)
    graph.save(path := tmp_path / "g.graphml")
    pd.testing.assert_frame_equal(fj.read_graph(path).to_frame(), graph.to_frame())


@pytest.mark.parametrize("name", ["a\rb", "a\r\nb", "a\nb", "a\r", "\ra"])
@pytest.mark.parametrize("suffix", ["csv", "tsv", "graphml"])
def test_a_line_break_in_a_name_is_read_back(tmp_path, suffix, name):
    values = {"p_value": np.array([np.nan, 0.5])}
    graph = fj.Graph([[0, 1], [1, 2]], [0.9, 0.5], ["x", name, "z"], values, is_information=True)
    graph.save(path := tmp_path / f"g.{suffix}")
    if suffix == "graphml":
        pd.testing.assert_frame_equal(fj.read_graph(path).to_frame(), graph.to_frame())
    else:
        with path.open(newline="") as file:
            rows = list(csv.reader(file, delimiter="," if suffix == "csv" else "\t"))
        assert [row[1].removeprefix("'") for row in rows] == ["target", name, "z"]
        back = fj.read_graph(path)
        assert back.n_nodes == 3 and back.weights.tolist() == [0.9, 0.5]
        np.testing.assert_array_equal(back.attributes["p_value"], values["p_value"])


@pytest.mark.parametrize("name", ["b\r", " b "])
def test_a_name_with_white_space_at_its_ends_is_found_among_the_given_ones(tmp_path, name):
    fj.Graph.from_edges([[0, 2]], ["a", "c", name]).save(path := tmp_path / "g.csv")
    assert fj.read_graph(path, names=["a", "c", name]).edges.tolist() == [[0, 2]]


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
    graph = replace(fj.KITE().fit(chain).graph_, is_information=None)
    np.testing.assert_allclose(as_aracne(graph, tmp_path).MI, graph.weights.repeat(2))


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


def test_notebook_summary(model):
    page = model.graph_._repr_html_()
    assert "6 nodes, 5 edges" in page and "Hubs" in page
    assert "a&lt;b&amp;c" in page and "a<b" not in page
