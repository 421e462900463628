"""The directed and ridge views against literal versions of them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from fermat_jax.conditional.directed import _table_gains
from fermat_jax.conditional.features import features_of
from fermat_jax.conditional.model import Model
from fermat_jax.conditional.orders import parent_probabilities, subset_sums
from fermat_jax.conditional.ranking import above_gap
from fermat_jax.conditional.ridge import ridge_strengths
from fermat_jax.ranks.record import rank
from fermat_jax.tables import as_table


def test_subset_sums(rng):
    scores = rng.normal(0, 30, (32, 3))
    expected = [logsumexp(scores[[t for t in range(32) if t & s == t]], 0) for s in range(32)]
    np.testing.assert_allclose(subset_sums(scores.copy()), expected)


def test_sampled_orders_match_all_orders(rng):
    d, count = 6, 3
    parents = np.array([rng.choice(np.delete(range(d), v), count, False) for v in range(d)])
    scores = rng.normal(0, 1.5, (d, 2**count))
    total, arcs = 0, np.zeros((d, count))
    for order in itertools.permutations(range(d)):
        allowed = (np.array(order)[parents] < np.array(order)[:, None]) @ 2 ** np.arange(count)
        weights = np.exp(scores) * (np.arange(2**count) & ~allowed[:, None] == 0)
        members = np.arange(2**count)[:, None] >> np.arange(count) & 1
        total += weights.sum(1).prod()
        arcs += weights.sum(1).prod() * weights @ members / weights.sum(1, keepdims=True)
    found = parent_probabilities(parents, subset_sums(scores.T.copy()).T, 256, 100, 1)
    np.testing.assert_allclose(found, arcs / total, atol=0.03)


def test_a_table_of_categories_scores_as_predicting_row_by_row(rng):
    parent = rng.integers(3, size=90)
    child = (parent + (rng.random(90) < 0.3)) % 3
    ranks = rank(as_table(pd.DataFrame({"child": child, "parent": parent}).map("abc".__getitem__)))

    def predicted(given):
        counts, total = np.full((given.max() + 1, 3), 4 / (3 * given.max() + 3)), 0
        for row, value in zip(given, child, strict=True):
            total += np.log(counts[row, value] / counts[row].sum())
            counts[row, value] += 1
        return total

    found = _table_gains(ranks, 0, np.array([1]), Model(prior_rows=4))[1]
    assert found == pytest.approx(predicted(parent) - predicted(0 * parent))


@pytest.mark.parametrize("n", [20, 200], ids=["wide", "tall"])
def test_ridge_strengths_match_a_whole_inverse(rng, n):
    d, model = 12, Model()
    ranks = rank(as_table(rng.normal(size=(n, d)) @ rng.normal(size=(d, d))))
    features = features_of(ranks, model)
    x = features.values * np.tile([1, model.curve_scale, model.curve_scale], d)[:, None]
    precision = np.linalg.inv(x @ x.T + model.ridge * np.eye(3 * d))
    precision /= np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    norms = np.linalg.norm(precision.reshape(d, 3, d, 3), axis=(1, 3)) * (1 - np.eye(d))
    expected = norms - np.outer(norms.sum(0), norms.sum(0)) / norms.sum()
    i, j = np.triu_indices(d, 1)
    found = ridge_strengths(features, ranks, np.ones(d, bool), i, j, model)
    np.testing.assert_allclose(found, expected[i, j], atol=1e-4)


def test_the_gap_leaves_the_least_variance_within_its_groups(rng):
    values = np.sort(rng.lognormal(size=60))[::-1]
    within = [k * values[:k].var() + (60 - k) * values[k:].var() for k in range(1, 60)]
    assert above_gap(rng.permutation(values)) == 1 + np.argmin(within)
