"""An order of the rows that follows their values, so that no result depends on where a row stands.

Whatever draws rows by a seed, or magnifies the rounding of a sum over rows, takes them in it.
"""

from collections.abc import Iterator

import numpy as np

from .._runtime.columns import BLOCK_CELLS
from .base import Table


def canonical_order(table: Table) -> np.ndarray:
    """The rows sorted by the first column, then by the next and so on, and shuffled in a fixed way.

    An increasing transform of a column changes nothing. After the shuffle, any stretch of rows is
    a fair sample.
    """
    order, starts_group = np.arange(table.n), np.arange(table.n + 1) % table.n == 0
    for block in _keys(table):
        tied = np.flatnonzero(~(starts_group[:-1] & starts_group[1:]))
        rows = order[tied]
        order[tied] = rows[np.lexsort([*block[::-1, rows], starts_group.cumsum()[tied]])]
        above, below = block[:, order[tied[:-1]]], block[:, order[tied[1:]]]
        starts_group[tied[1:]] |= ((above != below) & ~(np.isnan(above) & np.isnan(below))).any(0)
        if starts_group.all():
            break
    return order[np.random.default_rng(0).permutation(table.n)]


def in_canonical_order(table: Table) -> Table:
    order = canonical_order(table)
    return table if (np.diff(order) == 1).all() else table.take_rows(order)


def _keys(table: Table) -> Iterator[np.ndarray]:
    """Ever more columns at a time, since the first mostly settles it. Levels go by their names."""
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
        yield from _keys(table.covariates)
