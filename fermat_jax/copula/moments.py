"""Cosine features of ranks and their cross moments. None of this depends on the bandwidth.

The sines and cosines are polynomials, which run faster than XLA's own. An angle is reduced to a
share s of a turn, within ±½. The polynomials in s² are interpolants at Chebyshev's points, and need
half the terms of Taylor's series.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias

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
from .intervals import Intervals

#: A number for each left mode k, left column a, right mode l and right column b, in arrays as
#: [k, a, l, b]. Each array is a *step*: it takes the next few right modes, with as many of the
#: first left ones as these need. A single step is the whole square of modes.
Staircase: TypeAlias = list[Array]

# By the bytes of a float: the degree at which the error is about the rounding of the angle.
_DEGREES = {4: 5, 8: 10}

# So narrow an interval has the features of a point, even in float64.
_POINT = 1e-12


@jax.jit  # So that it is traced once for each shape.
def cos2pi(x: Array) -> Array:
    """Return cos(2πx)."""
    s = x - jnp.round(x)
    return _even_polynomial(np.cos, s)


@jax.jit
def sin2pi(x: Array) -> Array:
    """Return sin(2πx), which keeps its relative precision near 0."""
    s = x - jnp.round(x)
    return s * _even_polynomial(_sine_per_turn, s)


def _sine_per_turn(angle: np.ndarray) -> np.ndarray:
    """Return sin(2πs) / s at the angle 2πs, which is an even function."""
    return 2 * math.pi * np.sin(angle) / angle


def _even_polynomial(of_angle: Callable, s: Array) -> Array:
    """Approximate an even function of the angle 2πs, by Horner's rule in s²."""
    highest, *others = _polynomial_coefficients(of_angle, _DEGREES[s.dtype.itemsize])
    total, square = jnp.full_like(s, highest), s * s
    for coefficient in others:
        total = total * square + coefficient
    return total


@cache
def _polynomial_coefficients(of_angle: Callable, degree: int) -> list[float]:
    """Return the coefficients of the interpolant in s² on [0, ¼], the highest power first."""
    series = Chebyshev.interpolate(lambda t: of_angle(2 * math.pi * np.sqrt(t)), degree, (0, 0.25))
    return series.convert(kind=Polynomial).coef[::-1].tolist()


def features(
    ranks: Intervals, modes: Sequence[int], weights: Array | float = 1.0
) -> Float[Array, "r *cells"]:
    """Return each interval's mean of φ_k, with the modes k on a new first axis.

    At the midpoint u and the width w, that is √2 cos(πku) sin(πkw/2) / (πkw/2). A missing cell has
    0, and mode 0 is 1 for any other. ``weights`` multiply all modes but mode 0.

    Most of a tall table's time goes here, so the factors of the cell alone, with its one division,
    are kept apart from those of the mode alone.
    """
    chex.assert_equal_shape(ranks)
    k = np.asarray(modes, ranks.midpoint.dtype).reshape((-1,) + (1,) * ranks.midpoint.ndim)
    midpoint, width = ranks.midpoint[None], jnp.maximum(ranks.width[None], _POINT)
    is_seen = midpoint >= 0
    # Exactly 0 for a constant column too.
    cell_factor = (is_seen & (width < 1)).astype(width.dtype) / width
    mode_factor = weights * (math.sqrt(8) / math.pi / np.maximum(k, 1))
    values = cos2pi(k / 2 * midpoint) * sin2pi(k / 4 * width) * cell_factor * mode_factor
    return jnp.where(k == 0, is_seen.astype(values.dtype), values) if 0 in modes else values


def sum_over_rows(summand: Callable, *data: PyTree, chunk: int = CHUNK_ROWS) -> PyTree:
    """Add up ``summand(*data)`` over chunks of the last axis, which holds the table's rows.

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


def products(left: Array, right: Array, operand: str | None = None) -> Float[Array, "k a l b"]:
    """Sum, over the rows, feature k of each left column a times feature l of each right column b.

    Both sides are [feature, column, row], so all pairs of two blocks are one matrix product. Its
    operands may be rounded to a shorter type, and the sums are then in float32.
    """
    sides = (_rounded(side.reshape(-1, side.shape[2]), operand) for side in (left, right))
    # A TPU would fold the reshaping into the product, and take ten times as long to compile.
    flat = jax.lax.optimization_barrier(einsum("pn,qn->pq", *sides))
    return flat.astype(left.dtype).reshape(*left.shape[:2], *right.shape[:2])


def _rounded(values: Array, operand: str | None) -> Array:
    """Round to the type ``operand``, if there is one.

    bfloat16 is rounded on the bits, since XLA's cast looks for NaN and is slow on a CPU.
    """
    if operand != "bfloat16":
        return values.astype(operand or values.dtype)
    bits = jax.lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)
    return jax.lax.bitcast_convert_type(((bits + 0x8000) >> 16).astype(jnp.uint16), jnp.bfloat16)


def cross_sums(left: PyTree, right: PyTree, expand: Callable) -> Float[Array, "k l a b"]:
    """Return the :func:`products` of the features that ``expand`` makes of two blocks.

    The blocks may have any number of rows, and the axes of the features come first in the result.
    """
    return sum_over_rows(lambda a, b: products(expand(a), expand(b)), left, right).swapaxes(1, 2)


def pair_moments(
    left: Intervals, right: Intervals, modes: int
) -> tuple[Float[Array, "r 1 r p"], Float[Array, "1 p"]]:
    """Return C[k, l] and the number of shared rows, for the pairs (left[p], right[p]).

    The pairs are laid out as a block of one row, which is what ``information`` takes.
    """
    chex.assert_trees_all_equal_shapes(left, right)

    def product(left: Intervals, right: Intervals) -> Array:
        a, b = (jax.vmap(lambda r: features(r, range(modes + 1)))(side) for side in (left, right))
        return einsum("pkn,pln->pkl", a, b)

    sums = sum_over_rows(product, left, right).transpose(1, 2, 0)[:, None]
    (moments,), counts = centre([sums])
    return moments, counts


def centre(sums: Staircase) -> tuple[Staircase, Float[Array, "a b"]]:
    """Turn sums of products into each pair's covariances on its shared rows, and count those rows.

    The first feature of each side is mode 0, which is 1 where a value is observed. So a product
    with it is the other feature's sum over the shared rows.
    """
    first, *others = sums
    share = 1 / jnp.maximum(first[:1, :, :1], 1)
    left_means = share * first[1:, :, :1]
    covariances = [
        share * (step[1:] - left_means[: len(step) - 1] * step[:1])
        for step in (first[:, :, 1:], *others)
    ]
    return covariances, first[0, :, 0]
