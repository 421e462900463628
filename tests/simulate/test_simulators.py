import itertools

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from scipy import stats

import fermat_jax as fj
from fermat_jax import simulate
from fermat_jax.simulate.patterns import PATTERNS

KEY = jax.random.key(0)


def network(key, pattern, d):
    return nx.from_numpy_array(np.asarray(simulate.graph(key, pattern, d)))


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.slow
def test_any_size_under_jit_and_vmap(pattern):
    def draw(key):
        adjacency = simulate.graph(key, pattern, 23)
        precision = simulate.precision(key, adjacency)
        return (
            adjacency,
            precision,
            simulate.nonparanormal(simulate.gaussian(key, precision, 5), precision),
        )

    keys = jax.random.split(KEY, 2)
    adjacency, precision, x = (np.asarray(part) for part in draw(keys[1]))
    assert (adjacency == adjacency.T).all() and not adjacency.diagonal().any() and adjacency.any()
    assert ((precision != 0) == adjacency | np.eye(23, dtype=bool)).all()
    assert -30 <= precision[adjacency].min() <= precision[adjacency].max() <= 10
    assert np.linalg.eigvalsh(precision.astype(float))[0] == pytest.approx(1, abs=1e-3)
    for batched, single in zip(
        jax.jit(jax.vmap(draw))(keys), (adjacency, precision, x), strict=True
    ):
        np.testing.assert_allclose(batched[1], single, atol=1e-3)
    assert simulate.graph(KEY, pattern, 1).shape == (1, 1)


def test_shapes_of_the_patterns(key):
    assert sorted(dict(network(key, "hub", 23).degree).values())[-3:] == [2, 9, 9]
    assert network(key, "band", 20).number_of_edges() == 34
    assert nx.is_isomorphic(network(key, "grid", 25), nx.grid_2d_graph(5, 5))
    constellation = network(key, "constellation", 205)
    for part in nx.connected_components(constellation):
        (cycle,) = nx.cycle_basis(constellation.subgraph(part))
        assert len(cycle) >= 4 and len(part) in (5, 10)
    for pattern, pairs, p in (("cluster", 45 * 100, 0.2), ("random", 499_500, 3 / 999)):
        assert (
            stats.binomtest(network(key, pattern, 1000).number_of_edges(), pairs, p).pvalue > 1e-4
        )
    free, uniform = network(key, "scale_free", 1000), network(key, "tree", 1000)
    assert nx.is_tree(free) and nx.is_tree(uniform)
    for tree, share in ((free, 2 / 3), (uniform, 1 / 2)):  # The known shares of leaves.
        assert nx.degree_histogram(tree)[1] / 1000 == pytest.approx(share, abs=0.05)


def test_gaussian_and_its_distortions(key):
    precision = simulate.precision(key, simulate.graph(key, "band", 13), weights="equal")
    assert len(np.unique(precision)) == 3
    x = simulate.gaussian(key, precision, 20_000)
    covariance = np.linalg.inv(np.asarray(precision, float))
    np.testing.assert_allclose(
        np.cov(np.asarray(x).T), covariance, atol=5 * np.sqrt(2 / 20_000) * covariance.max()
    )
    expected = stats.norm.cdf(x, 0.5, np.sqrt(covariance.diagonal()))
    np.testing.assert_allclose(simulate.nonparanormal(x, precision), expected, atol=1e-5)
    np.testing.assert_allclose(
        simulate.box_cox(jnp.array([-4.0, 4.0])), [-33 / 2.5, 31 / 2.5], rtol=1e-6
    )


def test_gradients_reach_the_weights():
    adjacency = simulate.graph(KEY, "band", 13)

    def draw(weight):
        return simulate.gaussian(KEY, simulate.precision(KEY, adjacency, weights=weight), 3)

    expected = (draw(-0.69) - draw(-0.71)) / 0.02
    np.testing.assert_allclose(jax.jacrev(draw)(-0.7), expected, atol=2e-3)


def test_blocks_are_factorised_apart():
    def draw(key):
        return simulate.dataset(key, "cluster", 10, 20_000)

    assert "20000x20000" not in jax.jit(draw).lower(KEY).as_text()
    data = draw(KEY)
    assert data.x.shape == (10, 20_000) and len(data.edges) > 15_000  # A fifth of 90,000 pairs.
    assert (data.edges[:, 0] // 10 == data.edges[:, 1] // 10).all()
    precision = simulate.precision(KEY, simulate.graph(KEY, "hub", 300))
    assert "f32[30,10,10]" in str(
        jax.make_jaxpr(lambda p: simulate.gaussian(KEY, p, 5, size=10))(precision.astype("float32"))
    )


def test_ising_matches_exact_enumeration(rng, key):
    couplings, field = np.triu(rng.uniform(-0.6, 0.6, (4, 4)), 1), rng.uniform(-0.3, 0.3, 4)
    states = np.array(list(itertools.product([-1, 1], repeat=4)))
    weights = np.exp((states @ couplings * states).sum(1) + states @ field)
    x = jax.jit(
        lambda key: simulate.ising(key, couplings + couplings.T, 20_000, field=field, sweeps=50)
    )(key)
    counts = np.bincount((np.asarray(x) > 0) @ [8, 4, 2, 1], minlength=16)
    assert stats.chisquare(counts, weights / weights.sum() * 20_000).pvalue > 1e-4


@pytest.mark.slow
def test_an_ising_grid_is_recovered_exactly(key):
    grid = np.asarray(simulate.graph(key, "grid", 25))
    x = simulate.ising(key, 0.3 * grid, 20_000, sweeps=60)
    assert fj.edge_scores(fj.KITE("discrete").fit(x).graph_, grid).f1 == 1


@pytest.mark.parametrize("tree", [simulate.discrete_tree, simulate.nonlinear_tree])
def test_trees(tree, key):
    xs, adjacencies = jax.jit(jax.vmap(lambda key: tree(key, 1000, 12)))(jax.random.split(key, 2))
    forest = fj.chow_liu(fj.distance_matrix(xs[1], metric="knn"))
    assert fj.edge_scores(forest, adjacencies[1]).f1 == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.graph(KEY, "star", 5), "pattern must be"),
        (lambda: simulate.graph(KEY, "hub", 0), "d must be"),
        (lambda: simulate.precision(KEY, np.ones((2, 3))), "square"),
        (lambda: simulate.precision(KEY, np.ones((4, 4)), size=2), "outside blocks"),
        (lambda: simulate.gaussian(KEY, np.ones((2, 2)) - 2 * np.eye(2), 5), "positive definite"),
        (lambda: simulate.dataset(KEY, "band", 9, 9, distribution="nonlinear"), "without cycles"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
