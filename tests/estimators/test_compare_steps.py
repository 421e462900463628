"""The pieces of the test of a difference, each against something independent."""

import numpy as np
import pytest
from scipy import stats

from fermat_jax._runtime.devices import pad_rows
from fermat_jax.estimators.differences.correlations import (
    Group,
    correlations,
    pseudo_values,
    shared_codes,
)
from fermat_jax.estimators.differences.testing import between_groups, p_values, permuted_labels
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank

PAIR = np.array([[0, 1]])


def of_pair(x, codes=None, size=3):
    return correlations(Group(rank(as_table(x)), codes or {}), PAIR, size, ridge=1e-6)


def test_the_first_correlation_is_spearmans(chain):
    x = (2 * chain[:, :2]).round()
    assert of_pair(x).matrix[0, 0, 0] == pytest.approx(stats.spearmanr(x).statistic, abs=1e-4)


def test_two_categories_give_pearsons_chi_square(chain):
    x = np.digitize(chain[:, :2], [-1, -0.5, 0, 0.5, 1]).astype(float)
    codes = {k: shared_codes([x[:, k]])[0] for k in range(2)}
    expected = stats.chi2_contingency(stats.contingency.crosstab(*x.T).count).statistic
    assert len(x) * (of_pair(x, codes, 7).matrix ** 2).sum() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("shape", [np.positive, np.square, np.round], ids=lambda f: f.__name__)
def test_pseudo_values_are_those_of_a_jackknife_that_ranks_again(rng, shape):
    parent = rng.normal(size=300)
    x = np.column_stack([shape(parent + rng.normal(0, 0.5, 300)), parent])
    without = np.array([of_pair(np.delete(x, row, 0)).matrix[0] for row in range(len(x))])
    jackknife = (len(x) - 1) * (without.mean(0) - without)
    found = of_pair(x)
    values = pseudo_values(Group(rank(as_table(x)), {}), found, found.matrix)
    influence = np.moveaxis((values - found.mean(values))[0], 2, 0)
    assert np.mean((influence - jackknife) ** 2) < 0.02 * np.mean(jackknife**2)


def test_each_deal_gives_the_sum_of_squares_of_an_analysis_of_variance(rng):
    sizes, values, rows = [20, 35, 15], rng.normal(size=(2, 70)), rng.random(70) < 0.8
    values = (values - values[:, rows].mean(1, keepdims=True)) * rows
    labels = permuted_labels(sizes, 5, 0)
    padded = (pad_rows(part.astype(np.float32), 0) for part in (values, rows[None]))
    found = between_groups(next(padded)[None], next(padded), labels, 3)[0]
    for deal, squares in zip(labels[:, :70], found, strict=True):
        assert np.bincount(deal).tolist() == sizes
        members = [values[:, rows & (deal == group)] for group in range(3)]
        expected = sum(part.shape[1] * (part.mean(1) ** 2).sum() for part in members)
        assert squares == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("degrees", [2, 9])
def test_the_far_tail_holds_beyond_the_permutations(rng, degrees):
    """The chance that a new value gets a p-value below 1e-5, found from where that happens."""
    permuted, grid = rng.chisquare(degrees, (300, 1000)), np.linspace(15, 70, 111)
    found = np.array([p_values(np.full(300, value), permuted) for value in grid])
    rate = stats.chi2.sf(grid[(found <= 1e-5).argmax(0)], degrees).mean()
    assert 1e-7 < rate < 1.5e-5
