"""Lining up the rows of two inputs: by label if both have labels, and otherwise by position."""

from typing import TypeVar

import numpy as np
import pandas as pd

from .._runtime.checks import listed, warn
from .text import as_name

Framed = TypeVar("Framed", pd.DataFrame, pd.Series)

# The name of an index that only counts the rows of an array, a list, or a file without labels.
# pandas' own 0, 1, 2, ... are labels, since they stay with their rows when a frame is sorted.
_POSITION = "(position)"


def positions(n: int) -> pd.Index:
    """Return the index for ``n`` rows that came without labels."""
    return pd.RangeIndex(n, name=_POSITION)


def has_labels(rows: pd.Index) -> bool:
    """Return whether an index holds labels, and is not one of :func:`positions`."""
    return rows.name != _POSITION


def as_converted(x: Framed) -> Framed:
    """Return a frame that we made with :func:`positions` in place of pandas' own numbering."""
    is_counted = _is_numbering(x.index) and x.index.name is None
    return _with_rows(x, positions(len(x))) if is_counted else x


def _is_numbering(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def label_keys(labels: pd.Index | pd.Series) -> pd.Index:
    """Return text that is equal for labels that differ only in type: ``"007"``, 7 and 7.0."""
    texts = map(as_name, labels.astype(str) if labels.dtype.kind == "M" else labels)
    keys = [text.lstrip("0") or "0" if text.isdigit() else text for text in texts]
    return pd.Index([key.removesuffix(" 00:00:00") for key in keys], object)


def lined_up(values: Framed, rows: pd.Index, what: str, is_table: bool = False) -> Framed:
    """Return ``values`` with the ``rows`` of a table. A row that they lack has missing values.

    Facts about samples are looked up, but a second table is expected to have the same rows. So if
    ``is_table``, any other labels are mentioned. ``what`` names the values in messages.
    """
    labels = values.index
    is_as_long = len(values) == len(rows)
    are_numbered = [_is_numbering(side) for side in (labels, rows)]
    if not (has_labels(labels) and has_labels(rows)) or all(are_numbered) or labels.equals(rows):
        if not is_as_long:
            raise ValueError(
                f"The table and {what} must have the same rows; got {len(rows):,} and "
                f"{len(values):,} of them. Give one for each row, or label both with the same "
                "sample names."
            )
        return _with_rows(values, rows)
    theirs, ours = label_keys(labels), label_keys(rows)
    is_found = ours.isin(theirs)
    if theirs.equals(ours) or (is_as_long and any(are_numbered) and not is_found.all()):
        return _with_rows(values, rows)
    shown = f"({listed(rows[:3])} against {listed(labels[:3])})"
    if not is_found.any():
        way_out = f", or pass {what} as an array to match them by position" if is_as_long else ""
        raise ValueError(
            f"The table's {len(rows):,} rows do not match the {len(values):,} of {what} {shown}. "
            f"Label both with the same sample names{way_out}."
        )
    matched = _one_row_each(values.set_axis(theirs)[theirs.isin(ours)], what).reindex(ours)
    by_position = f"To match them by position, pass {what} as an array."
    if not is_found.all():
        message = f"{listed(rows[~is_found])} is in the table, but not in {what}."
        if is_table:
            message += f" They have different row labels, and were matched by label. {by_position}"
        warn(message)
    # Numbers from 0 may be left from before a sort, or be new: nothing tells which.
    elif is_as_long and (is_table or any(are_numbered)):
        warn(
            f"The table and {what} have the same row labels in another order, so their rows were "
            f"matched by label. {by_position}"
        )
    return _with_rows(matched, rows)


def _with_rows(values: Framed, rows: pd.Index) -> Framed:
    """Return the values with this index. Before pandas 3, ``set_axis`` would copy them."""
    values = values.copy(deep=False)
    values.index = rows
    return values


def _one_row_each(values: Framed, what: str) -> Framed:
    """Return one row for each label, and refuse rows of one label that differ.

    A sample sheet may have a row for each lane or run of a sample.
    """
    if values.index.is_unique:
        return values
    frame = pd.DataFrame(values)
    kinds = frame.groupby(level=0).nunique(dropna=False)
    if len(clashes := np.argwhere(kinds.to_numpy() > 1)):
        row, column = clashes[0]
        name = f" in {frame.columns[column]!r}" if isinstance(frame.columns[column], str) else ""
        raise ValueError(
            f"{kinds.index[row]!r} is repeated in {what}, and its rows differ{name}. Keep one row "
            "for each label, or give values without labels in the order of the table."
        )
    return values[~values.index.duplicated()]
