"""On the device: reducing tiles to each node's nearest neighbours and the pairs that may be edges.

A *strip* holds the strengths of one block of columns with all leaders so far, in rows by place.
Nodes are known by their places, and ties go to the lower *number*, which is the table's column.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import AnyArray

#: On real tables this many mediators leave a few pairs per node, for a fifth of the MI's time.
NEIGHBOURS = 48
_MEDIATORS_PER_PASS = 8


class Nearest(NamedTuple):
    """Each node's strongest partners so far, strongest first. A spare slot has -inf."""

    strengths: AnyArray
    places: AnyArray

    @classmethod
    def empty(cls, nodes: int, dtype: np.dtype) -> "Nearest":
        shape = nodes, NEIGHBOURS
        return cls(np.full(shape, -np.inf, dtype), np.zeros(shape, np.int32))

    def merged(self, strengths: Array, first_place: Array) -> "Nearest":
        best, which = lax.top_k(jnp.hstack([self.strengths, strengths]), NEIGHBOURS)
        old = jnp.take_along_axis(self.places, which, 1, mode="clip")
        return Nearest(best, jnp.where(which < NEIGHBOURS, old, first_place + which - NEIGHBOURS))


@jax.jit
def absorb(
    tile: Array, top: Array, left: Array, of_rows: Nearest, of_columns: Nearest
) -> tuple[Array, Nearest, Nearest]:
    """The tile at (top, left) made square, and symmetric if on the diagonal, and the new lists."""
    side = tile.shape[1]
    square = jnp.pad(tile, ((0, side - len(tile)), (0, 0)), constant_values=-jnp.inf)
    square = jnp.where(top == left, jnp.maximum(square, square.T), square)
    return square, of_rows.merged(square, left), of_columns.merged(square.T, top)


@partial(jax.jit, donate_argnums=0)
def stack(strip: Array, square: Array, top: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(strip, square, top, 0)


@jax.jit
def sift(
    strip: Array,
    top: Array,
    left: Array,
    nearest: Nearest,
    numbers: Array,
    threshold: tuple[Array, Array],
) -> tuple[Array, Array]:
    """As packed bits: the pairs (i, j) above the threshold with no mediator among i's nearest.

    With them comes the strength of each i's last neighbour.
    """
    side = strip.shape[1]

    def from_place(array: Array, start: Array) -> Array:
        return lax.dynamic_slice_in_dim(array, start, side)

    own, i, j = from_place(strip, top), from_place(numbers, top), from_place(numbers, left)
    places = jnp.arange(side, dtype=jnp.int32)
    factors = from_place(threshold[0], top).T, from_place(threshold[1], left).T
    alive = own > sum(a[:, None] * b[None, :] for a, b in zip(*factors, strict=True))
    alive &= (top + places)[:, None] < (left + places)[None, :]

    def try_mediator(alive: Array, mediator: tuple[Array, Array]) -> tuple[Array, None]:
        with_i, place = mediator
        k = numbers[place]
        near_i = is_ahead(with_i[:, None], k[:, None], own, j[None, :])
        near_j = is_ahead(_rows(strip, place), k[:, None], own, i[:, None])
        return alive & ~(near_i & near_j), None

    mediators = nearest.strengths.T, nearest.places.T

    def try_all(per_pass: int) -> Callable[[], Array]:
        return lambda: lax.scan(try_mediator, alive, mediators, unroll=per_pass)[0]

    # A TPU takes seconds to compile each further mediator of a pass.
    alive = lax.platform_dependent(tpu=try_all(1), default=try_all(_MEDIATORS_PER_PASS))
    return jnp.packbits(alive, axis=1), nearest.strengths[:, -1]


@jax.jit
def look_up(strip: Array, rows: Array, columns: Array) -> Array:
    return strip[rows, columns]


@jax.jit
def is_refuted(strip: Array, left: Array, numbers: Array, i: Array, j: Array, own: Array) -> Array:
    """For pairs from earlier strips: whether any of this strip's columns is a mediator."""
    k, own = lax.dynamic_slice_in_dim(numbers, left, strip.shape[1])[None, :], own[:, None]
    near_i = is_ahead(_rows(strip, i), k, own, numbers[j][:, None])
    near_j = is_ahead(_rows(strip, j), k, own, numbers[i][:, None])
    return (near_i & near_j).any(1)


def is_ahead(
    strength: AnyArray, number: AnyArray, rival: AnyArray, rival_number: AnyArray
) -> AnyArray:
    """Whether one of a node's partners is visited before a rival. It works on the host too."""
    return (strength > rival) | ((strength == rival) & (number < rival_number))


def _rows(strip: Array, places: Array) -> Array:
    """A strip's last row is -inf, and stands for all nodes that are no leaders."""
    return strip.at[places].get(mode="clip")
