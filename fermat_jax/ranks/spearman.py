"""Spearman's correlation of listed pairs."""

import numpy as np

from ..tables import Table
from ..tables.levels import Categories
from .intervals import MISSING, rank_intervals


def spearman(table: Table, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The rank correlation of each listed pair on its shared rows; NaN without an order."""
    result = np.empty(len(i))
    used, places = np.unique(np.stack([i, j]), return_inverse=True)
    if not table.has_missing and len(used) * table.n <= 2**26:
        scores = np.empty((len(used), table.n), np.float32)
        for part in table.batches(len(used)):
            scores[part] = _unit_ranks(table.block(used[part]))
        left, right = places.reshape(2, -1)
        if len(i) > len(used) ** 2 / 8:
            result[:] = (scores @ scores.T)[left, right]
        else:
            for part in table.batches(len(i)):
                result[part] = (scores[left[part]] * scores[right[part]]).sum(1)
    else:
        for part in table.batches(len(i)):
            a, b = table.block(i[part]), table.block(j[part])
            if table.has_missing:
                has_missing = np.isnan(a) | np.isnan(b)
                a[has_missing] = b[has_missing] = np.nan
            result[part] = (_unit_ranks(a) * _unit_ranks(b)).sum(1)
    unordered = np.flatnonzero(Categories.of(table).levels > 2)
    return np.where(np.isin(i, unordered) | np.isin(j, unordered), np.nan, result.clip(-1, 1))


def _unit_ranks(block: np.ndarray) -> np.ndarray:
    midpoint = rank_intervals(block, np.dtype(np.float64))[0]
    centred = np.where(midpoint == MISSING, 0, midpoint - 0.5)
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(1, keepdims=True))
