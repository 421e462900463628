"""Each step of the evidence and of the undirected view against a literal version of it."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fermat_jax as fj
from fermat_jax.conditional import local, regressions
from fermat_jax.conditional.candidates import Candidates
from fermat_jax.conditional.evidence import chi_square_as_z
from fermat_jax.conditional.prior import shared_neighbours
from fermat_jax.conditional.strata import covariance_z_scores, within_strata


def test_regression_matches_conditioning_on_noisy_copies(rng):
    joint = np.corrcoef(
        rng.normal(size=(75, 75)) @ rng.normal(size=(75, 400)) + 9 * rng.normal(size=(75, 400))
    )
    weights = np.zeros(72)
    weights[rng.choice(72, 20, replace=False)] = rng.lognormal(1, 2, 20)
    given = np.float32(joint[None]), np.float32(weights.reshape(1, 24, 3)), np.float32([1e-6])
    found = jax.tree.map(
        lambda part: np.asarray(part[0]), regressions.partial_regressions(*given, 8)
    )
    for k in range(24):
        pair = np.r_[0:3, 3 * k + 3 : 3 * k + 6]
        others = np.setdiff1d(3 + np.flatnonzero(weights), pair)
        noisy, cross = (
            joint[np.ix_(others, others)] + np.diag(1 / weights[others - 3]),
            joint[others][:, pair],
        )
        left = joint[np.ix_(pair, pair)] - cross.T @ np.linalg.solve(noisy, cross)
        wilks = np.linalg.det(left) / np.linalg.det(left[:3, :3]) / np.linalg.det(left[3:, 3:])
        used = np.trace(np.linalg.solve(noisy, joint[np.ix_(others, others)]))
        expected = left[0, 3] / np.sqrt(left[0, 0] * left[3, 3]), -np.log(wilks), left[0, 0]
        result = found.correlation[k], found.information[k].sum(), found.node_variance[k]
        assert result == pytest.approx(expected, abs=1e-4)
        assert found.used[k] == pytest.approx(used, abs=0.5)


def test_correlations_are_taken_on_shared_rows(rng):
    x = rng.normal(size=(600, 1)) + rng.normal(size=(600, 4))
    frame = pd.DataFrame(x).mask(rng.random(x.shape) < 0.2)
    features = np.float32(frame.fillna(0).T)[:, None] / 25
    found, _ = local.correlations(features, frame.notna().T.values, np.int32([[0, 1, 2, 3]]), 0.4)
    np.testing.assert_allclose(found[0], frame.corr(), atol=1e-4)


def test_a_failed_regression_is_reported(chain, monkeypatch):
    def failing(*arguments, working=regressions.partial_regressions, **static):
        moments = working(*arguments, **static)
        return moments._replace(correlation=moments.correlation.at[2].set(np.nan))

    monkeypatch.setattr(regressions, "partial_regressions", failing)
    with pytest.raises(FloatingPointError, match="regression of 'x2' .* gave NaN"):
        fj.ConditionalKITE().fit(chain)


@pytest.mark.parametrize("noise", [lambda z: 0.3, np.exp], ids=["even", "uneven"])
def test_strata_give_standard_normal_scores_where_a_line_does_not(rng, noise):
    z, tests = np.sort(rng.normal(size=800)), 400
    pairs = np.float32(np.abs(z) + noise(z / 2) * rng.normal(size=(2 * tests, 1, 800)))

    def z_scores(strata):
        given = (np.tile(row, (2 * tests, 1)) for row in (np.float32(z), strata))
        ends = np.arange(2 * tests).reshape(-1, 2)
        return covariance_z_scores(*within_strata(pairs, *given), ends).ravel()

    assert z_scores(np.zeros(800, int)).mean() > 3
    assert stats.kstest(z_scores(np.arange(800) // 8), "norm").pvalue > 0.001


@pytest.mark.parametrize("degrees", [1, 4, 9, 100])
def test_a_chi_square_becomes_about_as_unlikely_a_z_score(degrees):
    p = np.geomspace(1e-2, 1e-100, 20)
    z = chi_square_as_z(stats.chi2.isf(p, degrees), np.array(degrees))
    np.testing.assert_allclose(z, stats.norm.isf(p / 2), atol=0.3)


def test_shared_neighbours_match_a_matrix_product(rng):
    d = 5
    pairs = Candidates(np.array([np.delete(range(d), k) for k in range(d)]))
    inclusion, matrix = rng.random(len(pairs)), np.zeros((d, d))
    matrix[pairs.i, pairs.j] = matrix[pairs.j, pairs.i] = inclusion
    found = shared_neighbours(pairs, inclusion, d - 1)
    np.testing.assert_allclose(found, (matrix @ matrix)[pairs.i, pairs.j])
