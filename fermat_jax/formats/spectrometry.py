"""MaxQuant's protein groups and MZmine's feature lists."""

from collections.abc import Iterator

import pandas as pd

from .assay import assay_frame, next_row
from .cells import CellReader
from .delimited import Row

_MARKS = ({"protein ids", "majority protein ids"}, {"row id", "row m/z"})


def starts(cells: list[str]) -> bool:
    names = [cell.lower() for cell in cells]
    return any(names[0] in marks and marks <= set(names) for marks in _MARKS)


def read(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    return assay_frame(next_row(rows, "its header"), rows, cell, 1)
