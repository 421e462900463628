"""Hubs, modules and the places of nodes."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from sklearn.metrics import adjusted_mutual_info_score

import fermat_jax as fj
from fermat_jax.cli import main
from fermat_jax.plot.layout import positions


def blocks(seed, count=6, size=50):
    network = nx.planted_partition_graph(count, size, 0.3, 0.003, seed=seed)
    return fj.Graph.from_edges(list(network.edges), range(count * size)), np.arange(count).repeat(
        size
    )


def test_degrees_strengths_and_planted_modules(rng, seed):
    graph, planted = blocks(seed)
    graph = replace(graph, weights=rng.uniform(0.5, 1, graph.n_edges), is_information=True)
    nodes, network = graph.nodes(), graph.to_networkx()
    assert nodes.degree.to_dict() == dict(network.degree)
    assert nodes.strength.to_dict() == pytest.approx(dict(network.degree(weight="weight")))
    assert adjusted_mutual_info_score(planted, nodes.module) > 0.95
    assert nodes.module.value_counts().sort_index().is_monotonic_decreasing
    pd.testing.assert_frame_equal(graph.select(rng.permutation(graph.n_edges)).nodes(), nodes)


def test_the_seed_decides_loose_borders():
    ring = fj.Graph.from_edges(list(nx.cycle_graph(60).edges), range(60))
    first, again, other = (ring.nodes(random_state=seed).module.tolist() for seed in (0, 0, 1))
    assert first == again != other


def test_distances_are_no_strengths():
    graph = fj.mtg(-np.array([[0, 3, 1], [3, 0, 2], [1, 2, 0.0]]), names=[("a", 1), ("a", 2), "b"])
    assert graph.nodes().strength.to_dict() == {("a", 1): 1, ("a", 2): 2, "b": 1}
    assert graph.select(slice(0)).nodes().module.tolist() == [-1] * 3


def test_infinite_and_missing_weights():
    edges = np.array([[0, 1], [2, 3], [1, 2], [3, 4]])
    graph = fj.Graph(edges, np.array([np.inf, 1, 0.01, np.nan]), list("abcde"), is_information=True)
    assert graph.nodes().module.tolist()[:4] == [0, 0, 1, 1]


def test_the_command_writes_nodes_and_names_hubs(chain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(chain, columns=list("abcdef")).to_csv("x.csv", index=False)
    assert main(["fit", "x.csv", "--nodes", "nodes.csv"]) == 0
    assert "Hubs, with their numbers of edges: 'b' (2), 'c' (2)" in capsys.readouterr().err
    expected = fj.KITE().fit("x.csv").graph_.nodes()
    pd.testing.assert_frame_equal(pd.read_csv("nodes.csv", index_col=0), expected)
    assert main(["fit", "x.csv", "--nodes", "x.csv"]) == main(["fit", "x.csv", "--nodes", "-"]) == 1


def test_stability_keeps_each_attribute(chain):
    chain[:, 0] *= -1
    model = fj.ConditionalKITE()
    stable = fj.edge_stability(model, chain, subsamples=2, fraction=0.99).consensus(1).to_frame()
    both = model.fit(chain).graph_.to_frame().merge(stable, on=["source", "target"])
    assert {"score", "probability", "p_value", "p_adjusted"} < set(stable) and len(both) >= 5
    np.testing.assert_allclose(both.partial_x, both.partial_y, atol=0.1)


def test_a_large_layout_keeps_modules_together_and_nodes_apart(seed):
    graph, planted = blocks(seed)
    apart = pdist(positions(graph))
    is_within = pdist(planted[:, None]) == 0
    assert apart[is_within].mean() < apart[~is_within].mean() / 3 and apart.min() > 0.3


@pytest.mark.parametrize(
    "network", [nx.star_graph(400), nx.path_graph(400), nx.complete_graph(210)], ids=str
)
def test_degenerate_graphs_get_distinct_places(network):
    places = positions(fj.Graph.from_edges(list(network.edges), list(network)))
    assert pdist(places).min() > 0.1
