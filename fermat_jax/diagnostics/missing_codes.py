"""The sign that a number such as 99 stands for "no answer"."""

from collections import Counter

import numpy as np

from .._runtime.checks import is_silenced, warn
from ..tables import Table
from ..tables.totals import numeric_columns

_MOST_COLUMNS, _MOST_ROWS = 64, 2000
# The codes of survey archives. Any negative number among positive answers counts too.
_USUAL = {9, 66, 77, 88, 97, 98, 99, 666, 777, 888, 997, 998, 999, 9997, 9998, 9999}
# A scale of answers goes no higher.
_TOP_OF_SCALE = 11
# A code is in at least this share of the columns that look like scales, which chance is not.
_WIDESPREAD = 1 / 3


def warn_of_missing_codes(table: Table) -> None:
    if is_silenced() or len(columns := numeric_columns(table)) < 2:
        return
    block = table.block(columns[:: -(-len(columns) // _MOST_COLUMNS)])[:, :_MOST_ROWS]
    found = [codes for codes in map(_codes_beside_scale, block) if codes is not None]
    counts = Counter(code for codes in found for code in codes)
    codes = sorted(code for code in counts if counts[code] >= max(2, _WIDESPREAD * len(found)))
    if codes:
        warn(
            f"{' and '.join(map(str, codes))} lies far from the other answers in many columns. "
            "If it marks a missing answer, the columns that share it will get edges. Replace it "
            f"with NaN, or read the file with missing={codes}."
        )


def _codes_beside_scale(column: np.ndarray) -> list[int] | None:
    """None if the column is no scale of whole answers."""
    values = np.unique(column[np.isfinite(column)]).astype(float)
    is_code = np.isin(values, list(_USUAL)) | (values < 0)
    scale = values[~is_code]
    if len(scale) < 2 or scale[-1] > _TOP_OF_SCALE or (values % 1).any():
        return None
    # A scale may run through 0 or up to 9, so a code stands apart from every answer.
    while (is_near := is_code & (np.abs(values[:, None] - values[~is_code]) <= 2).any(1)).any():
        is_code &= ~is_near
    return values[is_code].astype(int).tolist()
