"""Conditional ranks: for each cell, the interval from F(x⁻ | covariates) to F(x | covariates)."""

from dataclasses import replace

import numpy as np

from .._runtime.memory import require_memory
from .._runtime.threads import map_on_cores
from ..ranks.intervals import MISSING, rank_intervals
from ..tables import Table
from ..tables.base import Adjustment
from ..tables.levels import Categories
from .design import Design, design_of
from .model import modelled_ends
from .projection import Projection

# Cells handled at a time: few enough for their working copies to stay in a CPU's cache.
_CACHED_CELLS = 2**15
_FLOAT = np.dtype(np.float32)


def adjusted(table: Table, covariates: Table) -> Table:
    """The table with conditional ranks in place of its values."""
    design = design_of(covariates)
    require_memory(8 * table.n * table.d, "The conditional ranks", "Choose fewer columns.")
    midpoints, widths = np.empty((2, table.d, table.n), _FLOAT)
    for part in table.batches(table.d):
        block = table.block(np.arange(table.d)[part])
        midpoints[part], widths[part] = conditional_intervals(block, design)
    categories = Categories.of(table)
    codes = dict(zip(categories.columns.tolist(), categories.codes, strict=True))
    adjustment = Adjustment(widths, design.basis, codes)
    return replace(table, values=midpoints.T, covariates=None, adjustment=adjustment)


def conditional_intervals(block: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Midpoints, with NaN if missing, and widths. ``block`` has a row for each column."""
    if design.groups is not None:
        return _within_groups(block, design.groups)
    midpoint, width = rank_intervals(block, _FLOAT)

    def adjust(part: slice) -> None:
        seen = midpoint[part] != MISSING
        centre, half = np.where(seen, midpoint[part], 0.5), width[part] / 2
        ends = np.stack([centre - half, centre + half])
        # Rounding must not leave the outermost ends just inside the range.
        margin = 0.25 / block.shape[1]
        ends = np.where(ends < margin, 0, np.where(ends > 1 - margin, 1, ends))
        low, high = modelled_ends(ends, Projection(design.basis, seen))
        midpoint[part], width[part] = np.where(seen, (low + high) / 2, np.nan), high - low

    step = max(1, _CACHED_CELLS // block.shape[1])
    map_on_cores(adjust, [slice(start, start + step) for start in range(0, len(block), step)])
    return midpoint, np.maximum(width, 0)


def _within_groups(block: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An untied cell keeps its share of the group as its width, so each group is uniform."""
    midpoint, width = np.empty((2, *block.shape), _FLOAT)
    for rows in np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1]):
        middle, share = rank_intervals(block[:, rows], _FLOAT)
        seen = middle != MISSING
        midpoint[:, rows] = np.where(seen, middle, np.nan)
        width[:, rows] = seen * np.maximum(share, 1 / np.maximum(seen.sum(1, keepdims=True), 1))
    return midpoint, width
