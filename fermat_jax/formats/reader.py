"""The one file reader, for Python and the command line."""

import lzma
import os
import zlib
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import pandas as pd

from .._files import from_text
from .._memory import TooLarge
from . import binary, delimited, streams
from .cells import MISSING_WORDS, CellReader, detect_decimal
from .parsing import frame_of_rows
from .workbook import workbook_rows


def read_table(
    source: Any,
    *,
    variables_in_rows: bool | None = None,
    header: bool | None = None,
    index: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Iterable[str] = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, .xlsx, Parquet or .npy into a frame with samples in rows.

    ``source`` is a path, an open file, or ``"-"`` for standard input, and may be compressed. The
    format is read from the content. An option left at None is detected, and a file that could be
    read two ways is refused with the option that settles it (``--no-header`` is ``header=False``).

    Args:
        variables_in_rows: Each row is a variable, named in the first column.
        header: Whether the first row holds names.
        index: Whether the first column labels the rows. It then becomes the frame's index.
        separator: One character, ``"tab"`` or ``"space"``.
        decimal: ``"."`` or ``","``.
        encoding: The name of a Python codec.
        missing: More words that mark a gap, beside empty, NA, NaN, N/A, #N/A and null.
        sheet: The name of a workbook's sheet.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {decimal!r}.")
    extra = {word.lower() for word in ([missing] if isinstance(missing, str) else missing)}
    gaps = MISSING_WORDS | extra if extra else MISSING_WORDS
    label = "standard input" if source == "-" else source
    if hasattr(source, "read"):
        label = getattr(source, "name", "the file")
    try:
        with ExitStack() as stack:
            stream = streams.open_bytes(source, stack)
            magic = streams.peek(stream)
            if magic.startswith(b"\x93NUMPY"):
                return binary.read_npy(stream, variables_in_rows)
            if magic.startswith(b"PAR1\x15"):
                return binary.read_parquet(stream, variables_in_rows, index)
            if magic.startswith(b"\xd0\xcf\x11\xe0"):
                raise ValueError("old .xls workbooks are not read. Save it as .xlsx or CSV.")
            if magic.startswith(b"PK\x03\x04"):
                rows, separator = workbook_rows(stream, sheet, stack), ""
            else:
                lines = streams.text_lines(stream, encoding, stack)
                rows, separator = delimited.delimited_rows(lines, separator)
            sample = delimited.take_sample(rows, lambda row: len(row[1]))
            cells = (cell for _, row in sample[1:] for cell in row[:200])
            read = CellReader(decimal or detect_decimal(cells, separator), gaps)
            return frame_of_rows(sample, rows, read, header, index, variables_in_rows)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # The system's own errors, unlike gzip's and bzip2's.
            raise
        raise ValueError(f"{label}: the file is damaged or cut short ({error}).") from error
    except ValueError as error:
        kind = TooLarge if isinstance(error, TooLarge) else ValueError
        raise kind(f"{label}: {error}") from None


def read_if_path(x: Any) -> Any:
    return read_table(x) if isinstance(x, str | os.PathLike) else x


def read_rows(source: Any, separator: str | None = None) -> list[list[str]]:
    """The cells of a small text file of names, such as regulators or groups."""
    try:
        with ExitStack() as stack:
            lines = streams.text_lines(streams.open_bytes(source, stack), None, stack)
            rows = delimited.delimited_rows(lines, separator)[0]
            return [list(map(from_text, cells)) for _, cells in rows if cells[0][:1] != "#"]
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
