"""QIIME's classic OTU tables, as ``biom convert --to-tsv`` also writes them, and its metadata."""

import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from .._runtime.checks import listed
from ..tables.convert import check_unique
from ..tables.text import as_name
from .assay import assay_frame, next_row, trimmed
from .cells import MISSING_WORDS, CellReader
from .delimited import Row

_CORNER = re.compile(r"#\s*(otu|asv|feature)[ _-]?id", re.IGNORECASE)
_SAMPLES_CORNER = re.compile(r"#sample ?id", re.IGNORECASE)
# Titles and comments.
_MOST_LINES_ABOVE = 20
# The words for a missing value under each scheme of ``#q2:missing``, beside an empty cell.
_MISSING = {
    "blank": set(),
    "no-missing": set(),
    "INSDC:missing": {
        "not applicable",
        "missing",
        "not collected",
        "not provided",
        "restricted access",
    },
}


def starts(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_CORNER.fullmatch(cells[0]))


def read(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    return assay_frame(next_row(rows, "its header"), rows, cell, 1)


def metadata_start(sample: list[Row]) -> int | None:
    """The place of the header, if these are the first rows of a file of sample metadata."""
    firsts = [cells[0].strip() for _, cells in sample[:_MOST_LINES_ABOVE]]
    for place, first in enumerate(firsts):
        if _SAMPLES_CORNER.fullmatch(first):
            return place
        if first.startswith("#q2:"):
            return next((k for k in reversed(range(place)) if firsts[k][:1] != "#"), None)
    return None


def read_metadata(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    """A row for each sample. Any other line that starts with # is a declaration or a comment."""
    names, declared, body = next_row(rows, "its header")[1], {}, []
    check_unique(names)
    for line, cells in rows:
        cells = trimmed(cells)
        padded = cells + [""] * (len(names) - len(cells))
        if cells[0].startswith("#"):
            declared[cells[0]] = padded
        elif len(cells) > len(names):
            raise ValueError(f"line {line} has more fields than the header. Correct or remove it.")
        else:
            body.append(padded)
    types, schemes = (declared.get(f"#q2:{key}", [""] * len(names)) for key in ("types", "missing"))
    columns = {
        names[k]: _column(names[k], [row[k] for row in body], types[k].lower(), schemes[k], cell)
        for k in range(1, len(names))
    }
    samples = pd.Index([row[0] for row in body], name=names[0].removeprefix("#"))
    return pd.DataFrame(columns, range(len(body))).set_axis(samples)


def _column(name: str, cells: list[str], kind: str, scheme: str, read: CellReader) -> pd.Series:
    if kind not in ("", "categorical", "numeric") or (scheme and scheme not in _MISSING):
        raise ValueError(
            f"{name!r} is declared as {listed(filter(None, [kind, scheme]))}. #q2:types takes "
            f"'categorical' or 'numeric', and #q2:missing takes {listed(_MISSING)}."
        )
    # Among declared categories NA is a level, as for North America.
    usual = read.missing - MISSING_WORDS | {""} if kind == "categorical" else read.missing
    read = replace(read, missing=frozenset(usual | _MISSING.get(scheme, set())))
    values = list(map(read, cells))
    if kind == "categorical" or name in read.categorical:
        known = [None if cell.lower() in read.missing else cell for cell in cells]
        return pd.Series(pd.Categorical(known))
    if not any(isinstance(value, str) for value in values):
        return pd.Series(values)
    # As in any frame, a word among numbers is refused once the column is used.
    return pd.Series([as_name(value) if value == value else None for value in values], dtype=object)
