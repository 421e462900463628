"""An array's columns on the host, read a block at a time. A block has them in rows."""

from collections.abc import Hashable, Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

#: A NumPy array or a SciPy sparse one. Type checkers cannot tell them apart by ``issparse``.
Matrix: TypeAlias = Any

#: Cells made dense at a time: enough to hide NumPy's overhead, in 16 MB of float64.
BLOCK_CELLS = 2**21
#: So few cells that their working copies stay in a CPU's cache.
CACHED_CELLS = 2**16


def default_names(d: int) -> list[Hashable]:
    return [f"x{k}" for k in range(d)]


def at_most(most: int, count: int) -> slice:
    """Return the slice that takes at most so many evenly spaced items of ``count``."""
    return slice(None, None, max(-(-count // most), 1))


def batches(count: int, cells_each: int, cells: int = BLOCK_CELLS) -> list[slice]:
    """Cut ``range(count)`` into slices of up to this many ``cells``, but of at least one item."""
    step = max(1, cells // max(cells_each, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


def dense_columns(values: Matrix, columns: np.ndarray) -> np.ndarray:
    """Return a new dense array with a row for each of these columns."""
    if sparse.issparse(values):
        return np.ascontiguousarray(values[:, columns].T.toarray())
    if values.flags.f_contiguous:
        return values.T[columns]
    block = np.empty((len(columns), len(values)), values.dtype)
    for rows in batches(len(values), len(columns), CACHED_CELLS):  # Transposed while in the cache.
        block[:, rows] = values[rows, columns].T
    return block


def dense_blocks(values: Matrix) -> Iterator[np.ndarray]:
    """Yield all the columns in order, as dense blocks."""
    n, d = values.shape
    return (dense_columns(values, np.arange(d)[part]) for part in batches(d, n))


def unit_range(block: np.ndarray) -> np.ndarray:
    """Move and scale each row onto [0, 1] at its own precision, keeping NaN and ±inf."""
    if block.dtype.kind in "iu":  # Subtracting first is exact, even where it wraps around.
        block = block.astype(np.uint64) - block.min(1, keepdims=True).astype(np.uint64)
    block = block.astype(np.result_type(np.float64, block.dtype))
    finite = np.where(np.isinf(block), np.nan, block) if np.isinf(block).any() else block
    low, high = (np.nan_to_num(f.reduce(finite, 1))[:, None] / 2 for f in (np.fmin, np.fmax))
    return ((block / 2 - low) / np.where(high > low, high - low, 1)).astype(np.float64)


def standardised(block: np.ndarray) -> np.ndarray:
    """In place, give each row's observed cells mean 0 and variance 1. A constant row becomes 0."""
    count = np.maximum((~np.isnan(block)).sum(1, keepdims=True), 1)
    block -= np.nansum(block, 1, keepdims=True) / count
    block /= np.maximum(np.sqrt(np.nansum(block**2, 1, keepdims=True) / count), 1e-30)
    return block
