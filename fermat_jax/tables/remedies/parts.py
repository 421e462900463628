"""Telling proportions, whose rows all have one total, and the parts that dominate them."""

from dataclasses import replace

import numpy as np

from ..._runtime.columns import batches
from ..base import Table
from ..totals import row_totals
from .counts import LEAST_COLUMNS
from .glance import LEAST_ROWS, evenly_spaced

#: Proportions are often rounded to two or three places, so their totals differ by this share.
ROUNDING = 0.02
# So many rows show most tables to be none, and so many parts show a typical one's spread.
_FIRST_ROWS, _MOST_OTHERS = 8, 64
# A dominant part has this share of all the parts' variance, and so many times a typical one's.
_LEAST_SHARE, _LEAST_RATIO = 0.15, 4
# It matters if it gives a typical part a correlation of so many standard errors.
_CLEAR = 2
# The others are scaled to about such counts, at which the noise of counting is nil.
_LARGE_COUNT = 1e6


def variances_of_parts(table: Table, columns: np.ndarray) -> np.ndarray | None:
    """Return the variances of these columns' shares if all rows have one total, or else None."""

    def are_equal(totals: np.ndarray) -> bool:
        totals = totals[totals > 0]  # An empty sample stays empty when it is scaled.
        return len(totals) > 1 and bool(np.ptp(totals) < 2 * ROUNDING * totals.mean())

    if len(columns) < 3 or table.n < LEAST_ROWS or table.summary.infinite.any():
        return None
    first = np.nan_to_num(table.take_rows(slice(_FIRST_ROWS)).block(columns).astype(float))
    if (first < 0).any() or np.isin(first, (0, 1)).all() or not are_equal(first.sum(0)):
        return None
    totals, variances, whole = np.zeros(table.n), np.empty(len(columns)), first.sum(0).max()
    for part in batches(len(columns), table.n):
        block = np.nan_to_num(table.block(columns[part]).astype(float)) / whole
        totals += block.sum(0)
        variances[part] = block.var(1)
    # The total of many unrelated columns is steady too, but no steadier than they make it.
    is_closed = are_equal(totals) and totals[totals > 0].var() < 0.1 * variances.sum()
    return variances if is_closed else None


def dominant_parts(table: Table, columns: np.ndarray) -> np.ndarray:
    """Return those of the columns that, as they grow, make most of the others shrink together."""
    if (variances := variances_of_parts(table, columns)) is None:
        return columns[:0]
    is_large = variances > max(_LEAST_SHARE * variances.sum(), _LEAST_RATIO * np.median(variances))
    if len(columns) < LEAST_COLUMNS or not is_large.any():
        return columns[:0]
    total, others = row_totals(table, columns), row_totals(table, columns[~is_large])
    some = np.nan_to_num(table.block(evenly_spaced(columns[~is_large], _MOST_OTHERS)).astype(float))
    own_spread = np.median((some / some.mean(1, keepdims=True).clip(1e-300)).std(1))
    shared_spread = (others[total > 0] / others[total > 0].mean()).std()
    return columns[is_large & (shared_spread > _CLEAR * own_spread / table.n**0.5)]


def as_large_counts(table: Table) -> Table:
    """Scale parts so that their total can be estimated as a depth is."""
    scale = _LARGE_COUNT * table.d / row_totals(table, np.arange(table.d)).mean()
    return replace(table, values=table.values.astype(float) * scale)
