"""Loops on the device over the marked pairs of a tile, which skip all the others.

A *tile* is the rectangle of pairs between some left columns and some right ones. Each side comes
*encoded*, as a tree of arrays with one row per column. A *block* is a smaller rectangle within it.
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import PyTree
from .._runtime.numerics import largest_divisor

Tree = TypeVar("Tree")
#: From two blocks of encoded columns to a value for each pair of them.
BlockMeasure: TypeAlias = Callable[[PyTree, PyTree], Array]
_WORD_BITS = 32


def _take_columns(columns: Tree, which: Array) -> Tree:
    """Return some of the encoded columns. A position beyond the end gives the last one."""
    return jax.tree.map(lambda leaf: jnp.take(leaf, which, 0, mode="clip"), columns)


def shared_counts(left: Array, right: Array) -> Array:
    """Count the observed rows that each pair shares, from the bits of ``Metric.seen_words``."""
    return lax.population_count(left[:, None] & right[None]).sum(2, dtype=jnp.int32)


def over_blocks(
    measure: BlockMeasure, left: PyTree, right: PyTree, wanted: Array, most: tuple[int, int]
) -> Array:
    """Run ``measure`` on each block of a tile that has a wanted pair. Others may be left as 0.

    The blocks are the largest that divide the tile, up to the shape ``most``.
    """
    shape = tuple(map(largest_divisor, wanted.shape, most))
    if shape == wanted.shape:  # Without a loop it compiles sooner.
        return measure(left, right)
    across = wanted.shape[1] // shape[1]

    def columns(tree: PyTree, start: Array, size: int) -> PyTree:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, size), tree)

    def step(block: Array, _: Array, values: Array) -> Array:
        row, column = jnp.divmod(block, across)
        top, start = row * shape[0], column * shape[1]
        measured = measure(columns(left, top, shape[0]), columns(right, start, shape[1]))
        return lax.dynamic_update_slice(values, measured, (top, start))

    is_due = wanted.reshape(-1, shape[0], across, shape[1]).any((1, 3))
    return over_due(step, is_due.ravel().astype(jnp.int32), zero_tile(wanted, left))


def over_marked_blocks(
    measure: BlockMeasure, left: PyTree, right: PyTree, marked: Array, most: tuple[int, int]
) -> Array:
    """Run ``measure`` on blocks that are gathered to hold all marked pairs, and few others.

    The rows are taken a few at a time, with only the columns in which any of them has a mark. So
    the cost follows the number of marks. Rows go together if their first mark is the same, counted
    from the fullest column, since strong pairs come in modules.
    """
    height, width = map(largest_divisor, marked.shape, most)
    by_column = marked.sum(0, dtype=jnp.int32)
    fullness = by_column * len(by_column) + jnp.arange(len(by_column), dtype=jnp.int32)
    first_mark = jnp.where(marked, fullness[None], -1).max(1)
    groups = _stable_argsort(first_mark).reshape(-1, height)
    # As [group, column]: how many of the columns up to this one the group needs.
    needed_so_far = jnp.cumsum(marked[groups].any(1), 1, jnp.int32)

    def step(group: Array, part: Array, values: Array) -> Array:
        nth = part * width + jnp.arange(width, dtype=jnp.int32)
        columns = (needed_so_far[group][None] <= nth[:, None]).sum(1, dtype=jnp.int32)
        measured = measure(_take_columns(left, groups[group]), _take_columns(right, columns))
        return values.at[groups[group][:, None], columns[None]].set(measured, mode="drop")

    return over_due(step, -(-needed_so_far[:, -1] // width), zero_tile(marked, left))


def _stable_argsort(keys: Array) -> Array:
    """Order whole numbers by comparing all pairs, since a TPU takes seconds to compile a sort."""
    places = jnp.arange(len(keys), dtype=jnp.int32)
    is_before = keys[None] < keys[:, None] + (places[None] < places[:, None]).astype(keys.dtype)
    return jnp.zeros_like(places).at[is_before.sum(1, dtype=jnp.int32)].set(places)


def over_due(step: Callable[[Array, Array, Tree], Tree], lengths: Array, state: Tree) -> Tree:
    """Apply ``step(i, j, state)`` for each j below ``lengths[i]``, in a loop with no idle trip."""
    ends = jnp.cumsum(lengths, dtype=jnp.int32)

    def trip(nth: Array, state: Tree) -> Tree:
        i = (ends <= nth).sum(dtype=jnp.int32)
        return step(i, nth - ends[i] + lengths[i], state)

    return lax.fori_loop(jnp.int32(0), ends[-1], trip, state)


def zero_tile(wanted: Array, columns: PyTree) -> Array:
    """Return 0 for each pair, in the float type of the encoded columns' first array."""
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
    """Apply a function of two columns to the wanted pairs of a tile. The others get 0."""

    def measure(i: Array, j: Array) -> Array:
        return jax.vmap(pair)(_take_columns(left, i), _take_columns(right, j))

    first = jnp.zeros(1, jnp.int32)
    values = jnp.zeros(wanted.shape, jax.eval_shape(measure, first, first).dtype)
    return over_marked(measure, wanted, values, batch)


def _position_finder(marked: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return the number of marks, and a function from n to the flat position of the n-th.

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
