"""The correlations of a pair's features in one group, and each row's part in them.

To first order, groups' correlations differ as the means of their rows' *pseudo-values* do. These
allow for the columns being ranked and standardised within the group. So a permutation only has to
add them up, and need not rank each shuffled group again.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder

from ...tables.adjust.design import Projection
from ...tables.ranks import Ranks

# The numbers of features that a pair may have on each side. Each is compiled for, so they are few.
_SIZES = np.array([3, 7, 15])
# Legendre's line, parabola and cubic, by powers of 2u - 1. They are orthonormal if u is uniform,
# and the first gives Spearman's correlation.
_LEGENDRE = np.array(
    np.sqrt([[3], [5], [7]]) * [[0, 1, 0, 0], [-0.5, 0, 1.5, 0], [0, -1.5, 0, 2.5]], np.float32
)
# They count as the kernel weighs its first modes at 200 rows.
_NUMBER_WEIGHTS = (1.0, 0.8, 0.5)

# The cosines that stand for a step. A row's effect on the others' ranks is an integral, so smooth.
_STEP_MODES = 16


class Features(NamedTuple):
    """Of some columns. The rows are on the last axis."""

    values: np.ndarray  # As [column, feature, row], less what the covariates explain.
    slopes: np.ndarray  # Their derivatives with respect to the rank.
    midranks: np.ndarray
    seen: np.ndarray  # No row is, in a column that is constant.


class Group(NamedTuple):
    """One group's rows."""

    ranks: Ranks
    #: By unordered column: each row's level, numbered alike in all groups, or -1 if it is missing.
    codes: dict[int, np.ndarray]

    def features(self, columns: np.ndarray, size: int) -> Features:
        midranks = self.ranks.midranks(columns).astype(np.float32)
        seen = ~np.isnan(midranks)
        midranks[~seen] = 0
        x = 2 * midranks - 1
        powers = np.stack([np.ones_like(x), x, x * x, x * x * x], 1)
        polynomials = np.pad(_LEGENDRE, ((0, size - len(_LEGENDRE)), (0, 0)))
        values = polynomials @ powers
        slopes = 2 * polyder(polynomials, axis=1).astype(np.float32) @ powers[:, :-1]
        for place, column in enumerate(columns.tolist()):
            if column in self.codes:
                # The commonest level needs no feature. Two even levels then have a variance of 1.
                values[place] = 2 * (self.codes[column].clip(max=size) == 1 + np.c_[:size])
                slopes[place] = 0
        if self.ranks.basis is not None:
            values -= Projection(self.ranks.basis, seen)(values.swapaxes(0, 1)).swapaxes(0, 1)
        return Features(values, slopes, midranks, seen & ~self.ranks.uninformative[columns, None])


def shared_codes(by_group: list[np.ndarray]) -> list[np.ndarray]:
    """A category's values in each group, numbered from the level that is commonest overall."""
    values = np.concatenate(by_group)
    seen, codes = ~np.isnan(values), np.full(len(values), -1)
    _, level, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    codes[seen] = np.argsort(np.argsort(-counts, kind="stable"))[level]
    return np.split(codes, np.cumsum(list(map(len, by_group)))[:-1])


def feature_counts(groups: list[Group]) -> np.ndarray:
    """By column. A category's levels beyond the largest size share its last feature."""
    needed = np.zeros(groups[0].ranks.d, int)
    for column in groups[0].codes:
        needed[column] = max(group.codes[column].max() for group in groups)
    return _SIZES[np.searchsorted(_SIZES, needed.clip(max=_SIZES[-1]))]


def feature_weights(group: Group, columns: np.ndarray, size: int) -> np.ndarray:
    """As [column, feature]. A category's levels count alike."""
    of_number = np.pad(_NUMBER_WEIGHTS, (0, size - len(_NUMBER_WEIGHTS)))
    is_category = np.isin(columns, list(group.codes))
    return np.where(is_category[:, None], 1, of_number).astype(np.float32)


