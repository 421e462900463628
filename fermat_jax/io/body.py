"""The rows of data below a table's header, parsed by pandas and checked for what it lets pass."""

import csv
import io
import re
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._runtime.checks import once_for_all_columns
from ..tables.cells import Notation, StrayWord, as_levels, typed_column
from ..tables.numbers import limit_advice
from ..tables.precision import EXACT_INTEGERS
from ..tables.text import as_name, merged
from .decimals import DecimalMark, check_thousands
from .delimited import SPACES, Delimited, Row, is_comment
from .layout import Layout
from .options import ReadOptions
from .streams import count_of
from .writing import from_text

# Before 3.1, pandas' default parser of floats keeps 17 digits, leading zeros included, and may miss
# the last bits. Its exact one takes three times as long, which is nothing for a small file.
_HAS_INEXACT_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_BYTES = 2**20
# pandas reads in chunks to save memory, which doubles its time for so many columns.
_WIDE = 5000
_MOST_UNCHUNKED_BYTES = 2**27
_COMMENT = re.compile(rb"\n[ \"]*#(?!N/A)")
_LONE_RETURN = re.compile(rb"\r(?!\n)")


@dataclass(frozen=True)
class Body:
    """A Body holds the cells below a header, by the file's own rows and columns.

    Attributes:
        text: The whole file.
        layout: Where the table lies in it.
        numbers: The cells as floats, of shape (rows, width). A column in ``texts`` is all NaN.
        texts: By column, the cells of those that are not plain floats, as strings or NaN.
    """

    text: Delimited
    layout: Layout
    numbers: np.ndarray
    texts: dict[int, np.ndarray]

    def line(self, row: int) -> int:
        """Return the line on which a row starts. It takes a pass through the file."""
        return next(islice(data_rows(self.text, self.layout), row, None)).line

    def is_empty(self, column: int) -> bool:
        return column not in self.texts and bool(np.isnan(self.numbers[:, column]).all())

    def without_last_row(self) -> "Body":
        texts = {column: cells[:-1] for column, cells in self.texts.items()}
        return replace(self, numbers=self.numbers[:-1], texts=texts)


def data_rows(text: Delimited, layout: Layout) -> Iterator[Row]:
    """Yield the rows of data, each of the table's width, and refuse a ragged one."""
    width, names = layout.width, layout.names
    for row in text.rows(layout.first.line, layout.first.offset):
        cells = row.cells
        if text.has_comments and is_comment(cells, width):
            continue
        if len(cells) == width:
            yield row
            continue
        # Trailing separators may come and go.
        spare = cells[width:] if len(cells) > width else (names or ["?"] * width)[len(cells) :]
        if any(map(str.strip, spare)):
            column = min(len(cells), width)
            fault = "is extra" if len(cells) > width else "is missing"
            if names and column < width:
                fault = f"({names[column]!r}) {fault}"
            raise ValueError(
                f"line {row.line} has {len(cells)} fields where the other rows have {width}: "
                f"column {column + 1} {fault}. Correct or remove the line."
            )
        yield row._replace(cells=(cells + [""] * width)[:width])


def read_body(text: Delimited, layout: Layout, notation: Notation, has_labels: bool) -> Body:
    """Parse the rows of data. With ``has_labels``, the first column stays text, even ``NA``.

    pandas fills a short row with NaN, takes a comment or a row of separators for data, and may lose
    its place at a lone carriage return. At any sign of those, it is given the rows as
    :func:`data_rows` has checked them, which takes about four times as long.
    """
    data, offset = text.data, layout.first.offset
    has_comment = data.find(b"#", offset) >= 0 and _COMMENT.search(data, max(offset - 1, 0))
    has_lone_return = b"\r" in data and _LONE_RETURN.search(data)
    if text.separator.isascii() and not has_comment and not has_lone_return:
        with suppress(pd.errors.ParserError):
            body = Body(text, layout, *_parse(text, offset, layout.width, notation, has_labels))
            if _is_regular(body):
                return body
    rewritten = io.StringIO()
    csv.writer(rewritten, delimiter="\t").writerows(row.cells for row in data_rows(text, layout))
    if not rewritten.tell():
        raise ValueError("found no rows of data below a header. Check --separator.")
    checked = Delimited(rewritten.getvalue().encode(), "\t", is_sheet=text.is_sheet)
    return Body(text, layout, *_parse(checked, 0, layout.width, notation, has_labels))


