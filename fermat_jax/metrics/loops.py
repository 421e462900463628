"""Loops on the device over the marked pairs of a tile, which skip all the others."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import PyTree
from .._runtime.numerics import einsum

Tree = TypeVar("Tree")
#: From two blocks of encoded columns to a value for each pair of them.
Measure: TypeAlias = Callable[[PyTree, PyTree], Array]
# What a mark counts for in choosing rows, beside 1 for a mark that the fullest row has too.
_ANY_MARK = 0.1
_WORD_BITS = 32


def take(columns: Tree, which: Array) -> Tree:
    return jax.tree.map(lambda leaf: jnp.take(leaf, which, 0, mode="clip"), columns)


def shared_counts(left: Array, right: Array) -> Array:
    """The rows that each left column shares with each right one, from ``Metric.seen_words``."""
    return lax.population_count(left[:, None] & right[None]).sum(2, dtype=jnp.int32)


def over_blocks(measure: Measure, left: PyTree, right: PyTree, wanted: Array, side: int) -> Array:
    """``measure`` on each block of a tile that has a wanted pair, and 0 elsewhere.

    The blocks are the largest that divide the tile, up to ``side``.
    """
    shape = [max(k for k in range(1, side + 1) if size % k == 0) for size in wanted.shape]
    across = wanted.shape[1] // shape[1]

    def columns(tree: PyTree, start: Array, size: int) -> PyTree:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, size), tree)

    is_due = wanted.reshape(-1, shape[0], across, shape[1]).any((1, 3)).ravel()
    due_first = jnp.argsort(~is_due, stable=True).astype(jnp.int32)

    def step(nth: Array, values: Array) -> Array:
        row, column = jnp.divmod(due_first[nth], across)
        top, start = row * shape[0], column * shape[1]
        found = measure(columns(left, top, shape[0]), columns(right, start, shape[1]))
        return lax.dynamic_update_slice(values, found, (top, start))

    return lax.fori_loop(jnp.int32(0), is_due.sum(dtype=jnp.int32), step, _zeros(wanted, left))


def over_marked_blocks(
    measure: Measure, left: PyTree, right: PyTree, marked: Array, side: int
) -> Array:
    """``measure`` on blocks that are gathered to hold many marked pairs, until none is left.

    A block is far quicker than as many listed pairs, and the marked ones tend to share their rows.
    """
    height, width = (min(side, size) for size in marked.shape)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, is_open, by_row = state
        # The rows most like the fullest one, and then any that are still open.
        partners = is_open[by_row.argmax()] + _ANY_MARK
        rows = lax.top_k(einsum("ij,j->i", is_open, partners), height)[1]
        columns = lax.top_k(is_open[rows].sum(0), width)[1]
        block = rows[:, None], columns[None, :]
        found = measure(take(left, rows), take(right, columns))
        done = is_open[block]
        return (
            values.at[block].set(found),
            is_open.at[block].add(-done),
            by_row.at[rows].add(-done.sum(1)),
        )

    is_open = marked.astype(jnp.float32)
    start = _zeros(marked, left), is_open, is_open.sum(1)
    return lax.while_loop(lambda state: state[2].max() > 0, step, start)[0]


def _zeros(wanted: Array, columns: PyTree) -> Array:
    """In the type of the encoded columns, whose first array holds floats."""
    return jnp.zeros(wanted.shape, jax.tree.leaves(columns)[0].dtype)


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
