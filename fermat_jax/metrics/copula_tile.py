"""On the device: a tile of copula information in one tier, each of which is a program of its own.

A pair that a tier cannot trust gets ``DOUBTFUL``, and the engine hands it to the next one. Only a
pair's own data decides that, so no value depends on the rest of the tile.
"""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from .._runtime.aliases import AnyArray
from .._runtime.devices import Batching
from ..copula import moments, quadrature
from ..copula.kernels import grid_size
from ..ranks.intervals import Intervals
from . import screening
from .base import DOUBTFUL, measured
from .coefficients import Side, coefficients
from .directions import Directions, Products
from .loops import over_blocks, over_marked_blocks


class CopulaSettings(NamedTuple):
    modes: int
    floor: float
    ceiling: float | None
    has_missing: bool
    is_adjusted: bool
    min_shared: int
    batching: Batching
    side: int  # Of a block.
    tier: str = "full"  # Or "quick" or "middle".
    products: Products | None = None  # The quick tier's.


class Columns(NamedTuple):
    cells: Intervals
    weights: AnyArray
    count: AnyArray
    ties: AnyArray  # The chance that two rows are in one tied group.
    directions: Directions | None  # If there is a quick tier.


def copula_tile(settings: CopulaSettings, left: Columns, right: Columns, wanted: Array) -> Array:
    if settings.products is not None:
        quick = partial(_quick, settings, settings.products)
        return over_blocks(quick, left, right, wanted, settings.side)
    integrated = partial(_integrated, settings)
    if max(wanted.shape) > settings.side:
        return over_marked_blocks(integrated, left, right, wanted, settings.side)
    nothing = jnp.zeros(wanted.shape, left.weights.dtype)  # Without a loop it compiles sooner.
    return jax.lax.cond(wanted.any(), lambda: integrated(left, right), lambda: nothing)


def _integrated(settings: CopulaSettings, a: Columns, b: Columns) -> Array:
    """The middle tier, or the full one. Missing values and conditional ranks need centring."""
    modes, batching = settings.modes, settings.batching
    count = None if settings.has_missing or settings.is_adjusted else a.count[0]
    operand = None if settings.tier == "full" else batching.operand
    found, counts = moments.block_moments(a.cells, b.cells, modes, count, operand)
    v, w = (side.weights[:, :modes].T.astype(found.dtype) for side in (a, b))
    weighted = found * v[:, None, :, None] * w[None, :, None, :]
    if settings.tier == "middle":
        return _judged(settings, screening.middle(weighted, v[:, 0], _ties(a, b)), counts, a, b)
    truncation = settings.floor, settings.ceiling
    values = quadrature.information(weighted, grid_size(modes), *truncation)
    return measured(values, counts, settings.min_shared)


def _quick(settings: CopulaSettings, products: Products, a: Columns, b: Columns) -> Array:
    left, right = (Side(side.cells, cast(Directions, side.directions)) for side in (a, b))
    count = None if settings.has_missing else a.count[0].astype(jnp.float32)
    found, counts = coefficients(left, right, products, count, settings.batching.operand)
    estimate = screening.quick(
        found, products, left.directions, right.directions, settings.has_missing
    )
    return _judged(settings, estimate, counts, a, b)


def _ties(a: Columns, b: Columns) -> Array:
    return (a.ties[:, None] + b.ties[None, :]).astype(jnp.float32)


def _judged(
    settings: CopulaSettings, estimate: screening.Estimate, counts: Array, a: Columns, b: Columns
) -> Array:
    is_trusted = estimate.is_trusted(_ties(a, b), settings.batching.operand)
    values = jnp.where(is_trusted, estimate.value, DOUBTFUL)
    return measured(values, counts, settings.min_shared).astype(a.weights.dtype)
