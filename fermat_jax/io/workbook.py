"""Turning a sheet of an .xlsx workbook into delimited text, which is then read like any other.

openpyxl is called directly. ``pandas.read_excel`` would fill out the rectangle up to the farthest
cell, which is 17 billion cells for one stray note, and would make NaN of errors such as #DIV/0!.
"""

from __future__ import annotations

import csv
import io
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, TYPE_CHECKING

from .._runtime.checks import listed, note, optional_import
from .._runtime.memory import TooLarge, format_bytes, require_memory
from .decimals import DecimalMark, voted_mark
from .delimited import Delimited
from .streams import require_room

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# The size of the XML inside, which is about 25 million numbers and takes minutes to read.
MOST_UNPACKED_BYTES = 2**30
# A cell takes about four times as much as a Python string in a row as it does in XML.
_MEMORY_PER_BYTE = 4
# Beyond an empty column, a column with cells in under this share of the rows is no variable.
_STRAY_SHARE = 0.01

#: The cells of a row that hold anything, by column from 0.
Filled = dict[int, object]


def sheet_as_text(
    stream: IO[bytes], sheet: str | None, decimal: str | None, stack: ExitStack
) -> tuple[Delimited, DecimalMark]:
    """Return the sheet's table as text, with its numbers in the decimal mark of its text cells."""
    book = _open(stream)
    stack.callback(book.close)
    rows = dict(_filled_rows(book[_choose_sheet(book, sheet)]))
    columns = _table_columns(rows)
    require_room(len(rows) + 1, len(rows) * len(columns))
    _report_strays(rows, columns)
    cells = (cell for row in rows.values() for cell in row.values())
    voted = voted_mark((cell for cell in cells if isinstance(cell, str)), ",")
    mark = decimal or voted or "."

    def written(cell: object) -> str:
        return repr(cell).replace(".", mark) if isinstance(cell, float) else str(cell)

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t")
    for line in range(1, max(rows, default=0) + 1):
        writer.writerow([written(rows[line].get(k, "")) for k in columns] if line in rows else [])
    data = text.getvalue().encode()
    return Delimited(data, "\t", is_sheet=True), DecimalMark(mark, is_shown=voted is not None)


def _open(stream: IO[bytes]) -> Workbook:
    """Open the workbook, unless it would unpack to more than can be read."""
    openpyxl = optional_import("openpyxl", "Reading .xlsx files", "files")
    way_out = "Save the table as CSV or Parquet."
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        if unpacked > MOST_UNPACKED_BYTES:
            raise TooLarge(
                f"the workbook unpacks to {format_bytes(unpacked)}, above the limit of "
                f"{format_bytes(MOST_UNPACKED_BYTES)}. {way_out}"
            )
        require_memory(_MEMORY_PER_BYTE * unpacked, "This workbook", way_out)
        return openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise ValueError(
            f"this is a zip file but no readable .xlsx workbook ({error}). Unzip it, or save the "
            "table as .xlsx or CSV."
        ) from error


def _choose_sheet(book: Workbook, sheet: str | None) -> str:
    titles = [page.title for page in book.worksheets]
    if sheet is not None:
        if sheet not in titles:
            raise ValueError(f"no sheet is called {sheet!r}. The sheets are {listed(titles)}.")
        return sheet
    used = [page.title for page in book.worksheets if any(_filled_rows(page))]
    if len(used) > 1:
        raise ValueError(f"several sheets hold data: {listed(used)}. Choose one with --sheet.")
    return (used or titles)[0]


def _filled_rows(page: ReadOnlyWorksheet) -> Iterator[tuple[int, Filled]]:
    """Yield each row that holds anything, with its number."""
    page.reset_dimensions()  # Every row would be padded to the recorded ones, which can be wrong.
    for line, values in enumerate(page.values, 1):
        if cells := {k: value for k, value in enumerate(values) if value not in (None, "")}:
            yield line, cells


def _table_columns(rows: dict[int, Filled]) -> range:
    """Return the first to the last run of adjacent columns with more than a stray cell."""
    counts = Counter(k for cells in rows.values() for k in cells)
    full = [k for k in counts if counts[k] > max(1, _STRAY_SHARE * len(rows))] or list(counts)
    first, last = min(full, default=0), max(full, default=0)
    while first - 1 in counts:
        first -= 1
    while last + 1 in counts:
        last += 1
    return range(first, last + 1)


def _report_strays(rows: dict[int, Filled], columns: range) -> None:
    from openpyxl.utils import get_column_letter

    strays = [
        f"{get_column_letter(k + 1)}{line}"
        for line, cells in rows.items()
        for k in cells
        if k not in columns
    ]
    if strays:
        note(f"Left out cells that stand apart from the table: {listed(strays, 5)}.")
