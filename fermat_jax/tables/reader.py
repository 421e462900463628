"""The one file reader, for Python and the command line."""

import lzma
import re
import zlib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pandas as pd

from .._checks import listed, optional_import, warn
from .._files import from_text
from .._memory import TooLarge
from . import sources
from .cells import MISSING_WORDS, CellReader, detect_decimal
from .layout import find_layout
from .parsing import Cells
from .precision import EXACT_INTEGERS
from .table import default_names
from .workbook import workbook_rows

_UNNAMED = re.compile(r"|unnamed: ?0|\.\.\.1", re.IGNORECASE)
_LABEL_NAME = re.compile(
    r"((sample|subject|patient|cell|row)[ _.]?)?(id|names?|no|number)?|index|date|timestamp|obs",
    re.IGNORECASE,
)
_VARIABLE_LABEL = re.compile(r"(genes?|probes?)([ _.]?(id|name|symbol|set))?|id_ref", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")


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
            stream = sources.open_bytes(source, stack)
            magic = sources.peek(stream)
            if magic.startswith((b"\x93NUMPY", b"PAR1\x15")):
                return _read_binary(stream, magic, variables_in_rows, index)
            if magic.startswith(b"\xd0\xcf\x11\xe0"):
                raise ValueError("old .xls workbooks are not read. Save it as .xlsx or CSV.")
            if magic.startswith(b"PK\x03\x04"):
                rows, separator = workbook_rows(stream, sheet, stack), ""
            else:
                lines = sources.text_lines(stream, encoding, stack)
                rows, separator = sources.delimited_rows(lines, separator)
            sample = sources.take_sample(rows, lambda row: len(row[1]))
            cells = (cell for _, row in sample[1:] for cell in row[:200])
            read = CellReader(decimal or detect_decimal(cells, separator), gaps)
            return _read_text(sample, rows, read, header, index, variables_in_rows)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # The system's own errors, unlike gzip's and bzip2's.
            raise
        raise ValueError(f"{label}: the file is damaged or cut short ({error}).") from error
    except ValueError as error:
        kind = TooLarge if isinstance(error, TooLarge) else ValueError
        raise kind(f"{label}: {error}") from None


def read_rows(source: Any, separator: str | None = None) -> list[list[str]]:
    """The cells of a small text file of names, such as regulators or groups."""
    try:
        with ExitStack() as stack:
            lines = sources.text_lines(sources.open_bytes(source, stack), None, stack)
            rows = sources.delimited_rows(lines, separator)[0]
            return [list(map(from_text, cells)) for _, cells in rows if cells[0][:1] != "#"]
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _read_text(
    sample: list[sources.Row],
    rest: Iterator[sources.Row],
    read: CellReader,
    header: bool | None,
    index: bool | None,
    in_rows: bool | None,
) -> pd.DataFrame:
    layout = find_layout(sample, read, header)
    cells = Cells(chain(sample[layout.first :], rest), layout, read)
    names, stop = layout.names, layout.width
    while stop > 1 and not (names and names[stop - 1]):
        if not np.isnan(cells.numbers[:, stop - 1]).all():
            break
        stop -= 1
    labels, title = cells.first_column, names[0] if names else None
    if index is None:
        first = pd.Series(labels if cells.is_word[:, 0].mean() > 0.5 else cells.numbers[:, 0])
        index = stop > 1 and _is_index(title, first, in_rows)
    start = int(index)
    _check_orientation(title if index else None, in_rows)
    if in_rows:
        variables = labels if index else default_names(len(labels))
        samples = names and names[start:stop]
    else:
        variables = names[start:stop] if names else default_names(stop - start)
        samples = labels if index else None
        if index:
            _say_set_aside(title, labels)
    if "" in variables:
        k = variables.index("")
        place = f"line {cells.lines[k]}" if in_rows else f"column {k + start + 1}"
        if in_rows or k + start:
            raise ValueError(f"{place} has no name. Give it one, or remove it.")
        variables[0] = "unnamed"
    frame = cells.frame(slice(start, stop), variables, bool(in_rows))
    if samples and not in_rows and _SUMMARY.fullmatch(samples[-1]):
        warn(f"Left out line {cells.lines[-1]}: its label {samples.pop()!r} marks a summary row.")
        frame = frame.iloc[:-1]
    return frame.set_axis(pd.Index(samples)) if samples else frame


def _read_binary(
    stream: IO[bytes], magic: bytes, in_rows: bool | None, index: bool | None
) -> pd.DataFrame:
    if magic.startswith(b"\x93NUMPY"):
        array = np.load(stream, allow_pickle=False)
        if array.dtype.names:
            return pd.DataFrame(array)
        if array.ndim != 2:
            raise ValueError(f"expected a 2-D array; it has shape {array.shape}.")
        array = array.T if in_rows else array
        return pd.DataFrame(array, columns=default_names(array.shape[1]), copy=False)
    frame = _read_parquet(stream)
    if index is None:
        unlabelled = isinstance(frame.index, pd.RangeIndex) and frame.shape[1] > 1
        index = unlabelled and _is_index(str(frame.columns[0]), frame.iloc[:, 0], in_rows)
    if index:
        frame = frame.set_index(frame.columns[0])
        if not in_rows:
            _say_set_aside(frame.index.name, frame.index)
    _check_orientation(frame.index.name, in_rows)
    return frame.T if in_rows else frame


def _read_parquet(stream: IO[bytes]) -> pd.DataFrame:
    parquet = optional_import("pyarrow.parquet", "Reading Parquet files", "files")
    size = parquet.read_metadata(stream)
    sources.require_room(size.num_rows + 1, 2 * size.num_rows * size.num_columns)
    frame = pd.read_parquet(stream)
    # pandas makes floats of integers with gaps, unless it is asked for its nullable types.
    floats = frame.select_dtypes(float)
    if long := [name for name in floats if floats[name].abs().max() >= EXACT_INTEGERS]:
        frame[long] = pd.read_parquet(stream, dtype_backend="numpy_nullable")[long]
    return frame


def _is_index(title: str | None, column: pd.Series, in_rows: bool | None) -> bool:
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
    dates = column.dtype.kind == "M" or all(_DATE.fullmatch(str(c)) for c in column.iloc[:50])
    return bool(in_rows or dates or column.nunique() > max(2, len(column) / 2))


def _check_orientation(title: Hashable, in_rows: bool | None) -> None:
    if in_rows is None and title is not None and _VARIABLE_LABEL.fullmatch(str(title)):
        raise ValueError(
            f"the first column is called {title!r}, so each row may be a variable. Say which with "
            "--variables-in-rows or --no-variables-in-rows."
        )


def _say_set_aside(title: Hashable, labels: Iterable[Any]) -> None:
    warn(
        f"Set aside the first column{f' ({title!r})' if title else ''} as row labels: "
        f"{listed(islice(labels, 3))}, ... If it is a variable, use --no-index. If these labels "
        "name the variables, use --variables-in-rows."
    )
