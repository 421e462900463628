import jax
import jax.numpy as jnp
import literal
import numpy as np
import optax
import pytest

import fermat_jax as fj
from fermat_jax.copula import selection_loss
from fermat_jax.copula.descent import dependent_edges

PAIRS = np.array([[0, 1], [1, 2], [2, 3]])


@pytest.mark.parametrize(
    "shape",
    [(4,), pytest.param((), marks=pytest.mark.slow), pytest.param((4, 4), marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("target", ["mi", "density", "loo", "lscv", "holdout"])
@pytest.mark.slow
def test_gradients_match_finite_differences(chain, rng, shape, target):
    x, weights = chain[:200, :4], rng.random((4, 4, 16, 16)).astype(np.float32)

    @jax.jit
    def f(h):
        if target == "mi":
            return fj.copula.mi_matrix(x, h).sum()
        if target == "density":
            c = fj.copula.density(x, h, grid=16)[0, 1]
            return (c**2 * weights[0, 1].astype(c.dtype)).mean()
        held = chain[200:, :4] if target == "holdout" else None
        return selection_loss(x, PAIRS, h, loss=target, holdout=held)

    h, direction = np.full(shape, 0.4), rng.uniform(0.5, 1, shape)
    expected = (float(f(h + 0.005 * direction)) - float(f(h - 0.005 * direction))) / 0.01
    assert (np.asarray(jax.grad(f)(h)) * direction).sum() == pytest.approx(expected, rel=0.02)


def test_gradients_are_finite_on_truncated_tied_and_missing_data(chain):
    x = np.column_stack([chain[:, 0], chain[:, 0], chain[:, 0] > 0, np.ones(400), chain[:, 1]])
    x[::2, 4] = np.nan
    gradient = jax.jit(
        jax.grad(
            lambda h: fj.copula.mi_matrix(x, h, ceiling=3.0).sum() + selection_loss(x, PAIRS, h)
        )
    )
    for h in (0.01, 0.2, 1.0):
        slopes = gradient(np.full(5, h))
        assert np.isfinite(slopes).all() and slopes[0] != 0


def test_losses_match_literal_leave_one_out(chain):
    u, v = map(literal.uniform_scores, chain[:120].T[:2])
    own = [
        literal.reflected_density(np.delete(u, s), np.delete(v, s), 0.4, at=(u[[s]], v[[s]])).item()
        for s in range(120)
    ]
    squared = (literal.reflected_density(u, v, 0.4) ** 2).mean()
    for loss, expected in (("loo", -np.log(own).mean()), ("lscv", squared - 2 * np.mean(own))):
        assert float(
            selection_loss(chain[:120], [[0, 1]], 0.4, loss=loss, modes=60)
        ) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("loss", "optimizer"),
    [
        ("loo", None),
        pytest.param("lscv", optax.lbfgs(), marks=pytest.mark.slow),
        pytest.param("holdout", optax.sgd(3.0), marks=pytest.mark.slow),
    ],
)
def test_tuning_is_as_good_as_a_fine_grid(chain, loss, optimizer):
    x, held = chain[:200], chain[200:] if loss == "holdout" else None
    tuned = fj.tune_bandwidth(
        x, edges=PAIRS, loss=loss, holdout=held, optimizer=optimizer, bounds=(0.1, 1), start=0.5
    )
    curve = jax.vmap(lambda h: selection_loss(x, PAIRS, h, loss=loss, holdout=held, modes=30))
    assert tuned.converged and tuned.losses[-1] < tuned.losses[0]
    assert float(tuned.losses[-1]) <= float(curve(jnp.geomspace(0.1, 1, 200)).min()) + 1e-4
    assert float(curve(tuned.bandwidth[None])[0]) == pytest.approx(
        float(tuned.losses[-1]), abs=1e-5
    )


@pytest.mark.slow
def test_tuning_ignores_independent_columns_and_works_under_jit(chain, rng):
    x = jnp.asarray(np.column_stack([chain[:, :3], rng.normal(size=(400, 10))]), jnp.float32)
    expected = float(fj.tune_bandwidth(x, edges=PAIRS[:2]).bandwidth)
    for tune in (fj.tune_bandwidth, jax.jit(fj.tune_bandwidth)):
        assert float(tune(x).bandwidth) == pytest.approx(expected, rel=0.02)
    assert 0.3 >= fj.tune_bandwidth(x, edges=[[5, 6]], bounds=(0.1, 0.3)).bandwidth > 0.29


@pytest.mark.slow
@pytest.mark.parametrize("per", ["variable", "edge"])
def test_sharper_pairs_get_narrower_kernels(rng, per):
    x = rng.normal(size=(400, 4))
    x[:, 1], x[:, 3] = x[:, 0] + 0.15 * x[:, 1], x[:, 2] + 1.5 * x[:, 3]
    h = fj.tune_bandwidth(x, per=per).bandwidth
    sharp, smooth = (h[0, 1], h[2, 3]) if per == "edge" else (h[:2].max(), h[2:].min())
    assert sharp < 0.6 * smooth and fj.copula.mi_matrix(x, h).shape == (4, 4)


def test_the_default_edges_are_the_dependent_ones_of_the_spanning_tree():
    mi = np.full((5, 5), 1e-4, np.float32)
    for i, j, strength in ((0, 3, 0.5), (3, 1, 0.4), (0, 1, 0.2), (2, 4, 0.3)):
        mi[i, j] = mi[j, i] = strength
    edges, counts = map(np.asarray, dependent_edges(mi, 400, 4))
    assert sorted(np.sort(edges[counts]).tolist()) == [[0, 3], [1, 3], [2, 4]]
    assert counts.tolist() == [True, True, True, False]


def test_cv_keeps_the_default_bandwidths_p_values(chain, rng):
    tuned, plain = fj.KITE(bandwidth="cv").fit(chain), fj.KITE().fit(chain)
    assert tuned.bandwidth_ < plain.bandwidth_ and literal.edge_set(tuned) == literal.CHAIN
    np.testing.assert_allclose(
        tuned.mutual_information_, fj.mutual_information(chain, bandwidth=tuned.bandwidth_)
    )
    np.testing.assert_allclose(np.sort(tuned.ranking().p_value), np.sort(plain.ranking().p_value))
    assert fj.KITE(bandwidth="cv", alpha=0.01).fit(rng.normal(size=(400, 6))).graph_.n_edges == 0


def test_soft_ranks_tend_to_hard_ones(chain):
    chain[3, 1] = np.nan
    soft = fj.copula.pseudo_observations(chain, softness=1e-4)
    np.testing.assert_allclose(soft, fj.copula.pseudo_observations(chain), atol=1 / 400)


@jax.numpy_dtype_promotion("standard")  # optax mixes integers and floats.
def test_soft_ranks_find_a_planted_direction(rng):
    x, planted = (
        rng.normal(size=(300, 4)).astype(np.float32),
        np.array([0.8, 0, -0.6, 0], np.float32),
    )
    y = ((x @ planted) ** 2 + 0.1 * rng.normal(size=300)).astype(np.float32)
    optimizer = optax.adam(0.05)

    def loss(w):
        return -fj.copula.mi_matrix(jnp.column_stack([x @ w, y]), softness=0.1)[0, 1]

    @jax.jit
    def step(w, state):
        update, state = optimizer.update(jax.grad(loss)(w), state)
        return w + update, state

    w = jnp.array([0.5, 0.5, 0.1, 0.5], jnp.float32)
    state = optimizer.init(w)
    for _ in range(100):
        w, state = step(w, state)
    assert abs(w @ planted) / jnp.linalg.norm(w) > 0.98
