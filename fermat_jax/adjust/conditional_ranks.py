"""Conditional ranks: for each cell, the interval from F(x⁻ | covariates) to F(x | covariates)."""

import jax
import numpy as np

from .._runtime.columns import batches
from .._runtime.devices import in_batches
from .._runtime.memory import require_memory
from .._runtime.padding import columns_per_batch, pad_rows
from ..ranks.intervals import MISSING, Intervals, rank_intervals
from ..ranks.record import Ranks, conditional_record
from ..tables import Table
from .design import design_of
from .model import Regression, modelled
from .projection import Projection


def adjusted(ranks: Ranks, covariates: Table) -> Ranks:
    """Conditional ranks, from plain ones."""
    design = design_of(covariates)
    require_memory(8 * ranks.n * ranks.d, "The conditional ranks", "Choose fewer columns.")
    midpoints, widths = np.empty((2, ranks.d, ranks.n), np.float32)
    if design.groups is None:
        _fill_by_model(Intervals(midpoints, widths), ranks, design.basis)
    else:
        for part in batches(ranks.d, ranks.n):
            midpoints[part], widths[part] = _within_groups(
                ranks.midranks(np.arange(ranks.d)[part]), design.groups
            )
    codes = ranks.categories.by_column()
    return conditional_record(Intervals(midpoints, widths), design.basis, codes, ranks.names)


def _fill_by_model(into: Intervals, ranks: Ranks, basis: np.ndarray) -> None:
    on_device = jax.device_put(pad_rows(basis, 0))

    def adjust(columns: np.ndarray) -> tuple[()]:
        midpoint, width = ranks.intervals(columns, np.float32)
        inverses = (
            Projection(basis, midpoint != MISSING).all_inverses() if ranks.has_missing else None
        )
        plain = Intervals(pad_rows(midpoint, MISSING), pad_rows(width, 0))
        found = modelled(plain, Regression(on_device, inverses), ranks.n)
        for whole, part in zip(into, jax.device_get(found), strict=True):
            whole[columns] = part[:, : ranks.n]
        return ()

    # Columns that need no transform are kept together, which spares their batches that step.
    in_batches(adjust, columns_per_batch(ranks.n), np.argsort(ranks.ties, kind="stable"))


def _within_groups(midranks: np.ndarray, groups: np.ndarray) -> Intervals:
    """An untied cell keeps its share of the group as its width, so each group is uniform."""
    midpoint, width = np.empty((2, *midranks.shape), np.float32)
    for rows in np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1]):
        middle, share = rank_intervals(midranks[:, rows], np.float32)
        seen = middle != MISSING
        midpoint[:, rows] = middle
        width[:, rows] = seen * np.maximum(share, 1 / np.maximum(seen.sum(1, keepdims=True), 1))
    return Intervals(midpoint, width)
