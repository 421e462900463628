"""The tables of Subread's featureCounts."""

from collections.abc import Iterator

import pandas as pd

from .assay import assay_frame, next_row, text_columns
from .cells import CellReader
from .delimited import Row

_FIXED = ["geneid", "chr", "start", "end", "strand", "length"]


def starts(cells: list[str]) -> bool:
    return [cell.lower() for cell in cells[: len(_FIXED)]] == _FIXED


def read(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    header = next_row(rows, "its header")
    text, rows = text_columns(rows, cell)
    start = len(_FIXED)
    while start in text:  # The columns of --extraAttributes.
        start += 1
    return assay_frame(header, rows, cell, start)
