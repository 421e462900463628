"""From weighted moments w_k w_l C[k, l] to a density on a midpoint grid and its information."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.numerics import einsum
from ..ranks.intervals import Intervals, cosine_features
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
) -> Float[Array, "*pairs"]:
    """∬ c log c (4.9) for each pair.

    A row of the grid at a time needs little memory, and a TPU compiles it ten times as fast.
    """
    r, pairs = len(weighted), math.prod(weighted.shape[2:])
    phi, flat = basis(range(1, r + 1), grid, weighted.dtype), weighted.reshape(r, r, pairs)

    @jax.checkpoint
    def add_row(total: Array, at_u: Array) -> tuple[Array, None]:
        along_v = einsum("k,klp->lp", at_u, flat)
        return total + integrand(einsum("bl,lp->bp", phi, along_v), floor, ceiling), None

    total = jax.lax.scan(add_row, jnp.zeros((grid, pairs), weighted.dtype), phi)[0]
    found = total.sum(0).reshape(weighted.shape[2:]) / grid**2
    # Unlike a maximum, this passes no gradient at 0, where that of a later log is not finite.
    return jnp.where(found <= 0, 0, found)
