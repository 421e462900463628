"""Differentiable estimates from a table's ranks: mutual information (4.9) and densities (4.8).

The ranks are [column, row]. The bandwidth ``h`` is one number, one per column, or a matrix whose
upper triangle has one per pair. The other arguments are those of ``public.mi_matrix``, checked.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from . import quadrature
from .information import Resolution, block_sums, information
from .intervals import Intervals
from .kernels import Scalar, mode_weights
from .moments import Staircase, centre, pair_moments

# The most columns on each side of a block of the matrix.
_BLOCK = 40


@partial(jax.jit, static_argnums=(2, 3, 4))
def information_matrix(
    ranks: Intervals,
    h: Array,
    kernel: str,
    modes: int,
    grid: int,
    floor: Scalar,
    ceiling: Scalar | None,
) -> Float[Array, "d d"]:
    """Return every pair's mutual information, from the upper triangle in small blocks."""
    d = len(ranks.midpoint)
    count = -(-d // _BLOCK)
    size = -(-d // count)
    # The last block is filled up with repeats of the last column.
    columns = np.minimum(np.arange(count * size, dtype=np.int32), d - 1).reshape(count, size)
    resolution = Resolution.of_first(modes, grid)

    @jax.checkpoint  # A gradient then holds one block's densities at a time.
    def measure_block(sides: tuple[Array, Array]) -> Array:
        coefficients = _coefficients(ranks, h, kernel, resolution, *sides)
        return information(coefficients, resolution, floor, ceiling).nats

    a, b = np.triu_indices(count)
    values = jax.lax.map(measure_block, (columns[a], columns[b]))
    blocks = jnp.zeros((count, count, size, size), h.dtype).at[a, b].set(values)
    upper = jnp.triu(blocks.swapaxes(1, 2).reshape(count * size, -1)[:d, :d], 1)
    return upper + upper.T


def information_of_pairs(
    ranks: Intervals,
    pairs: Array,
    h: Array,
    kernel: str,
    modes: int,
    grid: int,
    floor: Scalar,
    ceiling: Scalar | None,
) -> Float[Array, " k"]:
    """Return the mutual information of (k, 2) listed pairs. Here ``h`` is one number, or k."""
    moments, _ = pair_moments(ranks.take(pairs[:, 0]), ranks.take(pairs[:, 1]), modes)
    w = mode_weights(jnp.broadcast_to(h, len(pairs)), modes, kernel).T
    coefficients = moments * w[:, None, None] * w[None, None]
    return information([coefficients], Resolution.of_first(modes, grid), floor, ceiling).nats[0]


@partial(jax.jit, static_argnums=(2, 3, 4))
def densities(
    ranks: Intervals,
    h: Array,
    kernel: str,
    modes: int,
    grid: int,
    floor: Scalar,
    ceiling: Scalar | None,
) -> Float[Array, "d d m m"]:
    """Return every pair's truncated density on the grid, as [i, j, u_i, u_j]."""
    every = jnp.arange(len(ranks.midpoint))
    resolution = Resolution.of_first(modes, grid)
    coefficients = _coefficients(ranks, h, kernel, resolution, every, every)
    excess = quadrature.on_grid(coefficients, resolution.modes, grid)
    excess = excess.reshape(grid, grid, len(every), len(every)).transpose(2, 3, 1, 0)
    return jnp.clip(1 + excess, floor, ceiling)


def _coefficients(
    ranks: Intervals, h: Array, kernel: str, resolution: Resolution, i: Array, j: Array
) -> Staircase:
    """Return A[k, l] = w_k w_l C[k, l] for the columns ``i`` against the columns ``j``."""
    sums = block_sums(ranks.take(i), ranks.take(j), resolution, has_mode_zero=True)
    (moments,), _ = centre(sums)
    i, j = i[:, None], j[None, :]
    if h.ndim == 2:
        left_h = right_h = h[jnp.minimum(i, j), jnp.maximum(i, j)]
    elif h.ndim == 1:
        left_h, right_h = h[i], h[j]
    else:
        left_h = right_h = h[None, None]
    left_weights = mode_weights(left_h, len(moments), kernel)
    right_weights = mode_weights(right_h, len(moments), kernel)
    return [moments * left_weights.transpose(2, 0, 1)[:, :, None] * right_weights.mT[None]]
