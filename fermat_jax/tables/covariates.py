"""Covariates that are given as values, and the rows that have them all."""

from collections.abc import Hashable, Sized

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import is_whole, listed, warn
from .base import MIN_ROWS, Table
from .foreign import as_pandas, without_annotations


def values_given(covariates: TableLike, names: list[Hashable], n: int) -> pd.DataFrame | None:
    """None if the covariates are names or positions. Values without labels have a RangeIndex."""
    covariates = without_annotations(as_pandas(covariates))
    if isinstance(covariates, pd.DataFrame):
        return covariates
    if isinstance(covariates, str | set | dict) or not isinstance(covariates, Sized):
        return None
    if getattr(covariates, "ndim", 1) == 2:
        return pd.DataFrame(np.asarray(covariates)).add_prefix("covariate ")
    is_series = isinstance(covariates, pd.Series)
    if len(covariates) != n and not (is_series and len(covariates) >= MIN_ROWS):
        return None
    column, known = pd.Series(covariates), set(map(str, names))
    are_names = all(str(item) in known for item in column)
    are_positions = all(is_whole(item) and 0 <= item < len(names) for item in column)
    if column.is_unique and (are_names or (are_positions and not (is_series and len(column) == n))):
        return None
    return column.to_frame("covariate" if column.name is None else column.name)


def matched(values: pd.DataFrame, rows: pd.Index, what: str) -> pd.DataFrame:
    """``values`` in the order of ``rows``: by label, or by position if one side has no labels."""
    if values.index.equals(rows):
        return values
    are_plain = [labels.equals(pd.RangeIndex(len(labels))) for labels in (values.index, rows)]
    theirs, ours = (pd.Index(list(map(str, labels))) for labels in (values.index, rows))
    is_found = ours.isin(theirs)
    if any(are_plain) and len(values) == len(rows) and not is_found.all():
        return values.set_axis(rows)
    if not is_found.any() or (all(are_plain) and len(values) != len(rows)):
        raise ValueError(
            f"The {len(values):,} rows of {what} ({listed(theirs, 3)}) do not match the table's "
            f"{len(rows):,} ({listed(ours, 3)}). Label both with the same sample names."
        )
    if len(repeated := theirs[theirs.duplicated()]):
        raise ValueError(
            f"{listed(repeated.unique())} is repeated in {what}. Keep one row of each."
        )
    if not is_found.all():
        warn(f"{listed(ours[~is_found])} is in the table, but not in {what}.")
    return values.set_axis(theirs).reindex(ours).set_axis(rows)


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
