"""The signs that row totals make every pair of a table dependent."""

import numpy as np

from .._runtime.checks import is_silenced, warn
from .._runtime.columns import batches
from ..tables import Table
from ..tables.totals import numeric_columns, row_totals

# A few rows or columns are looked at first, which rules most tables out at no cost.
_GLANCE = 8
_LEAST_COUNT_COLUMNS = 8
# Counts thin out towards their largest value. Ratings and genotypes stop at a common one.
_LEAST_TOP_COUNT = 4
_MOST_SHARE_AT_TOP = 0.002
# Totals vary widely if their 90% point is this many times their 10% point,
_WIDE = 1.5
# and sums of log counts vary this many times as much as those of unrelated columns would.
_TOGETHER = 2
# Proportions are often rounded to two or three places.
_ROUNDING = 0.02


def warn_of_totals(table: Table) -> None:
    if is_silenced() or len(columns := numeric_columns(table)) < 3:
        return
    glance = table.block(columns[:_GLANCE])
    if (glance < 0).any() or table.summary.infinite.any():
        return
    if _are_proportions(table, columns):
        sums = [np.nansum(table.block(columns[part]), 1) for part in batches(len(columns), table.n)]
        largest = table.names[columns[np.concatenate(sums).argmax()]]
        warn(
            "Every row has the same total, as proportions do. When one part grows the others must "
            "shrink together, so unrelated columns will get edges. Adjust for the parts that "
            f"dominate, as with covariates=[{largest!r}]."
        )
    elif _are_whole(glance) and (ratio := _range_of_depth(table, columns)) > _WIDE:
        warn(
            f"The table looks like raw counts, and its row totals vary {ratio:.1f}-fold. Unrelated "
            "columns will then get edges, even after dividing by the totals. Adjust for them with "
            "library_size=True."
        )


def _are_whole(block: np.ndarray) -> bool:
    return not ((block < 0) | (np.floor(block.astype(float)) < block)).any()


def _are_proportions(table: Table, columns: np.ndarray) -> bool:
    def are_equal(totals: np.ndarray) -> bool:
        totals = totals[totals > 0]  # An empty sample stays empty when it is scaled.
        return len(totals) > 1 and bool(np.ptp(totals) < 2 * _ROUNDING * totals.mean())

    first = table.take_rows(slice(_GLANCE))
    block = np.vstack(
        [first.block(columns[part]) for part in batches(len(columns), table.n)]
    ).astype(float)
    if not are_equal(np.nansum(block, 0)):
        return False
    if np.isin(block, (0, 1)).all() or (block < 0).any():  # Indicators of a category, or no parts.
        return False
    # The total of many unrelated columns is steady too, but no steadier than they make it.
    by_chance = np.nan_to_num(block).var(1).sum()
    return bool(np.nansum(block, 0).var() < 0.1 * by_chance) and are_equal(
        row_totals(table, columns)
    )


def _range_of_depth(table: Table, columns: np.ndarray) -> float:
    """The 90% point of the totals over the 10% point, or 0 if these are no counts with a depth."""
    if len(columns) < _LEAST_COUNT_COLUMNS:
        return 0
    logs, apart, tops, at_top = np.zeros(table.n), 0.0, [], []
    for part in batches(len(columns), table.n):
        block = np.nan_to_num(table.block(columns[part]).astype(np.float32))
        if not _are_whole(block):
            return 0
        tops.append(block.max())
        at_top.append(np.count_nonzero(block == tops[-1]))
        block = np.log1p(block)
        logs, apart = logs + block.sum(0), apart + block.var(1).sum()
    ties_at_top = np.sum(at_top, where=np.equal(tops, max(tops))) - 1
    thins_out = ties_at_top <= _MOST_SHARE_AT_TOP * table.n * len(columns)
    if max(tops) < _LEAST_TOP_COUNT or not thins_out or logs.var() < _TOGETHER * apart:
        return 0
    low, high = np.quantile(row_totals(table, columns), [0.1, 0.9])
    return high / max(low, 1)
