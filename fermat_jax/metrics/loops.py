"""Loops on the device over the marked pairs of a tile, which skip all the others."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import PyTree

Tree = TypeVar("Tree")
_WORD_BITS = 32


def take(columns: Tree, which: Array) -> Tree:
    return jax.tree.map(lambda leaf: jnp.take(leaf, which, 0, mode="clip"), columns)


def shared_counts(left: Array, right: Array) -> Array:
    """The rows that each left column shares with each right one, from ``Metric.seen_words``."""
    return lax.population_count(left[:, None] & right[None]).sum(2, dtype=jnp.int32)


def over_blocks(
    visit: Callable[[PyTree, PyTree, Tree], Tree],
    is_due: Callable[[Tree], Array],
    left: PyTree,
    right: PyTree,
    state: Tree,
    side: int,
) -> Tree:
    """Replace each block of ``state`` that is due by ``visit`` of its columns and itself."""
    height, width = jax.tree.leaves(state)[0].shape
    shape = min(side, height), min(side, width)
    across = width // shape[1]

    def columns(tree: PyTree, start: Array, size: int) -> PyTree:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, size), tree)

    def step(index: Array, state: Tree) -> Tree:
        corner = index // across * shape[0], index % across * shape[1]
        old = jax.tree.map(lambda whole: lax.dynamic_slice(whole, corner, shape), state)
        new = lax.cond(
            is_due(old),
            lambda: visit(
                columns(left, corner[0], shape[0]), columns(right, corner[1], shape[1]), old
            ),
            lambda: old,
        )
        return jax.tree.map(lambda a, b: lax.dynamic_update_slice(a, b, corner), state, new)

    return lax.fori_loop(0, height // shape[0] * across, step, state)


def over_marked(
    measure: Callable[[Array, Array], Tree], marked: Array, state: Tree, batch: int
) -> Tree:
    """Set ``state[i, j]`` to ``measure(i, j)`` for the marked pairs, ``batch`` at a time."""
    batch = min(batch, marked.size)
    count, position_of = _position_finder(marked)

    def step(index: Array, state: Tree) -> Tree:
        nth = jnp.minimum(index * batch + jnp.arange(batch, dtype=jnp.int32), count - 1)
        i, j = jnp.divmod(position_of(nth), marked.shape[1])
        return jax.tree.map(lambda old, new: old.at[i, j].set(new), state, measure(i, j))

    return lax.fori_loop(jnp.int32(0), (count + batch - 1) // batch, step, state)


def map_pairs(
    pair: Callable[[PyTree, PyTree], Array], left: PyTree, right: PyTree, wanted: Array, batch: int
) -> Array:
    """A function of two columns over the wanted pairs of a tile."""

    def measure(i: Array, j: Array) -> Array:
        return jax.vmap(pair)(take(left, i), take(right, j))

    first = jnp.zeros(1, jnp.int32)
    values = jnp.zeros(wanted.shape, jax.eval_shape(measure, first, first).dtype)
    return over_marked(measure, wanted, values, batch)


def _position_finder(marked: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The number of marks, and a function from n to the flat position of the n-th.

    The marks are counted a word at a time, which is far quicker than ``jnp.nonzero``.
    """
    bits = (1 << np.arange(_WORD_BITS, dtype=np.uint32))[None, :]
    flat = jnp.pad(marked.ravel(), (0, -marked.size % _WORD_BITS))
    words = jnp.where(flat.reshape(-1, _WORD_BITS), bits, np.uint32(0)).sum(1, dtype=jnp.uint32)
    counts = lax.population_count(words).astype(jnp.int32)
    ends = jnp.cumsum(counts, dtype=jnp.int32)

    def position_of(nth: Array) -> Array:
        word = jnp.searchsorted(ends, nth, side="right").astype(jnp.int32)
        nth_in_word = nth - (ends - counts)[word]
        up_to_bit = lax.population_count(words[word, None] & (2 * bits - 1)).astype(jnp.int32)
        return _WORD_BITS * word + (up_to_bit <= nth_in_word[:, None]).sum(1, dtype=jnp.int32)

    return ends[-1], position_of
