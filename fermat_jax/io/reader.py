"""The one file reader, for Python and the command line."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from .._runtime.aliases import ColumnChoice, TableLike
from .._runtime.memory import TooLarge
from ..tables.foreign import (
    Annotated,
    as_annotated,
    as_pandas,
    converted,
    require_no_layer,
    without_annotations,
)
from ..tables.selection import as_list
from . import binary, streams, tenx
from .delimited import as_delimited, starts_with_hash, trimmed
from .descriptions import without_totals
from .layout import say_titles
from .missing import MISSING_WORDS, with_missing
from .options import ReadOptions
from .streams import Source
from .text_table import table_of_delimited, table_of_text
from .workbook import sheet_as_text
from .writing import from_text


def read_table(
    source: Source,
    *,
    variables_in_rows: bool | None = None,
    header: bool | None = None,
    index: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    categorical: ColumnChoice | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    annotations: bool | str | Iterable[str] = False,
) -> pd.DataFrame:
    """Read a file into a frame.

    It takes delimited text, .xlsx, Parquet, .npy, Stata, .h5ad, GEO series matrices, GCT,
    featureCounts, QIIME, MaxQuant and MZmine tables, and 10x folders and .h5 files.

    The format is read from the content. An option left at None is detected, and a file that could
    be read two ways is refused with the option that settles it (``--no-header`` is
    ``header=False``).

    Args:
        source: A path, an open file, or ``"-"`` for standard input. It may be compressed.
        variables_in_rows: Each row is a variable, named in the first column.
        header: Whether the first row holds names.
        index: Whether the first column labels the rows. It then becomes the frame's index.
        separator: One character, ``"tab"`` or ``"space"``.
        decimal: ``"."`` or ``","``.
        encoding: The name of a Python codec.
        missing: More words or numbers for a missing value, beside empty, NA, NaN, N/A, #N/A and
            null. A number matches however it is written.
        categorical: The names of columns that may mix numbers and words, as in ``3`` and ``4+``.
        sheet: The name of a workbook's sheet.
        layer: A layer of an .h5ad file or ``"raw"``, or a type of feature in a 10x folder.
        annotations: Also return these facts about the samples, or all if True, as the last
            columns. They are ``obs`` in an .h5ad file, and the descriptions in GEO and GCT files.

    Returns:
        A frame with samples in rows. Sparse data gives sparse columns.
    """
    table = read_file(
        source,
        variables_in_rows=variables_in_rows,
        header=header,
        index=index,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        missing=missing,
        categorical=categorical,
        sheet=sheet,
        layer=layer,
    )
    if annotations is False:
        return without_annotations(table)
    table = as_annotated(table)
    if annotations is True:
        return table.joined(table.annotations.columns)
    return table.joined([annotations] if isinstance(annotations, str) else annotations)


def read_file(
    source: Source,
    *,
    encoding: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    categorical: ColumnChoice | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    facts: Iterable[str] = (),
    **layout: Any,
) -> pd.DataFrame | Annotated:
    """Read a file as :func:`read_table` does, with any annotations beside the frame.

    ``facts`` and ``layout`` are fields of :class:`ReadOptions`.
    """
    codes = frozenset(
        str(code).strip().lower() for code in as_list(() if missing is None else missing)
    )
    options = ReadOptions(
        missing=MISSING_WORDS | codes,
        categorical=frozenset(map(str, as_list(() if categorical is None else categorical))),
        facts=frozenset(facts),
        **layout,
    )
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {options.decimal!r}.")
    with reading(source) as stack:
        table = _by_content(source, stack, options, encoding, sheet, layer)
    if isinstance(table, Annotated):
        frame, annotations = (
            with_missing(part, codes) for part in (table.frame, table.annotations)
        )
        # AnnData's columns stay as they are, whether it comes from a file or not.
        frame = frame if table.layers else without_totals(frame)
        return replace(table, frame=frame, annotations=annotations)
    return with_missing(without_totals(table), codes)


def _by_content(
    source: Source,
    stack: ExitStack,
    options: ReadOptions,
    encoding: str | None,
    sheet: str | None,
    layer: str | None,
) -> pd.DataFrame | Annotated:
    """Read the file in the format that its first bytes show."""
    if isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source)):
        return tenx.read(source, layer)
    stream = streams.open_bytes(source, stack)
    magic = streams.peek(stream)
    if magic.startswith(tenx.MAGIC):
        return tenx.read(source, layer)
    if magic.startswith(binary.HDF5_MAGIC):
        return binary.read_hdf5(stream, layer)
    require_no_layer(layer)
    binary.refuse_if_known(magic)
    if magic.startswith(b"\x93NUMPY"):
        return binary.read_npy(stream, options.variables_in_rows)
    if magic.startswith(b"PAR1\x15"):
        return binary.laid_out(binary.read_parquet(stream), options)
    if binary.STATA.match(magic):
        return binary.laid_out(binary.read_stata(stream, options.missing - MISSING_WORDS), options)
    if magic.startswith(b"PK\x03\x04"):
        text, decimal = sheet_as_text(stream, sheet, options.decimal, stack)
        return table_of_delimited(text, options, decimal)
    return table_of_text(streams.read_text(stream, encoding), options)


@contextmanager
def reading(source: Source) -> Iterator[ExitStack]:
    """Give a stack for whatever gets opened, and put the file's name before any error inside."""
    label = "standard input" if source == "-" else source
    if hasattr(source, "read"):
        label = getattr(source, "name", "the file")
    try:
        with ExitStack() as stack:
            yield stack
    except ValueError as error:
        kind = TooLarge if isinstance(error, TooLarge) else ValueError
        raise kind(f"{label}: {error}") from None
    except Exception as error:
        if not streams.is_damage(error):
            raise
        raise ValueError(f"{label}: the file is damaged or cut short ({error}).") from error


def open_input(
    x: TableLike,
    layer: str | None = None,
    categorical: ColumnChoice | None = None,
    facts: Iterable[str] = (),
) -> TableLike:
    """Read a path, or make another library's table a pandas one. Both keep their annotations."""
    if isinstance(x, str | os.PathLike):
        return converted(read_file(x, layer=layer, categorical=categorical, facts=facts))
    return x if isinstance(x, Annotated) and x.layer == layer else as_pandas(x, layer)


def read_if_path(x: TableLike, layer: str | None = None) -> TableLike:
    """Return the table of :func:`open_input` alone, without its annotations."""
    return without_annotations(open_input(x, layer))


def read_rows(source: Source, separator: str | None = None) -> list[list[str]]:
    """Return the cells of a small text file of names, such as knowledge, regulators or groups.

    Rows may differ in length. Comments, blank rows, columns of trailing separators, and titles of
    one cell above rows of several are left out. A header is the caller's to tell.
    """
    with reading(source) as stack:
        text = as_delimited(streams.read_text(streams.open_bytes(source, stack)), separator)
        rows = [row for row in text.rows() if not starts_with_hash(row.cells)]
    widths = [len(trimmed(row.cells)) for row in rows]
    top = next((k for k, width in enumerate(widths) if width > 1), 0)
    if separator is not None or min(widths[top:], default=0) < 2:  # One cell is then a whole row.
        top = 0
    say_titles(rows[:top])
    width = max(widths, default=0)
    return [[from_text(cell) for cell in row.cells[:width]] for row in rows[top:]]
