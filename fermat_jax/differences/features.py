"""A column's features within one group: polynomials of its ranks there, or its levels."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder

from ..adjust.projection import Projection
from ..ranks.record import Ranks

# The numbers of features that a pair may have on each side. Each is compiled for, so they are few.
_SIZES = np.array([3, 7, 15])
# Legendre's line, parabola and cubic, by powers of 2u - 1. They are orthonormal if u is uniform,
# and the first gives Spearman's correlation.
_LEGENDRE = np.array(
    np.sqrt([[3], [5], [7]]) * [[0, 1, 0, 0], [-0.5, 0, 1.5, 0], [0, -1.5, 0, 2.5]], np.float32
)
# They count as the kernel weighs its first modes at 200 rows.
_NUMBER_WEIGHTS = (1.0, 0.8, 0.5)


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
