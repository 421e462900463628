"""Pseudo-observations: hard ranks with ties, and soft ranks that carry gradients."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from .._runtime.aliases import TableLike
from .._runtime.columns import unit_range
from .._runtime.numerics import concrete, nan_unless_positive, working_dtype
from .intervals import MISSING, Intervals, rank_intervals


def pseudo_observations(x: TableLike, *, softness: ArrayLike | None = None) -> Float[Array, "n d"]:
    """(rank - ½) / n in each column. Ties share their mean rank, and NaN stays NaN.

    With ``softness`` τ > 0 the rank of x_s is Σ_t sigmoid((x_s - x_t) / (τ sd)), so gradients
    reach the data. This costs O(n²) time per column and tends to the hard rank as τ → 0.

    Args:
        x: Samples in rows. NaN is a missing value, and n counts a column's other values.
        softness: τ, in standard deviations of the column. The default is hard ranks.

    Returns:
        The scaled ranks, between 0 and 1, in the shape of ``x``.

    >>> pseudo_observations(jnp.array([[3.0], [1.0], [3.0], [2.0]])).ravel().tolist()
    [0.75, 0.125, 0.75, 0.375]
    """
    midpoint = rank(x, softness).midpoint.T
    return jnp.where(midpoint < 0, jnp.nan, midpoint)


def rank(x: TableLike, softness: ArrayLike | None = None, like: TableLike = None) -> Intervals:
    """Host data is ranked on the host, since a cast to float32 first would create ties.

    A frame's columns are put in the order of those of ``like``, if they have the same names.
    """
    columns: Array | np.ndarray
    if isinstance(x, jax.Array):
        if x.ndim != 2 or 0 in x.shape or jnp.iscomplexobj(x):
            raise ValueError(
                f"Expected a real 2-D array with samples in rows; got {x.dtype} of shape {x.shape}."
            )
        columns = x.T
    elif type(x) is np.ndarray and x.ndim == 2 and x.size and x.dtype.kind in "iuf":
        columns = np.ascontiguousarray(x.T)
    else:
        from ..estimators.inputs import ordered_columns

        columns = ordered_columns(x, like)
    dtype = working_dtype(columns.dtype)
    if softness is not None:
        if (value := concrete(softness)) is not None and not value > 0:
            raise ValueError(f"softness must be positive, or None for hard ranks; got {value}.")
        if isinstance(columns, np.ndarray):  # Soft ranks ignore units, and the cast would not.
            columns = unit_range(columns)
        return _soft_ranks(jnp.asarray(columns, dtype), jnp.asarray(softness, dtype))
    if isinstance(columns, np.ndarray):
        return Intervals(*map(jnp.asarray, rank_intervals(columns, dtype)))
    return _hard_ranks(jax.lax.stop_gradient(columns))


@jax.jit
@jax.vmap
def _hard_ranks(column: Array) -> Intervals:
    dtype, missing = working_dtype(column.dtype), jnp.isnan(column)
    ordered = jnp.sort(column)
    low, high = (
        jnp.searchsorted(ordered, column, side=side).astype(dtype) for side in ("left", "right")
    )
    observed = jnp.maximum((~missing).sum(dtype=jnp.int32), 1).astype(dtype)
    width = jnp.where((high - low > 1) & ~missing, (high - low) / observed, 0)
    return Intervals(jnp.where(missing, MISSING, (low + high) / 2 / observed), width)


@jax.jit
def _soft_ranks(columns: Array, softness: Array) -> Intervals:
    seen, is_finite = ~jnp.isnan(columns), jnp.isfinite(columns)
    share, finite_share = (
        mask.astype(columns.dtype)
        / jnp.maximum(mask.astype(columns.dtype).sum(1, keepdims=True), 1)
        for mask in (seen, is_finite)
    )
    # Infinite values are kept out of all arithmetic, and large ones are scaled before squaring.
    values = jnp.where(is_finite, columns, 0)
    size = jax.lax.stop_gradient(jnp.abs(values).max(1, keepdims=True))
    values = values / jnp.exp2(jnp.floor(jnp.log2(jnp.where(size > 0, size, 1))))
    centred = jnp.where(is_finite, values - (finite_share * values).sum(1, keepdims=True), 0)
    variance = (finite_share * centred**2).sum(1, keepdims=True)
    z = centred / (nan_unless_positive(softness) * jnp.sqrt(jnp.where(variance > 0, variance, 1)))
    z = jnp.where(jnp.isinf(columns), jnp.sign(columns) * (jnp.finfo(z.dtype).max / 4), z)
    # A constant column is one tied group, as it is among hard ranks.
    is_constant = ~(jnp.nanmin(columns, 1, keepdims=True) < jnp.nanmax(columns, 1, keepdims=True))

    @jax.checkpoint
    def below(row: Array) -> Array:
        return (share * jax.nn.sigmoid(row[:, None] - z)).sum(1)

    midpoint = jax.lax.map(below, z.T, batch_size=max(1, min(z.shape[1], 2**22 // z.size))).T
    return Intervals(jnp.where(seen, midpoint, MISSING), (seen & is_constant).astype(z.dtype))
