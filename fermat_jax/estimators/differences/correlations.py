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


class Margins(NamedTuple):
    """The features of some columns in one group, with what their pseudo-values need."""

    values: np.ndarray  # [column, feature, row], less what the covariates explain.
    slopes: np.ndarray  # Their derivatives with respect to the rank.
    midranks: np.ndarray  # [column, row], with 0 for a missing value.
    seen: np.ndarray  # [column, row]: whether it has a value. A constant column has none.


class Group(NamedTuple):
    """The rows of one of the groups that are compared."""

    #: Their ranks within the group, after any adjusting.
    ranks: Ranks
    #: By unordered column: each row's level, numbered alike in all groups, or -1 if it is missing.
    codes: dict[int, np.ndarray]
    #: Each row's unit, such as a donor, if a unit has several rows.
    units: np.ndarray | None = None

    def margins(self, columns: np.ndarray, size: int) -> Margins:
        """Make ``size`` features for each column: Legendre polynomials of its ranks, or levels."""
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
                levels = np.arange(1, size + 1)[:, None]
                values[place] = 2 * (self.codes[column].clip(max=size) == levels)
                slopes[place] = 0
        if self.ranks.basis is not None:
            values -= Projection(self.ranks.basis, seen)(values.swapaxes(0, 1)).swapaxes(0, 1)
        seen = seen & ~self.ranks.uninformative[columns, None]
        return Margins(values=values, slopes=slopes, midranks=midranks, seen=seen)


def shared_codes(by_group: list[np.ndarray]) -> list[np.ndarray]:
    """Number a category's levels alike in all groups, commonest first and with -1 for NaN."""
    values = np.concatenate(by_group)
    seen = ~np.isnan(values)
    codes = np.full(len(values), -1)
    _, level, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    codes[seen] = np.argsort(np.argsort(-counts, kind="stable"))[level]
    return np.split(codes, np.cumsum(list(map(len, by_group)))[:-1])


def feature_counts(groups: list[Group]) -> np.ndarray:
    """Return by column how many features it needs. The rarest of many levels share the last."""
    needed = np.zeros(groups[0].ranks.d, int)
    for column in groups[0].codes:
        needed[column] = max(group.codes[column].max() for group in groups)
    return _SIZES[np.searchsorted(_SIZES, needed.clip(max=_SIZES[-1]))]


def feature_weights(group: Group, columns: np.ndarray, size: int) -> np.ndarray:
    """Return each feature's weight in the statistic, as [column, feature]. Levels count alike."""
    of_number = np.pad(_NUMBER_WEIGHTS, (0, size - len(_NUMBER_WEIGHTS)))
    is_category = np.isin(columns, list(group.codes))
    return np.where(is_category[:, None], 1, of_number).astype(np.float32)


class Correlations(NamedTuple):
    """The correlations between the features of listed pairs, in one group."""

    matrix: np.ndarray  # [pair, left feature, right feature].
    left: Margins  # Each pair's first column, whitened on the pair's rows,
    right: Margins  # and its second.
    #: [pair, row]: 1 over the number of rows that have both columns, in those rows. It is 0 in the
    #: others, and in all if they are too few.
    share: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        """Whether each pair uses each row, as [pair, row]."""
        return self.share > 0

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average [pair, feature, feature, row] over each pair's rows, keeping that axis."""
        return values @ self.share[:, None, :, None]


def correlations(group: Group, pairs: np.ndarray, size: int, ridge: float) -> Correlations:
    """Correlate ``size`` features of the two ends of each pair, on the rows that have both.

    ``ridge`` is added to each feature's variance, so that a few rare values are not blown up.
    """
    left, right = (group.margins(ends, size) for ends in pairs.T)
    rows = left.seen & right.seen
    rows &= rows.sum(1, keepdims=True) >= group.ranks.min_shared
    share = (rows / np.maximum(rows.sum(1, keepdims=True), 1)).astype(np.float32)
    left, right = _whitened(left, share, ridge), _whitened(right, share, ridge)
    matrix = (left.values * share[:, None]) @ right.values.mT
    return Correlations(matrix=matrix, left=left, right=right, share=share)


def pseudo_values(group: Group, own: Correlations, pooled: np.ndarray) -> np.ndarray:
    """Return each row's pseudo-value, as [pair, left feature, right feature, row].

    It is 0 outside a pair's rows. As in a score test, the values are taken at the ``pooled``
    correlations of all groups. At a group's own, a few rare values that happen to agree would look
    like a sure result.
    """
    values = own.left.values[:, :, None] * own.right.values[:, None]
    values += _through_margin(own.left, own.right, pooled, own.share)
    values += _through_margin(own.right, own.left, pooled.mT, own.share).swapaxes(1, 2)
    if (basis := group.ranks.basis) is not None:  # Residuals vary less than the errors behind them.
        widening = (group.ranks.n / (group.ranks.n - len(basis) + 1)) ** 0.5
        values += (widening - 1) * (values - own.mean(values))
    return values * own.rows[:, None, None]


def _whitened(margins: Margins, share: np.ndarray, ridge: float) -> Margins:
    """Centre the features and make them orthonormal in order, on the rows that have a share."""
    centred = margins.values - margins.values @ share[:, :, None]
    covariance = (centred * share[:, None]) @ centred.mT + ridge * np.eye(centred.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.float32)
    return margins._replace(values=whitening @ centred, slopes=whitening @ margins.slopes)


def _through_margin(
    own: Margins, other: Margins, matrix: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Return a row's influence through one column's whitening, and the other rows' ranks in it.

    ``matrix`` has the correlations as [pair, own feature, other feature].
    """
    pairs, size, n = own.values.shape
    # At the identity, a Cholesky factor moves by the lower triangle of what its square moves by.
    lower = np.tri(size, dtype=np.float32) - np.eye(size, dtype=np.float32) / 2
    mixing = (lower[None, :, None, :] * matrix.mT[:, None]).reshape(pairs, -1, size)
    fitted = (mixing @ own.values).reshape(pairs, size, size, n)
    fitted_slopes = (mixing @ own.slopes).reshape(pairs, size, size, n)
    values, slopes = own.values[:, :, None], own.slopes[:, :, None]
    by_rank = slopes * (other.values[:, None] - fitted) - values * fitted_slopes
    above = _sums_above(by_rank.reshape(pairs, -1, n), own.midranks, share)
    above -= above @ share[:, :, None]
    return above.reshape(fitted.shape) - values * fitted


def _sums_above(terms: np.ndarray, midranks: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Sum ``share`` × ``terms`` over the rows that rank above each row, up to a constant.

    The step from t to u is u + Σ_k 2 sin(πku) cos(πkt) / πk, which needs no sorting.
    """
    frequencies = np.pi * np.arange(1, _STEP_MODES + 1, dtype=np.float32)
    angles = frequencies[:, None] * midranks[:, None]
    coefficients = (terms @ (np.sin(angles) * share[:, None]).mT) * (2 / frequencies)
    return coefficients @ np.cos(angles)
