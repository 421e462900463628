"""Covariates that are given as values, and the rows that have them all."""

from collections.abc import Hashable, Sized

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import is_whole, warn
from .base import MIN_ROWS, Table
from .convert import as_series
from .dates import as_times
from .foreign import as_pandas, without_annotations
from .rows import positions


def values_given(covariates: TableLike, names: list[Hashable], n: int) -> pd.DataFrame | None:
    """None if the covariates are names or positions."""
    covariates = without_annotations(as_pandas(covariates))
    if isinstance(covariates, pd.DataFrame):
        return covariates
    parts = covariates.values() if isinstance(covariates, dict) else covariates
    if isinstance(covariates, list | tuple | dict) and any(
        isinstance(part, list | np.ndarray | pd.Series) for part in parts
    ):
        raise ValueError(
            "Give the values of several covariates as one frame, or as one array with a column for "
            "each, as pd.DataFrame or np.column_stack makes."
        )
    if isinstance(covariates, str | set | dict) or not isinstance(covariates, Sized):
        return None
    if getattr(covariates, "ndim", 1) == 2:
        matrix = np.asarray(covariates)
        return pd.DataFrame(matrix, positions(len(matrix))).add_prefix("covariate ")
    is_series = isinstance(covariates, pd.Series)
    if len(covariates) != n and not (is_series and len(covariates) >= MIN_ROWS):
        return None
    column, known = as_series(covariates), set(map(str, names))
    are_names = all(str(item) in known for item in column)
    are_positions = all(is_whole(item) and 0 <= item < len(names) for item in column)
    if column.is_unique and (are_names or (are_positions and not (is_series and len(column) == n))):
        return None
    return column.to_frame("covariate" if column.name is None else column.name)


def dates_as_numbers(frame: pd.DataFrame, columns: np.ndarray) -> pd.DataFrame:
    """As a covariate, a date is a time that things may drift with."""
    frame = frame.copy(deep=False)
    for k in columns:
        if (times := as_times(frame.columns[k], frame.iloc[:, k])) is not None:
            frame.isetitem(k, times.rank())
    return frame


def complete_rows(table: Table) -> np.ndarray:
    return np.flatnonzero(~np.isnan(table.block(np.arange(table.d))).any(0))


def with_known_covariates(table: Table) -> Table:
    """Without the rows that cannot be adjusted."""
    if (covariates := table.covariates) is None or not covariates.summary.has_missing:
        return table
    known = complete_rows(covariates)
    incomplete = covariates.summary.named(covariates.summary.observed < table.n)
    if len(known) < MIN_ROWS:
        raise ValueError(
            f"Only {len(known)} rows have every covariate. Fill or leave out {incomplete}."
        )
    warn(
        f"Left out {table.n - len(known):,} of {table.n:,} rows, which lack the covariate "
        f"{incomplete}."
    )
    return table.take_rows(known)
