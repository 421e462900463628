"""The groups of rows that are to be compared."""

from collections.abc import Hashable, Sequence, Sized
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import listed, note
from .base import Table
from .convert import as_series
from .covariates import column_of, given_again, names_and_rows
from .foreign import as_pandas
from .remedies.missing_codes import codes_among
from .rows import lined_up
from .selection import as_list, find_columns
from .text import as_name, find_levels, merged

#: With fewer rows a group's correlations are far from normal, and its graph is mostly empty.
LEAST_GROUP = 20


class GroupChoice(NamedTuple):
    """The user's choice of groups, as the arguments of :func:`compare` with these names."""

    by: TableLike  # A column's name, or a label for each row.
    levels: Sequence[Hashable] | None  # The labels to compare, or None for all.


class Grouping(NamedTuple):
    """The groups that were found, and the rows in each."""

    names: list[str]  # Each group's label, as text.
    codes: np.ndarray  # Each row's group, or -1 for a row that is in none.
    title: str = ""  # The name of the labels' column, if they have one.

    def as_covariate(self) -> Table:
        """Return a table whose one unordered column is each row's group."""
        return Table(self.codes[:, None].astype(float), ["group"], unordered=frozenset({0}))


def find_labels(
    by: TableLike, whole: pd.DataFrame | Table, role: str = "by"
) -> tuple[pd.Series, np.ndarray]:
    """Return each row's label, and the position of the column that holds them, if one does.

    ``by`` is a column's name or the labels themselves, and ``role`` names that argument in
    messages.
    """
    names, rows = names_and_rows(whole)
    by = as_pandas(by)
    if isinstance(by, str) or not isinstance(by, Sized) or (type(by) is tuple and by in names):
        place = find_columns(names, [by], f"columns named in {role}=")[:1]
        return column_of(whole, place[0]), place
    if isinstance(by, pd.DataFrame) and by.shape[1] == 1:
        by = by.iloc[:, 0]
    if np.ndim(by) != 1 or (len(by) != len(rows) and not isinstance(by, pd.Series)):
        raise ValueError(
            f"{role} takes one column's name, or one label for each of the {len(rows):,} rows; "
            f"got values of shape {np.shape(by)}."
        )
    labels = lined_up(as_series(by), rows, role)
    return labels, given_again(whole, labels.to_frame(), role)


def grouping_of(labels: pd.Series, levels: Sequence[Hashable] | None) -> Grouping:
    """Group the rows by all their labels in their own order, or by ``levels`` in theirs."""
    if isinstance(labels.dtype, pd.SparseDtype):
        labels = labels.sparse.to_dense()
    labels = labels.astype("category").cat.remove_unused_categories()
    labels = labels.cat.remove_categories([c for c in labels.cat.categories if not as_name(c)])
    known = merged("by" if labels.name is None else labels.name, labels).cat
    texts = list(map(as_name, known.categories))
    wanted = as_list(_without_codes(texts, known.codes) if levels is None else levels)
    places = find_levels(wanted, known.categories)
    if lost := [name for name, place in zip(wanted, places, strict=True) if place < 0]:
        raise ValueError(
            f"No row is in the group {listed(lost)}. Choose from {listed(texts, 30)}, as a list of "
            "two or more in levels=."
        )
    chosen = pd.Index(places).unique()
    names = [texts[k] for k in chosen]
    if len(names) < 2:
        there_is = f"{listed(names)} alone" if names else "none"
        raise ValueError(
            f"A comparison needs two or more groups, and there is {there_is}. Choose a column "
            "whose values differ between rows in by=, or more of its values in levels=."
        )
    codes = chosen.get_indexer(known.codes)
    require_group_sizes(names, np.bincount(codes[codes >= 0]))
    if unlabelled := int(labels.isna().sum()):
        note(f"Left out {unlabelled:,} of {len(labels):,} rows, which have no group.")
    return Grouping(names=names, codes=codes, title="" if labels.name is None else str(labels.name))


def _without_codes(texts: list[str], codes: pd.Series) -> list[str]:
    """Leave out a group whose number, such as PLINK's -9, stands for a missing value."""
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
    if np.isnan(numbers).any():
        return texts
    is_code = np.isin(numbers, codes_among(numbers[codes[codes >= 0]]))
    if is_code.any():
        note(
            f"Left out the group {listed(np.array(texts)[is_code])}, as a code for a missing "
            "value. If it is a real one, name all the groups in levels=."
        )
    return np.array(texts, object)[~is_code].tolist()


def require_group_sizes(names: list[str], sizes: Sequence[int] | np.ndarray) -> None:
    """Refuse groups that are too small to compare, and name those that are not."""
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
