"""What one cell of a file means: a number, a missing value or a word."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..tables.foreign import frame_of, is_sparse, matrix_of
from ..tables.numbers import spells_a_number

MISSING_WORDS = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "<na>"})
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{re.escape(other)} '’\xa0\u202f]\d{{3}})+(\{mark}\d*)?"
    )
    for mark, other in (".,", ",.")
}
# No table is mistaken about its decimal mark in so many more cells than it is right.
_DECISIVE_LEAD = 2000
_CHOICES = re.compile(r"[1-9]\d?(,[1-9]\d?)+")
_UNDECIDED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Number(str):
    """A workbook's cell that is a number, whatever decimal mark its text cells have."""


@dataclass(frozen=True)
class CellReader:
    decimal: str = "."
    missing: frozenset[str] = MISSING_WORDS
    categorical: frozenset[str] = frozenset()  # The variables that may mix numbers and words.
    is_lenient: bool = False  # Whether all may. One that does is refused only if it is used.

    def __call__(self, cell: str) -> float | int | str:
        """NaN for a missing value, and an int where a float would round."""
        if isinstance(cell, Number) and self.decimal != ".":
            return CellReader(".", self.missing)(cell)
        cell = cell.strip()
        if cell.lower() in self.missing:
            return math.nan
        text = cell.replace("\u2212", "-")
        if _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^-+\d{self.decimal}]", "", text)
        if "_" in text or (self.decimal == "," and "." in text):
            return cell
        try:
            number = float(text.replace(self.decimal, "."))
        except ValueError:
            return cell
        return int(text) if abs(number) >= 2**53 and text.lstrip("+-").isdigit() else number

    def plain_numbers(self, cells: list[str]) -> list[float] | None:
        """The quick way through a row in which nothing needs a second look."""
        joined = "\0".join(cells)
        if "_" in joined or self.missing is not MISSING_WORDS:
            return None
        if self.decimal == ",":
            if "." in joined:
                return None
            cells = joined.replace(",", ".").split("\0")
        try:
            numbers = list(map(float, cells))
        except ValueError:
            return None
        return numbers if numbers and max(map(abs, numbers)) < 2**53 else None

    def is_word(self, cell: str) -> bool:
        return isinstance(self(cell), str)

    def is_text(self, cell: str) -> bool:
        """A word that stands for no number, unlike ``<LOD`` or ``$5``."""
        return self.is_word(cell) and not spells_a_number(cell)

    def is_value(self, cell: str) -> bool:
        """A number, or a word that stands for one."""
        return spells_a_number(cell) if self.is_word(cell) else self.is_number(cell)

    def is_number(self, cell: str) -> bool:
        value = self(cell)
        return not isinstance(value, str) and value == value


def _are_ticked_boxes(cell: str) -> bool:
    """As ``2,4``, which is how surveys list the choices of one answer."""
    choices = list(map(int, cell.split(","))) if _CHOICES.fullmatch(cell) else []
    return len(choices) > 1 and choices == sorted(set(choices))


def detect_decimal(cells: Iterable[str], separator: str) -> str:
    """The decimal mark. ``1,234`` decides nothing, since it may be a thousand and more."""
    point, comma = CellReader("."), CellReader(",")
    votes, undecided, whole = {".": 0, ",": 0}, [], False
    for cell in (cell.strip() for cell in cells if not isinstance(cell, Number)):
        if separator in (",", "") and _are_ticked_boxes(cell):
            continue
        if _UNDECIDED.fullmatch(cell):
            undecided.append(cell)
        elif "." in cell or "," in cell:
            votes["."] += point.is_number(cell)
            votes[","] += comma.is_number(cell)
            if abs(votes["."] - votes[","]) > _DECISIVE_LEAD:
                break
        else:
            whole = whole or cell.lstrip("-").isdigit()
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    for cell in undecided:
        if "," in cell or (separator == ";" and whole):
            raise ValueError(
                f"{cell!r} could have a decimal mark or a thousands separator. Name the decimal "
                "mark with --decimal . or --decimal ,"
            )
    return "."


def with_missing(frame: pd.DataFrame, codes: frozenset[str]) -> pd.DataFrame:
    """``codes`` are in lower case. ``-99`` also matches -99.0, whether as text or as a number."""
    if not codes or not frame.size:
        return frame
    numbers = _numbers(pd.Series(list(codes)).str.replace(",", ".")).dropna().to_numpy(float)

    def is_code(values: np.ndarray) -> np.ndarray:
        return np.isin(
            values, numbers.astype(values.dtype) if values.dtype.kind == "f" else numbers
        )

    if is_sparse(frame):
        matrix = matrix_of(frame)
        matrix.data = np.where(is_code(matrix.data), np.nan, matrix.data)
        return frame_of(matrix, frame.index, frame.columns)
    frame = frame.copy(deep=False)
    for k, (_, column) in enumerate(list(frame.items())):
        if column.dtype.kind in "iuf":
            found = is_code(column.to_numpy())
        else:
            text = column.astype(str).str.strip().str.lower()
            found = text.isin(codes).to_numpy() | is_code(_numbers(text).to_numpy(float))
        if found.any():
            exact = column.convert_dtypes() if column.dtype.kind in "iu" else column
            frame.isetitem(k, exact.mask(found))
    return frame


def _numbers(text: pd.Series) -> pd.Series:
    return pd.to_numeric(text.astype(object), errors="coerce")
