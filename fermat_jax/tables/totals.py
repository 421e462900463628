"""Sums over numeric columns: each row's total, and which columns vary most."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from .._runtime.columns import Matrix
from .base import Table

# Columns enough to tell counts from their logs.
_GLANCE = 16
# The binary logarithm of a billion.
_LARGEST_LOG = 30
# At least this share of logs are fractions, though the binary ones of 1 + 1 and 1 + 3 are whole.
_FRACTIONAL = 0.1
# Logs that were written with four decimals still give whole counts up to here.
_EXACT_BELOW = 200


def count_columns(table: Table) -> np.ndarray:
    """Return the columns that could hold counts: those with numbers, none of them negative."""
    columns = numeric_columns(table)
    has_negative = [(block < 0).sum(1) > 0 for _, block in table.compact_blocks(columns)]
    return columns[~np.concatenate([np.empty(0, bool), *has_negative])]


def unlogged(table: Table) -> Table | None:
    """Return the counts, if the table holds log(1 + count) to the base 2, e or 10.

    A table that does not look like logs is returned as it is. For any other logs the result is
    None.
    """
    values = table.block(np.arange(table.d)[:: max(table.d // _GLANCE, 1)]).astype(float)
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size or values.max() > _LARGEST_LOG or np.mean(values % 1 > 0) < _FRACTIONAL:
        return table
    for unit in np.log([2, np.e, 10]):
        counts = np.expm1(unit * values)
        small = counts[counts < _EXACT_BELOW]
        if small.size and np.allclose(small, small.round(), atol=0.05):
            logs = unit * table.values.astype(float)
            return replace(table, values=logs.expm1() if sparse.issparse(logs) else np.expm1(logs))
    return None


def row_totals(table: Table, columns: np.ndarray) -> np.ndarray:
    """Return each row's sum over these columns, without missing and infinite values."""
    return sum((block.sum(0) for _, block, _ in zero_filled(table, columns)), np.zeros(table.n))


def zero_filled(table: Table, columns: np.ndarray) -> Iterator[tuple[slice, Matrix, Matrix]]:
    """Yield slices of ``columns``, their blocks with 0 for what is not finite, and their masks.

    A mask is 1 at every finite value. For a sparse block it is an operator, which only multiplies.
    """
    for part, block in table.compact_blocks(columns):
        block = block.astype(float)
        if sparse.issparse(block):
            down, across = np.ones((block.shape[0], 1)), np.ones((1, table.n))
            yield part, block, aslinearoperator(down) @ aslinearoperator(across)
        else:
            seen = np.isfinite(block)
            yield part, np.where(seen, block, 0), seen.astype(float)


def numeric_columns(table: Table) -> np.ndarray:
    """Return the positions of the columns that hold neither text nor unordered codes."""
    return np.setdiff1d(np.arange(table.d), [*table.levels, *table.unordered])


def most_variable(
    table: Table, count: int, always: np.ndarray, totals: np.ndarray | None
) -> np.ndarray:
    """Choose the columns ``always`` kept, all categories, and ``count`` numbers that vary most.

    With the rows' ``totals`` the values are counts, and are compared as log(1 + scaled count).
    """
    kept = np.union1d(always, [*table.levels, *table.unordered]).astype(int)
    numbers = np.setdiff1d(np.arange(table.d), kept)
    variances = _variances(table, numbers, totals)
    return np.union1d(kept, numbers[np.argsort(-variances, kind="stable")[:count]])


def _variances(table: Table, columns: np.ndarray, totals: np.ndarray | None) -> np.ndarray:
    """Return these columns' variances, of log(1 + scaled count) if there are ``totals``."""
    variances = np.zeros(len(columns))
    for part, x, seen in zero_filled(table, columns):
        if totals is not None:
            x = x * (totals.mean() / np.where(totals > 0, totals, np.inf))
            x = x.log1p() if sparse.issparse(x) else np.log1p(x)
        rows = np.maximum(seen @ np.ones(table.n), 1)
        mean = x.sum(1) / rows
        if sparse.issparse(x):
            variances[part] = (x * x).sum(1) / rows - mean**2
        else:
            variances[part] = (seen * (x - mean[:, None]) ** 2).sum(1) / rows
    return variances
