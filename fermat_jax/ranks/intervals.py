"""Ranks of host data, taken at the data's own precision."""

import numpy as np
from scipy.special import ndtri

from .._runtime.threads import map_on_cores
from ..tables.base import Table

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


def sort_rows(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat positions that sort each row, ties in order and NaN last, and the sorted rows.

    A radix sort of the values in float32, 16 bits at a time, is several times quicker than
    ``argsort``, which is left for values that differ only beyond float32.
    """
    with np.errstate(over="ignore"):
        bits = (block.astype(np.float32) + 0).view(np.int32)  # Adding 0 makes -0 into 0.
    # Flipping the sign bit, and all bits of a negative number, puts the bit patterns in order.
    keys = bits ^ (bits >> 31 | np.iinfo(np.int32).min)
    keys[np.isnan(block)] = -1
    positions = np.lexsort((keys.astype(np.uint16), (keys >> 16).astype(np.uint16)))
    positions += block.shape[1] * np.arange(len(block))[:, None]
    ordered = block.ravel()[positions]
    if (unsorted := (ordered[:, 1:] < ordered[:, :-1]).any(1)).any():
        # These rows are nearly in order, which is the best case of a stable sort.
        again = np.argsort(ordered[unsorted], axis=1, kind="stable")
        positions[unsorted] = np.take_along_axis(positions[unsorted], again, 1)
        ordered = block.ravel()[positions]
    return positions, ordered
