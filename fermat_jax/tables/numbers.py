"""Text that spells numbers: with a unit, as money, or as a limit of detection."""

import re
from collections.abc import Collection, Hashable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.checks import listed, note

# Only true units count, since labels such as 10b or "3 plate" have no order.
_UNIT = (
    r"(?i:yo?|y(?:ea)?rs?(?: old)?|months?|weeks?|days?|h(?:ou)?rs?|min(?:ute)?s?|sec(?:ond)?s?"
    r"|[kmµμunp]g(?:/\w+)?|[kcmµμun]m|[mµμud]l|lbs?|%|°[CF]?)"
    r"|(?<=\s)[hdsgm]"
)
_WITH_UNIT = re.compile(rf"([-+]?\d+(?:\.\d+)?)\s*({_UNIT})")
_CURRENCY = re.compile(r"[A-Z]{0,2}\$|[€£¥₹₩]|USD|EUR|GBP|CHF|JPY")
# By decimal mark. Accountants put a negative amount in brackets.
_AMOUNT = {
    mark: re.compile(rf"[-+(]?(\d{{1,3}}([{other}'’]\d{{3}})+|\d*)(\{mark}\d+)?(?<=\d)\)?")
    for mark, other in (".,", ",.")
}
_LIMIT_NAME = r"(?:[lu]?lo[dqr]|[lu]ql|[a-z]?[dqr]l|(?:the )?(?:detection )?limit(?: of \w+)?)"
_NUMBER = r"[-+]?\d[\d.,]*(?:e[-+]?\d+)?|[.,]\d+"
# ND is not among them, since it also stands for "not determined".
_BEYOND = {
    side: re.compile(
        rf"(?:[{signs}]=?|{word} )\s*(?:{_LIMIT_NAME}\b\W*)?"
        rf"(?:({_NUMBER})\)?\s*(?:{_UNIT}|\S+/\S+)?)?"
        rf"|oor ?[{signs}]|{others}",
        re.IGNORECASE,
    )
    for side, signs, word, others in (
        (-1, "<≤", "below", r"b(?:dl|ld|lq|ql|l?lo[dq])|not detected|undetect\w+|non-?detect"),
        (1, ">≥", "above", r"a(?:dl|lq|ql|u?loq)|tntc"),
    )
}
#: More distinct numbers than this are measurements, and no list of levels.
MOST_NUMBERED_LEVELS = 10


class _Spelled(NamedTuple):
    """The number that one cell spells.

    Attributes:
        value: The number. For a limit it is the limit's own value, or NaN if that is not given.
        unit: Its unit or currency, if it has one.
        side: -1 if the cell is below a limit, 1 if it is above one, and otherwise 0.
    """

    value: float
    unit: str = ""
    side: int = 0


def spells_a_number(cell: str) -> bool:
    """Return whether a cell stands for a number, as ``<LOD``, ``$5`` and ``45 years`` do."""
    return any(_spelled(cell.strip(), mark) for mark in _AMOUNT)


def units_of(levels: Iterable[object]) -> set[str]:
    """Return the levels' units or currencies if each level spells a number, or else none."""
    units = set()
    for text in (str(level).strip() for level in levels):
        if (spelled := _spelled(text, ".") or _spelled(text, ",")) is None:
            return set()
        units.add(spelled.unit)
    return units - {""}


def mixed_units(levels: Collection[object]) -> set[str]:
    """Return the units of many levels that are numbers in several, as kg and g, or else none."""
    units = units_of(levels) if len(levels) > MOST_NUMBERED_LEVELS else set()
    return units if 1 < len(units) < len(levels) / 2 else set()


def spells_numbers(levels: Iterable[object]) -> bool:
    """Return whether :func:`spelled_numbers` would make numbers of a column with these levels."""
    return _all_spelled(levels) is not None


