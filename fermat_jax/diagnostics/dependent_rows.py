"""Signs that a table's rows are not independent samples, which every p-value assumes."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime.checks import is_silenced, listed, warn
from .._runtime.columns import batches
from ..ranks.intervals import MISSING, rank_intervals
from ..tables.base import Table

# Evenly spaced columns and one stretch of rows are examined, so that the checks cost little.
_MOST_COLUMNS = 64
_MOST_ROWS = 2000
# Below this, neither a trend nor a chance repeat can be told from dependence.
_LEAST_ROWS = 20

# Neighbouring rows are compared with rows this far apart, which share any trend with them.
_FAR_LAG = 3
# The trend has one cosine for this many rows, up to a limit.
_ROWS_PER_COSINE = 25
_MOST_COSINES = 10
# In a table sorted by a measurement, other columns may follow it too closely for that trend. With
# this many rows the neighbours are near enough for it not to matter.
_LEAST_SORTED_ROWS = 500
# The chance that either test of neighbouring rows fires on independent ones.
_FALSE_ALARMS = 0.001
# How much more far rows must differ than neighbours. An AR(1) series reaches it at 0.3, where
# the variance of a correlation is a fifth too large.
_LEAST_EXCESS = 0.4

# Fewer repeated rows than this, or than this share of the distinct ones, do no harm.
_LEAST_REPEATED = 3
_LEAST_REPEATED_SHARE = 0.02
# Chance leaves more rows half alike than wholly alike. Copying leaves under this many per copy.
_HALF_ALIKE_PER_REPEATED = 0.2


def warn_of_dependent_rows(table: Table) -> None:
    live = np.flatnonzero(~table.summary.uninformative)
    if is_silenced() or len(live) < 2 or table.n < _LEAST_ROWS:
        return
    columns = live[:: -(-len(live) // _MOST_COLUMNS)]
    if copies := _copied_rows(table, columns):
        warn(
            f"The rows are not independent samples: {copies:,} of {table.n:,} repeat another row, "
            "as after a bootstrap or a join. Unrelated columns will then get edges. Drop the "
            "duplicates; to resample, use edge_stability, which draws without replacement."
        )
    elif len(series := _series(table, columns)):
        warn(
            "The rows are not independent samples: neighbouring rows are alike, as in a time "
            f"series, in {listed((table.names[k] for k in series), 3)} of the columns examined. "
            "Unrelated columns will then get edges. Fit the differences between rows "
            "(frame.diff()), or rows far enough apart."
        )


def _copied_rows(table: Table, columns: np.ndarray) -> int:
    """How many rows repeat another, or 0 if chance explains them."""
    first, second = np.array_split(columns, 2)
    halves = [_row_hashes(table, first)]
    if len(np.unique(halves[0], return_counts=True)[1]) == table.n:
        return 0
    halves.append(_row_hashes(table, second))
    counts = np.unique(halves[0] + halves[1], return_counts=True)[1]
    repeated = np.count_nonzero(counts > 1)
    if repeated < max(_LEAST_REPEATED, _LEAST_REPEATED_SHARE * len(counts)):
        return 0
    half_alike = len(counts) - min(len(np.unique(half)) for half in halves)
    by_chance = half_alike > _HALF_ALIKE_PER_REPEATED * repeated or len(counts) < _LEAST_ROWS
    return 0 if by_chance else table.n - len(counts)


def _row_hashes(table: Table, columns: np.ndarray) -> np.ndarray:
    """Equal for rows that agree in these columns. Sums of them hash the columns' union."""
    hashes = np.zeros(table.n, np.uint64)
    for part in batches(len(columns), table.n):
        bits = table.block(columns[part]).astype(np.float64).view(np.uint64)
        # Multiplying by a large odd number for each column, and folding, scatters the bits.
        odd = (2 * columns[part, None].astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
        for _ in range(2):
            bits = (bits ^ (bits >> 32)) * odd
        hashes += bits.sum(0)
    return hashes


class _Sorting(NamedTuple):
    keys: np.ndarray  # The columns that the rows are sorted or grouped by.
    group: np.ndarray  # For each row, a number that changes where a key of few values does.
    by_measurement: bool  # Whether some key rises unevenly, and none evenly, as time would.


def _series(table: Table, columns: np.ndarray) -> np.ndarray:
    """The columns whose neighbouring rows are alike beyond a trend, the clearest first."""
    first_rows, live = (
        table.take_rows(slice(_MOST_ROWS)),
        np.flatnonzero(~table.summary.uninformative),
    )
    sorting = _find_sorting(first_rows, [live[part] for part in batches(len(live), table.n)])
    columns = np.setdiff1d(columns, [*sorting.keys, *table.unordered])
    if len(columns) < 2 or (sorting.by_measurement and table.n < _LEAST_SORTED_ROWS):
        return columns[:0]
    x = _detrended_ranks(first_rows.block(columns))
    group = sorting.group + _runs(first_rows.covariates)
    within_group = group[_FAR_LAG:] == group[:-_FAR_LAG]
    lags = x[:, _FAR_LAG:], x[:, _FAR_LAG - 1 : -1], x[:, :-_FAR_LAG]
    now, near, far = (lagged[:, within_group] for lagged in lags)
    excess = _ratio(((now - far) ** 2).sum(1), ((now - near) ** 2).sum(1)) - 1
    # With independent rows these terms have mean 0 and are uncorrelated, whatever the columns are.
    terms = now * (near - far)
    z_by_column, z_together = _z_score(terms), _z_score(terms.sum(0))
    widespread = z_together > -ndtri(_FALSE_ALARMS) and np.median(excess) > _LEAST_EXCESS
    clear = (z_by_column > -ndtri(_FALSE_ALARMS / len(columns))) & (excess > _LEAST_EXCESS)
    # A few columns may be exact functions of the one that the table is sorted by.
    some = clear.sum() >= 2 and not len(sorting.keys)
    flagged = excess > _LEAST_EXCESS if widespread else clear & some
    return columns[flagged][np.argsort(-z_by_column[flagged], kind="stable")]


def _runs(covariates: Table | None) -> np.ndarray | int:
    """For each row, a number that changes with any covariate that keeps its levels together."""
    if covariates is None:
        return 0
    block = covariates.block(np.arange(covariates.d))
    runs = (np.diff(block, prepend=block[:, :1]) != 0).cumsum(1)
    levels = np.array([len(np.unique(column)) for column in block])
    return runs[(runs[:, -1] < levels) & (2 * levels <= covariates.n)].sum(0)


def _find_sorting(table: Table, groups: list[np.ndarray]) -> _Sorting:
    """Among these groups of columns: the first key, then the key within its ties, and so on."""
    tied, keys = np.ones(table.n - 1, bool), np.zeros(table.d, bool)
    even_trends = []
    while tied.any():
        found = np.zeros(table.d, bool)
        for columns in groups:
            found[columns] = _is_key(table.block(columns), tied) & ~keys[columns]
        keys |= found
        still_tied = tied.copy()
        for column in table.block(np.flatnonzero(found)[:_MOST_COLUMNS]):
            steps = np.diff(np.nan_to_num(column.astype(float), posinf=0, neginf=0))
            if np.median(np.abs(steps)) == 0:
                still_tied &= steps == 0
            else:
                even_trends.append(_are_even(steps))
        if np.array_equal(still_tied, tied):
            break
        tied = still_tied
    by_measurement = bool(even_trends) and not any(even_trends)
    return _Sorting(np.flatnonzero(keys), np.append(0, np.cumsum(~tied)), by_measurement)


def _are_even(steps: np.ndarray) -> bool:
    """Months differ by a tenth, and one working day in five follows a weekend."""
    return bool(np.isclose(steps, np.median(steps), atol=0, rtol=0.1).mean() > 0.7)


def _is_key(block: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """Which columns never both rise and fall between ``tied`` rows, or keep values together."""
    rises = ((block[:, 1:] > block[:, :-1]) & tied).sum(1)
    falls = ((block[:, 1:] < block[:, :-1]) & tied).sum(1)
    is_key = (rises == 0) | (falls == 0)
    for k in np.flatnonzero(~is_key & (rises + falls < len(tied) / 2)):
        is_key[k] = rises[k] + falls[k] < len(np.unique(block[k]))
    return is_key & (np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1))


def _detrended_ranks(block: np.ndarray) -> np.ndarray:
    n = block.shape[1]
    midpoint = rank_intervals(block).midpoint
    seen = midpoint != MISSING
    centred = np.where(seen, midpoint - 0.5, 0)
    waves = np.arange(1, min(n // _ROWS_PER_COSINE + 1, _MOST_COSINES) + 1)
    cosines = np.sqrt(2 / n) * np.cos(np.pi * np.outer(waves, np.arange(n) + 0.5) / n)
    trend = np.einsum("ik,kn->in", np.einsum("in,kn->ik", centred, cosines), cosines)
    return np.where(seen, centred - trend, 0)


def _z_score(terms: np.ndarray) -> np.ndarray:
    return _ratio(terms.sum(-1), np.sqrt((terms**2).sum(-1)))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.maximum(below, np.finfo(np.float32).tiny)
