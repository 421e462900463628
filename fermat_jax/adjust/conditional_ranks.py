"""Conditional ranks: for each cell, the interval from F(x⁻ | covariates) to F(x | covariates)."""

import numpy as np

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.memory import require_memory
from .._runtime.threads import map_on_cores
from ..ranks.intervals import MISSING, Intervals, rank_intervals
from ..ranks.record import Ranks, conditional_record
from ..tables import Table
from .design import design_of
from .model import modelled_ends
from .projection import Projection

# The model keeps about twice as many working copies as ranking does.
_MODELLED_CELLS = CACHED_CELLS // 2


def adjusted(ranks: Ranks, covariates: Table) -> Ranks:
    """Conditional ranks, from plain ones."""
    design = design_of(covariates)
    require_memory(8 * ranks.n * ranks.d, "The conditional ranks", "Choose fewer columns.")
    midpoints, widths = np.empty((2, ranks.d, ranks.n), np.float32)
    for part in batches(ranks.d, ranks.n):
        columns = np.arange(ranks.d)[part]
        if design.groups is None:
            found = _given_model(ranks.intervals(columns, np.float32), design.basis)
        else:
            found = _within_groups(ranks.midranks(columns), design.groups)
        midpoints[part], widths[part] = found
    codes = ranks.categories.by_column()
    return conditional_record(Intervals(midpoints, widths), design.basis, codes, ranks.names)


def _given_model(intervals: Intervals, basis: np.ndarray) -> Intervals:
    """In place."""
    midpoint, width = intervals
    # Rounding must not leave the outermost ends just inside the range.
    margin = 0.25 / midpoint.shape[1]

    def adjust(part: slice) -> None:
        seen = midpoint[part] != MISSING
        centre, half = np.where(seen, midpoint[part], 0.5), width[part] / 2
        ends = np.stack([centre - half, centre + half])
        ends = np.where(ends < margin, 0, np.where(ends > 1 - margin, 1, ends))
        low, high = modelled_ends(ends, Projection(basis, seen))
        midpoint[part] = np.where(seen, (low + high) / 2, MISSING)
        width[part] = np.maximum(high - low, 0)

    map_on_cores(adjust, batches(len(midpoint), midpoint.shape[1], _MODELLED_CELLS))
    return intervals


def _within_groups(midranks: np.ndarray, groups: np.ndarray) -> Intervals:
    """An untied cell keeps its share of the group as its width, so each group is uniform."""
    midpoint, width = np.empty((2, *midranks.shape), np.float32)
    for rows in np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1]):
        middle, share = rank_intervals(midranks[:, rows], np.float32)
        seen = middle != MISSING
        midpoint[:, rows] = middle
        width[:, rows] = seen * np.maximum(share, 1 / np.maximum(seen.sum(1, keepdims=True), 1))
    return Intervals(midpoint, width)
