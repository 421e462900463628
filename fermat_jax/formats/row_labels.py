"""Whether a first column labels the rows, and which way round the table is."""

import re
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

import pandas as pd

from .._runtime.checks import listed, warn
from ..tables.identifiers import DATE

_UNNAMED = re.compile(r"|unnamed: ?0|\.\.\.1", re.IGNORECASE)
_LABEL_NAME = re.compile(
    r"((sample|subject|patient|cell|row)[ _.]?)?(id|names?|no|number)?|index|date|timestamp|obs",
    re.IGNORECASE,
)
_VARIABLE_LABEL = re.compile(
    r"(genes?|probes?)([ _.]?(id|name|symbol|set))?|id_ref|(otu|asv)[ _.]?id", re.IGNORECASE
)


def is_index(title: str | None, column: pd.Series, in_rows: bool | None) -> bool:
    """Whether a first column holds names, dates or row numbers."""
    if title is not None and (in_rows or _UNNAMED.fullmatch(title)):
        return True
    if column.dtype.kind in "biuf":
        whole = len(column) > 2 and bool((column.astype(float) % 1 == 0).all())
        counts_rows = whole and column.iloc[0] in (0, 1) and (column.diff().iloc[1:] == 1).all()
        named = title is not None and (
            _LABEL_NAME.fullmatch(title) or _VARIABLE_LABEL.fullmatch(title)
        )
        return bool(counts_rows or (whole and named and column.is_unique))
    dates = column.dtype.kind == "M" or all(DATE.fullmatch(str(c)) for c in column.iloc[:50])
    return bool(in_rows or dates or column.nunique() > max(2, len(column) / 2))


def check_orientation(title: Hashable, in_rows: bool | None) -> None:
    if in_rows is None and title is not None and _VARIABLE_LABEL.fullmatch(str(title)):
        raise ValueError(
            f"the first column is called {title!r}, so each row may be a variable. Say which with "
            "--variables-in-rows or --no-variables-in-rows."
        )


def say_set_aside(title: Hashable, labels: Iterable[Any]) -> None:
    warn(
        f"Set aside the first column{f' ({title!r})' if title else ''} as row labels: "
        f"{listed(islice(labels, 3))}, ... If it is a variable, use --no-index. If these labels "
        "name the variables, use --variables-in-rows."
    )
