"""What stands beside a table: facts about the samples, and covariates that are given as values.

They are annotations, levels of the index, or values that are passed as ``covariates`` or ``by``.
"""

from collections.abc import Hashable, Sized

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import is_whole, note, warn
from .base import MIN_ROWS, Table
from .convert import as_series
from .dates import as_times
from .foreign import Annotated, as_annotated, as_pandas, without_annotations
from .rows import has_labels, label_keys, positions


def names_and_rows(whole: pd.DataFrame | Table) -> tuple[list[Hashable], pd.Index]:
    """Return the names of a frame's or a table's columns, and the labels of its rows."""
    if isinstance(whole, Table):
        return whole.names, positions(whole.n)
    return list(whole.columns), whole.index


def column_of(whole: pd.DataFrame | Table, place: int) -> pd.Series:
    """Return the column at this position, with its name."""
    if isinstance(whole, Table):
        return pd.Series(whole.block(np.array([place]))[0], name=whole.names[place])
    return whole.iloc[:, place]


def names_among(covariates: TableLike, *labels: TableLike) -> list[str]:
    """Return the strings in arguments such as ``covariates`` and ``by``, which are names."""
    is_several = isinstance(covariates, list | tuple | set | np.ndarray | pd.Index)
    given = [*(covariates if is_several else [covariates]), *labels]
    return [name for name in given if isinstance(name, str)]


def with_facts(x: pd.DataFrame | Annotated, wanted: list[str]) -> pd.DataFrame:
    """Return the frame, with the ``wanted`` annotations and index levels after its columns."""
    frame = without_annotations(x)
    if not wanted:
        return frame
    facts = as_annotated(x).annotations.set_axis(frame.index)
    columns = set(map(str, frame.columns))
    for name in wanted:
        if name in columns:
            if name in facts and name in frame and not _are_alike(frame[name], facts[name]):
                raise ValueError(
                    f"{name!r} is both a column of the table and a fact about the samples, and "
                    "their values differ. Rename one of them, so that the name says which is meant."
                )
        elif name not in facts and name in frame.index.names and has_labels(frame.index):
            facts = facts.assign(**{name: frame.index.get_level_values(name)})
    # Without annotations to list, an unknown name is better met with the columns that are near it.
    has_facts = isinstance(x, Annotated) and x.annotations.shape[1] > 0
    added = [name for name in wanted if name not in columns and (has_facts or name in facts)]
    return Annotated(frame, facts).joined(added)


def given_again(whole: pd.DataFrame | Table, values: pd.DataFrame, what: str) -> np.ndarray:
    """Return the positions of the columns that these values are named after.

    Such a column is no variable. If its values are other ones, a warning says so, and names the
    argument as ``what``.
    """
    names = names_and_rows(whole)[0]
    places = [k for k, name in enumerate(names) if isinstance(name, str) and name in values]
    for k in places:
        if not _are_alike(column_of(whole, k), values[names[k]]):
            warn(
                f"{names[k]!r} is the name of a column, and of other values in {what}. They were "
                "taken to stand for it, so it is no variable. To keep it, rename them."
            )
    return np.array(places, int)


def _are_alike(column: pd.Series, other: pd.Series) -> bool:
    """Return whether two columns agree wherever both have a value."""
    known = np.asarray(column.notna()) & np.asarray(other.notna())
    return label_keys(column[known]).equals(label_keys(other[known]))


def values_given(covariates: TableLike, names: list[Hashable], n: int) -> pd.DataFrame | None:
    """Return the covariates as a frame if they are values, or None if they choose columns.

    The table has these ``names`` and n rows. A flat list is values if it has one for each row,
    unless they are distinct names or positions of columns.
    """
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
    column = as_series(covariates)
    known = set(map(str, names))
    are_names = all(str(item) in known for item in column)
    are_positions = all(is_whole(item) and 0 <= item < len(names) for item in column)
    if column.is_unique and (are_names or (are_positions and not (is_series and len(column) == n))):
        return None
    return column.to_frame("covariate" if column.name is None else column.name)


def dates_as_numbers(frame: pd.DataFrame, columns: np.ndarray) -> pd.DataFrame:
    """Replace the dates in these columns by their ranks: a time that things may drift with."""
    frame = frame.copy(deep=False)
    for k in columns:
        if (times := as_times(frame.columns[k], frame.iloc[:, k])) is not None:
            frame.isetitem(k, times.rank())
    return frame


def complete_rows(table: Table) -> np.ndarray:
    """Return the positions of the rows that have no missing value."""
    return np.flatnonzero(~np.isnan(table.block(np.arange(table.d))).any(0))


def with_known_covariates(table: Table) -> Table:
    """Leave out, with a warning, the rows that lack a covariate and so cannot be adjusted."""
    if (covariates := table.covariates) is None or not covariates.summary.has_missing:
        return table
    known = complete_rows(covariates)
    incomplete = covariates.summary.named(covariates.summary.observed < table.n)
    if len(known) < MIN_ROWS:
        raise ValueError(
            f"Only {len(known)} rows have every covariate. Fill or leave out {incomplete}."
        )
    note(
        f"Left out {table.n - len(known):,} of {table.n:,} rows, which lack the covariate "
        f"{incomplete}."
    )
    return table.take_rows(known)
