"""What a column of text means: numbers with a unit, or levels however they are spelled."""

import re
import unicodedata
from collections.abc import Hashable

import pandas as pd

from .._runtime.checks import listed, warn
from .levels import FEW_LEVELS

# Only true units count, since labels such as 10b or "3 plate" have no order.
_UNIT = (
    r"(?i:yo?|y(?:ea)?rs?(?: old)?|months?|weeks?|days?|h(?:ou)?rs?|min(?:ute)?s?|sec(?:ond)?s?"
    r"|[kmµμun]g(?:/\w+)?|[kcmµμun]m|[mµμud]l|lbs?|%|°[CF]?)"
    r"|(?<=\s)[hdsgm]"
)
_WITH_UNIT = re.compile(rf"\s*([-+]?\d+(?:\.\d+)?)\s*({_UNIT})\s*")
# Case tells genotypes apart, such as AA, Aa and aa, and also the letters of short codes.
_CASE_MATTERS = re.compile(r".|((.)\2)+|(?!no).{2}")
_LOW = "no n false f low absent negative neg off never before pre control ctrl untreated placebo"
_HIGH = "yes y true t high present positive pos on ever after post case treated treatment"
_ORDER = dict.fromkeys(_LOW.split(), 0) | dict.fromkeys(_HIGH.split(), 1)


def units_of(levels: pd.Index) -> set[str]:
    """Empty unless each level is a number and a unit, as in ``45 years``."""
    found = [_WITH_UNIT.fullmatch(str(level)) for level in levels]
    return (
        {match[2].casefold().removesuffix("s") for match in found if match} if all(found) else set()
    )


def understood(name: Hashable, column: pd.Series) -> pd.Series:
    """A categorical column as numbers, or with one spelling for each level."""
    column = column.cat.remove_unused_categories()
    levels = column.cat.categories
    if column.cat.ordered or not all(isinstance(level, str) for level in levels):
        return column
    if len(units := units_of(levels)) == 1:
        numbers = levels.str.extract(_WITH_UNIT)[0].astype(float)
        return column.astype(object).map(dict(zip(levels, numbers, strict=True))).astype(float)
    if 1 < len(units) < len(levels) / 2 and len(levels) > FEW_LEVELS:
        warn(
            f"{name!r} holds numbers in several units ({listed(sorted(units))}), so each value is "
            "a level of its own. Convert it to numbers in one unit."
        )
    return _low_first(_spelled_alike(name, column))


def _spelled_alike(name: Hashable, column: pd.Series) -> pd.Series:
    """Each level takes the commonest of its spellings."""
    usual: dict[str, str] = {}
    spelling = {old: usual.setdefault(_folded(old), old) for old in column.value_counts().index}
    if not (odd := [old for old, new in spelling.items() if old != new]):
        return column
    warn(f"In {name!r}, {listed(odd, 3)} was taken as {listed(map(spelling.get, odd), 3)}.")
    return column.astype(object).map(spelling).astype("category")


def _folded(level: str) -> str:
    level = unicodedata.normalize("NFKC", level).strip()
    is_plain = level in (level.lower(), level.upper(), level.title(), level.capitalize())
    return level.casefold() if is_plain and not _CASE_MATTERS.fullmatch(level.casefold()) else level


def _low_first(column: pd.Series) -> pd.Series:
    """Two levels are ranked like numbers, so their order gives an edge its sign."""
    levels = column.cat.categories
    is_reversed = [_ORDER.get(level.strip().casefold()) for level in levels] == [1, 0]
    # Levels that are not in alphabetical order were put in theirs by the user.
    if is_reversed and levels.is_monotonic_increasing:
        return column.cat.reorder_categories(levels[::-1])
    return column
