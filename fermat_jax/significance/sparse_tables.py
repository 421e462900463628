"""How far the G statistic of a sparse table is from χ², in its first three cumulants.

Each cell is taken as a Poisson count O with mean e, and adds S = 2 (O log(O / e) - O + e). Fixing
the margins removes the part of S that is a row's plus a column's multiple of O, and each cell's
leverage of what is left (after McCullagh, 1986).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from .._runtime.columns import BLOCK_CELLS
from ..ranks.record import Ranks

# Below this range a cell adds nothing, and above it a cell is within 0.1% of its limit.
_LOG_MEANS = np.linspace(np.log(1e-5), np.log(400), 500)
_COUNTS = 600


class Cumulants(NamedTuple):
    """By pair, each over its value for χ²."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray


def cumulant_ratios(ranks: Ranks, cells: np.ndarray, i: np.ndarray, j: np.ndarray) -> Cumulants:
    """For listed pairs. An ordered column counts as its number of equally likely ``cells``."""
    found = np.ones((3, len(i)))
    # Pairs are taken together if their tables are of about one size.
    sizes = 2 ** np.ceil(np.log2(np.maximum(ranks.categories.levels[np.stack([i, j])], 1))).astype(
        int
    )
    for rows, columns in np.unique(sizes, axis=1).T:
        alike = np.flatnonzero((sizes[0] == rows) & (sizes[1] == columns))
        step = max(1, BLOCK_CELLS // max(8 * rows * columns, ranks.n * ranks.has_missing))
        for part in np.split(alike, range(step, len(alike), step)):
            a = _margins(ranks, cells, i[part], j[part], rows)
            b = _margins(ranks, cells, j[part], i[part], columns)
            found[:, part] = _ratios(a, b, ranks.shared_rows(i[part], j[part]))
    return Cumulants(*found)


class _Margins(NamedTuple):
    """As [pair, kind of level]."""

    share: np.ndarray
    repeats: np.ndarray  # How many levels have that share.


def _margins(
    ranks: Ranks,
    cells: np.ndarray,
    own: np.ndarray,
    partner: np.ndarray,
    size: int,
) -> _Margins:
    """Of the ``own`` columns, on the rows that each shares with its partner."""
    if size == 1:
        return _Margins(1 / cells[own, None], cells[own, None])
    if ranks.has_missing:
        shared = np.unpackbits(ranks.seen[partner], axis=1, count=ranks.n)
        counts = _level_counts(np.where(shared, ranks.categories.codes_of(own), -1), size)
    else:
        distinct, which = np.unique(own, return_inverse=True)
        counts = np.array(
            [_level_counts(ranks.categories.codes_of(k[None]), size)[0] for k in distinct]
        )
        counts = counts[which]
    return _Margins(counts / np.maximum(counts.sum(1, keepdims=True), 1), 1.0 * (counts > 0))


def _level_counts(codes: np.ndarray, size: int) -> np.ndarray:
    places = codes + size * np.arange(len(codes))[:, None]
    return np.bincount(places[codes >= 0], minlength=size * len(codes)).reshape(-1, size)


def _ratios(rows: _Margins, columns: _Margins, n: np.ndarray) -> np.ndarray:
    a, b = rows.share[:, :, None], columns.share[:, None, :]
    in_rows, in_columns = rows.repeats[:, :, None], columns.repeats[:, None, :]
    e, free = n[:, None, None] * a * b, (1 - a) * (1 - b)
    log_e = np.log(np.maximum(e, 1e-30))
    mean, slope, r_d2, r2, r2_d, r3 = (np.interp(log_e, _LOG_MEANS, m) for m in _cell_moments())
    slope -= (slope * a * in_rows).sum(1, keepdims=True)
    slope -= (slope * b * in_columns).sum(2, keepdims=True)
    by_cell = (
        mean - (1 - free) * r_d2 / 2,
        (free * r2 + e * slope**2) / 2,
        free * (r3 + 3 * slope * r2_d + e * slope**2 * (3 * r_d2 + slope)) / 8,
    )
    totals = np.array([(in_rows * in_columns * term).sum((1, 2)) for term in (free, *by_cell)])
    return np.where(totals[0] > 1e-6, totals[1:] / np.maximum(totals[0], 1e-6), 1)


@cache
def _cell_moments() -> list[np.ndarray]:
    """With D = O - e and S = mean + slope D + R: those two, E[R D²] / e, E[R²], E[R² D], E[R³]."""
    e, counts = np.exp(_LOG_MEANS), np.arange(_COUNTS)[:, None]
    chance, d = np.exp(xlogy(counts, e) - e - gammaln(counts + 1)), counts - e
    s = 2 * (xlogy(counts, counts / e) - d)
    mean, slope = (chance * s).sum(0), (chance * s * d).sum(0) / e
    r = s - mean - slope * d
    return [mean, slope, *((chance * term).sum(0) for term in (r * d**2 / e, r**2, r**2 * d, r**3))]
