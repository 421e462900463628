"""Links from the past of a series."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from chance import assert_mean_at_most
from scipy import stats
from scipy.signal import lfilter

import fermat_jax as fj

N = 1000
LINKS = {("a", "b", 1), ("c", "d", 2)}


def slow(noise, memory=0.5):
    return lfilter([1], [1, -memory], noise, axis=0)


def fit(x, **options):
    return fj.ConditionalKITE(**{"lags": 2} | options).fit(x)


def links(model):
    """Those that no chance gives."""
    sure = model.lagged_edges_.query("p_value < 1e-8 and probability > 0.9")
    return set(zip(sure.source, sure.target, sure.lag, strict=True))


@pytest.fixture
def series(rng):
    """A line at lag 1, a U at lag 2, and two unrelated series."""
    a, b, c, d, e, f = rng.normal(size=(6, N))
    a, c = slow(a), slow(c)
    b, d = slow(b - 0.6 * np.roll(a, 1)), slow(d + np.abs(np.roll(c, 2)))
    return pd.DataFrame(np.c_[a, b, c, d, slow(e, 0.9), f.cumsum()], columns=list("abcdef"))


def test_links_have_their_lags_and_the_sign_of_a_literal_regression(series):
    model = fit(series)
    assert links(model) == LINKS
    z = pd.DataFrame(stats.norm.ppf(series.rank() / (N + 1)), columns=series.columns)
    precision = np.linalg.inv(np.corrcoef([z.b[2:], z.a[1:-1], z.b[1:-1], z.b[:-2]]))
    edges = model.lagged_edges_.set_index(["source", "target", "lag"])
    expected = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    assert edges.partial["a", "b", 1] == pytest.approx(expected, abs=0.03)
    assert np.isnan(edges.partial["c", "d", 2]) and edges.direction["c", "d", 2] == 1
    saved = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(saved.ranking(), model.ranking())
    pd.testing.assert_frame_equal(saved.graph_.to_frame(), model.graph_.to_frame())


def test_feedback_is_two_links_and_one_edge_without_an_arrow(series, rng):
    x = rng.normal(size=(N, 2))
    for t in range(2, N):
        x[t] += 0.5 * x[t - 1, 1], -0.5 * x[t - 2, 0]
    model = fit(series.assign(e=x[:, 0], f=x[:, 1]))
    assert links(model) == LINKS | {("f", "e", 1), ("e", "f", 2)}
    assert model.graph_.to_frame().query("source > 'd' and target > 'd'").direction.tolist() == [
        0.5
    ]


def test_a_link_within_a_row_is_given_the_past(series, rng):
    shock, own = rng.normal(size=(2, N))
    model = fit(series.assign(e=shock.cumsum(), f=(shock + own).cumsum()), roots=["e"])
    assert links(model) == LINKS | {("e", "f", 0)}


@pytest.mark.slow
def test_categories_missing_values_and_covariates(series, rng):
    heat = rng.normal(size=N)
    x = series.assign(a=np.array(list("zxyw"))[pd.qcut(series.a, 4, labels=False)])
    x[["e", "f"]] = x[["e", "f"]].add(2 * heat + np.roll(heat, 1), axis=0)
    x = x.mask(rng.random(x.shape) < 0.05).assign(heat=np.where(np.arange(N) % 50, heat, np.nan))
    with pytest.warns(fj.DataNote, match="lack the covariate"):
        assert links(fit(x, covariates=["heat"])) == LINKS


def test_knowledge_holds_at_every_lag(series):
    assert set(fit(series, regulators=["c", "e"]).ranking().source) == {"c", "e"}
    model = fit(series, forbidden=[("a", "b")], roots="d", required=[("e", "f"), ("f", "e")])
    ranked, kept = (frame.source + frame.target for frame in (model.ranking(), model.lagged_edges_))
    assert "ab" not in set(ranked) and "d" not in set(model.ranking().target)
    assert {"ef", "fe"} <= set(kept)


def test_no_lag_crosses_a_run_however_the_runs_are_interleaved(series, rng):
    x = series.assign(run=np.repeat(list("pqrs"), N // 4))
    turns = rng.permutation(x.run)
    mixed = x.iloc[np.argsort(np.argsort(turns, kind="stable"))]
    backwards = x.sort_values("run", ascending=False, kind="stable")
    expected = fit(x, runs="run")
    assert links(expected) == LINKS
    for model in (fit(mixed.drop(columns="run"), runs=turns), fit(backwards, runs="run")):
        pd.testing.assert_frame_equal(model.ranking(), expected.ranking())


@pytest.mark.slow
def test_stability_draws_blocks_of_time(series):
    """Single rows would leave hardly any with both lags."""
    found = fj.edge_stability(fj.ConditionalKITE(lags=2), series, subsamples=2, fraction=0.7)
    edges = found.consensus(1).to_frame()
    assert set(zip(edges.source, edges.target, edges.lag, strict=True)) >= LINKS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 900}, "too short for lags=900"),
        ({"runs": np.arange(N) // 2}, "500 runs of 2 to 2 rows"),
        ({"runs": [None, *"p" * (N - 1)]}, "no run"),
        ({"runs": "zz"}, "runs.*'zz'"),
        ({"runs": "a", "lags": 0}, "needs lags="),
        ({"lags": 1.5}, "whole number"),
    ],
)
def test_refusals(series, options, message):
    with pytest.raises(ValueError, match=message):
        fit(series, **options)


def test_a_job_that_cannot_fit_is_refused():
    x = np.broadcast_to(np.sin(np.arange(20_000.0) ** 2, dtype=np.float32)[:, None], (20_000, 500))
    with pytest.raises(MemoryError, match="fewer lags"):
        fit(x, lags=2500)


UNRELATED = {
    "AR(0.9)": lambda noise, rng: (slow(noise, 0.9), {}),
    "panel of walks": lambda noise, rng: (
        noise.reshape(50, 20, -1).cumsum(1).reshape(N, -1),
        {"runs": np.arange(N) // 20},
    ),
    "sparse counts": lambda noise, rng: (rng.poisson(np.exp(slow(noise, 0.9) / 4 - 1)), {}),
    "walks with a covariate": lambda noise, rng: (
        noise[:, 1:].cumsum(0) + noise[:, :1],
        {"covariates": noise[:, :1]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("d", [20, 100])
@pytest.mark.parametrize("kind", UNRELATED)
def test_unrelated_series_get_few_edges(rng, kind, d):
    tables = (UNRELATED[kind](rng.normal(size=(N, d)), rng) for _ in range(5))
    edges = [fit(x, lags=3, **options).graph_.n_edges for x, options in tables]
    assert_mean_at_most(edges, 2)
    assert np.median(edges) <= 2


@pytest.mark.slow
def test_simulated_series_are_recovered(key):
    errors = []
    for one in jax.random.split(key, 5):
        data = fj.simulate.series(one, "tree", N, 20)
        errors.append(1 - fj.edge_scores(fit(data.x, lags=3).graph_, data.edges).f1)
    assert_mean_at_most(errors, 0.1)
    assert np.median(errors) < 0.25
