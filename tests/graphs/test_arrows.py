"""Where a graph's arrows go: into files, networkx, scores and pictures."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj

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
