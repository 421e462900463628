"""GenePattern's GCT files, versions 1.2 and 1.3."""

import re
from collections.abc import Iterator

from ..tables.foreign import Annotated
from .assay import annotations_of, assay_frame, next_row
from .cells import CellReader
from .delimited import Row
from .missing import with_missing

# In the descriptions of samples, as the format's own tools write it.
_NULL = frozenset({"-666"})


def starts(cells: list[str]) -> bool:
    return cells in (["#1.2"], ["#1.3"])


def read(rows: Iterator[Row], cell: CellReader) -> Annotated:
    next_row(rows, "its version")
    line, cells = next_row(rows, "its sizes")
    sizes = " ".join(cells).split()
    if len(sizes) not in (2, 4) or not all(re.fullmatch(r"[0-9]{1,10}", size) for size in sizes):
        raise ValueError(f"line {line}: expected the numbers of rows and samples of a GCT file.")
    # Version 1.2 has one column that describes the variables, and no rows that describe samples.
    variables, samples, descriptions, facts = [*map(int, sizes), 1, 0][:4]
    header, start = next_row(rows, "the names of the samples"), 1 + descriptions
    about = [next_row(rows, "the descriptions of the samples")[1] for _ in range(facts)]
    frame = assay_frame(header, rows, cell, min(start, len(header[1])))
    if frame.shape != (samples, variables):
        raise ValueError(
            f"line {line} declares {variables:,} rows and {samples:,} samples, but the file has "
            f"{frame.shape[1]:,} and {len(frame):,}. If it is whole, correct that line."
        )
    values = {cells[0]: cells[start:] for cells in about if cells}
    return Annotated(frame, with_missing(annotations_of(values, frame.index, cell), _NULL))
