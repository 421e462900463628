"""A tile of copula information: the kernel of ``copula.information`` on each of its blocks.

A screened tile gives ``DOUBTFUL`` for a pair that needs more modes, and the engine then runs the
same function at a finer resolution on those pairs. Only a pair's own data decides that, so no value
depends on the rest of the tile.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.aliases import AnyArray
from .._runtime.devices import CHUNK_ROWS, VECTOR, Batching
from .._runtime.numerics import largest_divisor
from . import screening
from .directions import Directions, sums_by_directions
from .information import Resolution, block_sums, folded_features, folded_sums, information
from .intervals import MISSING, Intervals
from .loops import over_blocks, over_marked_blocks
from .moments import Staircase, centre

#: What a screened tile gives for a pair that is to be refined.
DOUBTFUL = np.inf


class Columns(NamedTuple):
    """One side of a copula tile. Each array has a row for each of its columns."""

    cells: Intervals  # The ranks, as [column, row], padded with missing rows.
    weights: AnyArray  # w_k, as [column, mode].
    count: AnyArray  # The table's rows without the padding, repeated for each column.
    ties: AnyArray  # The chance that two rows are in one tied group.
    directions: Directions | None  # None unless they save products.
    folded: Array | None = None  # Folded features, which a tile makes once for all its blocks.


class CopulaSettings(NamedTuple):
    """All that one pass over a copula tile treats as static."""

    resolution: Resolution
    floor: float  # κ₁ of (4.8), the least value of a density.
    ceiling: float | None  # κ₂ of (4.8), its greatest value, if there is one.
    has_missing: bool  # Whether any cell of the table is missing.
    is_adjusted: bool  # Whether the ranks are conditional on covariates.
    min_shared: int  # A pair with fewer shared rows gives NaN.
    batching: Batching  # The sizes that suit the device.
    block: tuple[int, int]  # The most left and right columns of a block.
    screens: bool = False  # Whether this is the coarse pass, which may leave pairs in doubt.
    refines: bool = False  # Whether it measures those pairs, which are scattered over the tile.
    #: The rows that are folded: fewer than the padded ones, since products then take all the time.
    folded_rows: int | None = None

    @property
    def centres_pairs(self) -> bool:
        """Whether each pair is centred on its own shared rows.

        Features have a mean of 0 unless some rows are missing or the ranks are conditional.
        """
        return self.has_missing or (self.is_adjusted and not self.resolution.is_folded)

    def rows_at_a_time(self, n: int, columns: int) -> int:
        """Return a divisor of the n padded rows whose features fit in a CPU's cache."""
        most = min(self.batching.values // columns, CHUNK_ROWS * self.batching.widening)
        return n if n <= 2 * CHUNK_ROWS else largest_divisor(n, most)


def copula_tile(settings: CopulaSettings, left: Columns, right: Columns, wanted: Array) -> Array:
    """Return the information of the wanted pairs, as [left column, right column]."""
    loop = over_marked_blocks if settings.refines else over_blocks
    left, right = _prepared(settings, left), _prepared(settings, right)
    block = settings.block
    if settings.resolution.is_folded:
        block = _folded_side(wanted.shape[0], block[0]), _folded_side(wanted.shape[1], block[1])
    return loop(partial(_measure_block, settings), left, right, wanted, block)


def _folded_side(tile: int, most: int) -> int:
    """Return the side of a folded tile's blocks, which need only fill a CPU's vectors.

    That is because the features are made for the whole tile. Smaller blocks then waste fewer pairs
    on the diagonal.
    """
    vectors, rest = divmod(tile, VECTOR)
    return most if rest else VECTOR * largest_divisor(vectors, most // 2 // VECTOR)


def measured(values: Array, counts: Array, least: int) -> Array:
    """Return the values, with NaN for each pair that has fewer than ``least`` shared rows."""
    return jnp.where(counts < least, jnp.nan, values)


def _prepared(settings: CopulaSettings, side: Columns) -> Columns:
    """Keep only what this pass takes of a side, and fold its features if the pass is folded."""
    weights = side.weights[:, np.subtract(settings.resolution.modes, 1)]
    side = side._replace(weights=weights, directions=side.directions if settings.screens else None)
    if not settings.resolution.is_folded:
        return side
    cells = Intervals(*(part[:, : settings.folded_rows] for part in side.cells))
    folded = folded_features(cells, _weights_for_means(side), settings.resolution)
    if settings.is_adjusted:
        means = folded.sum(2, keepdims=True) / side.count[0]
        folded = jnp.where(cells.midpoint[:, None] == MISSING, 0, folded - means)
    return side._replace(folded=folded)


def _weights_for_means(side: Columns) -> Array:
    """Return the weights over √n, with which a sum of products over all rows is their mean."""
    return side.weights * jnp.sqrt(1 / side.count[0])


def _measure_block(settings: CopulaSettings, left: Columns, right: Columns) -> Array:
    """Return one block's information, with ``DOUBTFUL`` for the pairs that need refining."""
    resolution = settings.resolution
    coefficients, counts = _coefficients(settings, left, right)
    nats, least_density = information(coefficients, resolution, settings.floor, settings.ceiling)
    if settings.screens:
        ties = left.ties[:, None] + right.ties[None, :]
        is_doubtful = screening.is_spoiled_by_rounding(nats, ties, resolution.operand)
        if not resolution.is_folded:
            is_doubtful |= screening.is_rough(coefficients, counts, left.weights[0])
        if settings.has_missing:  # Gaps can make c negative, and truncating it leaves a kink.
            is_doubtful |= least_density < 0
        nats = jnp.where(is_doubtful, DOUBTFUL, nats)
    return measured(nats, counts, settings.min_shared)


def _coefficients(
    settings: CopulaSettings, left: Columns, right: Columns
) -> tuple[Staircase, Array]:
    """Return each pair's A[k, l], or its folded sums, and its number of shared rows."""
    resolution, centres = settings.resolution, settings.centres_pairs
    if left.folded is not None and right.folded is not None:
        return folded_sums(left.folded, right.folded, resolution), left.count[0]

    def summed_weights(side: Columns) -> Array:
        if centres:  # Mode 0 comes first, and is not smoothed.
            return jnp.pad(side.weights, ((0, 0), (1, 0)), constant_values=1)
        return _weights_for_means(side)

    cells = left.cells, right.cells
    weights = summed_weights(left), summed_weights(right)
    chunk = settings.rows_at_a_time(left.cells.midpoint.shape[1], len(right.count))
    if left.directions is None or right.directions is None:
        sums = block_sums(*cells, resolution, centres, weights, chunk)
    else:
        directions = left.directions, right.directions
        sums = sums_by_directions(cells, directions, resolution, centres, weights, chunk)
    return centre(sums) if centres else (sums, left.count[0])
