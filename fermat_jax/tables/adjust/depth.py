"""Each row's sequencing depth, from its total.

A column's own noise is part of the total, so with few columns, or a few large ones, adjusting for
the plain total makes them negatively dependent. Two steps undo that, and vanish for a wide table of
Poisson counts. An overdispersed column counts for less, and the estimate's own error is added.
"""

import numpy as np

from ..._runtime.checks import warn
from ..base import MIN_ROWS, Table
from ..covariates import complete_rows
from ..totals import count_columns, row_totals, zero_filled
from .design import design_of
from .factors import noise_in_order

# The weights and the depths are fitted in turns.
_ROUNDS = 4
# Depths that barely vary are still told apart by this share of the estimate's variance.
_LEAST_SIGNAL = 0.05


def depth_covariate(counts: Table, covariates: Table | None) -> Table:
    """From a table's numeric columns, of which those without negative values count."""
    columns = count_columns(counts)
    totals = row_totals(counts, columns)
    if np.allclose(totals, totals[0], rtol=1e-4, atol=0):
        warn(
            "Every row has the same total, so library_size adjusts for nothing. For proportions, "
            "name the parts that dominate in covariates=."
        )
        depth = np.zeros(counts.n)
    else:
        depth = _depths(counts, columns, _basis(covariates, counts.n))
    return Table(depth[:, None], ["library size"])


def _basis(covariates: Table | None, n: int) -> np.ndarray:
    """Orthonormal functions of the covariates that span 1, with 0 in a row that lacks one."""
    if covariates is None or len(rows := complete_rows(covariates)) < MIN_ROWS:
        return np.full((1, n), n**-0.5)
    known = design_of(covariates.take_rows(rows)).basis
    basis = np.zeros((len(known), n))
    basis[:, rows] = known
    return basis


def _depths(counts: Table, columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """In an arbitrary increasing scale. A count's variance is taken as μ + dispersion μ²."""
    depth, dispersion = np.ones(counts.n), np.ones(len(columns))
    for turn in range(_ROUNDS):
        total, expected, counting, excess, tie_break = np.zeros((5, counts.n))
        shifts = np.linalg.qr((basis * depth).T)[0]
        for part, x, seen in zero_filled(counts, columns):
            mean = x.sum(1) / np.maximum(seen @ depth, 1e-30)
            if turn:
                squares = mean**2 * (seen @ depth**2)
                residual = (x * x).sum(1) - 2 * mean * (x @ depth) + squares
                # Differences between groups are no dispersion.
                between = x @ shifts - mean[:, None] * (seen @ (depth[:, None] * shifts))
                residual -= np.square(between).sum(1)
                residual *= (counts.n - 1) / max(counts.n - len(basis), 1)
                dispersion[part] = np.maximum(residual - x.sum(1), 0) / np.maximum(squares, 1e-30)
            weight = 1 / (1 + dispersion[part] * mean)
            total += weight @ x
            expected += (weight * mean) @ seen
            counting += (weight**2 * mean) @ seen
            excess += (dispersion[part] * (weight * mean) ** 2) @ seen
            tie_break += mean @ x
        expected = np.maximum(expected, 1e-30)
        depth = total / expected
    root = np.sqrt(depth)
    error = np.sqrt(counting + depth * excess) / expected / 2
    signal = max(1 - np.mean(error**2) / max(root.var(), 1e-30), _LEAST_SIGNAL)
    return root + error / np.sqrt(signal) * noise_in_order(np.stack([tie_break, root]), 1)[0]
