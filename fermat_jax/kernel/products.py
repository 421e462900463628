"""The coefficients A[k, l] that a plan asks for, for a block of pairs, by matrix products."""

from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import AnyArray, PyTree
from .._runtime.devices import Batching
from .._runtime.numerics import einsum, largest_divisor
from .._runtime.padding import CHUNK_ROWS
from ..copula import moments
from ..ranks.intervals import Intervals
from .loops import over_due
from .plan import Directions, Plan

# A product of fewer directions than this would run well below a CPU's rate.
_LEAST_PART = 128


class Columns(NamedTuple):
    """A block, with a row of each array for each column."""

    cells: Intervals
    weights: AnyArray
    count: AnyArray
    ties: AnyArray  # The chance that two rows are in one tied group.
    directions: Directions | None  # For the staircase, if they save products.


class Rectangle(NamedTuple):
    """Sums over rows, for some left features with some right ones.

    A feature is known by its place among the plan's modes, or among a column's directions.
    """

    left: range
    right: range
    sums: Array  # As [left feature, left column, right feature, right column].


class Terms(NamedTuple):
    """The coefficients are ``factor`` times ``values``."""

    left: np.ndarray  # Each term's feature on the left,
    right: np.ndarray  # and on the right.
    values: Array  # As [term, left column, right column].
    factor: Array


def products(
    left: Columns, right: Columns, plan: Plan, is_centred: bool, batching: Batching
) -> list[Rectangle]:
    """Unless the features are centred already, a first one is the indicator of being observed."""
    modes = plan.modes if is_centred else (0, *plan.modes)
    if left.directions is None:
        return _by_modes(left, right, modes, _lengths(plan, is_centred), batching)
    if not is_centred:
        left, right = _with_indicator(left), _with_indicator(right)
    return [_by_directions(left, right, modes, plan.least, batching)]


def coefficients(
    rectangles: list[Rectangle], left: Columns, right: Columns, plan: Plan, is_centred: bool
) -> tuple[Terms, Array]:
    """With each pair's number of rows. If need be, a pair is centred on those rows."""
    lengths, pairs, parts = _lengths(plan, is_centred), [], []
    for part in rectangles:
        kept = np.array([(k, m) for k, m in product(part.left, part.right) if m < lengths[k]])
        parts.append(part.sums[kept[:, 0] - part.left[0], :, kept[:, 1] - part.right[0]])
        pairs.append(kept)
    (k, m), values = np.concatenate(pairs).T, jnp.concatenate(parts)
    if is_centred:
        count = left.count[0].astype(jnp.float32)
        factor = 1 / count
    else:
        place = np.zeros((len(lengths),) * 2, int)
        place[k, m] = np.arange(len(k))
        k, m = (side[(k > 0) & (m > 0)] for side in (k, m))
        count, means = values[0], values / jnp.maximum(values[:1], 1)
        values = means[place[k, m]] - means[place[k, 0]] * means[place[0, m]]
        k, m, factor = k - 1, m - 1, jnp.float32(1)
    if left.directions is not None:
        a, b = _directions(left), _directions(right)
        if a.means is not None and b.means is not None:
            values -= count * a.means.T[k, :, None] * b.means.T[m, None, :]
        # A pair leaves out the same products whichever columns share its block.
        is_taken = a.variances.T[k, :, None] * b.variances.T[m, None, :] > plan.least
        values = jnp.where(is_taken, values, 0)
    return Terms(k, m, values, factor), count


def _lengths(plan: Plan, is_centred: bool) -> list[int]:
    """The plan's, with the indicator if there is one."""
    if is_centred:
        return list(plan.lengths)
    return [length + 1 for length in (len(plan.modes), *plan.lengths)]


