"""Delimited text: its separator, and its rows with their line numbers.

The rows come from Python's ``csv`` module, and serve for small files, for a table's layout, and
for the place of a fault. The bulk of a table is left to pandas, in ``body``.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from typing import NamedTuple

#: The separator that stands for any run of spaces and tabs.
SPACES = " "
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_DECLARED_SEPARATOR = re.compile(rb'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_NUMBER_OR_EMPTY = re.compile(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?|", re.IGNORECASE)
# The head of a file has up to this many rows. Once it is this long, only a few more are added.
_HEAD_ROWS = 200
_HEAD_BYTES = 2**17
_LONG_ROWS = 8


class Row(NamedTuple):
    """A Row is one record of a file that is not blank.

    Attributes:
        line: The line on which it starts, from 1.
        offset: The byte at which it starts.
        cells: Its fields, without their quotation marks.
    """

    line: int
    offset: int
    cells: list[str]


@dataclass(frozen=True)
class Delimited:
    """A whole file of delimited text.

    Attributes:
        data: The text in UTF-8.
        separator: One character, or :data:`SPACES`.
        is_quoted: Whether quotation marks can hold a separator or a line end, as in CSV.
        has_comments: Whether a line that starts with ``#`` may be a comment.
        is_sheet: The text was made from a workbook, whose rows count as one line each.
    """

    data: bytes
    separator: str
    is_quoted: bool = True
    has_comments: bool = True
    is_sheet: bool = False

    def rows(self, line: int = 1, offset: int = 0) -> Iterator[Row]:
        """Yield the rows from the one at this line and byte."""
        stream = io.BytesIO(self.data)
        stream.seek(offset)
        next_line, next_offset = line, offset

        def lines() -> Iterator[str]:
            nonlocal next_line, next_offset
            for text in io.TextIOWrapper(stream, "utf-8", newline=""):
                next_line += 1
                next_offset += len(text.encode())
                yield self._tidied(text)

        # The csv module closes an open quotation mark at the end in silence. It has done so if it
        # takes in one more line.
        ended = chain(lines(), ["\0"])
        records: Iterator[list[str]]
        if self.is_quoted:
            records = csv.reader(ended, delimiter=self.separator, skipinitialspace=True)
        else:
            records = (text.rstrip("\r\n").split(self.separator) for text in ended)
        try:
            for cells in takewhile(["\0"].__ne__, records):
                if cells and cells[-1].endswith("\0"):
                    raise csv.Error("the file ends within a cell")
                if any(map(str.strip, cells)):
                    yield Row(line, offset, cells)
                line = line + 1 if self.is_sheet else next_line
                offset = next_offset
        except csv.Error as error:
            raise ValueError(f"line {line}: {error}. Is a quotation mark left open?") from error

    def _tidied(self, line: str) -> str:
        if self.has_comments and line.startswith("#") and line.count('"') % 2:
            line = line.replace('"', "'")  # A comment's lone quotation mark opens nothing.
        return line.replace("\t", " ").strip() if self.separator == SPACES else line


def head(rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the first rows, which are enough to tell a file's layout."""
    long_rows = 0
    for row in islice(rows, _HEAD_ROWS):
        yield row
        long_rows += row.offset > _HEAD_BYTES
        if long_rows == _LONG_ROWS:
            return


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the spaces around them, and without empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells in the last rows, which lie below any titles."""
    plain = [row for row in rows if not starts_with_hash(row.cells)] or rows
    widths = Counter(len(row.cells) for row in reversed(plain[-9:]))
    return widths.most_common(1)[0][0] if widths else 0


def starts_with_hash(cells: list[str]) -> bool:
    """Return whether a row starts with ``#``, other than that of a spreadsheet's ``#N/A``."""
    start = cells[0].lstrip().upper()
    return start.startswith("#") and not start.startswith("#N/A")


def is_comment(cells: list[str], width: int) -> bool:
    """Return whether a row starts with ``#``, and does not fill the table's ``width``."""
    if not starts_with_hash(cells):
        return False
    return len(cells) != width or (width > 1 and not any(cells[1:]))


def as_delimited(data: bytes, separator: str | None) -> Delimited:
    """Return the text with its separator: the given one, that of Excel's ``sep=``, or a guess."""
    if declared := _DECLARED_SEPARATOR.match(data):
        separator = separator or declared[1].decode()
        data = data[declared.end() :]
    separator = _SEPARATOR_NAMES.get(separator or "", separator) or _detect_separator(data)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"--separator takes one character, 'tab' or 'space'; got {separator!r}.")
    return Delimited(data, separator)


def _detect_separator(data: bytes) -> str:
    """Return the separator that splits the first rows most evenly.

    Titles, comments and decimal commas mislead ``csv.Sniffer``. CleverCSV is mostly right, but its
    import and its search take longer than reading a file of several megabytes.
    """
    present = [one for one in f"\t;,|{SPACES}" if data.find(one.encode(), 0, 8 * _HEAD_BYTES) >= 0]
    if present in ([], [","]):
        return ","
    splits = {separator: _split_head(data, separator) for separator in present}
    evenness = {separator: _evenness(rows) for separator, rows in splits.items()}
    marks = [separator for separator in present if separator != SPACES and evenness[separator]]
    if "," in marks and any(_has_decimal_commas(splits[one]) for one in marks if one != ","):
        marks.remove(",")
    best = max(marks, key=evenness.__getitem__, default=None)
    if best is None:
        return SPACES if evenness.get(SPACES) else ","
    if best == "\t" or evenness.get(SPACES, 0) < evenness[best]:
        return best
    # Names and titles have spaces too, so spaces must also leave the better numbers.
    by_spaces, by_best = _share_of_numbers(splits[SPACES]), _share_of_numbers(splits[best])
    if evenness[SPACES] > evenness[best]:
        is_better = by_spaces > by_best or _has_decimal_commas(splits[SPACES])
    else:
        is_better = by_spaces > by_best and by_spaces >= 0.5
    return SPACES if is_better else best


def _split_head(data: bytes, separator: str) -> list[list[str]]:
    """Return the cells of the first rows, less comments, as far as this separator can read them."""
    rows = []
    with suppress(ValueError):
        for row in head(Delimited(data, separator).rows()):
            rows.append(row.cells)
    return [cells for cells in rows if not starts_with_hash(cells)] or rows


def _evenness(rows: list[list[str]]) -> int:
    """Return a score for how well a separator has split the rows, or 0 if it has split too few.

    It counts the rows of the commonest width, and those in the last unbroken run of split rows. A
    separator that only occurs within cells is seldom in the header, which then ends its run.
    """
    widths = [len(cells) for cells in rows]
    if not widths or 2 * sum(width > 1 for width in widths[-5:]) < len(widths[-5:]):
        return 0
    commonest = Counter(width for width in widths if width > 1).most_common(1)[0][1]
    return commonest + len(list(takewhile(lambda width: width > 1, reversed(widths))))


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """Return whether the last rows have commas, and only within numbers."""
    split = [row for row in rows[-5:] if len(row) > 1]
    cells = [cell.strip() for row in split for cell in row[:50] if "," in cell]
    return bool(cells) and all(map(_NUMBER_OR_EMPTY.fullmatch, cells))


def _share_of_numbers(rows: list[list[str]]) -> float:
    cells = [cell.strip() for row in rows[-5:] for cell in row[:50]]
    return sum(bool(_NUMBER_OR_EMPTY.fullmatch(cell)) for cell in cells) / len(cells)
