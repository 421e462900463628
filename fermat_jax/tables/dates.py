"""Dates and times, whether they are typed as such, written as text, or packed into a number."""

import datetime
import re
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._runtime.checks import warn
from .levels import FEW_LEVELS

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
DATE = re.compile(
    rf"(\d{{1,4}}[-/.]\d\d?[-/.]|\d\d?[-/ ]?{_MONTH}[-/ ,]*|{_MONTH} \d\d?,? )\d{{1,4}}([ T].*)?",
    re.IGNORECASE,
)
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d-(0[1-9]|1[0-2])")
# A year and month, and then perhaps a day, hour, minute and second, as loggers write them.
_STAMP = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?)?"
)
_LEAST_STAMP = 190001
# Seconds since 1970, or their thousandths, from 2001 to 2033. Only a name tells them from amounts.
_EPOCH, _TIME_NAME = re.compile(r"1\d{9}(\d{3}){0,3}"), re.compile(r"time|date|epoch", re.I)


def is_date(level: object) -> bool:
    """Return whether a cell is a date or time, or text that looks like a date."""
    return isinstance(level, datetime.date | datetime.time) or bool(DATE.fullmatch(str(level)))


def may_be_stamp(value: float) -> bool:
    """Return whether one cell leaves it open that its column passes :func:`are_stamps`.

    That spares most columns a closer look.
    """
    return pd.isna(value) or any(one.fullmatch(f"{value:.0f}") for one in (_STAMP, _EPOCH))


def are_stamps(name: Hashable, column: pd.Series) -> bool:
    """Return whether a numeric column holds times, such as 202401311200 or seconds since 1970."""
    values = column.to_numpy(float, na_value=np.nan)
    if (values < _LEAST_STAMP).any() or np.isinf(values).any() or (values % 1 > 0).any():
        return False
    texts = [f"{value:.0f}" for value in np.unique(values[~np.isnan(values)])]
    pattern = _EPOCH if _TIME_NAME.search(str(name)) else _STAMP
    is_uniform = len(texts) > 2 and len(texts[0]) == len(texts[-1])
    return is_uniform and any(all(map(one.fullmatch, texts)) for one in {_STAMP, pattern})


def as_times(name: Hashable, column: pd.Series) -> pd.Series | None:
    """Return values that sort in the order of time if the column holds dates, or else None."""
    if column.dtype.kind in "Mm":
        return column
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    if column.dtype.kind != "O":
        return None
    codes, levels = pd.factorize(column.astype(str).str.strip().where(column.notna()))
    if not len(levels) or not all(is_date(one) or _YEAR_AND_MONTH.fullmatch(one) for one in levels):
        return None
    readings = {}
    fields = levels.str.extract(r"^(\d\d?)[-/.](\d\d?)[-/.]").astype(float).max()
    # Either of the first two fields may be the month, unless it goes beyond 12.
    for is_day_first in [bool(k) for k in (0, 1) if fields[k] <= 12] or [False]:
        if (times := _parsed(levels, is_day_first)) is not None:
            readings[tuple(times.argsort())] = times
    if len(readings) == 1:
        return pd.Series(np.append(readings.popitem()[1].asi8, np.nan)[codes], column.index)
    if len(levels) > FEW_LEVELS:
        warn(
            f"The order of the dates in {name!r}, such as {levels[0]!r}, is unclear, so each is "
            "adjusted for as a category. For a drift with time, write them as 2024-12-31."
        )
    return None


def _parsed(levels: pd.Index, is_day_first: bool) -> pd.DatetimeIndex | None:
    """Return the times if all have one format, which pandas takes from the first."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for form in ("ISO8601", None):
            try:
                return pd.to_datetime(levels, format=form, dayfirst=is_day_first, utc=True)
            except (ValueError, OverflowError):
                continue
    return None