def _parse(
    text: Delimited, offset: int, width: int, notation: Notation, has_labels: bool
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return the ``numbers`` and ``texts`` of a :class:`Body`."""
    read_csv = partial(_read_csv, text, offset, width, notation)
    frame = read_csv(dtype={0: object} if has_labels else None)
    if frame.shape[1] != width:
        raise pd.errors.ParserError("the first row of data is ragged.")
    is_numeric = np.array([dtype.kind in "iuf" for dtype in frame.dtypes])
    if is_numeric.all():
        numbers = frame.to_numpy(float)
    else:
        numbers = np.full(frame.shape, np.nan, order="F")
        numbers[:, is_numeric] = frame.iloc[:, is_numeric].to_numpy(float)
    texts = {k: frame[k].to_numpy(object) for k in np.flatnonzero(~is_numeric).tolist()}
    if has_labels:
        if pd.api.types.infer_dtype(texts[0], skipna=False) != "string":
            texts[0] = read_csv(usecols=[0], dtype=object, na_filter=False)[0].to_numpy()
        texts[0] = np.array(list(map(str.strip, texts[0])), object)
    # pandas has changed what it took for booleans, long integers, or numbers in only some chunks.
    changed = [k for k, cells in texts.items() if pd.api.types.infer_dtype(cells) != "string"]
    if changed := changed + _columns_of_long_integers(numbers):
        again = read_csv(usecols=changed, dtype=object)
        texts |= {k: again[k].to_numpy(object) for k in changed}
        numbers = np.where(np.isin(np.arange(width), changed), np.nan, numbers)
    if b"'" in text.data:
        unmarked = np.frompyfunc(lambda c: from_text(c) if isinstance(c, str) else c, 1, 1)
        texts = {k: unmarked(cells) for k, cells in texts.items()}
    return numbers, texts


def _read_csv(
    text: Delimited, offset: int, width: int, notation: Notation, **options: Any
) -> pd.DataFrame:
    """Return pandas' reading of the text from this byte, with the columns numbered from 0."""
    data, missing = text.data, notation.missing
    if _HAS_INEXACT_FLOATS:
        many_zeros = f"0{notation.decimal}0000000000".encode()
        if text.is_sheet or len(data) < _EXACT_BYTES or many_zeros in data:
            options["float_precision"] = "round_trip"
    # A long row that starts a chunk is cut short in silence, and spaces cannot be counted to tell.
    is_whole = text.separator == SPACES or (width > _WIDE and len(data) < _MOST_UNCHUNKED_BYTES)
    # Any other spelling makes text of its column, which the notation then reads.
    spellings = {"NaN", *missing, *map(str.upper, missing), *map(str.title, missing)}
    stream = io.BytesIO(data)
    stream.seek(offset)
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(
            stream,
            sep=r"\s+" if text.separator == SPACES else text.separator,
            header=None,
            decimal=notation.decimal,
            quoting=csv.QUOTE_MINIMAL if text.is_quoted else csv.QUOTE_NONE,
            skipinitialspace=True,
            na_values=sorted(spellings),
            keep_default_na=False,
            low_memory=not is_whole,
            **options,
        )


def _columns_of_long_integers(numbers: np.ndarray) -> list[int]:
    """Return the columns that may have held integers which a float rounds."""
    largest = np.fmax(np.fmax.reduce(numbers), -np.fmin.reduce(numbers))
    large = np.flatnonzero(largest >= EXACT_INTEGERS)
    sizes = np.abs(numbers[:, large])
    return large[((sizes >= EXACT_INTEGERS) & (sizes <= 2.0**64)).any(0)].tolist()


def _is_regular(body: Body) -> bool:
    """Return whether it is sure that no row was ragged or blank."""
    text, (rows, width) = body.text, body.numbers.shape

    def is_blank(column: int, among: np.ndarray) -> np.ndarray:
        if column not in body.texts:
            return np.isnan(body.numbers[among, column])
        cells = body.texts[column][among]
        return pd.isna(cells) | (cells == "")

    blank = np.arange(rows)
    blank = blank[is_blank(width - 1, blank)]
    if text.separator == SPACES:
        return not len(blank)
    for column in range(width - 1):
        if not len(blank := blank[is_blank(column, blank)]):
            break
    spare = count_of(text.separator.encode(), text.data, body.layout.first.offset)
    spare -= rows * (width - 1)
    for cells in body.texts.values() if spare else ():  # Those within quotation marks.
        spare -= "".join(cells[pd.notna(cells)]).count(text.separator)
    return not len(blank) and not spare


@once_for_all_columns()
def variables_of(
    body: Body,
    columns: Sequence[int],
    names: Sequence[Hashable],
    decimal: DecimalMark,
    options: ReadOptions,
    only_numbers: bool = False,
) -> pd.DataFrame:
    """Return a frame of these ``columns`` of the body, with a sample in each row.

    ``names`` are those of the variables: of the columns, or of the rows if the options say so.
    """
    notation, in_rows = Notation(decimal.mark, options.missing), options.variables_in_rows
    texts = {k: body.texts[column] for k, column in enumerate(columns) if column in body.texts}
    measured = [cells for k, cells in texts.items() if in_rows or options.is_measured(names[k])]
    check_thousands(measured, decimal, body.text.separator)
    numbers = body.numbers if len(columns) == body.layout.width else body.numbers.T[columns].T
    if in_rows:
        numbers, texts = _transposed(numbers, texts, notation)
    frame = pd.DataFrame(numbers, copy=not numbers.flags.writeable)
    for k, cells in texts.items():
        try:
            frame.isetitem(k, _variable(names[k], cells, notation, options, only_numbers))
        except StrayWord as error:
            row, column = (k, error.position) if in_rows else (error.position, k)
            word = cells[error.position].strip()
            raise ValueError(
                f"line {body.line(row)}, column {columns[column] + 1}: {word!r} is not a number, "
                f"but {names[k]!r} is a numeric variable. Correct the cell, or name it with "
                "--missing if it marks a missing value. If the variable has levels, name it in "
                f"categorical=.{limit_advice(word)}"
            ) from None
    frame.columns = pd.Index(names)
    return frame


def _variable(
    name: Hashable, cells: np.ndarray, notation: Notation, options: ReadOptions, only_numbers: bool
) -> pd.Series:
    """Return one variable's cells as numbers or categories, or as text in a sample sheet."""
    column = pd.Series(cells, dtype=object)
    if name in options.categorical and _has_words(notation.values(cells)):
        return as_levels(column, notation)
    if options.is_sample_sheet:
        return as_sheet_column(name, cells, notation)
    typed = typed_column(name, column, notation, only_numbers)
    return merged(name, typed) if isinstance(typed.dtype, pd.CategoricalDtype) else typed


def as_sheet_column(name: Hashable, cells: np.ndarray, notation: Notation) -> pd.Series:
    """Return a fact about the samples as numbers if all its cells are, and otherwise as text.

    As in any frame, a word among numbers is then refused once the column is used.
    """
    values = pd.Series(notation.values(cells), dtype=object)
    if _has_words(values):
        return values.map(as_name, na_action="ignore").astype(object)
    return typed_column(name, values, notation)


def _has_words(values: Iterable[object]) -> bool:
    return any(isinstance(value, str) for value in values)


def _transposed(
    numbers: np.ndarray, texts: dict[int, np.ndarray], notation: Notation
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return ``numbers`` and ``texts`` with a column for each of their rows."""
    if not texts:
        return numbers.T, {}
    columns = list(texts)
    values = np.column_stack([notation.values(cells) for cells in texts.values()])
    is_float = np.vectorize(lambda value: isinstance(value, float), [bool])(values)
    numbers = numbers.copy()
    numbers[:, columns] = np.where(is_float, values, np.nan)
    by_row = {}
    for row in np.flatnonzero(~is_float.all(1)).tolist():
        by_row[row] = numbers[row].astype(object)
        by_row[row][columns] = values[row]
    return numbers.T, by_row
