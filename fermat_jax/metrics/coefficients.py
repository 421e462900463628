"""On the device: the coefficients of a block of pairs in their columns' own directions.

A block's directions are laid end to end, the largest variance first, and multiplied a fixed number
at a time. So it is one small loop, which takes only the products that some pair needs, and a column
costs in proportion to its own directions.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.numerics import einsum, power_below
from .._runtime.padding import CHUNK_ROWS
from ..copula import moments
from ..ranks.intervals import Intervals
from .directions import Directions, Products, is_needed

# A product of fewer directions than this would run well below a CPU's rate.
_LEAST_PART = 128
# The cells of a tall block whose features are made at a time, and used while in a CPU's cache,
_CHUNK_CELLS = 2**17
# and the fewest rows, for a product at full rate.
_LEAST_CHUNK = 512


class Side(NamedTuple):
    cells: Intervals
    directions: Directions


class _Parts(NamedTuple):
    """A block's directions, numbered as in [column, direction]."""

    members: Array  # As [part, member].
    largest: Array  # Each part's largest variance.
    #: As [direction, column]: where each is among the members. None if they are in that order.
    places: Array | None


def coefficients(
    left: Side, right: Side, products: Products, count: Array | None, operand: str
) -> tuple[Array, Array]:
    """As [pair of directions, left column, right column], and each pair's number of rows.

    ``count`` is that number if nothing is missing. Without it, each pair is counted and centred on
    its own rows, by products with a first direction that is the indicator of being observed.
    """
    a, b = np.transpose(products.pairs)
    sums = _sums(left, right, products, count is None, operand)
    if count is None:
        count, rows = sums[0, :, 0], jnp.maximum(sums[:1, :, 0], 1)
        left_means, right_means = sums[1:, :, 0] / rows, sums[0, :, 1:].swapaxes(0, 1) / rows
        found = sums[a + 1, :, b + 1] / rows - left_means[a] * right_means[b]
    else:
        found = sums[a, :, b] / count
        if left.directions.loadings is not None:
            found -= left.directions.means.T[a, :, None] * right.directions.means.T[b, None, :]
    if left.directions.loadings is None:
        weights = jnp.sqrt(left.directions.variances[0])
        return found * (weights[a] * weights[b])[:, None, None], count
    # A pair leaves out the same products whichever columns share its block.
    variances = left.directions.variances.T[a, :, None], right.directions.variances.T[b, None, :]
    return jnp.where(is_needed(*variances), found, 0), count


def _sums(left: Side, right: Side, products: Products, has_missing: bool, operand: str) -> Array:
    """As [direction, left column, direction, right column]. Unneeded ones may be 0."""
    parts = _parts(left, has_missing), _parts(right, has_missing)
    is_due = is_needed(parts[0].largest[:, None], parts[1].largest[None, :])
    n = left.cells.midpoint.shape[1]
    chunk = rows_at_a_time(n, len(right.cells.midpoint))

    def add_chunk(index: Array, sums: Array) -> Array:
        def bits(side: Side) -> Array:
            cells = (lax.dynamic_slice_in_dim(part, index * chunk, chunk, 1) for part in side.cells)
            found = _features(Intervals(*cells), side.directions, products, has_missing)
            return _stored(found.reshape(-1, chunk).astype(operand))

        sides = bits(left), bits(right)

        def add_product(i: Array, j: Array, sums: Array) -> Array:
            rows = sides[0][parts[0].members[i]], sides[1][parts[1].members[j]]
            found = einsum("pn,qn->pq", *(lax.bitcast_convert_type(part, operand) for part in rows))
            corner = i, j, jnp.int32(0), jnp.int32(0)
            so_far = lax.dynamic_slice(sums, corner, (1, 1, *found.shape))
            return lax.dynamic_update_slice(sums, so_far + found[None, None], corner)

        return _over_staircase(add_product, is_due, sums)

    shape = (*is_due.shape, parts[0].members.shape[1], parts[1].members.shape[1])
    sums = lax.fori_loop(
        jnp.int32(0), jnp.int32(n // chunk), add_chunk, jnp.zeros(shape, jnp.float32)
    )
    sums = sums.swapaxes(1, 2).reshape(shape[0] * shape[2], -1)
    size = len(products.modes) + has_missing
    height, width = len(left.cells.midpoint), len(right.cells.midpoint)
    if parts[0].places is not None and parts[1].places is not None:
        sums = sums[parts[0].places.ravel()][:, parts[1].places.ravel()]
    return sums[: size * height, : size * width].reshape(size, height, size, width)


def rows_at_a_time(n: int, columns: int) -> int:
    """Of ``n`` padded rows, which it divides."""
    if n <= 2 * CHUNK_ROWS:
        return n
    return min(max(power_below(_CHUNK_CELLS / columns), _LEAST_CHUNK), CHUNK_ROWS)


def _over_staircase(
    step: Callable[[Array, Array, Array], Array], is_due: Array, state: Array
) -> Array:
    """``step(i, j, state)`` for each due (i, j), where those of a row come first in it."""
    lengths = is_due.sum(1, dtype=jnp.int32)

    def row(i: Array, state: Array) -> Array:
        return lax.fori_loop(jnp.int32(0), lengths[i], lambda j, state: step(i, j, state), state)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(is_due)), row, state)


def _parts(side: Side, has_missing: bool) -> _Parts:
    """Columns with directions of their own are cut finer, since their variances interleave."""
    variances = side.directions.variances
    if has_missing:
        variances = jnp.pad(variances, ((0, 0), (1, 0)), constant_values=1)
    (columns, size), total = variances.shape, variances.size
    numbers = np.arange(total, dtype=np.int32)
    if side.directions.loadings is None:
        length, places = columns * max(1, round(_LEAST_PART / columns)), None  # Whole modes.
        order = jnp.asarray(numbers.reshape(columns, size).T.ravel())
    else:
        length = max(_LEAST_PART, columns // 2)
        order = jnp.argsort(-variances.ravel()).astype(jnp.int32)
        places = jnp.zeros_like(order).at[order].set(numbers).reshape(columns, size).T
    length = min(length, total)
    members = jnp.pad(order, (0, -total % length)).reshape(-1, length)
    return _Parts(members, variances.ravel()[members[:, 0]], places)


def _features(
    cells: Intervals, directions: Directions, products: Products, has_missing: bool
) -> Array:
    """As [column, direction, row]. The indicator of being observed is mode 0.

    Plain modes are weighted later, in their products.
    """
    lead, loadings = int(has_missing), directions.loadings
    modes = products.modes if loadings is None else range(1, loadings.shape[2] + 1)
    found = jax.vmap(lambda column: moments.features(column, (*[0] * lead, *modes)))(cells)
    if loadings is None:
        return found
    if has_missing:
        loadings = jnp.pad(loadings, ((0, 0), (1, 0), (1, 0))).at[:, 0, 0].set(1)
    return einsum("cak,ckn->can", loadings, found.astype(jnp.float32))


def _stored(values: Array) -> Array:
    """XLA on a CPU widens a whole array of 16-bit floats to take a part, so their bits are kept."""
    return lax.bitcast_convert_type(values, jnp.uint16) if values.dtype.itemsize == 2 else values
