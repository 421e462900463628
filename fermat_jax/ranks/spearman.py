"""Spearman's correlation of listed pairs."""

import numpy as np

from .._runtime.columns import batches
from .intervals import MISSING, rank_intervals
from .record import Ranks

# The columns' centred ranks are all made at once if they take no more than 256 MB.
_MOST_KEPT_CELLS = 2**26
# A pair on its own takes as long as this many entries of a whole matrix product.
_LISTED_COST = 8


def spearman(ranks: Ranks, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The rank correlation of each listed pair on its shared rows; NaN without an order."""
    result = np.empty(len(i))
    used, places = np.unique(np.stack([i, j]), return_inverse=True)
    if not ranks.has_missing and len(used) * ranks.n <= _MOST_KEPT_CELLS:
        scores = np.empty((len(used), ranks.n), np.float32)
        for part in batches(len(used), ranks.n):
            scores[part] = _unit_ranks(ranks.midranks(used[part]), not ranks.is_adjusted)
        left, right = places.reshape(2, -1)
        if _LISTED_COST * len(i) > len(used) ** 2:
            result[:] = (scores @ scores.T)[left, right]
        else:
            for part in batches(len(i), ranks.n):
                result[part] = (scores[left[part]] * scores[right[part]]).sum(1)
    else:
        are_uniform = not (ranks.has_missing or ranks.is_adjusted)
        for part in batches(len(i), ranks.n):
            a, b = ranks.midranks(i[part]), ranks.midranks(j[part])
            unshared = np.isnan(a) | np.isnan(b)
            a[unshared] = b[unshared] = np.nan
            result[part] = (_unit_ranks(a, are_uniform) * _unit_ranks(b, are_uniform)).sum(1)
    has_order = ranks.categories.levels <= 2
    return np.where(has_order[i] & has_order[j], result.clip(-1, 1), np.nan)


def _unit_ranks(midranks: np.ndarray, are_uniform: bool) -> np.ndarray:
    """Centred and of length 1. Conditional ranks, and those of only some rows, are evened out."""
    midpoint = midranks if are_uniform else rank_intervals(midranks).midpoint
    centred = np.where(midpoint == MISSING, 0, midpoint - 0.5)
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(1, keepdims=True))
