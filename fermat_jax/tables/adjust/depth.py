"""Estimating each row's sequencing depth from its total.

A column's own noise is part of the total, so with few columns, or a few large ones, adjusting for
the plain total makes them negatively dependent. Two steps undo that, and vanish for a wide table of
Poisson counts. An overdispersed column counts for less, and the estimate's own error is added.
"""

import numpy as np

from ..._runtime.checks import warn
from ..._runtime.columns import at_most, batches
from ..base import MIN_ROWS, Table
from ..covariates import complete_rows
from ..totals import count_columns, row_totals, zero_filled
from .design import design_of
from .factors import noise_in_order

#: The name of the covariate.
DEPTH = "library size"
# The weights and the depths are fitted in turns.
_ROUNDS = 4
# Counts are whole if they are so in this many rows, to within what undoing their logs leaves.
_EXAMINED_ROWS, _ROUNDING = 100, 0.05
# No one column may have all the weight.
_LEAST_UNIT = 1e-3
# Depths that barely vary are still told apart by this share of the estimate's variance.
_LEAST_SIGNAL = 0.05


def depth_covariate(counts: Table, covariates: Table | None) -> Table:
    """Estimate the depths, as a table of one column, from the columns that could be counts."""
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
    return Table(depth[:, None], [DEPTH])


def _basis(covariates: Table | None, n: int) -> np.ndarray:
    """Return the covariates' orthonormal functions, with 0 in a row that lacks a covariate.

    They span the constant, which is the only one if there are no covariates.
    """
    if covariates is None or len(rows := complete_rows(covariates)) < MIN_ROWS:
        return np.full((1, n), n**-0.5)
    known = design_of(covariates.take_rows(rows)).basis
    basis = np.zeros((len(known), n))
    basis[:, rows] = known
    return basis


def _are_whole(counts: Table, columns: np.ndarray) -> np.ndarray:
    """Return by column whether it has only whole numbers, in some evenly spaced rows."""
    rows = counts.take_rows(at_most(_EXAMINED_ROWS, counts.n))
    blocks = (rows.block(columns[part]) for part in batches(len(columns), rows.n))
    return np.concatenate([~(np.abs(x - x.round()) > _ROUNDING).any(1) for x in blocks])


def _depths(counts: Table, columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Estimate each row's depth, on an arbitrary increasing scale.

    A count has the mean μ = its column's mean × its row's depth, and the negative binomial variance
    unit μ + dispersion μ². The unit is what one count is worth: 1, or less in a column that was
    divided, as by a gene's length. The depths and the variances are fitted in turns.
    """
    depth = np.ones(counts.n)
    unit, dispersion, share = np.ones((3, len(columns)))
    are_whole = _are_whole(counts, columns)
    for turn in range(_ROUNDS):
        # These are by row: the weighted total, its mean at a depth of 1, the parts of its variance
        # from counting and from dispersion, and a sum that tells rows of one depth apart.
        total, expected, counting, excess, tie_break = np.zeros((5, counts.n))
        weighted = np.zeros(len(columns))
        shifts = np.linalg.qr((basis * depth).T)[0]
        for part, x, seen in zero_filled(counts, columns):
            mean = x.sum(1) / np.maximum(seen @ depth, 1e-30)
            if turn:  # The dispersion is the residual variance beyond Poisson's, over μ².
                squares = mean**2 * (seen @ depth**2)
                residual = (x * x).sum(1) - 2 * mean * (x @ depth) + squares
                # Differences between groups are no dispersion.
                between = x @ shifts - mean[:, None] * (seen @ (depth[:, None] * shifts))
                residual -= np.square(between).sum(1)
                residual *= (counts.n - 1) / max(counts.n - len(basis), 1)
                dispersion[part] = np.maximum(residual - x.sum(1), 0) / np.maximum(squares, 1e-30)
                # A column's own share of the depth hides as much of its noise.
                own = residual / np.maximum(x.sum(1) * (1 - share[part]), 1e-30)
                unit[part] = np.where(are_whole[part], 1, own.clip(_LEAST_UNIT, 1))
            weight = 1 / (unit[part] + dispersion[part] * mean)
            weighted[part] = weight * mean
            total += weight @ x
            expected += (weight * mean) @ seen
            counting += (weight**2 * unit[part] * mean) @ seen
            excess += (dispersion[part] * (weight * mean) ** 2) @ seen
            tie_break += mean @ x
        expected = np.maximum(expected, 1e-30)
        depth, share = total / expected, weighted / max(weighted.sum(), 1e-30)

    # The root of a count has a steady variance. A draw of its error is added to it.
    root = np.sqrt(depth)
    error = np.sqrt(counting + depth * excess) / expected / 2
    signal = max(1 - np.mean(error**2) / max(root.var(), 1e-30), _LEAST_SIGNAL)
    return root + error / np.sqrt(signal) * noise_in_order(np.stack([tie_break, root]), 1)[0]
