"""From lines of text, or a workbook's rows, to a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import pandas as pd

from ..tables.foreign import Annotated
from . import delimited
from .assays import Reader, metadata_start, read_metadata, reader_for, tab_rows, trimmed
from .cells import MISSING_WORDS, CellReader, detect_decimal
from .delimited import Row
from .descriptions import with_one_header
from .parsing import frame_of_rows

# Beside comments, this many lines of titles may come before the one that marks a format.
_MOST_TITLES = 3


@dataclass(frozen=True)
class TextOptions:
    """See :func:`read_table`."""

    variables_in_rows: bool | None = None
    header: bool | None = None
    index: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: frozenset[str] = MISSING_WORDS
    categorical: frozenset[str] = frozenset()
    facts: frozenset[str] = frozenset()  # The names that will be asked for as covariates or groups.
    is_lenient: bool = False  # As for CellReader.

    @property
    def allow_assay(self) -> bool:
        """An option that contradicts the assay formats makes the file plain text."""
        layout = self.variables_in_rows, self.header, self.index
        return False not in layout


def table_of_lines(lines: Iterator[str], options: TextOptions) -> pd.DataFrame | Annotated:
    """A frame, with annotations if the format has them."""
    sample = delimited.take_sample(lines, len)
    lines = chain(sample, lines)
    has_tabs = options.separator is None and any("\t" in line for line in sample)
    if has_tabs and _find_assay(list(tab_rows(sample)), options):
        return table_of_rows(tab_rows(lines), "\t", options)
    return table_of_rows(*delimited.delimited_rows(lines, options.separator), options)


def _find_assay(sample: list[Row], options: TextOptions) -> tuple[Reader, int] | None:
    """The format, and the place of the row that marks it."""
    titles = 0
    for place, (_, cells) in enumerate(sample if options.allow_assay else ()):
        cells = trimmed(cells) or [""]
        if (reader := reader_for(cells)) is not None:
            return reader, place
        titles += not cells[0].startswith("#")
        if titles > _MOST_TITLES:
            break
    return None


def table_of_rows(
    rows: Iterator[Row], separator: str, options: TextOptions
) -> pd.DataFrame | Annotated:
    sample = with_one_header(delimited.take_sample(rows, lambda row: len(row[1])))
    found = _find_assay(sample, options)
    cells = (cell for _, row in sample[1:] for cell in row[:200])
    # With tabs it is as its tool wrote it, and its descriptions may hold any commas.
    decimal = options.decimal or ("." if found and separator == "\t" else None)
    decimal = decimal or detect_decimal(cells, separator)
    read = CellReader(decimal, options.missing, options.categorical, options.is_lenient)
    is_by_sample = not options.variables_in_rows and False not in (options.header, options.index)
    if is_by_sample and (start := metadata_start(sample)) is not None:
        return read_metadata(chain(sample[start:], rows), read)
    if found:
        return found[0](chain(sample[found[1] :], rows), read)
    sample = [row for row in sample if not row[1][0].startswith("#q2:")]
    return frame_of_rows(
        sample, rows, read, options.header, options.index, options.variables_in_rows, options.facts
    )
