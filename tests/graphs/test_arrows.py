"""Where a graph's arrows go: into files, networkx, scores and pictures."""

import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.graphs.convert import own_graph

# c → a and b → d are sure, and d → c is not.
GRAPH = fj.Graph(
    [[2, 0], [1, 3], [3, 2]], [0.9, 0.5, 0.3], "abcd", {"direction": np.array([0.99, 0.9, 0.6])}
)


@pytest.mark.parametrize("kind", ["csv", "tsv", "graphml", "pickle"])
def test_saved_graphs_keep_them(tmp_path, kind):
    if kind == "pickle":
        back = pickle.loads(pickle.dumps(GRAPH))
    else:
        GRAPH.save(path := tmp_path / f"graph.{kind}")
        back = fj.read_graph(path, names=list("dcba"))
    assert (back.to_frame().source + back.to_frame().target).tolist() == ["ca", "bd", "dc"]
    pd.testing.assert_frame_equal(back.to_frame(), GRAPH.to_frame())


def test_networkx_has_an_unsure_edge_both_ways(tmp_path):
    GRAPH.save(path := tmp_path / "graph.graphml")
    for network in (GRAPH.to_networkx(), nx.read_graphml(path)):
        found = {a + b: p for a, b, p in network.edges(data="direction")}
        assert found == pytest.approx({"ca": 0.99, "bd": 0.9, "dc": 0.6, "cd": 0.4})


def test_scores_count_sure_arrows_whole_and_other_edges_half():
    truth = [("c", "a"), ("d", "b"), ("c", "d"), ("a", "b")]
    for same in (truth, nx.DiGraph(truth), pd.DataFrame(truth, columns=["source", "target"])):
        assert fj.edge_scores(GRAPH, same) == pytest.approx((1.5 / 3, 1.5 / 4, 3 / 7))
    assert fj.edge_scores(GRAPH, truth, directed=False).f1 == pytest.approx(6 / 7)
    assert fj.edge_scores(GRAPH, nx.Graph(truth)).f1 == pytest.approx(6 / 7)


def test_a_selection_keeps_its_arrows():
    assert GRAPH.select([2, 0]).to_frame().source.tolist() == ["d", "c"]


def arcs_of(graph):
    """A sure arrow is one arc, and any other edge of a graph with arrows is two."""
    network = graph.to_networkx()
    assert network.is_directed()
    return sorted(a + b for a, b in network.edges)


def by_way_of(way, graph, folder):
    if way == "networkx":
        return own_graph(graph.to_networkx())
    graph.save(path := folder / f"graph.{way}")
    return fj.read_graph(path)


@pytest.mark.parametrize("way", ["csv", "tsv", "graphml", "networkx"])
@pytest.mark.parametrize(
    ("direction", "arcs"),
    [
        (None, "ab bc ca dc"),
        ([1, 1, 1, 1], "ab bc ca dc"),
        ([1, 0.3, np.nan, 0.9], "ab ba bc ca cb dc"),
    ],
)
def test_arrows_that_were_given_as_sources_come_back(tmp_path, way, direction, arcs):
    """They hold a cycle, so no order of the nodes could stand for them."""
    values = {} if direction is None else {"direction": np.array(direction)}
    edges = [[0, 2], [0, 1], [1, 2], [2, 3]]
    graph = fj.Graph(edges, [4, 3, 2, 1], "abcd", values, sources=[2, 0, 1, 3])
    assert arcs_of(by_way_of(way, graph, tmp_path)) == arcs_of(graph) == arcs.split()


@pytest.mark.parametrize("way", ["csv", "graphml"])
def test_an_even_chance_keeps_its_source(tmp_path, way):
    graph = replace(GRAPH, attributes={"direction": np.full(3, 0.5)})
    pd.testing.assert_frame_equal(by_way_of(way, graph, tmp_path).to_frame(), graph.to_frame())


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("values", [{}, {"weight": 0.5}, {"direction": "up"}, {"direction": -1.0}])
def test_another_programs_directed_graph(tmp_path, kind, values):
    network = kind()
    network.add_nodes_from("abcd")
    network.add_edges_from(["ba", "db", "cd", "dc", "ac"], **values)
    nx.write_graphml(network, path := tmp_path / "theirs.graphml")
    for graph in (fj.read_graph(path), own_graph(network)):
        assert arcs_of(graph) == ["ac", "ba", "cd", "db", "dc"]
        if "direction" in values:
            assert set(graph.attributes["own_direction"]) == {values["direction"]}


def test_arcs_that_all_run_back_are_no_arrows():
    assert own_graph(nx.path_graph(3).to_directed()).sources is None


def test_sources_beside_a_direction_of_text_are_refused():
    with pytest.raises(ValueError, match="'direction' is each arrow's probability"):
        fj.Graph([[0, 1]], [1], "ab", {"direction": ["up"]}, sources=[1])
