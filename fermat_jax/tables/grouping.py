"""The groups of rows that are to be compared."""

from collections.abc import Hashable, Sequence, Sized
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import listed, warn
from .base import Table
from .covariates import matched
from .foreign import as_pandas
from .selection import find_columns

#: With fewer rows a group's correlations are far from normal, and its graph is mostly empty.
LEAST_GROUP = 20


class GroupChoice(NamedTuple):
    """As the arguments of :func:`compare`."""

    by: TableLike
    levels: Sequence[Hashable] | None


class Grouping(NamedTuple):
    names: list[str]
    codes: np.ndarray  # Each row's group, or -1 for a row that is in none.

    def as_covariate(self) -> Table:
        return Table(self.codes[:, None].astype(float), ["group"], unordered=frozenset({0}))


def find_labels(
    by: TableLike, whole: pd.DataFrame | Table, annotations: pd.DataFrame | None
) -> tuple[pd.Series, np.ndarray]:
    """Each row's label, and the position of the column that holds them, if one does."""
    is_frame = isinstance(whole, pd.DataFrame)
    names = list(whole.columns) if isinstance(whole, pd.DataFrame) else whole.names
    by = as_pandas(by)
    if (
        isinstance(by, Sized)
        and not isinstance(by, str)
        and not (type(by) is tuple and by in names)
    ):
        labels = _of_values(by, whole.index if is_frame else pd.RangeIndex(whole.n))  # type: ignore[union-attr]
        is_again = [isinstance(name, str) and name == labels.name for name in names]
        return labels, np.flatnonzero(is_again)
    noted = [] if annotations is None else [name for name in annotations if name not in names]
    # The annotations come first in a message, which lists only a few names.
    if by not in names and noted:
        place = find_columns(noted, by, "annotations named in by=")[0]
        return annotations[noted[place]], np.empty(0, int)  # type: ignore[index]
    place = find_columns(names, by, "columns named in by=")[:1]
    if isinstance(whole, pd.DataFrame):
        return whole.iloc[:, place[0]], place
    return pd.Series(whole.block(place)[0]), place


def _of_values(by: TableLike, rows: pd.Index) -> pd.Series:
    if np.ndim(by) != 1 or (len(by) != len(rows) and not isinstance(by, pd.Series)):
        raise ValueError(
            f"by takes one column's name, or one label for each of the {len(rows):,} rows; got "
            f"values of shape {np.shape(by)}."
        )
    labels = by if isinstance(by, pd.Series) else pd.Series(by)
    return matched(labels.to_frame(), rows, "by").iloc[:, 0].rename(labels.name)


def grouping_of(labels: pd.Series, levels: Sequence[Hashable] | None) -> Grouping:
    """All the labels' groups in their own order, or the chosen ``levels`` in theirs."""
    if isinstance(labels.dtype, pd.SparseDtype):
        labels = labels.sparse.to_dense()
    known = labels.astype("category").cat.remove_unused_categories().cat
    texts = list(map(_as_name, known.categories))
    wanted = texts if levels is None else [levels] if isinstance(levels, str) else levels
    names = list(dict.fromkeys(map(_as_name, wanted)))
    if lost := [name for name in names if name not in texts]:
        raise ValueError(f"No row is in the group {listed(lost)}. Choose from {listed(texts, 30)}.")
    if len(names) < 2:
        raise ValueError(
            f"A comparison needs two or more groups, and there is {listed(names) or 'none'}"
            f"{' alone' if names else ''}. Choose a column whose values differ between rows in "
            "by=, or more of its values in levels=."
        )
    codes = np.append(pd.Index(names).get_indexer(texts), -1)[known.codes]
    require_group_sizes(names, np.bincount(codes[codes >= 0]))
    if unlabelled := int(labels.isna().sum()):
        warn(f"Left out {unlabelled:,} of {len(labels):,} rows, which have no group.")
    return Grouping(names, codes)


def _as_name(label: Hashable) -> str:
    """Codes that were read beside missing values are floats."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def require_group_sizes(names: list[str], sizes: Sequence[int] | np.ndarray) -> None:
    small = [k for k, size in enumerate(sizes) if size < LEAST_GROUP]
    if not small:
        return
    shown = ", ".join(f"{names[k]!r} has {sizes[k]}" for k in small[:5])
    more = f", and {len(small) - 5:,} more groups are too small" if len(small) > 5 else ""
    large = [name for name, size in zip(names, sizes, strict=True) if size >= LEAST_GROUP]
    way_out = "Merge groups, cut a number into a few ranges, or use more rows."
    if len(large) > 1:
        way_out = f"Merge groups, or choose among {listed(large, 20)} with levels=."
    raise ValueError(f"A group needs at least {LEAST_GROUP} rows, but {shown}{more}. {way_out}")
