from functools import partial

import chex
import jax
import jax.numpy as jnp
import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import norm, rankdata

import fermat_jax as fj
from fermat_jax.copula.information import Resolution, block_sums
from fermat_jax.copula.kernels import mode_weights
from fermat_jax.copula.ranks import rank_columns

# The paper's estimate (4.9), which the kernel works out.
smoothed = partial(fj.mutual_information, debias=False)
TOLERANCE = {"atol": 1e-3, "rtol": 5e-3}


def partners(x, rng):
    u, e = literal.uniform_scores(x), rng.normal(size=len(x))
    ring = np.sqrt(1 - (2 * u - 1) ** 2) * np.sign(e)
    waves = [np.cos(np.pi * k * u) + 0.01 * e for k in (3, 4, 8, 12)]
    return [
        x,
        x + 0.01 * e,
        x + 0.3 * e,
        x + e,
        e,
        x**2,
        np.sin(3 * x),
        ring,
        (u + 0.5) % 1,
        *waves,
    ]


@pytest.mark.parametrize("kernel", literal.KERNELS)
@pytest.mark.parametrize(
    ("n", "h"),
    [
        (100, None),
        (1000, None),
        pytest.param(5000, None, marks=pytest.mark.slow),
        (300, 0.1),
        (300, 1),
    ],
)
def test_matches_nine_reflections(rng, n, h, kernel):
    x = rng.normal(size=n)
    others = partners(x, rng)
    table = np.column_stack([x, *others])
    expected = [literal.copula_mi(x, y, h, kernel) for y in others]
    front = smoothed(table, bandwidth=h, kernel=kernel)
    np.testing.assert_allclose(front[0, 1:], expected, **TOLERANCE)
    if kernel == "epanechnikov":
        np.testing.assert_allclose(fj.copula.mi_matrix(table, h), front, atol=1e-5)


@pytest.mark.parametrize(
    ("n", "kernel"),
    [
        (100, "epanechnikov"),
        pytest.param(1000, "epanechnikov", marks=pytest.mark.slow),
        pytest.param(200, "biweight", marks=pytest.mark.slow),
        pytest.param(500, "triangular", marks=pytest.mark.slow),
    ],
)
def test_screening_keeps_the_tolerance(rng, n, kernel):
    """Every shape of dependence, diluted by degrees, so that some fall near each threshold."""
    x, others = rng.normal(size=n), []
    for y in partners(x, rng):
        y = norm.ppf(literal.uniform_scores(y))
        for share in (0.2, 0.4, 0.5, 0.6, 0.8, 1):
            e = rng.normal(size=n)
            others += [np.where(rng.random(n) < share, y, e), share * y + (1 - share**2) ** 0.5 * e]
    found = smoothed(x[:, None], np.column_stack(others), kernel=kernel, screen=True)
    expected = [literal.copula_mi(x, y, None, kernel) for y in others]
    np.testing.assert_allclose(found[0], expected, **TOLERANCE)


def test_screening_keeps_the_tolerance_with_ties_and_missing_values(rng):
    """Rounding adds up within tied groups. Only an unscreened fit averages over ties alike."""
    x = rng.normal(size=(300, 1)) + rng.uniform(0, 2, 120) ** 2 * rng.normal(size=(300, 120))
    x[:, :40] = x[:, :40] > rng.normal(size=40)
    x[:, 40:80] = np.maximum(x[:, 40:80], rng.uniform(0, 2, 40))
    x[:, ::3][rng.random((300, 40)) < 0.3] = np.nan
    found, expected = (smoothed(x, screen=screen) for screen in (True, False))
    np.testing.assert_allclose(found, expected, atol=8e-4, rtol=4e-3)


@pytest.mark.slow
def test_screening_many_rows(rng):
    x = rng.normal(size=20_000)
    others = [y + 0.5 * rng.normal(size=len(x)) for y in partners(x, rng)[-7:]] + [x]
    table = np.column_stack([x, *others])
    found, expected = smoothed(table, screen=True, tile=4), fj.copula.mi_matrix(table)
    np.testing.assert_allclose(found, expected, atol=8e-4, rtol=4e-3)


@pytest.mark.parametrize("kernel", literal.KERNELS)
def test_weights_are_the_kernels_cosine_transform(kernel):
    t, h = np.linspace(-1, 1, 20001), np.array([0.005, 0.1, 0.47, 1.0], np.float32)
    waves = np.cos(np.pi * h[:, None, None] * np.arange(1, 9)[:, None] * t)
    expected = np.trapezoid(literal.KERNELS[kernel](t) * waves, t)
    np.testing.assert_allclose(mode_weights(jnp.asarray(h), 8, kernel), expected, atol=1e-5)


def test_density_has_uniform_margins_and_the_literal_values(chain):
    chain[:, 1] += chain[:, 0] ** 2
    c = np.asarray(fj.copula.density(chain[:, :2], 0.25, grid=20))
    u, v = map(literal.uniform_scores, chain.T[:2])
    assert c.shape == (2, 2, 20, 20)
    np.testing.assert_allclose(c[0, 1], literal.reflected_density(u, v, 0.25, grid=20), atol=0.03)
    np.testing.assert_allclose(c[0, 1].mean(0), 1, atol=2e-3)
    np.testing.assert_allclose(c[1, 0], c[0, 1].T, atol=1e-5)


def test_truncation_and_one_bandwidth_per_variable(chain):
    x, y = chain.T[:2]
    for function in (smoothed, fj.copula.mi_matrix):
        cut = function(chain[:, :2], floor=0.5, ceiling=1.8)[0, 1]
        np.testing.assert_allclose(
            cut, literal.copula_mi(x, y, floor=0.5, ceiling=1.8), **TOLERANCE
        )
        own = function(chain[:, :2], bandwidth=np.array([0.2, 0.6]))[0, 1]
        np.testing.assert_allclose(own, literal.copula_mi(x, y, [0.2, 0.6]), **TOLERANCE)


