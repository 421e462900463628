"""Finding rows that are no samples of their own: copies, and rows of zeros among changes."""

import numpy as np

from ..._runtime.columns import BLOCK_CELLS, batches
from ..base import Table
from .glance import LEAST_ROWS, examined_columns

# Fewer such rows than this, or than this share of all, do no harm.
_LEAST_REPEATED, _LEAST_SHARE = 3, 0.02
# Chance leaves more rows half alike than wholly alike. Copying leaves under this many per copy.
_HALF_ALIKE_PER_REPEATED = 0.2
# A row is idle if this share of its changes are 0, in columns that otherwise mostly move.
_IDLE = 0.9


def idle_rows(table: Table) -> np.ndarray:
    """Return by row whether it is 0 all across the columns that go both up and down."""
    columns, none = examined_columns(table), np.zeros(table.n, bool)
    if not len(columns) or table.take_rows(slice(BLOCK_CELLS // table.d)).block(columns).all():
        return none
    block = table.block(columns)
    is_zero = block[(block < 0).any(1) & (block > 0).any(1)] == 0
    is_idle = is_zero.sum(0) >= max(_IDLE * len(is_zero), 2)
    if not _are_many(is_idle.sum(), table.n) or (~is_idle).sum() < LEAST_ROWS:
        return none
    is_by_chance = is_zero[:, ~is_idle].mean() > (1 - _IDLE) / 2
    return none if is_by_chance else is_idle


def copied_rows(table: Table, groups: np.ndarray | None) -> np.ndarray:
    """Return by row whether it repeats an earlier one of its group, unless chance explains that."""
    columns, none = examined_columns(table), np.zeros(table.n, bool)
    if not len(columns):
        return none
    block = table.block(columns)
    # Empty rows take part in no pair, and a row that is at one limit throughout is no copy.
    low, high = np.fmin.reduce(block), np.fmax.reduce(block)
    has_values = (low < high) | (low == 0)
    hashes = _cell_hashes(block[:, has_values], columns)
    if not _are_many(has_values.sum() - len(np.unique(hashes.sum(0))), table.n):
        return none
    # The halves take turns from the finest column on, so that each can tell the rows apart.
    finest = np.argsort([-len(np.unique(column)) for column in hashes], kind="stable")
    told_apart = min(len(np.unique(hashes[finest[k::2]].sum(0))) for k in (0, 1))
    counts = np.unique(hashes.sum(0), return_counts=True)[1]
    half_alike = len(counts) - told_apart
    # A few columns may be one rounded quantity in several units, which has few values by nature.
    are_few = len(counts) < max(LEAST_ROWS, table.n / len(columns) ** 2)
    if half_alike > _HALF_ALIKE_PER_REPEATED * (counts > 1).sum() or are_few:
        return none
    keys = np.zeros(table.n, np.uint64) if groups is None else groups.astype(np.uint64)
    for part in batches(table.d, table.n):
        every = np.arange(table.d)[part]
        keys += _cell_hashes(table.block(every), every).sum(0)
    is_copy = has_values
    is_copy[np.unique(keys, return_index=True)[1]] = False
    return is_copy if _are_many(is_copy.sum(), table.n) else none


def _are_many(rows: int, n: int) -> bool:
    return rows >= max(_LEAST_REPEATED, _LEAST_SHARE * n)


def _cell_hashes(block: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Hash each cell with its column, so that a sum over any columns hashes a row in those."""
    block = block.astype(np.float64)
    bits = np.where(np.isnan(block), np.nan, block + 0).view(np.uint64)  # One NaN, and one 0.
    # Multiplying by a large odd number for each column, and folding, scatters the bits.
    odd = (2 * columns[:, None].astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        bits = (bits ^ (bits >> 32)) * odd
    return bits
