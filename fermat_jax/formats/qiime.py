"""QIIME's classic OTU tables, as ``biom convert --to-tsv`` also writes them."""

import re
from collections.abc import Iterator

import pandas as pd

from .assay import assay_frame, next_row, text_columns
from .cells import CellReader
from .delimited import Row

_CORNER = re.compile(r"#\s*(otu|asv|feature)[ _-]?id", re.IGNORECASE)
_TAXONOMY = re.compile(r"taxonomy|taxon|consensus ?lineage|confidence", re.IGNORECASE)


def starts(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_CORNER.fullmatch(cells[0]))


def read(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    header = next_row(rows, "its header")
    text, rows = text_columns(rows, cell)
    stop = len(header[1])
    while stop > 1 and (stop - 1 in text or _TAXONOMY.fullmatch(header[1][stop - 1])):
        stop -= 1
    return assay_frame(header, rows, cell, 1, stop)
