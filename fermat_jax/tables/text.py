"""What a column of text means: its levels, however they are spelled, and the order of two."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from .._runtime.checks import listed, note
from .numbers import mixed_units, spelled_numbers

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
    """Return a label as text. A whole number has no ``.0``, which missing values may have added."""
    is_whole = isinstance(label, float | np.floating) and label.is_integer()
    return str(int(label)) if is_whole else str(label).strip()  # type: ignore[call-overload]


def understood(name: Hashable, column: pd.Series) -> pd.Series:
    """Return a categorical column as the numbers that it spells, or else with tidy levels.

    Each level then has one spelling, and a pair of opposites has the low one first.
    """
    column = column.cat.remove_unused_categories()
    levels = column.cat.categories
    if column.cat.ordered:
        return merged(name, column)
    if (numbers := spelled_numbers(name, column)) is not None:
        return numbers
    if units := mixed_units(levels):
        raise ValueError(
            f"{name!r} holds numbers in several units ({listed(sorted(units))}). Convert it to "
            "numbers in one unit, or leave it out with columns=."
        )
    # Levels that are not in alphabetical order were put in theirs by the user.
    is_alphabetical = levels.inferred_type == "string" and levels.is_monotonic_increasing
    return _low_first(merged(name, column)) if is_alphabetical else merged(name, column)


def merged(name: Hashable, column: pd.Series) -> pd.Series:
    """Return the categorical column with each level in the commonest of its spellings."""
    levels = column.cat.categories
    folded = list(map(_folded, levels))
    if len(set(folded)) == len(levels):
        return column
    codes = column.cat.codes.to_numpy()
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    commonest: dict[str, int] = {}
    for k in sorted(range(len(levels)), key=lambda k: (-counts[k], as_name(levels[k]))):
        commonest.setdefault(folded[k], k)
    usual = np.array([commonest[level] for level in folded], int)
    odd = np.flatnonzero(usual != np.arange(len(levels)))
    written, meant = listed(levels[odd], 3), listed(levels[usual[odd]], 3)
    note(f"In {name!r}, {written} was taken as {meant}.", kind="spelling")
    kept, places = np.unique(usual, return_inverse=True)
    respelled = pd.Categorical.from_codes(
        np.append(places, -1)[codes], levels[kept], column.cat.ordered
    )
    return pd.Series(respelled, column.index, name=column.name)


def find_levels(wanted: Iterable[object], levels: Iterable[object]) -> np.ndarray:
    """Return the place of each wanted level among those of a :func:`merged` column, or -1."""
    places = {_folded(level): k for k, level in enumerate(levels)}
    return np.array([places.get(_folded(level), -1) for level in wanted], int)


def spelled_as(names: Iterable[str], known: Iterable[Hashable]) -> list[str]:
    """Give each name the spelling of the one known name that differs only in case or spacing."""
    exact = set(map(str, known))
    by_fold: dict[str, list[str]] = {}
    for name in exact:
        by_fold.setdefault(_folded(name), []).append(name)
    spelled = []
    for name in names:
        alike = by_fold.get(_folded(name), [])
        spelled.append(alike[0] if name not in exact and len(alike) == 1 else name)
    return spelled


def _folded(label: object) -> str:
    """Return what all the spellings of a level have in common."""
    level = unicodedata.normalize("NFKC", as_name(label)).strip()
    is_plain = level in (level.lower(), level.upper(), level.title(), level.capitalize())
    return level.casefold() if is_plain and not _CASE_MATTERS.fullmatch(level.casefold()) else level


def _low_first(column: pd.Series) -> pd.Series:
    """Return the column with two opposite levels in their natural order, such as no and yes.

    Two levels are ranked like numbers, so their order gives an edge its sign.
    """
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
