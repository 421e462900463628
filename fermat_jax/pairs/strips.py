"""A stream's steps on the device, which reduce tiles to nearest neighbours and possible edges.

A *strip* holds the strengths of one block of columns with all leaders so far, in rows by place.
Nodes are known by their places, and ties go to the lower *number*, which is the table's column.
``top`` and ``left`` are the places of a tile's first row and first column.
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
# So many mediators are tried in each pass over a tile.
_MEDIATORS_PER_PASS = 8


class Nearest(NamedTuple):
    """The strongest partners so far of one block's nodes, as [node, neighbour]."""

    strengths: AnyArray  # Strongest first. A spare slot has -inf.
    places: AnyArray  # The neighbours' own places.

    @classmethod
    def empty(cls, nodes: int, dtype: np.dtype) -> "Nearest":
        """Return lists in which every slot is spare."""
        shape = nodes, NEIGHBOURS
        return cls(strengths=np.full(shape, -np.inf, dtype), places=np.zeros(shape, np.int32))

    def merged(self, strengths: Array, first_place: Array) -> "Nearest":
        """Return the lists after the nodes have met the partners from ``first_place`` on."""
        best, which = lax.top_k(jnp.hstack([self.strengths, strengths]), NEIGHBOURS)
        old = jnp.take_along_axis(self.places, which, 1, mode="clip")
        places = jnp.where(which < NEIGHBOURS, old, first_place + which - NEIGHBOURS)
        return Nearest(strengths=best, places=places)


@jax.jit
def absorb(
    tile: Array, top: Array, left: Array, row_nearest: Nearest, column_nearest: Nearest
) -> tuple[Array, Nearest, Nearest]:
    """Return the tile as a square, and the new lists of neighbours of its rows and of its columns.

    A tile on the diagonal is also made symmetric.
    """
    side = tile.shape[1]
    square = jnp.pad(tile, ((0, side - len(tile)), (0, 0)), constant_values=-jnp.inf)
    square = jnp.where(top == left, jnp.maximum(square, square.T), square)
    return square, row_nearest.merged(square, left), column_nearest.merged(square.T, top)


@partial(jax.jit, donate_argnums=0)
def stack(strip: Array, square: Array, top: Array) -> Array:
    """Write a square tile into the strip, in place."""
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
    """Mark the tile's pairs (i, j) above the threshold that have no mediator among i's nearest.

    Returns the marks as packed bits, and the strength of each i's last neighbour. ``numbers`` and
    the two factors of the ``threshold``, which are those of a ``Cutoff``, are by place.
    """
    side = strip.shape[1]

    def from_place(array: Array, start: Array) -> Array:
        return lax.dynamic_slice_in_dim(array, start, side)

    own = from_place(strip, top)  # The pairs' own strengths.
    i, j = from_place(numbers, top), from_place(numbers, left)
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
def strengths_at(strip: Array, rows: Array, columns: Array) -> Array:
    """Return the strip's entries at these rows and columns."""
    return strip[rows, columns]


@jax.jit
def is_refuted(strip: Array, left: Array, numbers: Array, i: Array, j: Array, own: Array) -> Array:
    """Return whether any of this strip's columns is a mediator of each pair from earlier strips.

    The pairs have the places ``i`` and ``j``, and their ``own`` strengths.
    """
    k = lax.dynamic_slice_in_dim(numbers, left, strip.shape[1])[None, :]
    own = own[:, None]
    near_i = is_ahead(_rows(strip, i), k, own, numbers[j][:, None])
    near_j = is_ahead(_rows(strip, j), k, own, numbers[i][:, None])
    return (near_i & near_j).any(1)


def is_ahead(
    strength: AnyArray, number: AnyArray, rival: AnyArray, rival_number: AnyArray
) -> AnyArray:
    """Return whether one of a node's partners is visited before a rival, on host or device."""
    return (strength > rival) | ((strength == rival) & (number < rival_number))


def _rows(strip: Array, places: Array) -> Array:
    """Return a strip's rows. Its last is -inf, and stands for all nodes that are no leaders."""
    return strip.at[places].get(mode="clip")
