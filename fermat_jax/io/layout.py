"""Where a table lies in its file: below which titles, and under which header and units."""

import re
from itertools import pairwise
from typing import NamedTuple

from .._runtime.checks import listed, note, warn
from ..tables.base import OF_PAIRS
from ..tables.cells import Notation
from .delimited import Row, is_comment, starts_with_hash, trimmed, usual_width
from .writing import from_text

# The first columns of a wide table show its layout as well as all of them.
_COLUMNS_JUDGED = 200
# So many columns of fractions do not all start with a whole number by chance.
_MANY_COLUMNS = 8
# A logger may name both the unit and the kind of reading, such as a mean, below its header.
_MOST_UNIT_ROWS = 2
# One word alone is more often a fault in a row of data, unless it has the look of a unit.
_UNIT_ALONE = re.compile(r"[\[(°%]|\w/\w")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_NO_DATA = "found no rows of data below a header. Check --separator."


class Layout(NamedTuple):
    """A Layout places a table in its file.

    Attributes:
        names: The name of each column, or None without a header. A name may be empty.
        width: The number of columns.
        first: The first row of data.
    """

    names: list[str] | None
    width: int
    first: Row


def find_layout(rows: list[Row], notation: Notation, header: bool | None) -> Layout:
    """Return the layout that the first rows of a file show. ``header`` is None to detect it."""
    plain = [row.cells for row in rows if not row.cells[0].startswith("# ")]
    if not plain:
        raise ValueError("the file holds no table.")
    steps = {len(below) - len(above) for above, below in pairwise(plain[1:])}
    if len(plain) > 3 and steps in ({1}, {-1}):
        raise ValueError(f"each line is one field longer or shorter, as in a triangle. {OF_PAIRS}")
    width = usual_width(rows)
    top = next((k for k in range(len(rows) - 1) if not _is_title(rows[k:], width, notation)), None)
    if top is None:
        raise ValueError(_NO_DATA)
    say_titles(rows[:top])
    below = [row for row in rows[top + 1 :] if not is_comment(row.cells, width)]
    body = [row.cells for row in below if len(row.cells) == width]
    if header is None:
        header = len(rows[top].cells) != width or _is_header(rows[top], body, notation)
    if not header:
        note("The file has no header, so the variables are numbered. If it has one, use --header.")
        return Layout(names=None, width=width, first=rows[top])
    if not below:
        raise ValueError(_NO_DATA)
    return Layout(names=_names(rows[top], body, width), width=width, first=below[0])


def say_titles(skipped: list[Row]) -> None:
    """Warn of the rows that were skipped above a table, unless they are comments."""
    titles = [" ".join(row.cells).strip() for row in skipped if not starts_with_hash(row.cells)]
    if titles:
        note(f"Skipped the title above the table: {listed(titles, 3)}.")


def _is_title(rows: list[Row], width: int, notation: Notation) -> bool:
    """Return whether the first of these rows stands above the table, and is no part of it."""
    cells = rows[0].cells
    filled = [cell.strip() for cell in cells if cell.strip()]
    fits = abs(len(cells) - width) <= 1
    if starts_with_hash(cells):
        # NumPy writes its header as a comment.
        below = rows[1].cells
        is_header = fits and len(filled) >= width - 1 and not starts_with_hash(below)
        return not is_header or _are_words(below, notation)
    if not any(map(notation.is_word, cells[:_COLUMNS_JUDGED])):
        return False
    if filled[0].endswith(":") and not any(cell.endswith(":") for cell in filled[1:]):
        return len(filled) < width or any(_are_words(row.cells, notation) for row in rows[1:])
    if len(filled) == 1 and cells[0].strip() and width > 1:
        return width > 2 or _are_words(rows[1].cells, notation)
    if len(filled) == len(cells) == width:
        return False
    # Instruments write a block of short lines, each with a key and a value. The header follows it.
    short = min(max(2, width - 2), width - 1) if len(filled) <= max(2, width - 2) else 0
    place = next((k for k in range(1, len(rows)) if len(trimmed(rows[k].cells)) > short), 1)
    below, later = rows[place].cells, rows[place + 1 : place + 11]
    if not _are_words(below, notation):
        return False
    has_numbers = any(notation.is_number(c) for row in later for c in row.cells[:_COLUMNS_JUDGED])
    # Levels recur, and names do not: a first variable in rows may be a category.
    if has_numbers and 2 * len(set(below)) > len(below):
        return sum(bool(cell.strip()) for cell in below) > len(filled) or not fits
    return not fits and len(below) == width and len(filled) <= width / 2


def _are_words(cells: list[str], notation: Notation) -> bool:
    """Return whether a row could be names: it has no number, and few words that spell one."""
    cells = cells[:_COLUMNS_JUDGED]
    if any(map(notation.is_number, cells)):
        return False
    return 2 * sum(map(notation.is_text, cells)) > sum(map(notation.is_word, cells))


