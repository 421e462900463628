import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from chance import assert_mean_at_most
from scipy.special import expit

import fermat_jax as fj

pytestmark = pytest.mark.filterwarnings("ignore:The matrix looks like")


def random_distances(rng, d=12):
    """No two are closer than 0.01, and a fifth are infinite."""
    values = (rng.permutation(d * d).reshape(d, d) - 40) / 100
    upper = np.triu(np.where(rng.random((d, d)) < 0.2, np.inf, values), 1)
    return upper + upper.T


def literal(distance, temperature):
    d, scaled = len(distance), distance / temperature
    found = np.isfinite(distance) * (1 - np.eye(d))
    for i, j, k in itertools.permutations(range(d), 3):
        if found[i, j]:
            found[i, j] *= expit(np.logaddexp(scaled[i, k], scaled[j, k]) - scaled[i, j])
    return found


def test_it_becomes_the_triangle_free_graph(rng):
    stack = np.stack([random_distances(rng) for _ in range(30)])
    for temperature in (1e-4, 1e-30):
        found = jax.jit(jax.vmap(fj.soft_mtg, (0, None)))(stack, temperature)
        expected = [fj.mtg(distance).adjacency().toarray() for distance in stack]
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_values_and_gradients_are_those_of_the_formula(rng):
    distance, (weights, step) = random_distances(rng), rng.normal(size=(2, 12, 12))
    np.testing.assert_allclose(fj.soft_mtg(distance, 0.3), literal(distance, 0.3), atol=1e-5)

    def loss(shift, warming, graph_of):
        return (weights * graph_of(distance + shift * (step + step.T), 0.3 + warming)).sum()

    found = jax.grad(loss, (0, 1))(0.0, 0.0, fj.soft_mtg)
    expected = [(loss(*at, literal) - loss(*-at, literal)) / 2e-6 for at in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_neither_pass_holds_a_cube():
    matrix = jax.ShapeDtypeStruct((300, 300), np.float32)
    both = jax.value_and_grad(lambda distance: fj.soft_mtg(distance, 0.1).sum())
    memory = jax.jit(both).lower(matrix).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 20 * 4 * 300**2


@pytest.mark.parametrize("temperature", [0, -1.0, np.nan, np.inf, "cold", None, [0.1, 0.2]])
def test_a_temperature_must_be_positive(temperature):
    with pytest.raises(ValueError, match="one positive, finite number"):
        fj.soft_mtg(np.ones((3, 3)), temperature)


def test_other_mistakes():
    assert np.isnan(jax.jit(fj.soft_mtg)(jnp.ones((3, 3)), -1.0)).all()
    with pytest.raises(ValueError, match="one positive"):
        jax.grad(lambda t: fj.soft_mtg(jnp.ones((3, 3)), t).sum())(0.0)
    for convert in (np.asarray, jnp.asarray):
        with pytest.raises(ValueError, match="square"):
            fj.soft_mtg(convert(np.ones((3, 4))), 0.1)
        with pytest.raises(ValueError, match="NaN"):
            fj.soft_mtg(convert(np.full((3, 3), np.nan)), 0.1)


def test_datasets_made_under_vmap_give_their_graphs(key):
    def draw(key):
        return fj.simulate.dataset(key, "cluster", 5, 23)

    keys = jax.random.split(key, 3)
    stacked = jax.vmap(draw)(keys)
    np.testing.assert_array_equal(stacked.adjacency, [draw(one).adjacency for one in keys])
    with pytest.raises(ValueError, match="Use adjacency"):
        _ = stacked.edges


@pytest.mark.slow
@jax.numpy_dtype_promotion("standard")  # As optax needs it.
def test_a_bandwidth_trained_for_the_graph_finds_more_of_new_trees(key):
    def tree(key, d):
        return fj.simulate.dataset(key, "tree", 200, d, distribution="nonlinear")

    def soft_f1(log_h, key):
        data = tree(key, 16)
        mi = fj.copula.mi_matrix(data.x, jnp.exp(log_h), modes=32)
        soft, truth = fj.soft_mtg(-jnp.log(mi), 0.05), data.adjacency.astype(mi.dtype)
        return 2 * (soft * truth).sum() / (soft + truth).sum()

    train, test = jax.random.split(key, (2, 12))
    slope = jax.jit(jax.grad(lambda log_h: -jax.vmap(soft_f1, (None, 0))(log_h, train[:6]).mean()))
    optimizer, log_h = optax.adam(0.15), jnp.log(fj.copula.default_bandwidth(200))
    state = optimizer.init(log_h)
    for _ in range(10):
        update, state = optimizer.update(slope(log_h), state)
        log_h += update
    models, trees = (fj.KITE(), fj.KITE(bandwidth=np.exp(log_h))), [tree(k, 30) for k in test]
    f1 = [[fj.edge_scores(m.fit(one.x).graph_, one.edges).f1 for one in trees] for m in models]
    assert_mean_at_most(np.subtract(*f1), -0.15)
