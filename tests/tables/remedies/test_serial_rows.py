"""The effective sample size, against Bartlett's formula and through each test that uses it."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from chance import assert_mean_at_most

import fermat_jax as fj
from fermat_jax.estimators.fit import fit
from fermat_jax.estimators.settings import Settings
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank, with_autocorrelations
from scripts.studies import awkward
from scripts.studies.remedies import ESTIMATORS, told

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
N, D = 500, 20


def found_and_false(graph):
    is_real = np.ptp(graph.edges // 2, 1) == 0
    return is_real.sum(), (~is_real).sum()


@pytest.mark.parametrize(("a", "b"), [(0.9, 0.9), (0.9, 0.5), (0.9, 0)])
@pytest.mark.parametrize("kept", [1, 0.5])
def test_two_ar_series_have_bartletts_factor(rng, a, b, kept):
    """Keeping a random share of the rows keeps that share of the terms beyond the first."""
    x = np.hstack([awkward.series(rng, 20_000, 4, memory) for memory in (a, b)])
    places = np.flatnonzero(rng.random(len(x)) < kept)
    ranks = with_autocorrelations(rank(as_table(x[places])), places)
    found = ranks.rows_per_sample(np.arange(4), np.arange(4, 8)).mean()
    assert found == pytest.approx(1 + kept * 2 * a * b / (1 - a * b), rel=0.12)


def test_p_values_of_unrelated_series_are_not_too_small(rng):
    p_values = fj.KITE("gaussian").fit(awkward.series(rng, N, 100)).ranking().p_value
    assert 0.03 < (p_values < 0.05).mean() < 0.07 and (p_values < 0.001).mean() < 0.003


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", ["AR(0.9)", pytest.param("A season", marks=pytest.mark.slow)])
def test_ten_real_pairs_are_found(rng, kind, estimator):
    draws = (awkward.in_pairs(awkward.SERIAL[kind](rng, N, D)) for _ in range(5))
    found, false = np.array([found_and_false(estimator().fit(x).graph_) for x in draws]).T
    assert found.mean() >= 9.6 and false.mean() <= 2


def test_walks_point_to_lags_and_smooth_noise_is_no_season(rng):
    with pytest.warns(fj.DataWarning, match=r"few independent samples.*lags=3"):
        fj.KITE().fit(awkward.walks(rng, N, D))
    for width in (5, 12, 30):
        smooth = pd.DataFrame(rng.normal(size=(N + width, D))).rolling(width).mean().dropna()
        assert "season" not in " ".join(told(smooth.rolling(3, min_periods=1).mean()))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", ["Sorted", "Sorted by a dropped column", "Sorted with ties"])
def test_sorting_independent_rows_changes_nothing(rng, kind, estimator):
    x = awkward.SOUND[kind](rng, N, D)
    found, expected = (estimator().fit(one).graph_.to_frame() for one in (x, rng.permutation(x)))
    assert found[["source", "target"]].equals(expected[["source", "target"]])
    np.testing.assert_allclose(*(np.log(one.p_value + 1e-300) for one in (found, expected)), 1e-3)


def test_streams_pickles_and_explanations_have_the_same_test(rng):
    x = awkward.in_pairs(awkward.series(rng, N, D))
    model, plain = fj.KITE().fit(x), fj.KITE(independent_rows=True).fit(x)
    np.testing.assert_array_equal(model.mutual_information_, plain.mutual_information_)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).ranking(), model.ranking())
    streamed = fj.KITE(dense=False).fit(x).graph_
    np.testing.assert_array_equal(streamed.edges, model.graph_.edges)
    why, naive = model.explain(0, 2), plain.explain(0, 2)
    assert why.p_value >= naive.p_value
    assert why.partial_high - why.partial_low > 1.8 * (naive.partial_high - naive.partial_low)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [fj.KITE("kde"), fj.KITE("discrete"), fj.FDE(), fj.GLasso(5, criterion="ebic")],
    ids=str,
)
def test_other_metrics_and_estimators_allow_for_a_series(rng, model):
    draws = (awkward.series(rng, N, D).round().clip(-2, 2) for _ in range(5))
    assert_mean_at_most([model.fit(x).graph_.n_edges for x in draws], 2)


def test_stability_draws_blocks_of_a_series(rng):
    x = awkward.in_pairs(awkward.series(rng, N, D), 0.85)
    stability = fj.edge_stability(fj.KITE(), x, subsamples=6)
    found, false = found_and_false(stability.consensus())
    assert found == 10 and false <= 2 and "blocks of time" in stability.graph.description


@pytest.mark.parametrize("step", [0.1, 0.07, 1 / 3])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_equal_steps_of_a_meter_stay_tied(rng, step, dtype):
    turns = rng.integers(1, 3, (N, D))
    readings = (step * turns).cumsum(0).astype(dtype if step < 0.3 else float)
    found = fit(Settings(difference=True), readings).matrix()
    np.testing.assert_allclose(found, fj.mutual_information(turns[1:]), atol=1e-6)


@pytest.mark.parametrize("by_day", [False, True])
def test_differences_find_the_runs_of_a_panel(rng, by_day):
    place = np.arange(N)
    changes = awkward.named(rng.normal(size=(N, D)) * np.where(place % 20, 1, 10)[:, None])
    panel = changes.groupby(place // 20).cumsum().assign(firm=[f"f{k}" for k in place // 20])
    panel = panel.iloc[np.argsort(place % 20, kind="stable")] if by_day else panel
    with pytest.warns(fj.DataNote, match="'firm' holds separate series"):
        found = fit(Settings(difference=True), panel).matrix()
    pd.testing.assert_frame_equal(
        found, fit(Settings(difference=True, runs="firm"), panel).matrix()
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["A season", "Weekends", "Weekend rows of zeros"])
def test_lags_get_the_remedies_that_an_own_past_is_not(rng, kind):
    draws = (awkward.MISLEADING[kind](rng, N, D) for _ in range(5))
    assert_mean_at_most([fj.ConditionalKITE(lags=2).fit(x).graph_.n_edges for x in draws], 2)


def test_a_course_that_all_runs_share_is_no_season(rng):
    x = 2 * np.tile(awkward.series(rng, 20, D), (25, 1)) + rng.normal(size=(N, D))
    assert "every 20 rows" in " ".join(told(x))
    assert "season" not in " ".join(told(x, lags=1, runs=np.arange(N) // 20))


@pytest.mark.parametrize("period", [7.3, 36.5])
def test_a_period_need_not_be_whole(rng, period):
    x = 1.5 * np.sin(2 * np.pi * awkward.steps(N) / period) + rng.normal(size=(N, D))
    found = re.search(r"every ([\d.]+) rows", told(x)[0])
    assert float(found[1]) == pytest.approx(period, rel=0.003)