def test_one_bandwidth_per_pair(chain):
    pairs, h = np.array([[0, 1], [2, 4]]), np.array([0.25, 0.5])
    expected = [literal.copula_mi(*chain.T[pair], one) for pair, one in zip(pairs, h, strict=True)]
    matrix = np.full((6, 6), 0.3)
    matrix[tuple(pairs.T)] = h
    np.testing.assert_allclose(fj.copula.mi_pairs(chain, pairs, h), expected, **TOLERANCE)
    found = np.asarray(fj.copula.mi_matrix(chain, matrix))[tuple(pairs.T)]
    np.testing.assert_allclose(found, expected, **TOLERANCE)


def test_ties_average_over_random_tie_breaking(rng, chain):
    x, y = chain.T[:2].round()
    broken = [
        literal.reflected_density(
            *(literal.uniform_scores(c + rng.random(400) / 2) for c in (x, y)), 0.3, grid=50
        )
        for _ in range(200)
    ]
    c = np.mean(broken, 0).clip(1e-6)
    found = smoothed(np.column_stack([x, y]), bandwidth=0.3)[0, 1]
    np.testing.assert_allclose(found, (c * np.log(c)).mean(), **TOLERANCE)


@given(arrays(np.float32, (12, 3), elements=st.sampled_from([0, 1, 2, 3, -np.inf, np.inf, np.nan])))
def test_ranks_and_matrix_properties(x):
    expected = (rankdata(x, axis=0, nan_policy="omit") - 0.5) / np.maximum((x == x).sum(0), 1)
    for data in (x, jnp.asarray(x)):
        np.testing.assert_allclose(fj.copula.pseudo_observations(data), expected, atol=1e-6)
    mi = np.asarray(fj.copula.mi_matrix(jnp.asarray(x)))
    assert (mi == mi.T).all() and (mi >= 0).all() and not mi.diagonal().any()
    np.testing.assert_allclose(fj.copula.mi_matrix(-x[::-1]), mi, atol=1e-5)


def test_compiling_and_mapping(chain):
    x = jnp.asarray(chain, jnp.float32)
    chex.clear_trace_counter()
    compiled = jax.jit(chex.assert_max_traces(lambda x, h: fj.copula.mi_matrix(x, h), n=1))
    eager = np.stack([fj.copula.mi_matrix(x, h) for h in (0.2, 0.5)])
    np.testing.assert_allclose([compiled(x, h) for h in (0.2, 0.5)], eager, atol=1e-6)
    over_h = jax.vmap(fj.copula.mi_matrix, (None, 0))
    np.testing.assert_allclose(over_h(x, jnp.array([0.2, 0.5])), eager, atol=1e-6)
    over_x = jax.vmap(fj.copula.mi_matrix, (0, None))(jnp.stack([x, x[::-1]]), 0.2)
    np.testing.assert_allclose(over_x, eager[[0, 0]], atol=1e-5)
    # Of the products that run over the 400 samples, none carries the axis of 7 bandwidths.
    text = jax.jit(over_h).lower(x, jnp.linspace(0.2, 0.8, 7)).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line and "x400x" in line]
    assert products and not any("<7x" in line or "x7x" in line for line in products)


class TestEveryPlacement(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True, without_device=True)
    def test_listed_pairs(self):
        x = np.random.default_rng(0).normal(size=(200, 3)).cumsum(1).astype(np.float32)
        found = self.variant(fj.copula.mi_pairs)(x, np.array([[0, 1], [2, 0]]), 0.3)
        chex.assert_shape(found, (2,))
        expected = [literal.copula_mi(x[:, 0], x[:, k], 0.3) for k in (1, 2)]
        np.testing.assert_allclose(found, expected, **TOLERANCE)


def test_a_frame_and_a_file_are_read_as_their_array(chain, tmp_path):
    frame = pd.DataFrame(chain, columns=list("abcdef"))
    frame.to_csv(tmp_path / "x.csv", index=False)
    expected = (rankdata(chain, axis=0) - 0.5) / 400
    for table in (frame, tmp_path / "x.csv", chain.tolist()):
        np.testing.assert_allclose(fj.copula.pseudo_observations(table), expected, atol=1e-6)
    with pytest.raises(ValueError, match="'colour'"):
        fj.copula.pseudo_observations(frame.assign(colour=["red", "green", "blue", "grey"] * 100))


def test_a_holdout_frame_is_matched_by_name(chain):
    frame = pd.DataFrame(chain[:, [0, 1, 5]], columns=list("abc"))

    def loss(x, holdout):
        return fj.copula.selection_loss(x, [[0, 1]], loss="holdout", holdout=holdout)

    expected = loss(frame[:200].to_numpy(), frame[200:].to_numpy())
    assert loss(frame[:200], frame[200:][list("cab")]) == expected < 0


def test_blocks_with_different_rows_are_not_multiplied():
    short, long = (rank_columns(np.random.default_rng(0).random((2, n))) for n in (5000, 6000))
    with pytest.raises(AssertionError, match="Chex"):
        block_sums(short, long, Resolution.of_first(1), has_mode_zero=True)


def test_distortions_leave_the_matrix_alone(key):
    precision = fj.simulate.precision(key, fj.simulate.graph(key, "hub", 20))
    x = fj.simulate.gaussian(key, precision, 1000)
    for distorted in (fj.simulate.box_cox(x), fj.simulate.nonparanormal(x, precision)):
        np.testing.assert_allclose(smoothed(distorted), smoothed(x), atol=1e-4)
