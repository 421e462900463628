"""From weighted moments w_k w_l C[k, l] to a density on a midpoint grid and its information."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.devices import CPU
from .._runtime.numerics import einsum, power_below
from ..ranks.cosines import cosine_features
from ..ranks.intervals import Intervals
from .kernels import Scalar

FLOOR = 1e-6


def basis(modes: Sequence[int], grid: int, dtype: np.dtype | type) -> np.ndarray:
    """φ_k at the grid's midpoints, with one row per point."""
    points = (np.arange(grid) + 0.5) / grid
    return np.ascontiguousarray(cosine_features(Intervals(points, None), modes).T, dtype)


def excess(weighted: Float[Array, "r r"], grid: int) -> Float[Array, "m m"]:
    """c(u, v) - 1 for one pair, before truncation."""
    phi = basis(range(1, len(weighted) + 1), grid, weighted.dtype)
    return einsum("bl,al->ab", phi, einsum("ak,kl->al", phi, weighted))


def integrand(excess: Array, floor: Scalar, ceiling: Scalar | None) -> Array:
    """c log c with c truncated (4.8), less a term that integrates to 0 but cancels rounding."""
    c = jnp.clip(1 + excess, floor, ceiling)
    return c * jnp.log(c) - excess


def information(
    weighted: Float[Array, "r r *pairs"],
    grid: int,
    floor: Scalar = FLOOR,
    ceiling: Scalar | None = None,
    batch_values: int = CPU.values,
) -> Float[Array, "*pairs"]:
    """∬ c log c (4.9) for each pair."""
    r, pairs = len(weighted), math.prod(weighted.shape[2:])
    phi = basis(range(1, r + 1), grid, weighted.dtype)
    width = min(pairs, power_below(batch_values / grid**2))

    @jax.checkpoint
    def batch(moments: Array) -> Array:
        # Pairs stay on the last axis, so each step is one plain product.
        half = einsum("ak,kp->ap", phi, moments.reshape(r, -1)).reshape(grid, r, width)
        whole = einsum("bl,lp->bp", phi, half.swapaxes(0, 1).reshape(r, -1))
        return integrand(whole, floor, ceiling).reshape(-1, width).mean(0)

    flat = jnp.pad(weighted.reshape(r * r, pairs), ((0, 0), (0, -pairs % width)))
    values = jax.lax.map(batch, flat.reshape(r * r, -1, width).swapaxes(0, 1)).ravel()
    return jnp.maximum(values[:pairs], 0).reshape(weighted.shape[2:])
