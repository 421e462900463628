"""How a file lays out its table: titles, header, width, row labels and which way round it is."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import islice, pairwise
from typing import NamedTuple

import pandas as pd

from .._runtime.checks import listed, warn
from ..tables.base import OF_PAIRS
from ..tables.dates import DATE
from ..tables.numbers import spells_numbers
from .cells import CellReader
from .delimited import Row
from .writing import from_text

_UNNAMED = re.compile(r"|unnamed: ?0|\.\.\.1", re.IGNORECASE)
_LABEL_NAME = re.compile(
    r"((sample|subject|patient|cell|row)[ _.]?)?(id|names?|no|number)?|index|date|timestamp|obs",
    re.IGNORECASE,
)
_VARIABLE_LABEL = re.compile(
    r"(genes?|probes?)([ _.]?(id|name|symbol|set))?|id_ref|(otu|asv)[ _.]?id|clade_name"
    r"|protein[ .](ids|group)",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """``names`` is None without a header, and ``first`` indexes the first row of data."""

    names: list[str] | None
    width: int
    first: int


def is_comment(cells: list[str], width: int) -> bool:
    start = cells[0].strip()
    if not start.startswith("#") or start.lower() == "#n/a":
        return False
    return len(cells) != width or (width > 1 and not any(cells[1:]))


def find_layout(rows: list[Row], read: CellReader, header: bool | None) -> Layout:
    """Work out the layout from the first rows of a file."""
    plain = [cells for _, cells in rows if not cells[0].startswith("# ")]
    if not plain:
        raise ValueError("the file holds no table.")
    steps = {len(below) - len(above) for above, below in pairwise(plain[1:])}
    if len(plain) > 3 and steps in ({1}, {-1}):
        raise ValueError(f"each line is one field longer or shorter, as in a triangle. {OF_PAIRS}")
    width = Counter(map(len, reversed(plain))).most_common(1)[0][0]
    top = next((k for k in range(len(rows) - 1) if not _is_title(rows, k, width, read)), None)
    if top is None:
        raise ValueError("found no rows of data below a header. Check --separator.")
    titles = [" ".join(cells).strip() for _, cells in rows[:top] if not cells[0].startswith("#")]
    if titles:
        warn(f"Skipped the title above the table: {listed(titles, 3)}.")
    line, cells = rows[top]
    body = [row for _, row in rows[top + 1 :] if len(row) == width]
    if header is None:
        header = len(cells) != width or _is_header(line, cells, body, read)
    if header:
        return Layout(_align(line, cells, body, width), width, top + 1)
    warn("The file has no header, so the variables are numbered. If it has one, use --header.")
    return Layout(None, width, top)


def _is_title(rows: list[Row], k: int, width: int, read: CellReader) -> bool:
    cells, below = rows[k][1], rows[k + 1][1]
    fits = abs(len(cells) - width) <= 1
    is_mostly_text = 2 * sum(map(read.is_text, below)) > sum(map(read.is_word, below))
    words_below = is_mostly_text and not any(map(read.is_number, below))
    numbers_later = any(read.is_number(cell) for _, row in rows[k + 2 : k + 12] for cell in row)
    # Levels recur, and names do not: a first variable in rows may be a category.
    header_below = words_below and numbers_later and 2 * len(set(below)) > len(below)
    filled = [cell for cell in cells if cell.strip()]
    if cells[0].startswith("#") and cells[0].lower() != "#n/a":
        # NumPy writes its header as a comment.
        return not fits or len(filled) < width - 1 or words_below or below[0].startswith("#")
    if not any(map(read.is_word, cells)):
        return False
    if len(filled) == 1 and cells[0].strip() and width > 1:
        return width > 2 or words_below
    if header_below and (len(filled) < width or len(cells) != width):
        return sum(bool(cell.strip()) for cell in below) > len(filled) or not fits
    return not fits and words_below and len(below) == width and len(filled) < width / 2


def _is_header(line: int, cells: list[str], body: list[list[str]], read: CellReader) -> bool:
    columns = list(zip(*body, strict=True)) or [()] * len(cells)
    numeric = [k for k, column in enumerate(columns) if any(map(read.is_number, column[:20]))]
    if not numeric:  # Categories recur in their columns, and names do not.
        return not all(cell in column for cell, column in zip(cells[1:], columns[1:], strict=True))
    words = [k for k in numeric if read.is_word(cells[k])]
    numbers = [cells[k].strip() for k in numeric if read.is_number(cells[k])]
    whole = all(number.isdigit() for number in numbers) and len(set(numbers)) == len(numbers)
    if words and (len(words) >= len(numbers) or not cells[0].strip()):
        return True
    counted = [[str(k + start) for k in range(len(numbers))] for start in (0, 1)]
    fractional = any(
        read.is_number(cell) and not cell.strip().lstrip("-").isdigit()
        for k in numeric[-50:]
        for cell in columns[k][:20]
    )
    if numbers and whole and fractional and (words or numbers in counted):
        return True
    if words or (whole and (fractional or (numbers in counted and len(numbers) > 2))):
        example = f" such as {cells[words[0]]!r} in column {words[0] + 1}" if words else ""
        raise ValueError(
            f"line {line} could be a header with numbers for names, or data{example}. Say which "
            "with --header or --no-header."
        )
    return False


def _align(line: int, cells: list[str], body: list[list[str]], width: int) -> list[str]:
    names = [from_text(cell) for cell in cells]
    if names[0].startswith("#") and len(names[0]) != 1:
        names[0] = names[0][1:].strip()
    elif names[0] == "#":
        names = names[1:] if len(names) > width else ["", *names[1:]]
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1:  # A trailing separator in the rows, or R's short header.
        return ["", *names] if any(row[-1].strip() for row in body) else [*names, ""]
    if len(names) != width:
        raise ValueError(
            f"line {line}: the header has {len(names)} fields but the rows have {width}. Quote "
            "names that contain the separator, or name it with --separator."
        )
    return names


def is_index(title: str | None, column: pd.Series, in_rows: bool | None) -> bool:
    """Whether a first column holds names, dates or row numbers."""
    if title is not None and (in_rows or _UNNAMED.fullmatch(title)):
        return True
    if column.dtype.kind in "biuf":
        whole = len(column) > 2 and bool((column.astype(float) % 1 == 0).all())
        counts_rows = whole and column.iloc[0] in (0, 1) and (column.diff().iloc[1:] == 1).all()
        named = title is not None and (
            _LABEL_NAME.fullmatch(title) or _VARIABLE_LABEL.fullmatch(title)
        )
        return bool(counts_rows or (whole and named and column.is_unique))
    if not in_rows and spells_numbers(column[column != ""].dropna().unique()):
        return False
    dates = column.dtype.kind == "M" or all(DATE.fullmatch(str(c)) for c in column.iloc[:50])
    return bool(in_rows or dates or column.nunique() > max(2, len(column) / 2))


def check_orientation(title: Hashable, in_rows: bool | None) -> None:
    if in_rows is None and title is not None and _VARIABLE_LABEL.fullmatch(str(title)):
        raise ValueError(
            f"the first column is called {title!r}, so each row may be a variable. Say which with "
            "--variables-in-rows or --no-variables-in-rows."
        )


def say_set_aside(title: Hashable, labels: Iterable[Hashable]) -> None:
    warn(
        f"Set aside the first column{f' ({title!r})' if title else ''} as row labels: "
        f"{listed(islice(labels, 3))}, ... If it is a variable, use --no-index. If these labels "
        "name the variables, use --variables-in-rows."
    )
