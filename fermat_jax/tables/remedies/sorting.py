"""Finding the columns that a table is sorted by, which makes neighbours alike but does no harm."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._runtime.columns import batches
from ..base import Table
from ..convert import side_by_side

# So many keys at one level of the sorting are looked at.
_MOST_KEYS = 64
# Only the columns that are in order in so many first rows are read in full.
_FIRST_ROWS = 256
# The gaps of a sorted sample are exponential, so two in a row differ by half of their sum in the
# mean. Those of time differ by less: by 0.2 for working days.
_UNEVEN, _LEAST_STEPS = 0.35, 10
# Time in steps that fewer rows than this share, as quarters share a year, is the order of a series.
_ROWS_PER_PERIOD = 8
_TIME_NAME = re.compile(
    r"(?i)(.*[ _.])?(t|time|timestamp|date|year|day|hour|minute|second|step)s?([ _.(].*)?"
)
# So many columns that only rise or fall, and most of the table, are running totals and no keys.
_LEAST_TOTALS = 3


class Sorting(NamedTuple):
    """How a table's rows are sorted or grouped, by its variables or its covariates."""

    keys: np.ndarray  # The variables that they are sorted by.
    groups: np.ndarray  # By row: a number that rises where a key of few values changes.
    is_explicit: bool  # Whether any column says how they are sorted.
    by_measurement: bool  # Whether a key rises as a sorted sample does, and none as time would.
    is_series: bool  # Whether most columns only rise or fall, each in its own way.


def find_sorting(table: Table) -> Sorting:
    """Find the first key, then the key within its ties, and so on. It may be any column."""
    places = np.union1d(0, np.flatnonzero(_may_be_keys(table)))
    columns = table.take_columns(places)
    if table.covariates is not None:
        columns = side_by_side(columns, _renamed(table.covariates))
    tied, is_key = np.ones(table.n - 1, bool), np.zeros(columns.d, bool)
    uneven, totals = [], 0
    while tied.any():
        found = np.zeros(columns.d, bool)
        for part in batches(columns.d, table.n):
            found[part] = _is_key(columns.block(np.arange(columns.d)[part]), tied)
        found &= ~is_key
        is_key |= found
        totals = max(totals, found.sum() * tied.all())
        still_tied = tied.copy()
        for k in np.flatnonzero(found)[:_MOST_KEYS]:
            steps = _steps(columns.block(np.array([k]))[0])
            is_time = _is_named_as_time(columns.names[k])
            within = steps[tied & ~np.isnan(steps)]
            rows_per_value = len(within) / max(int(np.count_nonzero(within)), 1)
            if rows_per_value >= (_ROWS_PER_PERIOD if is_time else 2) or k in columns.unordered:
                still_tied &= ~(np.abs(steps) > 0)
            elif np.count_nonzero(within) >= _LEAST_STEPS:
                uneven.append(not is_time and _are_uneven(within))
        if np.array_equal(still_tied, tied):
            break
        tied = still_tied
    return Sorting(
        keys=places[is_key[: len(places)]],
        groups=np.append(0, np.cumsum(~tied)),
        is_explicit=bool(is_key.any()),
        by_measurement=bool(uneven) and all(uneven),
        is_series=bool(totals >= max(_LEAST_TOTALS, table.d / 2)),
    )


def _renamed(covariates: Table) -> Table:
    """Give the covariates names that no variable has, but that end in their own."""
    return Table(
        covariates.values,
        [f"covariate {k} {name}" for k, name in enumerate(covariates.names)],
        unordered=covariates.unordered,
    )


def _may_be_keys(table: Table) -> np.ndarray:
    """Return by column whether its first rows seldom go one way: as a key's do, within ties."""
    first, hopeful = table.take_rows(slice(_FIRST_ROWS)), np.zeros(table.d, bool)
    for part in batches(table.d, first.n):
        block = first.block(np.arange(table.d)[part])
        rises, falls = (block[:, 1:] > block[:, :-1]).sum(1), (block[:, 1:] < block[:, :-1]).sum(1)
        hopeful[part] = np.minimum(rises, falls) < first.n / 4
    return hopeful


def _is_key(block: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Return which columns never both rise and fall within ties, or keep their values together.

    Among few ties a column may do that by chance, and it then does no harm.
    """
    rises = ((block[:, 1:] > block[:, :-1]) & tied).sum(1)
    falls = ((block[:, 1:] < block[:, :-1]) & tied).sum(1)
    is_key = (rises == 0) | (falls == 0)
    stays = ((block[:, 1:] == block[:, :-1]) & tied).sum(1)
    for k in np.flatnonzero(~is_key & (rises + falls < stays)):
        changes = np.count_nonzero((np.abs(_steps(block[k])) > 0) & tied)
        is_key[k] = changes < pd.Series(block[k]).nunique()
    return is_key & (np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1))


def _steps(column: np.ndarray) -> np.ndarray:
    """Return each later row's change from the last finite value, or NaN if it has none."""
    values = pd.Series(np.where(np.isfinite(column), column, np.nan).astype(float))
    return (values - values.ffill().shift()).to_numpy()[1:]


def _is_named_as_time(name: Hashable) -> bool:
    return bool(_TIME_NAME.fullmatch(str(name)))


def _are_uneven(steps: np.ndarray) -> bool:
    """Return whether a key's steps are as uneven as those of a sorted sample, rounded or not."""
    sizes = np.abs(steps)
    both = sizes[1:] + sizes[:-1]
    return bool(np.mean(np.abs(np.diff(sizes))[both > 0] / both[both > 0]) > _UNEVEN)
