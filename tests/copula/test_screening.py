"""Screened pairs against the full resolution, for each type that a device multiplies."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from literal import copula_mi, uniform_scores
from steps import metric_of

import fermat_jax as fj
from fermat_jax.copula.kernels import mode_count, mode_weights
from fermat_jax.copula.screening import NEGLIGIBLE, staircase_resolution
from fermat_jax.pairs import workers

# The paper's estimate (4.9), which the kernel works out.
smoothed = partial(fj.mutual_information, debias=False)
pytestmark = pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning")
TOLERANCE = {"atol": 1e-3, "rtol": 5e-3}


each_operand = pytest.mark.parametrize("operand", ["float32", "float16", "bfloat16"])


def planted(rng, n=300):
    """Near copies and waves of one column, diluted by degrees."""
    x = rng.normal(size=n)
    waves = [np.cos(np.pi * k * uniform_scores(x)) for k in (2, 3, 5, 7, 8, 9, 12)]
    noise = (0.01, 0.1, 0.3, 0.6, 1, 1.5, 2.5, 5)
    return np.column_stack([y + s * rng.normal(size=n) for y in (x, *waves) for s in noise])


def directions_of(x):
    return metric_of(x, screen=True).encode(np.arange(x.shape[1])).directions


def counts(rng, n, d):
    depth, state = rng.lognormal(0, 0.5, (n, 1)), rng.normal(size=(n, 3))
    return rng.poisson(
        depth * rng.lognormal(-1.4, 1.2, d) * np.exp(state @ rng.normal(0, 0.1, (3, d)))
    )


@each_operand
@pytest.mark.parametrize(
    ("n", "is_tied"),
    [
        (50, False),
        (500, True),
        pytest.param(50, True, marks=pytest.mark.slow),
        pytest.param(400, False, marks=pytest.mark.slow),
    ],
)
def test_planted_pairs_keep_the_tolerance(rng, operand, n, is_tied):
    x = planted(rng, n)
    x = np.floor(np.exp(x - rng.uniform(0, 1, 64))) if is_tied else x
    assert (directions_of(x) is not None) == (n == 500)
    found = smoothed(x, screen=True, operand=operand)
    np.testing.assert_allclose(found, smoothed(x, screen=False), **TOLERANCE)


@pytest.mark.parametrize("n", [50, 500])
def test_the_operand_is_what_is_multiplied(rng, n):
    x = planted(rng, n)
    x = np.floor(np.exp(x)) if n == 500 else x  # The programs of the test above.
    exact, finer, coarser = (
        smoothed(x, screen=True, operand=operand) for operand in ("float32", "float16", "bfloat16")
    )
    assert 0 < np.abs(finer - exact).mean() < np.abs(coarser - exact).mean()


@pytest.mark.parametrize(
    ("n", "bandwidth", "grid"),
    [(50, None, 8), (200, None, 10), pytest.param(200, 0.8, 8, marks=pytest.mark.slow)],
)
def test_folded_features_give_the_literal_estimate(rng, n, bandwidth, grid):
    x = planted(rng, n)
    resolution = metric_of(x, screen=True, bandwidth=bandwidth).settings.resolution
    assert resolution.is_folded and resolution.grid == grid
    found = smoothed(x, screen=True, bandwidth=bandwidth, operand="float32")
    expected = [copula_mi(x[:, 0], y, bandwidth) for y in x.T[1:]]
    np.testing.assert_allclose(found[0, 1:], expected, **TOLERANCE)


@pytest.mark.parametrize("n", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_gaps_that_follow_the_values_keep_the_tolerance(rng, n):
    """They can make a density negative, which no complete pair's is."""
    x = planted(rng, n)
    cause = np.where(rng.random(64) < 0.5, x, x[:, :1]) * rng.choice([-3, 3], 64)
    x[rng.logistic(1.5, size=x.shape) < cause] = np.nan
    found = smoothed(x, screen=True, operand="float16")
    np.testing.assert_allclose(found, smoothed(x, screen=False), **TOLERANCE)


def test_a_pair_has_one_value_whichever_column_is_first(rng):
    x = planted(rng, 400)
    forwards, backwards = (
        smoothed(table, screen=True, operand="float32") for table in (x, x[:, ::-1])
    )
    np.testing.assert_allclose(forwards, backwards[::-1, ::-1], atol=2e-6)


def test_a_columns_directions_follow_its_values(rng):
    x = np.column_stack([rng.integers(levels, size=2000) for levels in (2, 3, 5, 5, 10**9)])
    variances = directions_of(x).variances
    assert (variances[:4] > 1e-6).sum(1).tolist() == [1, 2, 4, 4]
    assert (variances <= variances[4] + 1e-6).all()


