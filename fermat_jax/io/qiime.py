"""QIIME's sample metadata, which may have comments, declarations and short rows."""

import re

import numpy as np
import pandas as pd

from .._runtime.checks import listed, note
from ..tables.cells import Notation, as_levels
from ..tables.convert import check_unique
from .body import as_sheet_column
from .decimals import DecimalMark, check_thousands
from .delimited import Delimited, Row, trimmed
from .missing import MISSING_WORDS
from .options import ReadOptions

_OLD_CORNER = re.compile(r"#sample ?id", re.IGNORECASE)
# Plain tables start with these too.
_CORNER = re.compile(r"((sample|feature)[ -]?)?id|sample_name", re.IGNORECASE)
# Titles and comments.
_MOST_LINES_ABOVE = 20
# The words for a missing value under each scheme of ``#q2:missing``, beside an empty cell.
_MISSING_SCHEMES = {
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


def find_header(
    text: Delimited, rows: list[Row], decimal: DecimalMark, options: ReadOptions
) -> Row | None:
    """Return the header, if these are the first rows of QIIME metadata.

    Under a header such as ``id``, a short row is a fault in a table of measurements. So the file
    must also have been given as metadata, or have tabs and a column of words.
    """
    if options.variables_in_rows or False in (options.header, options.index):
        return None
    header = None
    for row in rows[:_MOST_LINES_ABOVE]:
        first = row.cells[0].strip()
        if _OLD_CORNER.fullmatch(first):
            return row
        if first.startswith("#q2:"):
            return header
        header = header if first.startswith("#") else row
    header = next((row for row in rows if not row.cells[0].startswith("#")), None)
    if header is None or not _CORNER.fullmatch(header.cells[0].strip()):
        return None
    below = [row.cells for row in rows if row.line > header.line]
    is_text = Notation(decimal.mark, options.missing).is_text
    has_words = any(is_text(cell) for cells in below[-20:] for cell in cells[1:50])
    if not (options.is_sample_sheet or (text.separator == "\t" and has_words)):
        return None
    width = len(trimmed(header.cells))
    if options.is_sample_sheet:  # Any other file may be too large for a pass in Python.
        below = [row.cells for row in text.rows(header.line, header.offset)]
    is_irregular = any(len(cells) < width or cells[0].startswith("# ") for cells in below)
    return header if is_irregular else None


def read_metadata(
    text: Delimited, header: Row, decimal: DecimalMark, options: ReadOptions
) -> pd.DataFrame:
    """Return a row for each sample. A line that starts with # is a declaration or a comment."""
    rows = text.rows(header.line, header.offset)
    names = trimmed(next(rows).cells)
    check_unique(names)
    declared, samples, short_lines = {}, [], []
    for row in rows:
        cells = trimmed(row.cells)
        padded = cells + [""] * (len(names) - len(cells))
        if cells[0].startswith("#"):
            declared[cells[0]] = padded
            continue
        if len(cells) > len(names):
            raise ValueError(
                f"line {row.line} has more fields than the header. Correct or remove it."
            )
        samples.append(padded)
        if len(row.cells) < len(names):
            short_lines.append(row.line)
    if short_lines:
        note(f"As in QIIME, the last cells of short lines are missing: {listed(short_lines, 5)}.")
    table = np.array(samples, object).reshape(-1, len(names))
    types, schemes = (declared.get(f"#q2:{key}", [""] * len(names)) for key in ("types", "missing"))
    columns = {
        names[k]: _column(names[k], table[:, k], types[k].lower(), schemes[k], decimal, options)
        for k in range(1, len(names))
    }
    labels = pd.Index(table[:, 0], name=names[0].removeprefix("#"))
    return pd.DataFrame(columns, range(len(table))).set_axis(labels)


def _column(
    name: str, cells: np.ndarray, kind: str, scheme: str, decimal: DecimalMark, options: ReadOptions
) -> pd.Series:
    """Return one column by its declared ``kind`` and ``scheme`` of missing values, if any."""
    if kind not in ("", "categorical", "numeric") or (scheme and scheme not in _MISSING_SCHEMES):
        raise ValueError(
            f"{name!r} is declared as {listed(filter(None, [kind, scheme]))}. #q2:types takes "
            f"'categorical' or 'numeric', and #q2:missing takes {listed(_MISSING_SCHEMES)}."
        )
    # Among declared categories NA is a level, as for North America.
    missing = options.missing - MISSING_WORDS | {""} if kind == "categorical" else options.missing
    notation = Notation(decimal.mark, missing | _MISSING_SCHEMES.get(scheme, set()))
    if kind == "categorical" or name in options.categorical:
        return as_levels(pd.Series(cells, dtype=object), notation)
    if options.is_measured(name):
        check_thousands([cells], decimal, "\t")
    return as_sheet_column(name, cells, notation)