def spelled_numbers(name: Hashable, column: pd.Series) -> pd.Series | None:
    """Return the column's numbers if all its cells spell one, and otherwise None.

    Some cell must have a unit or be a limit. Values beyond a limit are tied at that end, with a
    warning.
    """
    codes, levels = pd.factorize(column)
    if (spelled := _all_spelled(levels)) is None:
        return None
    values, sides = np.array([(one.value, one.side) for one in spelled]).T
    measured = np.sort(values[(sides == 0) & np.isfinite(values)])
    for side, word, place in ((-1, "below", "lowest"), (1, "above", "highest")):
        if (beyond := sides == side).any():
            is_passed = (side * values[beyond] < (side * measured).max()).any()
            values[beyond] = _just_beyond(measured, side)
            message = (
                f"In {name!r}, {np.append(beyond, False)[codes].sum():,} values are {word} a limit "
                f"({listed(levels[beyond], 3)}), and were tied as the {place}."
            )
            if is_passed:
                message += f" Some measured values lie {word} that limit too."
            note(message, kind=f"{word} {is_passed}")
    return pd.Series(np.append(values, np.nan)[codes], column.index)


def _just_beyond(measured: np.ndarray, side: int) -> float:
    """Return a stand-in for values beyond the sorted ``measured`` ones, on the side -1 or 1.

    Only its rank is known. It is finite and keeps its sign, so that every metric can take it.
    """
    end = measured[0 if side < 0 else -1]
    step = np.ptp(measured) / len(measured) or 1.0
    return end + side * max(min(step, abs(end) / 2 or step), abs(np.spacing(end)))


def _all_spelled(levels: Iterable[object]) -> list[_Spelled] | None:
    """Return what each level spells, if all spell numbers in one unit and not all are plain."""
    unread = (str(level).strip().replace("\u2212", "-") for level in levels)
    texts = list(islice(unread, 10))
    if not all(map(spells_a_number, texts)):  # Spares a long column of labels the rest.
        return None
    texts += unread
    # 1.250 is more than a thousand in euros, but not in dollars. Other amounts mostly settle it.
    for mark in ",." if any(re.search("€|EUR", text) for text in texts[:10]) else ".,":
        cells = []
        for text in texts:
            if (spelled := _spelled(text, mark)) is None:
                break
            cells.append(spelled)
        else:
            # A bare 45 beside "6 months" may be years, but a bare 0 is the same in any unit.
            units = {one.unit for one in cells if not one.side and (one.value or one.unit)}
            is_measured = any(not one.side and np.isfinite(one.value) for one in cells)
            is_plain = not any(one.side or one.unit for one in cells)
            return cells if is_measured and len(units) <= 1 and not is_plain else None
    return None


def _spelled(text: str, mark: str) -> _Spelled | None:
    """Return what one cell spells, if anything. ``mark`` is the decimal mark of money."""
    if not np.isnan(value := _plain(text)):
        return _Spelled(value)
    if match := _WITH_UNIT.fullmatch(text):
        return _Spelled(float(match[1]), _unit_of(match))
    for side, pattern in _BEYOND.items():
        if match := pattern.fullmatch(text):
            return _Spelled(_plain((match[1] or "").replace(",", ".")), side=side)
    amount = re.sub(r"\s", "", _CURRENCY.sub("", text, 1))
    if (currency := _CURRENCY.search(text)) and _AMOUNT[mark].fullmatch(amount):
        size = float(re.sub(rf"[^\d{mark}]", "", amount).replace(mark, "."))
        return _Spelled(-size if amount[0] in "-(" else size, currency[0])
    return None


def _plain(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _unit_of(match: re.Match[str]) -> str:
    return match[2].casefold().removesuffix("s") or "s"


def are_stray(words: np.ndarray, numbers: np.ndarray) -> bool:
    """Return whether a column's words are faults among its numbers, and no levels beside them."""
    distinct = np.unique(numbers)
    # Measurements have fractions and seldom recur, however few of them stand beside a mark.
    are_measured = 2 * len(distinct) > max(len(numbers), 4) and (distinct % 1 > 0).any()
    is_varied = len(distinct) > MOST_NUMBERED_LEVELS or are_measured
    return len(numbers) > len(words) or (is_varied and len(distinct) > len(set(words)))


def first_stray(words: np.ndarray) -> int:
    """Return the place of the word to correct. A limit of detection would have been no fault."""
    return next((k for k, word in enumerate(words) if not spells_a_number(str(word))), 0)


def limit_advice(word: object) -> str:
    """Return a sentence to append to an error if the word may mean a limit, as ``ND`` may."""
    is_doubtful = re.fullmatch(
        r"n[./]?[dq]\.?|lo[dq]|undet\w*|trace|neg\w*", str(word).strip(), re.I
    )
    return " If it means too low or too high to measure, write <LOD or >LOD." if is_doubtful else ""
