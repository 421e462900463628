"""Columns that describe a sample but are no variable: ids, dates and free text."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .levels import COMMON_ROWS, FEW_LEVELS, is_pooled
from .text import units_of

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
DATE = re.compile(
    rf"(\d{{1,4}}[-/.]\d\d?[-/.]|\d\d?[-/ ]?{_MONTH}[-/ ,]*|{_MONTH} \d\d?,? )\d{{1,4}}([ T].*)?",
    re.IGNORECASE,
)
_ID_NAME = re.compile(
    r"(.*[ _.])?id|(sample|subject|patient|participant|record|row)[ _.]?(id|no\.?|number)",
    re.IGNORECASE,
)
# Levels that are examined for what they spell.
_EXAMINED = 50
# Text is ids if pooling rare levels would leave under this share of its rows in other levels.
_LEAST_UNPOOLED = 0.1
# A rare level of this many words is a remark.
_SENTENCE_WORDS = 4


def kind_of_identifier(column: pd.Series) -> str | None:
    """For a column that does not hold plain numbers."""
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
        return "dates"
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    if is_category and column.cat.ordered:
        return None
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # Cells such as lists, which the conversion refuses by name.
        return None
    if not len(levels):
        return None
    counts = np.bincount(codes[codes >= 0])
    examined = pd.Series(sorted(levels, key=str)[:: -(-len(levels) // _EXAMINED)], dtype=object)
    if len(levels) > 2 and examined.map(_is_date).all():
        return "dates"
    if not is_category and pd.to_numeric(examined, errors="coerce").notna().mean() > 0.5:
        return None
    if len(units_of(levels)) == 1:
        return None
    are_sentences = np.median([len(str(level).split()) for level in examined]) >= _SENTENCE_WORDS
    if are_sentences and len(levels) > FEW_LEVELS // 2 and np.median(counts) < COMMON_ROWS:
        return "free text"
    is_varied = len(levels) > FEW_LEVELS and 2 * len(levels) > counts.sum()
    is_all_rare = counts[~is_pooled(counts)].sum() < _LEAST_UNPOOLED * counts.sum()
    return "ids" if is_varied or is_all_rare or len(levels) == len(column) else None


def _is_date(level: object) -> bool:
    return isinstance(level, datetime.date | datetime.time) or bool(DATE.fullmatch(str(level)))


def is_named_as_id(name: Hashable) -> bool:
    return isinstance(name, str) and bool(_ID_NAME.fullmatch(name))


def holds_serial_numbers(column: pd.Series) -> bool:
    """Whether numbers under an id's name are whole, and each belongs to only a few rows."""
    values = column.dropna().to_numpy(float)
    is_varied = len(np.unique(values)) > max(FEW_LEVELS, len(values) / COMMON_ROWS)
    return is_varied and bool((values == values.round()).all())
