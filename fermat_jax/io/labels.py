"""Whether a table's first column labels its rows, and what the labels say, in any format."""

import re
from collections.abc import Hashable, Iterable
from itertools import islice

import pandas as pd

from .._runtime.checks import listed, note
from ..tables.dates import DATE
from ..tables.numbers import mixed_units, spells_numbers

_UNNAMED = re.compile(r"|unnamed: ?0|\.\.\.1", re.IGNORECASE)
_SAMPLE_LABEL = re.compile(
    r"((sample|subject|patient|cell|row)[ _.]?)?(id|names?|no|number)?|index|date|timestamp|obs",
    re.IGNORECASE,
)
_VARIABLE_LABEL = re.compile(
    r"(genes?|probes?)([ _.]?(id|name|symbol|set))?|id_ref|(otu|asv)[ _.]?id|clade_name"
    r"|protein[ .](ids|group)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


def is_index(title: str | None, column: pd.Series, in_rows: bool | None) -> bool:
    """Return whether a first column holds names, dates or row numbers.

    ``title`` is None without a header, and ``in_rows`` says that each row is a variable.
    """
    if title is not None and (in_rows or _UNNAMED.fullmatch(title)):
        return True
    if column.dtype.kind in "biuf":
        are_whole = len(column) > 2 and bool((column.astype(float) % 1 == 0).all())
        count_up = are_whole and column.iloc[0] in (0, 1) and (column.diff().iloc[1:] == 1).all()
        is_named = title is not None and (
            _SAMPLE_LABEL.fullmatch(title) or _VARIABLE_LABEL.fullmatch(title)
        )
        return bool(count_up or (are_whole and is_named and column.is_unique))
    if in_rows or column.dtype.kind == "M":
        return True
    if not all(isinstance(cell, Hashable) for cell in column.iloc[:50]):
        return False
    distinct = column.dropna().unique()
    filled = [cell for cell in distinct if cell != ""]
    if spells_numbers(filled) or mixed_units(filled):
        return False
    are_dates = all(DATE.fullmatch(str(cell)) for cell in column.iloc[:50])
    return are_dates or len(distinct) > max(2, len(column) / 2)


def check_orientation(title: Hashable, in_rows: bool | None) -> None:
    """Refuse a table whose labels have a title such as ``gene``, until the user has said more."""
    if in_rows is None and title is not None and _VARIABLE_LABEL.fullmatch(str(title)):
        raise ValueError(
            f"the first column is called {title!r}, so each row may be a variable. Say which with "
            "--variables-in-rows or --no-variables-in-rows."
        )


def say_set_aside(title: Hashable, labels: Iterable[Hashable]) -> None:
    """Warn that the first column was taken for the rows' labels."""
    note(
        f"Set aside the first column{f' ({title!r})' if title else ''} as row labels: "
        f"{listed(islice(labels, 3))}, ... If it is a variable, use --no-index. If these labels "
        "name the variables, use --variables-in-rows."
    )


def is_summary(label: str) -> bool:
    """Return whether a last row with this label is to be left out, and warn if so."""
    if not _SUMMARY.fullmatch(label):
        return False
    note(f"Left out the last row: its label {label!r} marks a summary row.")
    return True
