"""Keeping only the columns that vary most."""

import numpy as np
from scipy import sparse

from .table import Table
from .totals import zero_filled


def most_variable(
    table: Table, count: int, always: np.ndarray, totals: np.ndarray | None
) -> np.ndarray:
    """The positions of the ``always`` kept columns, of categories, and of ``count`` numbers more.

    With the rows' ``totals`` the values are counts, and are compared as log(1 + scaled count).
    """
    kept = np.union1d(always, [*table.levels, *table.unordered]).astype(int)
    numbers = np.setdiff1d(np.arange(table.d), kept)
    variances = _variances(table, numbers, totals)
    return np.union1d(kept, numbers[np.argsort(-variances, kind="stable")[:count]])


def _variances(table: Table, columns: np.ndarray, totals: np.ndarray | None) -> np.ndarray:
    found = np.zeros(len(columns))
    for part, x, seen in zero_filled(table, columns):
        if totals is not None:
            x = x * (totals.mean() / np.where(totals > 0, totals, np.inf))
            x = x.log1p() if sparse.issparse(x) else np.log1p(x)
        rows = np.maximum(seen @ np.ones(table.n), 1)
        mean = x.sum(1) / rows
        if sparse.issparse(x):
            found[part] = (x * x).sum(1) / rows - mean**2
        else:
            found[part] = (seen * (x - mean[:, None]) ** 2).sum(1) / rows
    return found
