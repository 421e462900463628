"""The series matrix files of NCBI's Gene Expression Omnibus."""

from collections.abc import Iterator
from itertools import chain

from ..tables.foreign import Annotated
from .assay import annotations_of, assay_frame, next_row
from .cells import CellReader
from .delimited import Row

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"


def starts(cells: list[str]) -> bool:
    return cells[0].lower().startswith(("!series_", "!sample_"))


def read(rows: Iterator[Row], cell: CellReader) -> Annotated:
    """The samples' characteristics, such as ``tissue: iris``, become annotations."""
    about: dict[str, list[str]] = {}
    while (cells := next_row(rows, _BEGIN)[1])[:1] != [_BEGIN]:
        if cells and cells[0].startswith("!Sample_"):
            _note(about, cells[0].removeprefix("!Sample_"), cells[1:])
    header, body = next_row(rows, "the names of the samples"), _until_the_end(rows)
    if (first := next(body, None)) is None:
        raise ValueError(
            "this series matrix describes its samples but holds no values, as is usual for "
            "sequencing. Read the counts in the series' supplementary files."
        )
    frame = assay_frame(header, chain([first], body), cell, 1)
    return Annotated(frame, annotations_of(about, frame.index, cell))


def _note(about: dict[str, list[str]], field: str, values: list[str]) -> None:
    """A characteristic need not be on the same line for every sample."""
    for sample, value in enumerate(values):
        name = field
        if field.startswith("characteristics") and ":" in value:
            name, value = (part.strip() for part in value.split(":", 1))
        if value:
            column = about.setdefault(name, [])
            column += [""] * (sample + 1 - len(column))
            column[sample] = column[sample] or value


def _until_the_end(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        if row[1][0].strip() == _END:
            return
        yield row
    raise ValueError(f"the file ends before {_END}, so it is cut short. Download it again.")
