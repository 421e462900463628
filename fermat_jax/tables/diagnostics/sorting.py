"""Finding the columns that a table is sorted by, which makes neighbours alike but does no harm."""

from typing import NamedTuple

import numpy as np

from ..base import Table

# So many keys at one level of the sorting are looked at.
_MOST_KEYS = 64
# The correlation with the row number that uneven time stamps reach. A normal sample has 0.977.
_STEADY = 0.995


class Sorting(NamedTuple):
    """How a table's rows are sorted or grouped."""

    keys: np.ndarray  # The columns that the rows are sorted or grouped by.
    group: np.ndarray  # For each row, a number that changes where a key of few values does.
    by_measurement: bool  # Whether some key rises unevenly, and none evenly, as time would.


def find_sorting(table: Table, groups: list[np.ndarray]) -> Sorting:
    """Find the first key, then the key within its ties, and so on, in these batches of columns."""
    tied, keys = np.ones(table.n - 1, bool), np.zeros(table.d, bool)
    even_trends = []
    while tied.any():
        found = np.zeros(table.d, bool)
        for columns in groups:
            found[columns] = _is_key(table.block(columns), tied) & ~keys[columns]
        keys |= found
        still_tied = tied.copy()
        for column in table.block(np.flatnonzero(found)[:_MOST_KEYS]):
            steps = np.diff(np.nan_to_num(column.astype(float), posinf=0, neginf=0))
            if np.median(np.abs(steps)) == 0:
                still_tied &= steps == 0
            else:
                even_trends.append(_are_even(steps))
        if np.array_equal(still_tied, tied):
            break
        tied = still_tied
    by_measurement = bool(even_trends) and not any(even_trends)
    return Sorting(np.flatnonzero(keys), np.append(0, np.cumsum(~tied)), by_measurement)


def _are_even(steps: np.ndarray) -> bool:
    """Return whether a key rises in even steps, as time does.

    Months differ by a tenth, and one working day in five follows a weekend.
    """
    is_steady = abs(np.corrcoef(steps.cumsum(), np.arange(len(steps)))[0, 1]) > _STEADY
    return bool(is_steady or np.isclose(steps, np.median(steps), atol=0, rtol=0.1).mean() > 0.7)


def _is_key(block: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Return which columns never both rise and fall within ties, or keep their values together."""
    rises = ((block[:, 1:] > block[:, :-1]) & tied).sum(1)
    falls = ((block[:, 1:] < block[:, :-1]) & tied).sum(1)
    is_key = (rises == 0) | (falls == 0)
    for k in np.flatnonzero(~is_key & (rises + falls < len(tied) / 2)):
        is_key[k] = rises[k] + falls[k] < len(np.unique(block[k]))
    return is_key & (np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1))
