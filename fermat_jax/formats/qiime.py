"""QIIME's classic OTU tables, as ``biom convert --to-tsv`` also writes them."""

import re
from collections.abc import Iterator

import pandas as pd

from .assay import assay_frame, next_row
from .cells import CellReader
from .delimited import Row

_CORNER = re.compile(r"#\s*(otu|asv|feature)[ _-]?id", re.IGNORECASE)


def starts(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_CORNER.fullmatch(cells[0]))


def read(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    return assay_frame(next_row(rows, "its header"), rows, cell, 1)
