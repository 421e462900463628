"""A tile of copula information in one tier, each of which is a program of its own.

A pair that a tier cannot trust gets ``DOUBTFUL``, and the engine hands it to the next one.
Only a pair's own data decides that, so no value depends on the rest of the tile.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.devices import Batching
from .._runtime.numerics import largest_divisor
from ..copula import moments, quadrature
from ..copula.kernels import grid_size
from .integral import estimate
from .loops import over_blocks, over_marked_blocks, take
from .plan import Plan
from .products import Columns, coefficients, products

#: What a tile gives for a pair that it leaves to the next tier.
DOUBTFUL = np.inf
# The integral reads each term many times, so it takes a strip of a block that stays in a CPU's
# cache: this many times the values of a step.
_STRIP_STEPS = 2
# Directions have a strip transposed, and its rows must then fill two vectors.
_LEAST_STRIP = 32


class CopulaSettings(NamedTuple):
    modes: int
    floor: float
    ceiling: float | None
    has_missing: bool
    is_adjusted: bool
    min_shared: int
    batching: Batching
    block: tuple[int, int]
    plan: Plan | None = None  # None for the full tier.
    gathers: bool = False  # For wanted pairs that are scattered over the tile.


def copula_tile(settings: CopulaSettings, left: Columns, right: Columns, wanted: Array) -> Array:
    measure = partial(_full, settings)
    if settings.plan is not None:
        measure = partial(_screened, settings, settings.plan)
    loop = over_marked_blocks if settings.gathers else over_blocks
    return loop(measure, left, right, wanted, settings.block)


def measured(values: Array, counts: Array, least: int) -> Array:
    """NaN for a pair with too few shared rows."""
    return jnp.where(counts < least, jnp.nan, values)


def _full(settings: CopulaSettings, a: Columns, b: Columns) -> Array:
    """Missing values and conditional ranks need centring."""
    count = None if settings.has_missing or settings.is_adjusted else a.count[0]
    found, counts = moments.block_moments(a.cells, b.cells, settings.modes, count)
    weighted = found * a.weights.T[:, None, :, None] * b.weights.T[None, :, None, :]
    truncation = settings.floor, settings.ceiling
    values = quadrature.information(weighted, grid_size(settings.modes), *truncation)
    return measured(values, counts, settings.min_shared)


def _screened(settings: CopulaSettings, plan: Plan, a: Columns, b: Columns) -> Array:
    if not plan.least:  # A square takes every product, so directions would save none.
        a, b = a._replace(directions=None), b._replace(directions=None)
    # Directions bring the means of conditional ranks with them.
    is_centred = not (settings.has_missing or (settings.is_adjusted and a.directions is None))
    rectangles = products(a, b, plan, is_centred, settings.batching)
    height, width = len(a.count), len(b.count)
    most = _STRIP_STEPS * settings.batching.values // (sum(plan.lengths) * width)
    size = largest_divisor(height, max(most, _LEAST_STRIP))

    def of_strip(rows: Array) -> Array:
        # Unlike a slice, a gather is not fused into its readers, whose loops then vectorise.
        left = take(a, rows)
        parts = [part._replace(sums=take(part.sums, rows)) for part in rectangles]
        terms, counts = coefficients(parts, left, b, plan, is_centred)
        values, is_trusted = estimate(terms, plan, left, b, settings.batching.operand)
        return measured(jnp.where(is_trusted, values, DOUBTFUL), counts, settings.min_shared)

    found = lax.map(of_strip, np.arange(height, dtype=np.int32).reshape(-1, size))
    return found.reshape(height, width).astype(a.weights.dtype)
