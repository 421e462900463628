"""The pure entry points. In the cosine basis the nine reflections of (4.7) are one series:

c(u, v) = 1 + Σ_kl w_k w_l C[k, l] φ_k(u) φ_l(v)
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from .._runtime.aliases import TableLike
from .._runtime.checks import check_count
from .._runtime.devices import require_device_memory
from .._runtime.numerics import concrete, nan_unless_positive
from . import kernels, quadrature
from .information import Resolution, block_sums, information
from .intervals import Intervals
from .kernels import Numbers, Scalar
from .moments import Steps, centre, pair_moments
from .quadrature import FLOOR
from .ranks import rank

_BLOCK = 40


def mi_matrix(
    x: TableLike,
    bandwidth: Numbers = None,
    *,
    kernel: str = "epanechnikov",
    floor: float = FLOOR,
    ceiling: float | None = None,
    modes: int | None = None,
    grid: int | None = None,
    softness: ArrayLike | None = None,
) -> Float[Array, "d d"]:
    """∬ c log c in nats for all pairs of columns.

    Args:
        x: Samples in rows. NaN is a missing value.
        bandwidth: One value in (0, 1], one per variable, or a d × d matrix with one per pair (its
            upper triangle is read). The default is :func:`default_bandwidth`. A traced one cannot
            be checked, and gives NaN unless it is positive.
        kernel: ``"epanechnikov"``, ``"biweight"`` or ``"triangular"``.
        floor: κ₁ of (4.8), the least value of the density, between 0 and 1.
        ceiling: κ₂ of (4.8), its greatest value, above 1. The default is no limit.
        modes: Cosine modes per axis. With a traced bandwidth the default comes from n alone, and
            suits bandwidths down to 3/4 of the default one. For a smaller h pass ``ceil(3.5/h)``.
        grid: Quadrature points per axis. The default is 1.5 per mode, and at least 16.
        softness: Use soft ranks, as in :func:`pseudo_observations`.

    Returns:
        A d × d matrix that is symmetric, never negative, and has a zero diagonal.

    >>> x = jax.random.normal(jax.random.key(0), (200, 2)).cumsum(1)
    >>> bool(jax.grad(lambda h: mi_matrix(x, h)[0, 1])(0.3) < 0)
    True
    """
    ranks = rank(x, softness)
    d = len(ranks.midpoint)
    h, modes, grid = settle(ranks, bandwidth, [(d,), (d, d)], modes, grid, floor, ceiling)
    needed = 4 * h.dtype.itemsize * d**2
    require_device_memory(needed, f"A {d:,} × {d:,} matrix", "Use mi_pairs, or fewer columns.")
    return matrix_from_ranks(ranks, h, kernel, modes, grid, floor, ceiling)


def density(
    x: TableLike,
    bandwidth: Numbers = None,
    *,
    kernel: str = "epanechnikov",
    floor: float = FLOOR,
    ceiling: float | None = None,
    modes: int | None = None,
    grid: int | None = None,
    softness: ArrayLike | None = None,
) -> Float[Array, "d d m m"]:
    """The truncated copula density (4.8) of every pair.

    Args:
        x, bandwidth, kernel, floor, ceiling, modes, grid, softness: As for :func:`mi_matrix`.

    Returns:
        A (d, d, m, m) array, where m is ``grid``. Entry [i, j, a, b] is at u_i = (a + ½) / m and
        u_j = (b + ½) / m.
    """
    ranks = rank(x, softness)
    d = len(ranks.midpoint)
    h, modes, grid = settle(ranks, bandwidth, [(d,), (d, d)], modes, grid, floor, ceiling)
    needed = 4 * h.dtype.itemsize * (d * grid) ** 2
    require_device_memory(needed, "The density of every pair", "Choose fewer columns.")
    return _density(ranks, h, kernel, modes, grid, floor, ceiling)


def mi_pairs(
    x: TableLike,
    pairs: Numbers,
    bandwidth: Numbers = None,
    *,
    kernel: str = "epanechnikov",
    floor: float = FLOOR,
    ceiling: float | None = None,
    modes: int | None = None,
    grid: int | None = None,
    softness: ArrayLike | None = None,
) -> Float[Array, " k"]:
    """:func:`mi_matrix` for the listed pairs alone.

    Args:
        x, kernel, floor, ceiling, modes, grid, softness: As for :func:`mi_matrix`.
        pairs: (k, 2) column numbers.
        bandwidth: One value in (0, 1], or one per listed pair. Otherwise as for :func:`mi_matrix`.

    Returns:
        The k values, in nats.
    """
    ranks = rank(x, softness)
    pairs = check_pairs(pairs, len(ranks.midpoint))
    h, modes, grid = settle(ranks, bandwidth, [(len(pairs),)], modes, grid, floor, ceiling)
    moments, _ = pair_moments(ranks.take(pairs[:, 0]), ranks.take(pairs[:, 1]), modes)
    w = kernels.mode_weights(jnp.broadcast_to(h, len(pairs)), modes, kernel).T
    coefficients = moments * w[:, None, None] * w[None, None]
    return information([coefficients], Resolution.of_first(modes, grid), floor, ceiling).nats[0]


def check_pairs(pairs: Numbers, d: int) -> Array:
    pairs = jnp.asarray(pairs)
    host = concrete(pairs)
    shaped = pairs.ndim == 2 and pairs.shape[1] == 2 and len(pairs) > 0 and pairs.dtype.kind in "iu"
    if not shaped or (host is not None and not ((host >= 0) & (host < d)).all()):
        raise ValueError(f"Expected pairs as a (k, 2) array of column numbers from 0 to {d - 1}.")
    return pairs


def settle(
    ranks: Intervals,
    bandwidth: Numbers,
    shapes: list[tuple[int, ...]],
    modes: int | None,
    grid: int | None = None,
    floor: Scalar = FLOOR,
    ceiling: Scalar | None = None,
) -> tuple[Array, int, int]:
    """The bandwidth as an array, and the static sizes. Values are checked unless traced."""
    n = ranks.midpoint.shape[1]
    if n < 2:
        raise ValueError(f"Expected at least 2 rows (samples); got {n}.")
    if concrete(floor) is not None and concrete(ceiling) is not None:
        kernels.check_truncation(floor, ceiling)
    bandwidth = kernels.default_bandwidth(n) if bandwidth is None else bandwidth
    kernels.check_bandwidth_shape(np.shape(bandwidth), shapes)
    host = concrete(bandwidth)
    smallest = None if host is None else float(kernels.check_bandwidth(host, shapes).min())
    modes = kernels.mode_count(n, smallest) if modes is None else check_count("modes", modes)
    grid = kernels.grid_size(modes) if grid is None else check_count("grid", grid)
    return nan_unless_positive(jnp.asarray(bandwidth, ranks.midpoint.dtype)), modes, grid


def _coefficients(
    ranks: Intervals, h: Array, kernel: str, resolution: Resolution, i: Array, j: Array
) -> Steps:
    """w_k w_l C[k, l] for the columns ``i`` against the columns ``j``."""
    (moments,), _ = centre(block_sums(ranks.take(i), ranks.take(j), resolution, has_mode_zero=True))
    i, j = i[:, None], j[None, :]
    if h.ndim == 2:
        sides = [h[jnp.minimum(i, j), jnp.maximum(i, j)]] * 2
    else:
        sides = [h[i], h[j]] if h.ndim else [h[None, None]] * 2
    of_left, of_right = (kernels.mode_weights(side, len(moments), kernel) for side in sides)
    return [moments * of_left.transpose(2, 0, 1)[:, :, None] * of_right.mT[None]]


@partial(jax.jit, static_argnums=(2, 3, 4))
def matrix_from_ranks(
    ranks: Intervals,
    h: Array,
    kernel: str,
    modes: int,
    grid: int,
    floor: Scalar,
    ceiling: Scalar | None,
) -> Array:
    """The upper triangle, one small block at a time."""
    d = len(ranks.midpoint)
    count = -(-d // _BLOCK)
    size = -(-d // count)
    columns = np.minimum(np.arange(count * size, dtype=np.int32), d - 1).reshape(count, size)
    resolution = Resolution.of_first(modes, grid)

    @jax.checkpoint  # A gradient then holds one block's densities at a time.
    def block(sides: tuple[Array, Array]) -> Array:
        coefficients = _coefficients(ranks, h, kernel, resolution, *sides)
        return information(coefficients, resolution, floor, ceiling).nats

    a, b = np.triu_indices(count)
    values = jax.lax.map(block, (columns[a], columns[b]))
    whole = jnp.zeros((count, count, size, size), h.dtype).at[a, b].set(values)
    upper = jnp.triu(whole.swapaxes(1, 2).reshape(count * size, -1)[:d, :d], 1)
    return upper + upper.T


@partial(jax.jit, static_argnums=(2, 3, 4))
def _density(
    ranks: Intervals,
    h: Array,
    kernel: str,
    modes: int,
    grid: int,
    floor: Scalar,
    ceiling: Scalar | None,
) -> Array:
    every = jnp.arange(len(ranks.midpoint))
    resolution = Resolution.of_first(modes, grid)
    coefficients = _coefficients(ranks, h, kernel, resolution, every, every)
    excess = quadrature.on_grid(coefficients, resolution.modes, grid)
    excess = excess.reshape(grid, grid, len(every), len(every)).transpose(2, 3, 1, 0)
    return jnp.clip(1 + excess, floor, ceiling)
