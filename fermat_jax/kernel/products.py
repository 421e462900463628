"""The coefficients A[k, l] that a plan asks for, for a block of pairs, by matrix products."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import AnyArray, PyTree
from .._runtime.devices import CHUNK_ROWS, Batching
from .._runtime.numerics import einsum, largest_divisor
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
    The indicator of being observed is -1.
    """

    left: range
    right: range
    sums: Array  # As [left column, left feature, right feature, right column].


class Terms(NamedTuple):
    """The coefficients are ``factor`` times the rectangles' sums within the plan's staircase."""

    rectangles: list[Rectangle]
    lengths: tuple[int, ...]
    factor: Array

    def each(self) -> Iterator[tuple[int, int, Array]]:
        """The features on the left and right, and the sums as [left column, right column].

        They are sliced anew for each pass over the pairs, which then reads them in place.
        """
        for left, right, sums in self.rectangles:
            for (a, k), (b, m) in product(enumerate(left), enumerate(right)):
                if min(k, m) >= 0 and m < self.lengths[k]:
                    yield k, m, sums[:, a, b]


def products(
    left: Columns, right: Columns, plan: Plan, is_centred: bool, batching: Batching
) -> list[Rectangle]:
    """Unless the features are centred already, a first one is the indicator of being observed."""
    modes, lengths = plan.modes, list(plan.lengths)
    if not is_centred:
        modes, lengths = (0, *modes), [length + 1 for length in (len(modes), *lengths)]
    if left.directions is None:
        found = _by_modes(left, right, modes, lengths, batching)
    else:
        if not is_centred:
            left, right = _with_indicator(left), _with_indicator(right)
        found = [_by_directions(left, right, modes, plan.least, batching)]
    places = range(0 if is_centred else -1, len(plan.modes))
    return [
        Rectangle(places[a.start : a.stop], places[b.start : b.stop], sums) for a, b, sums in found
    ]


def coefficients(
    rectangles: list[Rectangle], left: Columns, right: Columns, plan: Plan, is_centred: bool
) -> tuple[Terms, Array]:
    """With each pair's number of rows. If need be, a pair is centred on those rows."""
    count = left.count[0].astype(jnp.float32)
    factor = 1 / count
    if not is_centred:
        rectangles, count = _covariances(rectangles)
        factor = jnp.float32(1)
    if left.directions is not None:
        a, b, features = _directions(left), _directions(right), range(len(plan.modes))
        sums = rectangles[0].sums[:, -len(features) :, -len(features) :]
        if a.means is not None and b.means is not None:
            sums -= count * _outer(a.means, b.means)
        # A pair leaves out the same products whichever columns share its block.
        sums = jnp.where(_outer(a.variances, b.variances) > plan.least, sums, 0)
        rectangles = [Rectangle(features, features, sums)]
    return Terms(rectangles, plan.lengths, factor), count


def _covariances(rectangles: list[Rectangle]) -> tuple[list[Rectangle], Array]:
    """And the counts. A product with the indicator is a feature's sum over a pair's rows."""
    counts = rectangles[0].sums[:, 0, 0]
    share = 1 / jnp.maximum(counts, 1)[:, None, None]
    of_left = {part.left: part.sums[:, :, :1] for part in rectangles if part.right[0] < 0}
    of_right = {part.right: part.sums[:, :1] for part in rectangles if part.left[0] < 0}
    return [
        Rectangle(a, b, share * (sums - share * of_left[a] * of_right[b]))
        for a, b, sums in rectangles
    ], counts


def _outer(left: AnyArray, right: AnyArray) -> AnyArray:
    """From two arrays as [column, feature], in the order of a rectangle."""
    return left[:, :, None, None] * right.T[None, None]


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

    def features(side: Columns, group: range, is_left: bool) -> Array:
        some = modes[group.start : group.stop]
        found = moments.features(side.cells, some, _weights(side, some).T[:, :, None])
        found = found.swapaxes(0, 1) if is_left else found
        return _rounded(found.reshape(-1, found.shape[2]), batching.operand)

    def add(sums: list[Array], left: Columns, right: Columns) -> list[Array]:
        first = {group: features(left, group, True) for group in groups}
        second = {group: features(right, group, False) for group in groups}
        return [
            total + einsum("pn,qn->pq", first[a], second[b])
            for total, (a, b) in zip(sums, due, strict=True)
        ]

    zeros = [jnp.zeros((len(a) * height, len(b) * width), jnp.float32) for a, b in due]
    return [
        Rectangle(a, b, found.reshape(height, len(a), len(b), width))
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
        return _bits(_rounded(found.reshape(-1, found.shape[2]), batching.operand))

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
    sums = _over_chunks(add, zeros, left, right, batching)[a.places.ravel()][:, b.places.T.ravel()]
    sums = sums.reshape(*a.places.shape, *b.places.T.shape)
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
    places: Array  # As [column, direction]: where each is among the members.

    @classmethod
    def of(cls, variances: AnyArray) -> "_Parts":
        flat, total = jnp.ravel(variances), variances.size
        order = jnp.argsort(-flat).astype(jnp.int32)
        places = jnp.zeros_like(order).at[order].set(np.arange(total, dtype=np.int32))
        length = min(max(_LEAST_PART, len(variances) // 2), total)
        members = jnp.pad(order, (0, -total % length)).reshape(-1, length)
        return cls(members, flat[members[:, 0]], places.reshape(variances.shape))


def _bits(values: Array) -> Array:
    """XLA on a CPU widens a whole array of 16-bit floats to take a part, so their bits are kept."""
    return lax.bitcast_convert_type(values, jnp.uint16) if values.dtype.itemsize == 2 else values


def _rounded(values: Array, operand: str) -> Array:
    """To bfloat16 on the bits. XLA's cast also looks for NaN, in a CPU's narrower vectors."""
    if operand != "bfloat16":
        return values.astype(operand)
    bits = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)
    return lax.bitcast_convert_type(((bits + 0x8000) >> 16).astype(jnp.uint16), jnp.bfloat16)
