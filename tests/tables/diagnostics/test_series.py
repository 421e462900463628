"""Each kind of series is told of what works for it, and following that advice ends the warnings."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fermat_jax as fj
from fermat_jax.cli import main

N, D = 400, 6
STEPS = np.arange(N)


@pytest.fixture
def command(tmp_path, capsys):
    """Gives the warnings of a fit, and the least adjusted p-value of its edges."""

    def run(frame, *flags):
        frame.to_csv(path := tmp_path / "x.csv", index=False)
        assert main(["fit", str(path), "-o", str(tmp_path / "edges.csv"), *flags]) == 0
        lines = capsys.readouterr().err.splitlines()
        least = np.min(pd.read_csv(tmp_path / "edges.csv").p_adjusted.to_numpy(float), initial=1)
        return "\n".join(line for line in lines if "warning" in line), least

    return run


@pytest.fixture
def noise(rng):
    return pd.DataFrame(rng.normal(size=(N, D))).add_prefix("x")


def assert_mended(told, least):
    assert not told and least > 1e-4


@pytest.mark.parametrize("by_day", [False, True])
def test_differences_stay_within_runs(command, noise, rng, by_day):
    panel = (noise + 10 * (STEPS % 20 == 0)[:, None] * noise).groupby(STEPS // 20).cumsum()
    panel.insert(0, "subject", [f"s{k}" for k in STEPS // 20])
    panel = panel.iloc[np.argsort(STEPS % 20, kind="stable")] if by_day else panel
    assert "--runs subject" in command(panel)[0]
    assert "--runs subject" in command(panel, "--difference")[0]
    assert_mended(*command(panel, "--difference", "--runs", "subject"))


@pytest.mark.parametrize("period", [4, 12])
def test_a_season_is_a_covariate(command, noise, period):
    x = noise + 1.5 * np.sin(2 * np.pi * STEPS[:, None] / period + np.arange(D))
    for flags in ([], ["--difference"]):
        assert f"modulo {period}, and name that in --covariates" in command(x, *flags)[0]
    assert_mended(*command(x.assign(season=STEPS % period), "--covariates", "season"))


def test_a_variable_that_alternates_is_no_season(command, noise, rng):
    sex = (STEPS % 2) ^ (rng.random(N) < 0.1)
    assert not command(noise.add(3 * sex, axis=0).assign(sex=sex))[0]


def test_a_trend_is_a_covariate(command, noise):
    x = noise.add(STEPS / 100, axis=0)
    assert "steady trend" in command(x)[0]
    assert_mended(*command(x.assign(time=STEPS), "--covariates", "time"))


def test_walks_with_gaps_or_a_time_stamp(command, noise, rng):
    gaps = noise.cumsum().mask(np.broadcast_to(rng.random((N, 1)) < 0.2, (N, D)))
    for x in (gaps, noise.cumsum().assign(time=STEPS)):
        assert "--difference" in command(x)[0]


def test_weekends_of_zeros(command, rng):
    returns = rng.normal(size=(N, 12)) * (STEPS % 7 < 5)[:, None]
    told = command(pd.DataFrame(returns.cumsum(0)).add_prefix("x"), "--difference")[0]
    assert "rows of zeros" in told and "depth" not in told


def test_a_smooth_series_needs_lags(command, noise):
    smooth = noise.apply(lambda column: lfilter([1], [1, -0.9], column)).cumsum()
    told = command(smooth, "--difference")[0]
    assert "--lags 3" in told and "--difference" not in told
    assert_mended(*command(smooth, "--difference", "--lags", "3"))


def test_a_link_that_only_lags_show(noise):
    noise["x1"] += np.roll(noise.x0, 2)
    with pytest.warns(fj.DataWarning, match=r"'x0' goes with 'x1' at lag 2.*lags=3"):
        fj.KITE().fit(noise)
