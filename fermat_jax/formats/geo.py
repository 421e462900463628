"""The series matrix files of NCBI's Gene Expression Omnibus."""

from collections.abc import Iterator
from itertools import chain, count
from typing import NamedTuple

from ..tables.foreign import Annotated
from .assay import annotations_of, assay_frame, next_row
from .cells import CellReader
from .delimited import Row

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"


class _Key(NamedTuple):
    is_geos_own: bool
    name: str
    channel: str
    repeat: int


def starts(cells: list[str]) -> bool:
    return cells[0].lower().startswith(("!series_", "!sample_"))


def read(rows: Iterator[Row], cell: CellReader) -> Annotated:
    """The samples' characteristics, such as ``tissue: iris``, become annotations."""
    fields: list[list[str]] = []
    while (cells := next_row(rows, _BEGIN)[1] or [""])[0] != _BEGIN:
        if cells[0].startswith("!") or not fields:
            fields.append(cells)
        else:  # A line end within a value.
            fields[-1][-1:] = [f"{fields[-1][-1]} {cells[0]}".strip(), *cells[1:]]
    header, body = next_row(rows, "the names of the samples"), _until_the_end(rows)
    if (first := next(body, None)) is None:
        raise ValueError(
            "this series matrix describes its samples but holds no values, as is usual for "
            "sequencing. Read the counts in the series' supplementary files."
        )
    frame = assay_frame(header, chain([first], body), cell, 1)
    return Annotated(frame, annotations_of(_about_samples(fields), frame.index, cell))


def _about_samples(fields: list[list[str]]) -> dict[str, list[str]]:
    """A characteristic need not be on the same line for every sample, and may be on several."""
    found: dict[_Key, list[str]] = {}
    for field, *values in (cells for cells in fields if cells[0].startswith("!Sample_")):
        field = field.removeprefix("!Sample_")
        for sample, value in enumerate(values):
            key = _Key(True, field, "", 0)
            if field.startswith("characteristics") and ":" in value:
                name, value = (part.strip() for part in value.split(":", 1))
                key = _Key(False, name, field.removeprefix("characteristics"), 0)
            while value and any(found.get(key, [])[sample : sample + 1]):
                key = key._replace(repeat=key.repeat + 1)
            if value:
                column = found.setdefault(key, [])
                column += [""] * (sample + 1 - len(column))
                column[sample] = value
    names: dict[_Key, str] = {}
    for key in sorted(found):  # The submitter's own characteristics choose first.
        other = f"Sample_{key.name}" if key.is_geos_own else key.name + key.channel
        numbered = (f"{key.name}-{k}" for k in count(1))
        choices = numbered if key.repeat else chain([key.name, other], numbered)
        names[key] = next(name for name in choices if name not in names.values())
    return {names[key]: column for key, column in found.items()}


def _until_the_end(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        if row[1][0].strip() == _END:
            return
        yield row
    raise ValueError(f"the file ends before {_END}, so it is cut short. Download it again.")
