"""Telling a file's decimal mark, and refusing to guess at the likes of ``2,125``."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.checks import warn
from ..tables.cells import GROUPED, Notation
from .delimited import Delimited, Row, usual_width

# A number whose mark may be a decimal mark or a thousands separator.
_AMBIGUOUS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_TICKED_BOXES = re.compile(r"[1-9]\d?(,[1-9]\d?)+")
# No table is mistaken about its decimal mark in so many more cells than it is right.
_DECISIVE_LEAD = 500
# By separator, what a number that could change the default of a point leaves in the text.
_COMMA_NUMBER = rb",\d+(?:[eE][-+]?\d+)?(?![^\s\"|;])"
_WORTH_A_SEARCH = {",": rb'"[-+]?[\d.]+,\d', ";": rb"[.,]\d"}
_WAY_OUT = "Name the decimal mark with --decimal . or --decimal , to settle it."


class DecimalMark(NamedTuple):
    """A file's decimal mark, and how sure it is.

    Attributes:
        mark: A point or a comma.
        is_given: The user has named it.
        is_shown: Some cell, such as ``0,5``, is a number with this mark alone.
    """

    mark: str
    is_given: bool = False
    is_shown: bool = False


def detect_decimal(text: Delimited, first_rows: list[Row]) -> DecimalMark:
    """Return the mark of the first rows. If they show none, the whole file has its say."""
    width = usual_width(first_rows)

    def cells(rows: Iterable[Row], columns: int) -> Iterator[str]:
        whole_rows = (row.cells for row in rows if len(row.cells) == width)
        return (cell for row in whole_rows for cell in row[:columns])

    mark = voted_mark(cells(first_rows[1:], 200), text.separator)
    if mark is None and re.search(_WORTH_A_SEARCH.get(text.separator, _COMMA_NUMBER), text.data):
        mark = voted_mark(cells(text.rows(), width), text.separator)
        # Semicolons go with decimal commas, and so 1.234 beside 56 may be a count.
        if mark is None and text.separator == ";":
            distinct = set(map(str.strip, cells(text.rows(), width)))
            pointed = [cell for cell in distinct if "." in cell and _AMBIGUOUS.fullmatch(cell)]
            if pointed and any(cell.lstrip("-").isdigit() for cell in distinct):
                raise ValueError(_doubt(min(pointed)))
    return DecimalMark(mark or ".", is_shown=mark is not None)


def voted_mark(cells: Iterable[str], separator: str) -> str | None:
    """Return the mark that makes numbers of the most cells, or None if no cell tells."""
    point, comma = Notation("."), Notation(",")
    votes = {".": 0, ",": 0}
    for cell in (cell.strip() for cell in cells if "." in cell or "," in cell):
        if _AMBIGUOUS.fullmatch(cell.strip("()-")) or (
            separator == "," and _are_ticked_boxes(cell)
        ):
            continue
        votes["."] += point.is_number(cell)
        votes[","] += comma.is_number(cell)
        if abs(votes["."] - votes[","]) > _DECISIVE_LEAD:
            break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _are_ticked_boxes(cell: str) -> bool:
    """Return whether a cell is like ``2,4``, which is how surveys list an answer's choices."""
    choices = list(map(int, cell.split(","))) if _TICKED_BOXES.fullmatch(cell) else []
    return len(choices) > 1 and choices == sorted(set(choices))


def check_thousands(columns: Iterable[np.ndarray], decimal: DecimalMark, separator: str) -> None:
    """Refuse, or else tell, that a cell such as ``2,125`` will be read as 2125.

    ``columns`` are those that pandas left as text. It knows no thousands separator, so every such
    cell is in one of them.
    """
    if decimal.is_given:
        return
    other = "," if decimal.mark == "." else "."
    example = None
    for column in columns:
        cells = [cell.strip() for cell in pd.unique(column) if isinstance(cell, str)]
        marked = [cell for cell in cells if other in cell]
        ambiguous = [cell for cell in marked if _AMBIGUOUS.fullmatch(cell)]
        # 1,234.5 or 1,234,567 shows that the column has thousands separators.
        if not ambiguous or any(map(GROUPED[decimal.mark].fullmatch, {*marked} - {*ambiguous})):
            continue
        has_both_marks = any(decimal.mark in cell for cell in cells)
        if not decimal.is_shown or has_both_marks or (separator, other) == (";", ","):
            raise ValueError(_doubt(ambiguous[0]))
        example = example or ambiguous[0]
    if example:
        warn(
            f"Read {example!r} as {example.replace(other, '')}, since other numbers in the file "
            f"have {decimal.mark!r} as their decimal mark. {_WAY_OUT}"
        )


def _doubt(cell: str) -> str:
    return f"{cell!r} could have a decimal mark or a thousands separator. {_WAY_OUT}"
