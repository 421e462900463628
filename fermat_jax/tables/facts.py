"""Facts about the samples that stand beside a table, and may share a name with one of its columns.

They are annotations, levels of the index, or values that are passed as ``covariates`` or ``by``.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import warn
from .base import Table
from .foreign import Annotated, as_annotated, without_annotations
from .rows import has_labels, label_keys, positions


def names_and_rows(whole: pd.DataFrame | Table) -> tuple[list[Hashable], pd.Index]:
    if isinstance(whole, Table):
        return whole.names, positions(whole.n)
    return list(whole.columns), whole.index


def column_of(whole: pd.DataFrame | Table, place: int) -> pd.Series:
    if isinstance(whole, Table):
        return pd.Series(whole.block(np.array([place]))[0], name=whole.names[place])
    return whole.iloc[:, place]


def names_among(covariates: TableLike, *labels: TableLike) -> list[str]:
    """What these arguments name in words."""
    is_several = isinstance(covariates, list | tuple | set | np.ndarray | pd.Index)
    given = [*(covariates if is_several else [covariates]), *labels]
    return [name for name in given if isinstance(name, str)]


def with_facts(x: pd.DataFrame | Annotated, wanted: list[str]) -> pd.DataFrame:
    """The frame, with the wanted annotations and levels of its index after its own columns."""
    frame = without_annotations(x)
    if not wanted:
        return frame
    facts, columns = as_annotated(x).annotations.set_axis(frame.index), set(map(str, frame.columns))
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
    lists = isinstance(x, Annotated) and x.annotations.shape[1] > 0
    added = [name for name in wanted if name not in columns and (lists or name in facts)]
    return Annotated(frame, facts).joined(added)


def given_again(whole: pd.DataFrame | Table, values: pd.DataFrame, what: str) -> np.ndarray:
    """The positions of the columns that these values are named after, which are no variables."""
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
    known = np.asarray(column.notna()) & np.asarray(other.notna())
    return label_keys(column[known]).equals(label_keys(other[known]))
