"""What the files of GEO, QIIME, MaxQuant and the like share: a row for each variable."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import pandas as pd

from ..tables.foreign import made_distinct
from .cells import CellReader
from .delimited import Row, take_sample
from .descriptions import describing_columns, say_described
from .layout import Layout
from .parsing import Cells, ends_in_summary


def tab_rows(lines: Iterable[str]) -> Iterator[Row]:
    """Their tools never quote a tab, so a stray quotation mark harms only its own cell."""
    for number, line in enumerate(lines, 1):
        if line.strip():
            cells = line.rstrip("\n").split("\t")
            yield number, [cell.strip().strip('"') for cell in cells] if '"' in line else cells


def trimmed(cells: list[str]) -> list[str]:
    """Without spaces around the cells, and without the empty ones that a spreadsheet appends."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def next_row(rows: Iterator[Row], expected: str) -> Row:
    if (row := next(rows, None)) is None:
        raise ValueError(f"the file ends before {expected}. Is it cut short?")
    return row[0], trimmed(row[1])


def assay_frame(header: Row, rows: Iterator[Row], read: CellReader, start: int) -> pd.DataFrame:
    """Samples in rows. The format's own columns before ``start`` describe the variables."""
    (line, names), body = header, take_sample(rows, lambda row: len(row[1]))
    further = [k for k in describing_columns(names, body, read) if start <= k < len(names)]
    samples = [name for k, name in enumerate(names) if k >= start and k not in further]
    if not samples or "" in samples:
        raise ValueError(f"line {line}: expected a name for each sample. Correct the header.")
    # Text can be no sample, so only what might have been one is mentioned.
    numbered = [k for k in further if any(read.is_number(c[k]) for _, c in body if k < len(c))]
    say_described(names, numbered)
    layout = Layout(names, len(names), 0)
    cells = Cells(chain(body, rows), layout, read, [*range(1, start), *further])
    if not cells.first_column:
        raise ValueError(f"no values follow the header on line {line}.")
    if "" in cells.first_column:
        unnamed = cells.lines[cells.first_column.index("")]
        raise ValueError(f"line {unnamed} has no name. Give it one, or remove it.")
    variables, columns = made_distinct(cells.first_column), slice(1, 1 + len(samples))
    frame = cells.frame(columns, variables, True, only_numbers=True).set_axis(pd.Index(samples))
    return frame.iloc[:, :-1] if ends_in_summary(cells) else frame


def annotations_of(
    values: dict[str, list[str]], samples: pd.Index, read: CellReader
) -> pd.DataFrame:
    """Each is numbers if all its cells are, and otherwise text."""

    def typed(cells: list[str]) -> Sequence[float | str | None]:
        if any(map(read.is_word, cells)):
            return [None if cell.lower() in read.missing else cell for cell in cells]
        return list(map(read, cells))

    padded = {name: (cells + [""] * len(samples))[: len(samples)] for name, cells in values.items()}
    return pd.DataFrame({name: typed(cells) for name, cells in padded.items()}, samples)
