"""From weighted moments w_k w_l C[k, l] to a density on a midpoint grid and its information."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics import einsum

FLOOR = 1e-6
# Grid values held at once: few enough to stay in a CPU's cache.
_BATCH_VALUES = 2**18


def basis(modes: Sequence[int], grid: int, dtype: Any) -> np.ndarray:
    """φ_k at the grid's midpoints, with one row per point."""
    points = (np.arange(grid) + 0.5) / grid
    return (np.sqrt(2) * np.cos(np.pi * np.outer(points, modes))).astype(dtype)


def excess(weighted: Float[Array, "r r"], grid: int) -> Float[Array, "m m"]:
    """c(u, v) - 1 for one pair, before truncation."""
    phi = basis(range(1, len(weighted) + 1), grid, weighted.dtype)
    return einsum("bl,al->ab", phi, einsum("ak,kl->al", phi, weighted))


def integrand(excess: Array, floor: Any, ceiling: Any) -> Array:
    """c log c with c truncated (4.8), less a term that integrates to 0 but cancels rounding."""
    c = jnp.clip(1 + excess, floor, ceiling)
    return c * jnp.log(c) - excess


def information(
    weighted: Float[Array, "r r *pairs"], grid: int, floor: Any = FLOOR, ceiling: Any = None
) -> Float[Array, "*pairs"]:
    """∬ c log c (4.9) for each pair."""
    r = len(weighted)
    flat = weighted.reshape(r * r, -1).T.reshape(-1, r, r)
    values = jax.lax.map(
        jax.checkpoint(lambda pair: integrand(excess(pair, grid), floor, ceiling).mean()),
        flat,
        batch_size=max(1, min(len(flat), 2 ** int(np.log2(_BATCH_VALUES / grid**2)))),
    )
    return jnp.maximum(values, 0).reshape(weighted.shape[2:])
