"""Each step of the model against a literal version of it."""

import itertools

import numpy as np
import pytest
from scipy import stats

from fermat_jax.conditional.candidates import Candidates
from fermat_jax.conditional.device import regression, strata
from fermat_jax.conditional.evidence import of_chi_square
from fermat_jax.conditional.prior import other_paths


def test_regression_matches_conditioning_on_noisy_copies(rng):
    joint = np.corrcoef(
        rng.normal(size=(75, 75)) @ rng.normal(size=(75, 400)) + 9 * rng.normal(size=(75, 400))
    )
    weights = np.zeros(72)
    weights[rng.choice(72, 20, replace=False)] = rng.lognormal(1, 2, 20)
    given = np.float32(joint[None]), np.float32(weights.reshape(1, 24, 3))
    found = [np.asarray(part[0]) for part in regression.regress(*given, np.float32(1e-6))]
    for k in range(24):
        pair = np.r_[0:3, 3 * k + 3 : 3 * k + 6]
        others = np.setdiff1d(3 + np.flatnonzero(weights), pair)
        noisy, cross = (
            joint[np.ix_(others, others)] + np.diag(1 / weights[others - 3]),
            joint[others][:, pair],
        )
        left = joint[np.ix_(pair, pair)] - cross.T @ np.linalg.solve(noisy, cross)
        wilks = np.linalg.det(left) / np.linalg.det(left[:3, :3]) / np.linalg.det(left[3:, 3:])
        assert found[0][k] == pytest.approx(left[0, 3] / np.sqrt(left[0, 0] * left[3, 3]), abs=1e-4)
        assert found[1][k].sum() == pytest.approx(-np.log(wilks), abs=1e-4)


def test_strata_give_standard_normal_scores_where_a_line_does_not(rng):
    z, pairs = np.sort(rng.normal(size=800)), 100
    columns = np.vstack([z, np.abs(z) + 0.3 * rng.normal(size=(2 * pairs, 800))])
    features = np.float32(stats.zscore(columns, 1)[:, None] / 800**0.5)
    places = np.tile(np.arange(800, dtype=np.int32) // 8, (len(columns), 1))
    tests = np.int32([(2 * k + 1, 2 * k + 2, 0, 0, 0) for k in range(pairs)])
    by_line, by_strata = np.asarray(strata.conditional_z_scores(features, places, tests, 100))[
        ..., 0, 0
    ].T
    assert by_line.min() > 15
    assert stats.kstest(by_strata, "norm").pvalue > 0.001


@pytest.mark.parametrize("degrees", [1, 4, 9, 100])
def test_a_chi_square_becomes_about_as_unlikely_a_z_score(degrees):
    p = np.geomspace(1e-2, 1e-100, 20)
    z = of_chi_square(stats.chi2.isf(p, degrees), np.array(degrees))
    np.testing.assert_allclose(z, stats.norm.isf(p / 2), atol=0.3)


def test_paths_match_a_literal_count(rng):
    d = 5
    pairs = Candidates(np.array([np.delete(range(d), k) for k in range(d)]))
    inclusion, matrix = rng.random(len(pairs)), np.zeros((d, d))
    matrix[pairs.i, pairs.j] = matrix[pairs.j, pairs.i] = inclusion
    for stops, found in enumerate(other_paths(pairs, inclusion), 1):
        for k, (i, j) in enumerate(zip(pairs.i, pairs.j, strict=True)):
            routes = itertools.permutations(set(range(d)) - {i, j}, stops)
            assert found[k] == pytest.approx(
                sum(matrix[(i, *via), (*via, j)].prod() for via in routes)
            )
