"""Moments from features rounded to bfloat16, whose products run at twice the rate or more.

The rounded features are kept as their bits, since XLA on a CPU widens bfloat16 even to slice it.
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.numerics import einsum
from ..ranks.intervals import Intervals
from .moments import centre, features, moments_of, sum_over_rows

# Beyond this, a tile's rounded features would take hundreds of megabytes.
MOST_KEPT_ROWS = 2**14
# Features that are not kept are made for this many rows at a time, and used while in the cache.
_FRESH_ROWS = 512
# So narrow a tied group changes no feature by a thousandth of its rounding.
_NEGLIGIBLE_WIDTH = 3e-5

#: Columns' ranks, or the bits of their features from mode 0 on, as [column, mode, row].
Cells = Intervals | Array
ModePairs = tuple[Sequence[int], Sequence[int]]


def kept(ranks: Intervals, last_mode: int) -> Cells:
    """Rounded features for many products to share, unless there are too many rows to keep."""
    return ranks if ranks.midpoint.shape[-1] > MOST_KEPT_ROWS else _bits(ranks, last_mode)


def block_moments(
    left: Cells, right: Cells, parts: Sequence[ModePairs], count: Array | None, widening: int
) -> tuple[list[Array], Array]:
    """As :func:`moments.block_moments`, for each of several rectangles of modes."""
    lead = (0,) if count is None else ()
    last_mode = max(max(modes) for part in parts for modes in part)

    def products(*sides: Cells) -> list[Array]:
        """Of two blocks, or of one with itself, where one rectangle can be another's mirror."""
        bits = [_bits(side, last_mode) for side in sides]
        found: dict[ModePairs, Array] = {}
        for rows, columns in parts:
            if len(sides) == 1 and (columns, rows) in found:
                found[rows, columns] = found[columns, rows].transpose(2, 3, 0, 1)
            else:
                found[rows, columns] = _product(
                    bits[0], bits[-1], (*lead, *rows), (*lead, *columns)
                )
        return list(found.values())

    if isinstance(left, Intervals) and isinstance(right, Intervals):
        summed = partial(sum_over_rows, products, chunk=_FRESH_ROWS * widening)
        # A tall table has so few blocks that most of its tiles are on the diagonal.
        if left.midpoint.shape == right.midpoint.shape:
            is_same = (left.midpoint == right.midpoint).all() & (left.width == right.width).all()
            sums = lax.cond(is_same, lambda: summed(left), lambda: summed(left, right))
        else:
            sums = summed(left, right)
    else:
        sums = sum_over_rows(products, left, right)
    found = [moments_of(part.swapaxes(1, 2), count) for part in sums]
    return [moments for moments, _ in found], found[0][1]


def pair_moments(left: Cells, right: Cells, modes: int) -> tuple[Array, Array]:
    """As :func:`moments.pair_moments`."""

    def product(*sides: Cells) -> Array:
        return einsum("pkn,pln->pkl", *(_values(_bits(side, modes)) for side in sides))

    return centre(sum_over_rows(product, left, right).transpose(1, 2, 0))


def _bits(cells: Cells, last_mode: int) -> Array:
    if not isinstance(cells, Intervals):
        return cells

    def rounded(ranks: Intervals) -> Array:
        exact = jax.vmap(lambda column: features(column, range(last_mode + 1)))(ranks)
        return lax.bitcast_convert_type(exact.astype(jnp.bfloat16), jnp.uint16)

    return lax.cond(
        (cells.width > _NEGLIGIBLE_WIDTH).any(),
        rounded,
        lambda ranks: rounded(Intervals(ranks.midpoint, None)),
        cells._replace(width=jnp.where(cells.width > _NEGLIGIBLE_WIDTH, cells.width, 0)),
    )


def _values(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.bfloat16)


def _product(left: Array, right: Array, rows: Sequence[int], columns: Sequence[int]) -> Array:
    """Sums as [k, left column, l, right column]."""
    a, b = left.swapaxes(0, 1)[np.array(rows)], right.swapaxes(0, 1)[np.array(columns)]
    flat = einsum("pn,qn->pq", *(_values(side.reshape(-1, side.shape[2])) for side in (a, b)))
    return flat.reshape(*a.shape[:2], *b.shape[:2])