def rows_at_a_time(n: int, columns: int, batching: Batching) -> int:
    """Of ``n`` padded rows, which it divides. On a CPU, their features are used while in cache."""
    if n <= 2 * CHUNK_ROWS:
        return n
    return largest_divisor(n, min(batching.values // columns, CHUNK_ROWS * batching.widening))


def _over_chunks(
    add: Callable, zeros: PyTree, left: Columns, right: Columns, batching: Batching
) -> PyTree:
    """``add(sums, left, right)`` for each chunk of rows."""
    n = left.cells.midpoint.shape[1]
    chunk = rows_at_a_time(n, len(right.count), batching)

    def step(sums: PyTree, start: Array) -> tuple[PyTree, None]:
        def rows(side: Columns) -> Columns:
            cells = (lax.dynamic_slice_in_dim(part, start, chunk, 1) for part in side.cells)
            return side._replace(cells=Intervals(*cells))

        return add(sums, rows(left), rows(right)), None

    starts = jnp.arange(0, n, chunk, dtype=jnp.int32)
    return add(zeros, left, right) if chunk == n else lax.scan(step, zeros, starts)[0]


def _weights(side: Columns, modes: Sequence[int]) -> Array:
    """As [column, mode]. Mode 0 has the weight 1."""
    return jnp.pad(side.weights, ((0, 0), (1, 0)), constant_values=1)[:, np.array(modes)]


def _by_modes(
    left: Columns, right: Columns, modes: Sequence[int], lengths: list[int], batching: Batching
) -> list[Rectangle]:
    """The staircase is cut at its corners into rectangles, each of which is one product.

    A narrow block passes over some corners, so that its products are not too small.
    """
    height, width, corners = len(left.count), len(right.count), [len(lengths)]
    for corner in sorted(set(lengths), reverse=True):
        if min(corners[-1] - corner, corner) * width >= _LEAST_PART:
            corners.append(corner)
    groups = [range(*ends) for ends in pairwise([0, *reversed(corners)])]
    due = [(a, b) for a, b in product(groups, groups) if b[0] < lengths[a[0]]]

    def features(side: Columns, group: range) -> Array:
        some = modes[group.start : group.stop]
        found = moments.features(side.cells, some) * _weights(side, some).T[:, :, None]
        return found.reshape(-1, found.shape[2]).astype(batching.operand)

    def add(sums: list[Array], *sides: Columns) -> list[Array]:
        first, second = ({group: features(side, group) for group in groups} for side in sides)
        return [
            total + einsum("pn,qn->pq", first[a], second[b])
            for total, (a, b) in zip(sums, due, strict=True)
        ]

    zeros = [jnp.zeros((len(a) * height, len(b) * width), jnp.float32) for a, b in due]
    return [
        Rectangle(a, b, found.reshape(len(a), height, len(b), width))
        for (a, b), found in zip(due, _over_chunks(add, zeros, left, right, batching), strict=True)
    ]


def _by_directions(
    left: Columns, right: Columns, modes: Sequence[int], least: float, batching: Batching
) -> Rectangle:
    """A column costs in proportion to its own directions.

    A block's directions are laid end to end, the largest variance first, and cut into parts. Two
    parts are multiplied only if some pair needs it.
    """
    a, b = (_Parts.of(_directions(side).variances) for side in (left, right))
    is_due = a.largest[:, None] * b.largest[None, :] > least

    def features(side: Columns) -> Array:
        found = jax.vmap(lambda column: moments.features(column, modes))(side.cells)
        loadings = _directions(side).vectors * _weights(side, modes)[:, None].astype(jnp.float32)
        found = einsum("cak,ckn->can", loadings, found.astype(jnp.float32))
        return _bits(found.reshape(-1, found.shape[2]).astype(batching.operand))

    def add(sums: Array, *sides: Columns) -> Array:
        first, second = map(features, sides)

        def add_product(i: Array, j: Array, sums: Array) -> Array:
            rows = first[a.members[i]], second[b.members[j]]
            operands = (lax.bitcast_convert_type(part, batching.operand) for part in rows)
            found = einsum("pn,qn->pq", *operands)
            corner = i * found.shape[0], j * found.shape[1]
            so_far = lax.dynamic_slice(sums, corner, found.shape)
            return lax.dynamic_update_slice(sums, so_far + found, corner)

        return over_due(add_product, is_due.sum(1, dtype=jnp.int32), sums)

    zeros = jnp.zeros((a.members.size, b.members.size), jnp.float32)
    sums = _over_chunks(add, zeros, left, right, batching)[a.places.ravel()][:, b.places.ravel()]
    sums = sums.reshape(*a.places.shape, *b.places.shape)
    return Rectangle(range(len(modes)), range(len(modes)), sums)


def _directions(side: Columns) -> Directions:
    return cast(Directions, side.directions)


def _with_indicator(side: Columns) -> Columns:
    """As a first direction, with a variance that has every product with it taken."""
    variances, vectors, _ = _directions(side)
    variances = jnp.pad(variances, ((0, 0), (1, 0)), constant_values=1)
    vectors = jnp.pad(vectors, ((0, 0), (1, 0), (1, 0))).at[:, 0, 0].set(1)
    return side._replace(directions=Directions(variances, vectors, None))


class _Parts(NamedTuple):
    """A block's directions, numbered as in [column, direction]."""

    members: Array  # As [part, member].
    largest: Array  # Each part's largest variance.
    places: Array  # As [direction, column]: where each is among the members.

    @classmethod
    def of(cls, variances: AnyArray) -> "_Parts":
        flat, total = jnp.ravel(variances), variances.size
        order = jnp.argsort(-flat).astype(jnp.int32)
        places = jnp.zeros_like(order).at[order].set(np.arange(total, dtype=np.int32))
        length = min(max(_LEAST_PART, len(variances) // 2), total)
        members = jnp.pad(order, (0, -total % length)).reshape(-1, length)
        return cls(members, flat[members[:, 0]], places.reshape(variances.shape).T)


def _bits(values: Array) -> Array:
    """XLA on a CPU widens a whole array of 16-bit floats to take a part, so their bits are kept."""
    return lax.bitcast_convert_type(values, jnp.uint16) if values.dtype.itemsize == 2 else values
