"""Cosine features of ranks and their cross moments. None of this depends on the bandwidth."""

import math
from collections.abc import Callable, Sequence

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.aliases import PyTree
from .._runtime.numerics import einsum
from ..ranks.cosines import Trigonometry, cosine_features
from ..ranks.intervals import Intervals

CHUNK_ROWS = 2048


def _sinpi(x: Array) -> Array:
    """sin(πx) as a polynomial. Unlike ``jnp.sin`` it vectorises on CPUs, where it is 20× faster."""
    whole = jnp.round(x)
    y = x - whole
    total = jnp.zeros_like(x)
    for m in reversed(range(6 if x.dtype == jnp.float32 else 11)):
        total = math.pi ** (2 * m + 1) / math.factorial(2 * m + 1) - y * y * total
    return y * total * (1 - 4 * (whole / 2 - jnp.floor(whole / 2)))


def _times_sinc(values: Array, x: Array) -> Array:
    x = jnp.maximum(x, 1e-9)
    return values * _sinpi(x) / (math.pi * x)


_POLYNOMIALS = Trigonometry(lambda k, u: _sinpi(k * u + 0.5), _times_sinc)


def features(ranks: Intervals, modes: Sequence[int]) -> Float[Array, "r *cells"]:
    """:func:`cosine_features` with 0 for a missing cell. Mode 0 is 1 for an observed one."""
    values = cosine_features(ranks, modes, functions=_POLYNOMIALS)
    if ranks.width is not None:
        chex.assert_equal_shape(ranks)
        values = jnp.where(ranks.width[None] < 1, values, 0)  # Exactly 0 for a constant column.
    is_mode_0 = np.equal(modes, 0).reshape((-1,) + (1,) * ranks.midpoint.ndim)
    return jnp.where(ranks.midpoint[None] < 0, 0, jnp.where(is_mode_0, 1, values))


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


def cross_sums(
    left: PyTree, right: PyTree, expand: Callable, expand_right: Callable | None = None
) -> Float[Array, "k l a b"]:
    """Σ over samples of feature k of each left column times feature l of each right column.

    All pairs of two blocks are one matrix product.
    """

    def product(left: PyTree, right: PyTree) -> Array:
        # Flat operands in this order keep XLA from copying the features or the result.
        a, b = expand(left).swapaxes(0, 1), (expand_right or expand)(right)
        flat = einsum("pn,qn->pq", a.reshape(-1, a.shape[2]), b.reshape(-1, b.shape[2]))
        return flat.reshape(*a.shape[:2], *b.shape[:2])

    return sum_over_rows(product, left, right).transpose(1, 2, 0, 3)


def block_moments(
    left: Intervals,
    right: Intervals,
    rows: Sequence[int],
    columns: Sequence[int],
    count: Array | None = None,
) -> tuple[Float[Array, "k l a b"], Array]:
    """C[k, l] for the given modes and every pair of two blocks, and each pair's count.

    ``count`` is the number of rows if nothing is missing. Without it, each pair is counted and
    centred on its own shared rows.
    """
    lead = (0,) if count is None else ()
    sums = cross_sums(
        left,
        right,
        lambda ranks: features(ranks, (*lead, *rows)),
        lambda ranks: features(ranks, (*lead, *columns)),
    )
    return moments_of(sums, count)


def pair_moments(
    left: Intervals, right: Intervals, modes: int
) -> tuple[Float[Array, "r r p"], Array]:
    """C and the count for each left column with the right column in the same place."""
    chex.assert_trees_all_equal_shapes(left, right)

    def product(left: Intervals, right: Intervals) -> Array:
        a, b = (jax.vmap(lambda r: features(r, range(modes + 1)))(side) for side in (left, right))
        return einsum("pkn,pln->pkl", a, b)

    return centre(sum_over_rows(product, left, right).transpose(1, 2, 0))


def moments_of(sums: Array, count: Array | None) -> tuple[Array, Array]:
    """Moments and counts. Without a ``count``, the sums' first row and column are mode 0."""
    return centre(sums) if count is None else (sums / count, count)


def centre(sums: Array) -> tuple[Array, Array]:
    """Covariances and counts, from sums whose first row and column are mode 0."""
    means = sums / jnp.maximum(sums[:1, :1], 1)
    return means[1:, 1:] - means[1:, :1] * means[:1, 1:], sums[0, 0]