@pytest.mark.parametrize("n", [30, 300, 5000, 10**6])
def test_no_product_that_is_left_out_can_reach_the_tolerance(n):
    h = np.array(fj.copula.default_bandwidth(n))
    weights = mode_weights(h, 200, "epanechnikov", np)
    resolution = staircase_resolution(weights, float(h), n, False, "float32")
    modes, is_taken = np.subtract(resolution.modes, 1), np.zeros((200, 200), bool)
    heights, widths = np.transpose(resolution.staircase)
    for mode, height in zip(modes, np.repeat(heights, widths), strict=True):
        is_taken[modes[:height], mode] = True
    most = np.outer(weights, weights) ** 2 / 2
    assert most[~is_taken].max() <= NEGLIGIBLE / 2 < 0.7 * TOLERANCE["atol"]
    assert is_taken.sum() < 0.25 * mode_count(n) ** 2 and (is_taken == is_taken.T).all()


@pytest.mark.parametrize("levels", [1000, 300])
def test_a_wave_at_the_kernels_zero_keeps_the_tolerance(levels):
    """Its own mode is worth little, but its harmonic is lost as well."""
    x = np.arange(1000) * levels // 1000 + 0.5
    waves = np.cos(np.pi * np.arange(5, 15) * x[:, None] / levels + 0.01)
    found, full = (smoothed(x[:, None], waves, screen=s) for s in (True, False))
    np.testing.assert_allclose(found, full, atol=9e-4, rtol=5e-3)


@pytest.mark.slow
def test_refining_is_compiled_only_when_a_pair_needs_it(rng, monkeypatch):
    programs, compiled = set(), workers.compiled
    monkeypatch.setattr(workers, "compiled", lambda *a: programs.add(a[2]) or compiled(*a))
    for x, count in (
        (rng.normal(size=(2000, 64)), 1),
        (planted(rng, 100), 1),
        (planted(rng, 400), 2),
    ):
        programs.clear()
        found = smoothed(x, screen=True, operand="float32")
        assert len(programs) == count
    np.testing.assert_array_equal(smoothed(x, screen="quick", operand="float32"), found)


@pytest.mark.parametrize(("n", "missing"), [(50, 0), (400, 0), (100, 0.1)])
def test_few_pairs_with_common_factors_need_refining(rng, n, missing):
    x = rng.normal(size=(n, 5)) @ rng.normal(size=(5, 128)) + 2.2 * rng.normal(size=(n, 128))
    metric = metric_of(np.where(rng.random(x.shape) < missing, np.nan, x), screen=True)
    sides = metric.encode(np.arange(64)), metric.encode(np.arange(64, 128))
    found = jax.jit(metric.tile, static_argnums=0)(metric.settings, *sides, np.ones((64, 64), bool))
    assert np.isinf(found).mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["epanechnikov", "biweight", "triangular"])
@pytest.mark.parametrize(("n", "bandwidth"), [(24, None), (100, 0.18), (100, 1), (450, 0.5)])
@pytest.mark.parametrize("adjusts", [False, True])
def test_any_kernel_and_bandwidth_keep_the_tolerance(rng, kernel, n, bandwidth, adjusts):
    x = np.floor(np.exp(planted(rng, n)))
    x[rng.random(x.shape) < 0.05 * (n == 100)] = np.nan
    options = {"kernel": kernel, "bandwidth": bandwidth, "covariates": [7] if adjusts else None}
    found, full = (smoothed(x, screen=s, **options) for s in (True, False))
    np.testing.assert_allclose(found, full, **TOLERANCE)


@pytest.mark.slow
@each_operand
@pytest.mark.parametrize("library_size", [False, True])
def test_many_rows_give_the_full_computations_edges_and_p_values(rng, operand, library_size):
    """Here a significant pair has a tenth of the absolute tolerance."""
    x = counts(rng, 50_000, 24)
    found, expected = (
        fj.KITE(library_size=library_size, metric_params=options).fit(x).ranking()
        for options in ({"screen": True, "operand": operand}, {"screen": False})
    )
    both = pd.merge(found, expected, on=["source", "target"])
    logs = (np.log(both[f"p_value_{side}"].clip(1e-300)) for side in "xy")
    np.testing.assert_allclose(*logs, rtol=0.02, atol=0.15)
    # Only a near tie with a mediator, or with the threshold, can fall the other way.
    assert both.in_graph_y.sum() >= 10 and (both.in_graph_x != both.in_graph_y).sum() <= 1
