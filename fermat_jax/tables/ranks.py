"""Ranks of host data, taken at the data's own precision, and Spearman's correlation."""

import numpy as np
from scipy.special import ndtri

from .._threads import map_on_cores
from .categories import Categories
from .sorting import sort_rows
from .table import Table

MISSING = -1.0
# Cells ranked at a time: few enough for their working copies to stay in a CPU's cache.
_CACHED_CELLS = 2**16


def rank_intervals(block: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the midpoint and width of the part of [0, 1] that its tied group covers.

    Each row of ``block`` is ranked among its observed values. An untied cell has width 0, and a
    missing one has the midpoint ``MISSING``.
    """
    midpoint, width = np.empty(block.shape, dtype), np.zeros(block.shape, dtype)
    step = max(1, _CACHED_CELLS // block.shape[1])
    parts = [slice(start, start + step) for start in range(0, len(block), step)]

    def rank(part: slice) -> None:
        _rank_into(block[part], midpoint[part].ravel(), width[part].ravel())

    map_on_cores(rank, parts)
    return midpoint, width


def intervals_of(
    table: Table, block: np.ndarray, columns: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """The :func:`rank_intervals` of a table's block, or its conditional ones if adjusted."""
    if table.adjustment is None:
        return rank_intervals(block, dtype)
    midpoint = np.nan_to_num(block, nan=MISSING).astype(dtype)
    return midpoint, table.adjustment.widths[columns].astype(dtype)


def _rank_into(block: np.ndarray, midpoint: np.ndarray, width: np.ndarray) -> None:
    """The results are flat, and ``width`` starts as 0."""
    n = block.shape[1]
    order, ordered = sort_rows(block)
    missing = np.isnan(ordered)
    observed = np.maximum(n - missing.sum(1, keepdims=True), 1)
    middles = (np.arange(n) + 0.5) / observed
    middles[missing] = MISSING
    midpoint[order] = middles
    # A tied group is a run of cells that equal the next one, and the cell after that run.
    equals_next = np.zeros(block.shape, bool)
    equals_next[:, :-1] = ordered[:, 1:] == ordered[:, :-1]
    first, last = np.flatnonzero(np.diff(equals_next.ravel(), prepend=False)).reshape(-1, 2).T
    sizes, (row, below) = last - first + 1, np.divmod(first, n)
    equals_next.ravel()[last] = True
    tied = order[equals_next]
    midpoint[tied] = np.repeat((below + sizes / 2) / observed[row, 0], sizes)
    width[tied] = np.repeat(sizes / observed[row, 0], sizes)


def normal_scores(block: np.ndarray) -> np.ndarray:
    """Φ⁻¹ of each row's midranks, with NaN where missing."""
    return ndtri(rank_intervals(block, np.dtype(np.float64))[0])


def standardised(block: np.ndarray) -> np.ndarray:
    """In place, each row with mean 0 and variance 1 over its observed cells, or all 0."""
    count = np.maximum((~np.isnan(block)).sum(1, keepdims=True), 1)
    block -= np.nansum(block, 1, keepdims=True) / count
    block /= np.maximum(np.sqrt(np.nansum(block**2, 1, keepdims=True) / count), 1e-30)
    return block


def spearman(table: Table, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The rank correlation of each listed pair on its shared rows; NaN without an order."""
    result = np.empty(len(i))
    used, places = np.unique(np.stack([i, j]), return_inverse=True)
    if not table.has_gaps and len(used) * table.n <= 2**26:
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
            if table.has_gaps:
                gaps = np.isnan(a) | np.isnan(b)
                a[gaps] = b[gaps] = np.nan
            result[part] = (_unit_ranks(a) * _unit_ranks(b)).sum(1)
    unordered = np.flatnonzero(Categories.of(table).levels > 2)
    return np.where(np.isin(i, unordered) | np.isin(j, unordered), np.nan, result.clip(-1, 1))


def _unit_ranks(block: np.ndarray) -> np.ndarray:
    midpoint = rank_intervals(block, np.dtype(np.float64))[0]
    centred = np.where(midpoint == MISSING, 0, midpoint - 0.5)
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(1, keepdims=True))
