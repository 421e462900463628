"""What a column of text means: its levels, however they are spelled, and the order of two."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from .._runtime.checks import listed, warn
from .numbers import MOST_NUMBERED_LEVELS, spelled_numbers, units_of

# Case tells genotypes apart, such as AA, Aa and aa, and also the letters of short codes.
_CASE_MATTERS = re.compile(r".|((.)\2)+|(?!no).{2}")
_LOW = (
    "no n false f low lower absent negative neg - off never none before pre control ctrl untreated "
    "placebo vehicle baseline healthy normal benign wt wildtype bad poor worse fail failed failure "
    "wrong small smaller short shorter young younger slow cold weak less down decrease decreased "
    "mild early closed oppose against nay reject rejected below ≤"
)
_HIGH = (
    "yes y true t high higher present positive pos + on ever always after post case treated "
    "treatment drug disease diseased sick tumor tumour cancer malignant ko knockout mutant good "
    "better pass passed success correct large larger big long longer tall old older fast hot warm "
    "strong more up increase increased severe late open support favor favour for yea accept "
    "accepted above >"
)
_ORDER = dict.fromkeys(_LOW.split(), 0) | dict.fromkeys(_HIGH.split(), 1)
_NEGATION = r"(dis|un|i[nmlr]|non|not|no|never)[-_ ]?"


def as_name(label: object) -> str:
    """A label as text. Whole numbers that were read beside missing values are floats."""
    is_whole = isinstance(label, float | np.floating) and label.is_integer()
    return str(int(label)) if is_whole else str(label).strip()  # type: ignore[call-overload]


def understood(name: Hashable, column: pd.Series) -> pd.Series:
    """A categorical column as numbers, or with one spelling for each level."""
    column = column.cat.remove_unused_categories()
    levels = column.cat.categories
    if column.cat.ordered:
        return merged(name, column)
    if (numbers := spelled_numbers(name, column)) is not None:
        return numbers
    if 1 < len(units := units_of(levels)) < len(levels) / 2 and len(levels) > MOST_NUMBERED_LEVELS:
        warn(
            f"{name!r} holds numbers in several units ({listed(sorted(units))}), so each value is "
            "a level of its own. Convert it to numbers in one unit."
        )
    # Levels that are not in alphabetical order were put in theirs by the user.
    is_alphabetical = levels.inferred_type == "string" and levels.is_monotonic_increasing
    return _low_first(merged(name, column)) if is_alphabetical else merged(name, column)


def merged(name: Hashable, column: pd.Series) -> pd.Series:
    """The categorical column, with each level in the commonest of its spellings."""
    levels, codes = column.cat.categories, column.cat.codes.to_numpy()
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    commonest: dict[str, int] = {}
    for k in sorted(range(len(levels)), key=lambda k: (-counts[k], as_name(levels[k]))):
        commonest.setdefault(_folded(levels[k]), k)
    usual = np.array([commonest[_folded(level)] for level in levels], int)
    if len(commonest) == len(levels):
        return column
    odd = np.flatnonzero(usual != np.arange(len(levels)))
    taken = listed(levels[odd], 3), listed(levels[usual[odd]], 3)
    warn(f"In {name!r}, {taken[0]} was taken as {taken[1]}.", kind="spelling")
    kept, places = np.unique(usual, return_inverse=True)
    found = pd.Categorical.from_codes(
        np.append(places, -1)[codes], levels[kept], column.cat.ordered
    )
    return pd.Series(found, column.index, name=column.name)


def find_levels(wanted: Iterable[object], levels: Iterable[object]) -> np.ndarray:
    """The place of each wanted level among those of a :func:`merged` column, or -1."""
    places = {_folded(level): k for k, level in enumerate(levels)}
    return np.array([places.get(_folded(level), -1) for level in wanted], int)


def _folded(label: object) -> str:
    level = unicodedata.normalize("NFKC", as_name(label)).strip()
    is_plain = level in (level.lower(), level.upper(), level.title(), level.capitalize())
    return level.casefold() if is_plain and not _CASE_MATTERS.fullmatch(level.casefold()) else level


def _low_first(column: pd.Series) -> pd.Series:
    """Two levels are ranked like numbers, so their order gives an edge its sign."""
    levels = column.cat.categories
    if len(levels) != 2:
        return column
    # "Strongly agree" and "strongly disagree" are judged by the words in which they differ.
    words = [re.findall(r"\w+|≤|>|[-+]$", level.casefold().replace("_", " ")) for level in levels]
    first, second = (" ".join(w for w in words[k] if w not in words[1 - k]) for k in (0, 1))
    is_reversed = (_ORDER.get(first), _ORDER.get(second)) == (1, 0)
    if is_reversed or re.fullmatch(_NEGATION + re.escape(first), second):
        return column.cat.reorder_categories(levels[::-1])
    return column
