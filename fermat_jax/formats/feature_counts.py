"""The tables of Subread's featureCounts."""

from collections.abc import Iterator

import pandas as pd

from .assay import assay_frame, next_row
from .cells import CellReader
from .delimited import Row

_FIXED = ["geneid", "chr", "start", "end", "strand", "length"]


def starts(cells: list[str]) -> bool:
    return [cell.lower() for cell in cells[: len(_FIXED)]] == _FIXED


def read(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    return assay_frame(next_row(rows, "its header"), rows, cell, len(_FIXED))
