"""The correlations of a pair's features in one group, and each row's part in them.

To first order, groups' correlations differ as the means of their rows' *pseudo-values* do. These
allow for the columns being ranked and standardised within the group. So a permutation only has to
add them up, and need not rank each shuffled group again.
"""

from typing import NamedTuple

import numpy as np

from .features import Features, Group

# The cosines that stand for a step. A row's effect on the others' ranks is an integral, so smooth.
_STEP_MODES = 16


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
