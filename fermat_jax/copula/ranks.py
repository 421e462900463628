"""Ranks for the differentiable functions: hard ones with ties, and soft ones with gradients."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from .._runtime.columns import unit_range
from .._runtime.numerics import nan_unless_positive, working_dtype
from .intervals import MISSING, Intervals, rank_intervals

# Soft ranks compare this many pairs of cells at a time.
_COMPARISONS = 2**22


def rank_columns(columns: Array | np.ndarray, softness: ArrayLike | None = None) -> Intervals:
    """Return the ranks of [column, row] values on the device: soft ones if given a ``softness``.

    Host data gets its hard ranks on the host, since a cast to float32 first would create ties.
    """
    dtype = working_dtype(columns.dtype)
    if softness is not None:
        if isinstance(columns, np.ndarray):  # Soft ranks ignore units, and the cast would not.
            columns = unit_range(columns)
        return _soft_ranks(jnp.asarray(columns, dtype), jnp.asarray(softness, dtype))
    if isinstance(columns, np.ndarray):
        return Intervals(*map(jnp.asarray, rank_intervals(columns, dtype)))
    return _hard_ranks(jax.lax.stop_gradient(columns))


@jax.jit
@jax.vmap
def _hard_ranks(column: Array) -> Intervals:
    """Rank a column by counting the values below each cell, and those up to it."""
    dtype = working_dtype(column.dtype)
    missing = jnp.isnan(column)
    ordered = jnp.sort(column)
    low = jnp.searchsorted(ordered, column, side="left").astype(dtype)
    high = jnp.searchsorted(ordered, column, side="right").astype(dtype)
    observed = jnp.maximum((~missing).sum(dtype=jnp.int32), 1).astype(dtype)
    width = jnp.where((high - low > 1) & ~missing, (high - low) / observed, 0)
    return Intervals(midpoint=jnp.where(missing, MISSING, (low + high) / 2 / observed), width=width)


@jax.jit
def _soft_ranks(columns: Array, softness: Array) -> Intervals:
    """Rank each cell s as the mean over its column of sigmoid((x_s - x_t) / (softness × sd))."""
    seen = ~jnp.isnan(columns)
    share = _equal_shares(seen, columns.dtype)
    z = _in_units_of_softness(columns, softness)
    # A constant column is one tied group, as it is among hard ranks.
    is_constant = ~(jnp.nanmin(columns, 1, keepdims=True) < jnp.nanmax(columns, 1, keepdims=True))

    @jax.checkpoint
    def share_below(row: Array) -> Array:
        return (share * jax.nn.sigmoid(row[:, None] - z)).sum(1)

    rows_at_a_time = max(1, min(z.shape[1], _COMPARISONS // z.size))
    midpoint = jax.lax.map(share_below, z.T, batch_size=rows_at_a_time).T
    return Intervals(
        midpoint=jnp.where(seen, midpoint, MISSING), width=(seen & is_constant).astype(z.dtype)
    )


def _in_units_of_softness(columns: Array, softness: Array) -> Array:
    """Return (x - mean) / (softness × sd), with 0 for NaN and a huge finite number for ±∞."""
    is_finite = jnp.isfinite(columns)
    share = _equal_shares(is_finite, columns.dtype)
    # Infinite values are kept out of all arithmetic, and large ones are scaled before squaring.
    values = jnp.where(is_finite, columns, 0)
    size = jax.lax.stop_gradient(jnp.abs(values).max(1, keepdims=True))
    values = values / jnp.exp2(jnp.floor(jnp.log2(jnp.where(size > 0, size, 1))))
    centred = jnp.where(is_finite, values - (share * values).sum(1, keepdims=True), 0)
    variance = (share * centred**2).sum(1, keepdims=True)
    z = centred / (nan_unless_positive(softness) * jnp.sqrt(jnp.where(variance > 0, variance, 1)))
    return jnp.where(jnp.isinf(columns), jnp.sign(columns) * (jnp.finfo(z.dtype).max / 4), z)


def _equal_shares(mask: Array, dtype: np.dtype) -> Array:
    """Return the weights that turn a sum over a column's cells into the mean of its marked ones."""
    ones = mask.astype(dtype)
    return ones / jnp.maximum(ones.sum(1, keepdims=True), 1)
