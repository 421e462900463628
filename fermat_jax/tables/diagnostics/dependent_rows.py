"""Signs that a table's rows are not independent samples, which every p-value assumes."""

import numpy as np

from ..._runtime.checks import is_silenced, warn
from ..._runtime.columns import BLOCK_CELLS, batches
from ..base import Table
from .series import LEAST_ROWS, examined_columns, signs_of_series

# Fewer repeated rows than this, or than this share of the distinct ones, do no harm.
_LEAST_REPEATED = 3
_LEAST_REPEATED_SHARE = 0.02
# Chance leaves more rows half alike than wholly alike. Copying leaves under this many per copy.
_HALF_ALIKE_PER_REPEATED = 0.2

# A row is idle if this share of its changes are 0, in columns that otherwise mostly move.
_IDLE = 0.9


def warn_of_dependent_rows(table: Table, has_lags: bool = False) -> None:
    """Warn of rows of zeros, of repeated rows or of signs of a series, whichever comes first.

    With lags it warns only of what a variable's own past does not account for.
    """
    if is_silenced() or not len(columns := examined_columns(table)):
        return
    if idle := idle_rows(table, columns):
        warn(
            f"The rows are not independent samples: {idle:,} of {table.n:,} are rows of zeros, as "
            "returns are where prices were filled over weekends. Unrelated columns will then get "
            "edges. Drop those rows, or the repeated rows that they came from."
        )
    elif not has_lags and (copies := _copied_rows(table, columns)):
        warn(
            f"The rows are not independent samples: {copies:,} of {table.n:,} repeat another row, "
            "as after a bootstrap or a join. Unrelated columns will then get edges. Drop the "
            "duplicates; to resample, use edge_stability, which draws without replacement."
        )
    elif signs := signs_of_series(table, columns, has_lags):
        warn(f"The rows are not independent samples: {signs}")


def idle_rows(table: Table, columns: np.ndarray) -> int:
    """Estimate how many rows are 0 all across, among columns that go both up and down."""
    if not (table.take_rows(slice(LEAST_ROWS**2)).block(columns) == 0).any():
        return 0
    block = table.take_rows(slice(BLOCK_CELLS // len(columns))).block(columns)
    is_zero = block[(block < 0).any(1) & (block > 0).any(1)] == 0
    is_idle = is_zero.sum(0) >= max(_IDLE * len(is_zero), 2)
    if is_idle.sum() < max(_LEAST_REPEATED, _LEAST_REPEATED_SHARE * len(is_idle)) or is_idle.all():
        return 0
    by_chance = is_zero[:, ~is_idle].mean() > (1 - _IDLE) / 2
    return 0 if by_chance else round(is_idle.mean() * table.n)


def _copied_rows(table: Table, columns: np.ndarray) -> int:
    """Count the rows that repeat another, or return 0 if chance explains them."""
    first, second = np.array_split(columns, 2)
    halves = [_row_hashes(table, first)]
    if len(np.unique(halves[0], return_counts=True)[1]) == table.n:
        return 0
    halves.append(_row_hashes(table, second))
    counts = np.unique(halves[0] + halves[1], return_counts=True)[1]
    repeated = np.count_nonzero(counts > 1)
    if repeated < max(_LEAST_REPEATED, _LEAST_REPEATED_SHARE * len(counts)):
        return 0
    half_alike = len(counts) - min(len(np.unique(half)) for half in halves)
    by_chance = half_alike > _HALF_ALIKE_PER_REPEATED * repeated or len(counts) < LEAST_ROWS
    return 0 if by_chance else table.n - len(counts)


def _row_hashes(table: Table, columns: np.ndarray) -> np.ndarray:
    """Hash each row's values in these columns. The sum of two hashes is that of their union."""
    hashes = np.zeros(table.n, np.uint64)
    for part in batches(len(columns), table.n):
        bits = table.block(columns[part]).astype(np.float64).view(np.uint64)
        # Multiplying by a large odd number for each column, and folding, scatters the bits.
        odd = (2 * columns[part, None].astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
        for _ in range(2):
            bits = (bits ^ (bits >> 32)) * odd
        hashes += bits.sum(0)
    return hashes
