"""The one place where cells of text become numbers or levels, for files and for frames."""

import math
import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .numbers import (
    are_stray,
    first_stray,
    limit_advice,
    spelled_numbers,
    spells_a_number,
    spells_numbers,
    units_of,
)
from .precision import EXACT_INTEGERS
from .text import as_name

#: By decimal mark, a number with thousands separators, such as 1,234.5 or 1 234,5.
GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’\xa0\u202f]\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
# Accountants put a negative number in brackets, or its sign last.
_AS_IN_ACCOUNTS = re.compile(r"\((\d.*)\)|(\d.*)-")
# The typographer's minus, and the full-width signs and point. ``float`` knows all scripts' digits.
_TO_ASCII = str.maketrans("\u2212\uff0d\uff0b\uff0e", "--+.")


@dataclass(frozen=True)
class Notation:
    """A Notation says how numbers and missing values are written. The default is Python's own.

    Attributes:
        decimal: A file's decimal mark. Only if it is known are thousands separators read.
        missing: The words for a missing value, in lower case.
    """

    decimal: str | None = None
    missing: frozenset[str] = frozenset()

    def value(self, cell: Any) -> float | int | str:
        """Return the cell's number, NaN if it is missing, or else its text.

        The number is an int where a float would round it.
        """
        if not isinstance(cell, str):
            return _value_of_object(cell)
        cell = cell.strip()
        if cell.lower() in self.missing:
            return math.nan
        text = cell if cell.isascii() else cell.translate(_TO_ASCII)
        # Only with a fraction, since (1) and 3- are also the names of levels.
        if self.decimal and self.decimal in text and (negative := _AS_IN_ACCOUNTS.fullmatch(text)):
            text = f"-{negative[1] or negative[2]}"
        if self.decimal and GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^-+\d{self.decimal}]", "", text)
        if "_" in text or (self.decimal == "," and "." in text):
            return cell
        try:
            number = float(text.replace(self.decimal or ".", "."))
        except ValueError:
            return cell
        if EXACT_INTEGERS <= abs(number) < math.inf and text.lstrip("+-").isdigit():
            return int(text)
        return cell if math.isnan(number) and not self.missing else number

    def values(self, cells: np.ndarray) -> np.ndarray:
        """Return the :meth:`value` of each cell, as objects. Equal cells are read once."""
        codes, distinct = pd.factorize(cells)
        return np.array([*map(self.value, distinct), math.nan], object)[codes]

    def is_number(self, cell: str) -> bool:
        """Return whether the cell is a plain number, and so neither a word nor missing."""
        value = self.value(cell)
        return not isinstance(value, str) and not math.isnan(value)

    def is_word(self, cell: str) -> bool:
        """Return whether the cell is neither a plain number nor missing."""
        return isinstance(self.value(cell), str)

    def is_text(self, cell: str) -> bool:
        """Return whether the cell is a word that spells no number, unlike ``<LOD`` or ``$5``."""
        return self.is_word(cell) and not spells_a_number(cell)

    def is_measurement(self, cell: str) -> bool:
        """Return whether the cell is a number, or a word that spells one."""
        return spells_a_number(cell) if self.is_word(cell) else self.is_number(cell)


def _value_of_object(cell: Any) -> float | int | str:
    if isinstance(cell, complex | np.complexfloating):
        raise ValueError(f"Complex data not supported: expected real numbers, and got {cell}.")
    if isinstance(cell, int | np.integer) and EXACT_INTEGERS <= abs(int(cell)) < 2**64:
        return int(cell)
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return str(cell)


class StrayWord(ValueError):
    """The error for a word in a numeric column. A file's reader adds the word's line and column.

    Attributes:
        position: The word's place in its column, from 0.
    """

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


def typed_column(
    name: Hashable, column: pd.Series, notation: Notation, only_numbers: bool = False
) -> pd.Series:
    """Return a column of text or other objects as numbers, or else as categories.

    Limits of detection and money are numbers. Values with a unit, such as ``10 mg``, stay
    categories until :func:`understood`, since they may yet be asked for as groups.

    Raises:
        StrayWord: If a word stands among numbers, or anywhere if ``only_numbers``.
    """
    codes, distinct = pd.factorize(column.to_numpy(object))
    # The code of a missing cell is -1, which picks the last entry.
    values = np.array([*map(notation.value, distinct), math.nan], object)
    is_word = np.array([isinstance(value, str) for value in values])
    numbers = np.where(is_word, math.nan, values).astype(float)
    is_number = ~np.isnan(numbers)
    if not is_word.any():
        return pd.Series(_exact(values, numbers)[codes], column.index)
    has_only_units = not is_number.any() and units_of(values[is_word])
    if not has_only_units and spells_numbers(values[is_word | is_number]):
        return spelled_numbers(name, pd.Series(values[codes], column.index))
    if only_numbers or is_number.any():
        worded = np.flatnonzero(is_word[codes])
        words = values[codes[worded]]
        if only_numbers or are_stray(words, numbers[codes[is_number[codes]]]):
            position = int(worded[first_stray(words)])
            word, row = values[codes[position]], column.index.tolist()[position]
            raise StrayWord(
                f"Column {name!r} is numeric but holds {word!r} in row {row!r}. Correct it, set "
                f"it to NaN, or name the column in categorical=.{limit_advice(word)}",
                position,
            )
    return _categories(codes, distinct, notation).set_axis(column.index)


def as_levels(column: pd.Series, notation: Notation) -> pd.Series:
    """Return the column as categories, in which even a cell that spells a number is a level."""
    codes, distinct = pd.factorize(column.to_numpy(object))
    return _categories(codes, distinct, notation).set_axis(column.index)


def _categories(codes: np.ndarray, distinct: np.ndarray, notation: Notation) -> pd.Series:
    levels = [None if name.lower() in notation.missing else name for name in map(as_name, distinct)]
    return pd.Series(pd.Categorical(levels).take(codes, allow_fill=True))


def _exact(values: np.ndarray, numbers: np.ndarray) -> np.ndarray | pd.arrays.IntegerArray:
    """Return ``numbers``, or pandas' nullable integers if floats would merge some ``values``."""
    seen = numbers[~np.isnan(numbers)]
    has_long_integers = any(isinstance(value, int) for value in values)
    if has_long_integers and np.isfinite(seen).all() and (seen % 1 == 0).all():
        whole = [None if math.isnan(value) else int(value) for value in values]
        with suppress(OverflowError, TypeError):  # Beyond 64 bits, floats must do.
            return pd.array(whole, "Int64" if seen.min() < 0 or seen.max() < 2**63 else "UInt64")
    return numbers
