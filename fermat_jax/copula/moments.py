"""Cosine features of ranks and their cross moments. None of this depends on the bandwidth.

An angle is reduced to a share s of a turn, within ±½. The polynomials in s² are interpolants at
Chebyshev's points, and need half the terms of Taylor's series.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import Chebyshev, Polynomial

from .._runtime.aliases import PyTree
from .._runtime.devices import CHUNK_ROWS
from .._runtime.numerics import einsum
from ..ranks.intervals import Intervals

# By the bytes of a float: the degree at which the error is about the rounding of the angle.
_DEGREES = {4: 5, 8: 10}

# So narrow an interval has the features of a point, even in float64.
_POINT = 1e-12


@jax.jit  # So that it is traced once for each shape.
def cos2pi(x: Array) -> Array:
    """cos(2πx)."""
    s = x - jnp.round(x)
    return _even(np.cos, s)


@jax.jit
def sin2pi(x: Array) -> Array:
    """sin(2πx), which keeps its relative precision near 0."""
    s = x - jnp.round(x)
    return s * _even(_sine_per_turn, s)


def _sine_per_turn(angle: np.ndarray) -> np.ndarray:
    return 2 * math.pi * np.sin(angle) / angle


def _even(of_angle: Callable, s: Array) -> Array:
    """By Horner's rule in s²."""
    highest, *others = _coefficients(of_angle, _DEGREES[s.dtype.itemsize])
    total, square = jnp.full_like(s, highest), s * s
    for coefficient in others:
        total = total * square + coefficient
    return total


@cache
def _coefficients(of_angle: Callable, degree: int) -> list[float]:
    series = Chebyshev.interpolate(lambda t: of_angle(2 * math.pi * np.sqrt(t)), degree, (0, 0.25))
    return series.convert(kind=Polynomial).coef[::-1].tolist()


def features(
    ranks: Intervals, modes: Sequence[int], weights: Array | float = 1.0
) -> Float[Array, "r *cells"]:
    """Each interval's mean of φ_k: √2 cos(πku) sin(πkw/2) / (πkw/2), at midpoint u and width w.

    A missing cell has 0, and mode 0 is 1 for any other. ``weights`` multiply the later modes.
    Most of a tall table's time goes here, so the factors of the cell alone, with its one division,
    are kept apart from those of the mode alone.
    """
    chex.assert_equal_shape(ranks)
    k = np.asarray(modes, ranks.midpoint.dtype).reshape((-1,) + (1,) * ranks.midpoint.ndim)
    midpoint, width = ranks.midpoint[None], jnp.maximum(ranks.width[None], _POINT)
    is_seen = midpoint >= 0
    # Exactly 0 for a constant column too.
    of_cell = (is_seen & (width < 1)).astype(width.dtype) / width
    of_mode = weights * (math.sqrt(8) / math.pi / np.maximum(k, 1))
    values = cos2pi(k / 2 * midpoint) * sin2pi(k / 4 * width) * of_cell * of_mode
    return jnp.where(k == 0, is_seen.astype(values.dtype), values) if 0 in modes else values


def sum_over_rows(summand: Callable, *data: PyTree, chunk: int = CHUNK_ROWS) -> PyTree:
    """``summand(*data)`` added up over chunks of the last axis.

    This bounds memory, and keeps float32 sums accurate over millions of rows.
    """
    chex.assert_equal_shape_suffix(jax.tree.leaves(data), 1)
    n = jax.tree.leaves(data)[0].shape[-1]
    if n <= 2 * chunk:
        return summand(*data)
    whole, rest = divmod(n, chunk)

    def part(start: Array | int, size: int) -> PyTree:
        return summand(
            *jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, start, size, a.ndim - 1), data)
        )

    def add(total: PyTree, start: Array) -> tuple[PyTree, None]:
        return jax.tree.map(jnp.add, total, part(start, chunk)), None

    shapes = jax.eval_shape(lambda: part(0, chunk))
    first = part(n - rest, rest) if rest else jax.tree.map(jnp.zeros_like, shapes)
    return jax.lax.scan(add, first, chunk * jnp.arange(whole, dtype=jnp.int32))[0]


def cross_sums(left: PyTree, right: PyTree, expand: Callable) -> Float[Array, "k l a b"]:
    """Σ over samples of feature k of each left column times feature l of each right column.

    All pairs of two blocks are one matrix product.
    """

    def product(left: PyTree, right: PyTree) -> Array:
        a, b = expand(left), expand(right)
        flat = einsum("pn,qn->pq", a.reshape(-1, a.shape[2]), b.reshape(-1, b.shape[2]))
        # A TPU would fold the reshaping into the product, and take ten times as long to compile.
        return jax.lax.optimization_barrier(flat).reshape(*a.shape[:2], *b.shape[:2])

    return sum_over_rows(product, left, right).swapaxes(1, 2)


def block_moments(
    left: Intervals, right: Intervals, modes: int, count: Array | None = None
) -> tuple[Float[Array, "k l a b"], Array]:
    """C[k, l] for every pair of two blocks, and each pair's count.

    ``count`` is the number of rows if nothing is missing. Without it, each pair is counted and
    centred on its own shared rows.
    """

    def expand(ranks: Intervals) -> Array:
        return features(ranks, range(0 if count is None else 1, modes + 1))

    sums = cross_sums(left, right, expand)
    return centre(sums) if count is None else (sums / count.astype(sums.dtype), count)


def pair_moments(
    left: Intervals, right: Intervals, modes: int
) -> tuple[Float[Array, "r r p"], Array]:
    """C and the count for each left column with the right column in the same place."""
    chex.assert_trees_all_equal_shapes(left, right)

    def product(left: Intervals, right: Intervals) -> Array:
        a, b = (jax.vmap(lambda r: features(r, range(modes + 1)))(side) for side in (left, right))
        return einsum("pkn,pln->pkl", a, b)

    return centre(sum_over_rows(product, left, right).transpose(1, 2, 0))


def centre(sums: Array) -> tuple[Array, Array]:
    """Covariances and counts, from sums whose first row and column are mode 0."""
    means = sums / jnp.maximum(sums[:1, :1], 1)
    return means[1:, 1:] - means[1:, :1] * means[:1, 1:], sums[0, 0]