def _is_header(row: Row, body: list[list[str]], notation: Notation) -> bool:
    """Return whether a row of the table's width holds names, and refuse one that may or may not."""
    cells = [cell.strip() for cell in row.cells[:_COLUMNS_JUDGED]]
    columns = [[below[k] for below in body] for k in range(len(cells))]
    numeric = [k for k, column in enumerate(columns) if any(map(notation.is_number, column[:20]))]
    words = [k for k in numeric if notation.is_word(cells[k])]
    numbered = [k for k in numeric if notation.is_number(cells[k])]
    if not words and not numbered:
        # Categories recur in their columns, and names do not. Nor do labels, in the first.
        judged = [k for k in range(len(cells)) if k not in numeric and (k or len(cells) == 1)]
        return any(cells[k] not in map(str.strip, columns[k]) for k in judged)
    if words and (len(words) >= len(numbered) or not cells[0]):
        return True
    numbers = [cells[k] for k in numbered]
    is_doubtful = bool(words)
    if all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers):
        below = [
            [float(notation.value(cell)) for cell in columns[k][:20] if notation.is_number(cell)]
            for k in numbered
        ]
        fractions = [sum(value % 1 > 0 for value in column) / len(column) for column in below]
        far_out = [float(n) > 10 * max(map(abs, c)) for n, c in zip(numbers, below, strict=True)]
        are_far_out = len(numbers) > 1 and 2 * sum(far_out) > len(numbers)
        count_up = any(numbers == [str(k + start) for k in range(len(numbers))] for start in (0, 1))
        if any(fractions) and (words or count_up):
            return True
        if any(fractions) and (are_far_out or sum(f > 0.8 for f in fractions) >= _MANY_COLUMNS):
            warn(
                f"Took the whole numbers on line {row.line} for names, such as ids of genes. If "
                "they are data, use --no-header."
            )
            return True
        is_doubtful |= any(fractions) or are_far_out or (count_up and len(numbers) > 2)
    if is_doubtful:
        example = f" such as {cells[words[0]]!r} in column {words[0] + 1}" if words else ""
        raise ValueError(
            f"line {row.line} could be a header with numbers for names, or data{example}. Say "
            "which with --header or --no-header."
        )
    return False


def _names(header: Row, body: list[list[str]], width: int) -> list[str]:
    """Return a name for each of the ``width`` columns."""
    names = [from_text(cell) for cell in header.cells]
    if names[0] == "#":
        names = names[1:] if len(names) > width else ["", *names[1:]]
    elif names[0].startswith("#"):
        names[0] = names[0][1:].strip()
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1:  # R's short header, or a trailing separator in the rows.
        return ["", *names] if any(cells[-1].strip() for cells in body) else [*names, ""]
    if len(names) != width:
        raise ValueError(
            f"line {header.line}: the header has {len(names)} fields but the rows have {width}. "
            "Quote names that contain the separator, or name it with --separator."
        )
    return names


def with_one_header(rows: list[Row]) -> list[Row]:
    """Return a file's first rows, with the several header rows of a known program made one."""
    starts = [row.cells[0].strip() for row in rows[:3]]
    if len(starts) < 3:
        return rows
    if marked := [k for k in (1, 2) if starts[k].startswith('{"ImportId"')]:
        note("Skipped the rows below the header in which Qualtrics describes its questions.")
        return [rows[0], *rows[marked[0] + 1 :]]
    if starts[:2] in (["Price", "Ticker"], ["Ticker", "Price"]) and not any(rows[2].cells[1:]):
        names = map(" ".join, zip(rows[0].cells[1:], rows[1].cells[1:], strict=False))
        return [rows[0]._replace(cells=[starts[2], *names]), *rows[3:]]  # From yfinance.
    if is_toa5(rows):
        for row in rows[2:4]:
            _say_units(row, trimmed(row.cells))
        return [rows[1], *rows[4:]]
    return rows


def is_toa5(rows: list[Row]) -> bool:
    """Return whether a Campbell logger wrote the file: its station, names, units and statistics."""
    return len(rows) > 4 and rows[0].cells[0].strip() == "TOA5"


def without_units(layout: Layout, rows: list[Row], notation: Notation) -> Layout:
    """Return the layout less the rows below the header that have words above later numbers."""
    rows = [row for row in rows if row.line >= layout.first.line]
    for place in range(min(_MOST_UNIT_ROWS, len(rows)) if layout.names else 0):
        cells = rows[place].cells[:_COLUMNS_JUDGED]
        if any(map(notation.is_measurement, cells)):
            break
        later = [row.cells for row in rows[place + _MOST_UNIT_ROWS :]]
        columns = list(zip(*(row for row in later if len(row) == layout.width), strict=True))
        pairs = list(zip(cells, columns, strict=False))
        if any(notation.is_word(cell) and cell in column for cell, column in pairs):
            break  # It has a level that other rows have.
        units = [
            cell
            for cell, column in pairs
            if notation.is_text(cell)
            and not _SPREADSHEET_ERROR.fullmatch(cell)
            and any(map(notation.is_measurement, column))
            and not any(map(notation.is_text, column))
        ]
        if not units or (len(units) == 1 and not _UNIT_ALONE.search(units[0])):
            break
        _say_units(rows[place], units)
        layout = layout._replace(first=rows[place + 1])
    return layout


def _say_units(row: Row, units: list[str]) -> None:
    shown = listed(filter(None, units), 3)
    note(f"Skipped line {row.line}, as the units of the columns: {shown}.")
