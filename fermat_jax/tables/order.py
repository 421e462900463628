"""An order of the rows that follows their values, so that no result depends on where a row stands.

Whatever draws rows by a seed, or magnifies the rounding of a sum over rows, takes them in it.
"""

from collections.abc import Iterator

import numpy as np

from .._runtime.columns import BLOCK_CELLS
from .base import Table


def canonical_order(table: Table) -> np.ndarray:
    """Sort the rows by the first column, then by the next and so on, and shuffle them.

    The shuffle is a fixed one, after which any stretch of rows is a fair sample. An increasing
    transform of a column changes nothing.
    """
    order = np.arange(table.n)
    # The rows that are tied so far make a group. The last entry closes the last group.
    starts_group = np.arange(table.n + 1) % table.n == 0
    for block in _sort_keys(table):
        tied = np.flatnonzero(~(starts_group[:-1] & starts_group[1:]))
        rows = order[tied]
        order[tied] = rows[np.lexsort([*block[::-1, rows], starts_group.cumsum()[tied]])]
        above, below = block[:, order[tied[:-1]]], block[:, order[tied[1:]]]
        differs = (above != below) & ~(np.isnan(above) & np.isnan(below))
        starts_group[tied[1:]] |= differs.any(0)
        if starts_group.all():
            break
    return order[np.random.default_rng(0).permutation(table.n)]


def in_canonical_order(table: Table) -> Table:
    """Return the table with its rows in :func:`canonical_order`."""
    order = canonical_order(table)
    return table if (np.diff(order) == 1).all() else table.take_rows(order)


def _sort_keys(table: Table) -> Iterator[np.ndarray]:
    """Yield blocks of ever more columns, and then of the covariates. The first mostly suffices.

    Unordered levels are numbered by their names, since their codes may follow the order of the
    rows.
    """
    start = 0
    while start < table.d:
        stop = min(2 * start + 1, start + max(BLOCK_CELLS // table.n, 1), table.d)
        block = table.block(np.arange(start, stop))
        for k in table.unordered & table.levels.keys() & set(range(start, stop)):
            by_name = np.argsort(np.argsort(table.levels[k].astype(str)))
            seen = block[k - start] < len(by_name)  # A new level in held-out rows has no name.
            block[k - start, seen] = by_name[block[k - start, seen].astype(int)]
        yield block
        start = stop
    if table.covariates is not None:
        yield from _sort_keys(table.covariates)
