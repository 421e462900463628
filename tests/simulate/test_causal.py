"""The simulators whose graphs have arrows, against least squares."""

import jax
import networkx as nx
import numpy as np
import pytest

import fermat_jax as fj
from fermat_jax import simulate

N, D = 20_000, 12


def z_scores(y, x):
    """Return the z-scores of a least-squares regression of y on x, and its slopes."""
    x, y = x - x.mean(0), y - y.mean()
    slopes = np.linalg.lstsq(x, y)[0]
    return slopes / np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * np.var(y - x @ slopes)), slopes


@pytest.mark.slow
def test_a_node_depends_on_the_earlier_ones_through_its_causes_alone(key):
    data = simulate.directed_table(key, "band", N, D, curved=0)
    x, arcs = np.asarray(data.x, float), np.asarray(data.adjacency)
    assert np.argwhere(arcs).tolist() == data.edges.tolist()
    np.testing.assert_array_equal(arcs | arcs.T, simulate.graph(key, "band", D))
    order = list(nx.topological_sort(nx.DiGraph(arcs)))
    for k, node in enumerate(order[1:], 1):
        z, _ = z_scores(x[:, node], x[:, order[:k]])
        np.testing.assert_array_equal(np.abs(z) > 6, arcs[order[:k], node])


@pytest.mark.slow
def test_a_series_acts_at_its_stated_lags(key):
    data = simulate.series(key, "hub", N, D, lags=2, memory=0.7, curved=0)
    x, lag = np.asarray(data.x, float), np.asarray(data.adjacency)
    for node in range(D):
        z, slopes = z_scores(x[2:, node], np.hstack([x[1:-1], x[:-2]]))
        expected = np.r_[(lag[:, node] == 1) | (np.arange(D) == node), lag[:, node] == 2]
        np.testing.assert_array_equal(np.abs(z) > 6, expected)
        assert slopes[node] == pytest.approx(0.7, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [simulate.directed_table, simulate.series])
def test_under_jit_and_vmap(key, draw):
    keys = jax.random.split(key, 2)
    both = jax.jit(jax.vmap(lambda key: draw(key, "tree", 30, 7)))(keys)
    one = draw(keys[1], "tree", 30, 7)
    np.testing.assert_allclose(both.x[1], one.x, atol=1e-3)
    np.testing.assert_array_equal(both.adjacency[1], one.adjacency)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "option"), [("directed", {"directed": True}), ("series", {"lags": 3})]
)
def test_a_sweep_scores_arrows(seed, kind, option):
    methods = ["kite", {"name": "arrows", "estimator": "conditional", **option}]
    frame = fj.sweep(
        pattern="tree", distribution=kind, n=500, d=D, method=methods, seeds=[seed]
    ).frame
    data = simulate.dataset(jax.random.key(seed), "tree", 500, D, distribution=kind)
    graph = fj.ConditionalKITE(**option, random_state=0).fit(data.x).graph_
    assert frame.error.isna().all()
    expected = fj.edge_scores(graph, data.edges, directed=True).f1
    assert expected > 0.3
    assert frame.set_index("method").f1["arrows"] == pytest.approx(expected, abs=0.1)