class Correlations(NamedTuple):
    """With one entry for each pair."""

    matrix: np.ndarray  # As [pair, left feature, right feature].
    left: Features
    right: Features
    share: np.ndarray  # Equal for the rows that have both columns, or all 0 if too few have.

    @property
    def rows(self) -> np.ndarray:
        return self.share > 0

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of [pair, feature, feature, row] over its rows, whose axis stays."""
        return values @ self.share[:, None, :, None]


def correlations(group: Group, pairs: np.ndarray, size: int, ridge: float) -> Correlations:
    """``ridge`` is added to each feature's variance, so that a few rare values are not blown up."""
    left, right = (group.features(ends, size) for ends in pairs.T)
    rows = left.seen & right.seen
    rows &= rows.sum(1, keepdims=True) >= group.ranks.min_shared
    share = (rows / np.maximum(rows.sum(1, keepdims=True), 1)).astype(np.float32)
    left, right = _whitened(left, share, ridge), _whitened(right, share, ridge)
    return Correlations(left.values * share[:, None] @ right.values.mT, left, right, share)


def pseudo_values(group: Group, own: Correlations, pooled: np.ndarray) -> np.ndarray:
    """As [pair, left feature, right feature, row], and 0 outside a pair's rows.

    As in a score test, they are taken at the ``pooled`` correlations of all groups. At a group's
    own, a few rare values that happen to agree would look like a sure result.
    """
    values = own.left.values[:, :, None] * own.right.values[:, None]
    values += _through_margin(own.left, own.right, pooled, own.share)
    values += _through_margin(own.right, own.left, pooled.mT, own.share).swapaxes(1, 2)
    if (basis := group.ranks.basis) is not None:  # Residuals vary less than the errors behind them.
        widening = (group.ranks.n / (group.ranks.n - len(basis) + 1)) ** 0.5
        values += (widening - 1) * (values - own.mean(values))
    return values * own.rows[:, None, None]


def _whitened(features: Features, share: np.ndarray, ridge: float) -> Features:
    """Centred, and made orthonormal in their order, on the rows that have a share."""
    centred = features.values - features.values @ share[:, :, None]
    covariance = centred * share[:, None] @ centred.mT + ridge * np.eye(centred.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.float32)
    return features._replace(values=whitening @ centred, slopes=whitening @ features.slopes)


def _through_margin(
    own: Features, other: Features, matrix: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """A row's influence through one column's whitening, and through the other rows' ranks in it."""
    pairs, size, n = own.values.shape
    # At the identity, a Cholesky factor moves by the lower triangle of what its square moves by.
    lower = np.tri(size, dtype=np.float32) - np.eye(size, dtype=np.float32) / 2
    mixing = (lower[None, :, None, :] * matrix.mT[:, None]).reshape(pairs, -1, size)
    fitted, fitted_slopes = ((mixing @ part).reshape(pairs, size, size, n) for part in own[:2])
    values, slopes = own.values[:, :, None], own.slopes[:, :, None]
    by_rank = slopes * (other.values[:, None] - fitted) - values * fitted_slopes
    above = _sums_above(by_rank.reshape(pairs, -1, n), own.midranks, share)
    above -= above @ share[:, :, None]
    return above.reshape(fitted.shape) - values * fitted


def _sums_above(terms: np.ndarray, midranks: np.ndarray, share: np.ndarray) -> np.ndarray:
    """For each row, up to a constant: the shares of ``terms`` of all rows that rank above it.

    The step from t to u is u + Σ_k 2 sin(πku) cos(πkt) / πk, which needs no sorting.
    """
    frequencies = np.pi * np.arange(1, _STEP_MODES + 1, dtype=np.float32)
    angles = frequencies[:, None] * midranks[:, None]
    return terms @ (np.sin(angles) * share[:, None]).mT * (2 / frequencies) @ np.cos(angles)
