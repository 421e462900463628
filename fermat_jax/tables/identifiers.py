"""Columns that describe a sample but are no variable: ids, dates and free text."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .dates import are_stamps, is_date, may_be_stamp
from .levels import COMMON_ROWS, FEW_LEVELS, is_pooled
from .numbers import mixed_units, spells_numbers

# The last choice is for the likes of customerID and UserId. Genes such as BID and MID stay.
_ID_NAME = re.compile(
    r"(?i:(.*[ _.])?id|(sample|subject|patient|participant|record|row)[ _.]?(id|no\.?|number)"
    r"|#?[fi]id|u?subjid|eid|seqn)|.*[a-z]I[Dd]"
)
# Something that is measured many times. It labels the rows if those of each are alike.
_UNIT_NAME = re.compile(
    r"(subj(ect)?|patient|participant|donor|individual|person|animal|mouse|rat)"
    r"[ _.]?(code|name|num)?",
    re.IGNORECASE,
)
# PLINK's family, father and mother, which stand beside its IID and recur too often to be told.
_PEDIGREE = ("FID", "#FID", "PAT", "MAT")
# Levels that are examined for what they spell.
_EXAMINED = 50
# Text is ids if pooling rare levels would leave under this share of its rows in other levels.
_LEAST_UNPOOLED = 0.1
# A rare level of this many words is a remark.
_SENTENCE_WORDS = 4


def find_identifiers(frame: pd.DataFrame, among: np.ndarray, numbers_too: bool) -> dict[int, str]:
    """Return "ids", "dates" or "free text" for each such column ``among`` these, by position.

    Numeric columns are examined only if ``numbers_too``.
    """
    dtypes, names = frame.dtypes.tolist(), frame.columns.tolist()
    kinds: dict[int, str | None] = {}
    first_row = frame.iloc[0].tolist()
    pedigree = _PEDIGREE if "IID" in names else ()
    for k in among.tolist():
        name = names[k]
        if name in pedigree and numbers_too:
            kinds[k] = "ids"
        elif dtypes[k].kind not in "biufc":
            kinds[k] = _kind_of_text(frame.iloc[:, k])
        elif not numbers_too or dtypes[k].kind in "bc":
            continue
        elif is_named_as_id(name) and _holds_serial_numbers(frame.iloc[:, k]):
            kinds[k] = "ids"
        elif may_be_stamp(first_row[k]) and are_stamps(name, frame.iloc[:, k]):
            kinds[k] = "dates"
    return {k: kind for k, kind in kinds.items() if kind}


def _kind_of_text(column: pd.Series) -> str | None:
    """Return the kind of identifier that a column of text is, or None if it is a variable."""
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
    if len(levels) > 2 and examined.map(is_date).all():
        return "dates"
    if not is_category and pd.to_numeric(examined, errors="coerce").notna().mean() > 0.5:
        return None
    if spells_numbers(levels) or mixed_units(levels):  # The conversion refuses the second.
        return None
    are_sentences = np.median([len(str(level).split()) for level in examined]) >= _SENTENCE_WORDS
    if are_sentences and len(levels) > FEW_LEVELS // 2 and np.median(counts) < COMMON_ROWS:
        return "free text"
    is_varied = len(levels) > FEW_LEVELS and 2 * len(levels) > counts.sum()
    is_all_rare = counts[~is_pooled(counts)].sum() < _LEAST_UNPOOLED * counts.sum()
    return "ids" if is_varied or is_all_rare or len(levels) == len(column) else None


def is_named_as_id(name: Hashable) -> bool:
    """Return whether a column's name is like ``id``, ``subject_no`` or ``customerID``."""
    return isinstance(name, str) and bool(_ID_NAME.fullmatch(name))


def is_named_as_unit(name: Hashable) -> bool:
    """Return whether a column's name is like an id's, or like ``subject`` or ``donor``."""
    return is_named_as_id(name) or (isinstance(name, str) and bool(_UNIT_NAME.fullmatch(name)))


def _holds_serial_numbers(column: pd.Series) -> bool:
    """Return whether a column's numbers are whole, and each belongs to only a few rows."""
    values = column.dropna().to_numpy(float)
    is_varied = len(np.unique(values)) > max(FEW_LEVELS, len(values) / COMMON_ROWS)
    return is_varied and bool((values == values.round()).all())
