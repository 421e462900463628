"""How far the groups' means lie apart, as they are and with the rows dealt out at random."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.memory import require_memory
from .._runtime.numerics import einsum
from .._runtime.padding import pad_rows
from ..copula.moments import sum_over_rows

# The tail is fitted to this share of the permutations: far enough out to be nearly exponential.
_TAIL_SHARE = 0.1


def dealt_labels(sizes: list[int], permutations: int, seed: int) -> np.ndarray:
    """As [deal, padded row]: each row's group, first as it is and then in each permutation."""
    dtype = np.min_scalar_type(len(sizes))
    needed = 3 * dtype.itemsize * sum(sizes) * permutations
    require_memory(needed, "The permutations", "Use fewer permutations, or fewer rows.")
    labels = np.tile(np.arange(len(sizes), dtype=dtype).repeat(sizes), (1 + permutations, 1))
    np.random.default_rng(seed).permuted(labels[1:], axis=1, out=labels[1:])
    return pad_rows(labels, 0)


@partial(jax.jit, static_argnames="groups")
def between_groups(values: Array, rows: Array, labels: Array, groups: int) -> Array:
    """The sum of squares between groups, as [pair, deal]. A group is one matrix product.

    ``values`` are [pair, component, row], with a mean of 0. They and ``rows`` are 0 in the rows
    that a pair lacks.
    """

    def squares(sums: Array) -> Array:
        return (sums[:, 1:] ** 2).sum(1) / jnp.maximum(sums[:, 0], 1)

    def add_group(so_far: tuple[Array, Array], group: Array) -> tuple[tuple[Array, Array], None]:
        def group_sums(terms: Array, labels: Array) -> Array:
            return einsum("pcn,bn->pcb", terms, (labels == group).astype(terms.dtype))

        sums = sum_over_rows(group_sums, terms, labels)
        return (so_far[0] + squares(sums), so_far[1] - sums), None

    terms = jnp.concatenate([rows[:, None], values], 1)
    # The first group's sums are what the others leave of the whole.
    whole = jnp.broadcast_to(terms.sum(2)[:, :, None], (*terms.shape[:2], len(labels)))
    later = jnp.arange(1, groups, dtype=labels.dtype)
    (total, first), _ = jax.lax.scan(add_group, (jnp.zeros_like(whole[:, 0]), whole), later)
    return total + squares(first)


def p_values(observed: np.ndarray, permuted: np.ndarray) -> np.ndarray:
    """By row: the share of permutations that reach the observed value, with a smooth far tail.

    A sum of squares has an exponential tail, whose scale is the mean excess of the largest
    permuted values. That mean is itself random, and averaging over it makes the tail a power.
    """
    count = permuted.shape[1]
    tail = round(_TAIL_SHARE * count)
    largest = np.partition(permuted, count - tail - 1)[:, -tail - 1 :].astype(float)
    start = largest[:, 0]
    excess = (largest[:, 1:] - start[:, None]).sum(1)
    reached = (permuted >= observed[:, None]).sum(1)
    beyond = np.maximum(observed - start, 0) / np.maximum(excess, np.finfo(np.float32).tiny)
    fitted = (tail + 1) / (count + 1) * (1 + beyond) ** -tail
    return np.where(
        reached > tail, (reached + 1) / (count + 1), np.maximum(fitted, reached / count)
    )
