"""On the device: the score of every set of a node's candidate parents.

A set's score is the log of its prior odds and of its Bayes factor against no parents, by the better
of two regressions. The linear one takes each column's first feature, and the other all of them.
Each parent adds, given the earlier ones,

    ½ ν × the fall in log residual variance - penalty × log ν × (its degrees of freedom - 1).

The residual is of the child's first feature. In the second regression it is of its whole block
where the pair is nonlinear, as when a parent sets its child's spread. Linear graphs that imply the
same independences score the same. A set is a mask of bits.
"""

from functools import cache, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .elimination import Plan, run_plan, take

#: The log prior of an arc that is ruled out. Unlike -inf, it can be subtracted from itself.
NEVER = -1e9
# The first parent takes about so many steps, and the later ones many more.
_CHUNK = 512


class Arcs(NamedTuple):
    """By node and candidate parent."""

    slots: Int[np.ndarray, "g k"]  # Its place among the node's candidates.
    is_nonlinear: Bool[np.ndarray, "g k"]
    rows: Float[np.ndarray, "g regression k"]  # ν, for each of the two regressions.
    offsets: Float[np.ndarray, "g regression k"]  # Its log prior less its penalties.
    nugget: Float[np.ndarray, " g"]


@cache
def plan_of(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps for a family of ``count`` blocks and then the child's, and where they end.

    The ends are the child's residual variances, as [feature, set], and first the linear one.
    """
    width = size * (count + 1)
    plan, joint, ends = Plan(width**2, _CHUNK), np.arange(width**2).reshape(width, width, 1), []
    for left, block in ((joint[::size, ::size], 1), (joint, size)):
        for _ in range(count):  # Each parent doubles the sets: without it, and with it.
            left = np.concatenate([left[block:, block:], plan.eliminated(left, block)[0]], 2)
        ends.append(plan.eliminated(left, block)[1])
    return plan.steps(), np.vstack(ends).astype(np.int32)


@jax.jit
def family_sums(
    correlations: Float[Array, "g kb kb"], arcs: Arcs, steps: Array, ends: Array
) -> Float[Array, "g sets"]:
    """For each set of candidates, the log of the sum of the scores of its subsets."""
    return subset_sums(family_scores(correlations, arcs, steps, ends)).T


def family_scores(
    correlations: Array, arcs: Arcs, steps: Array, ends: Array
) -> Float[Array, "sets g"]:
    (nodes, count), size = arcs.slots.shape, len(ends) - 1
    firsts = size * jnp.pad(arcs.slots + 1, ((0, 0), (0, 1)))
    features = (firsts[:, :, None] + np.arange(size, dtype=np.int32)[None, None]).reshape(nodes, -1)
    joint = jax.vmap(lambda matrix, own: take(take(matrix, own).T, own))(correlations, features)
    joint += arcs.nugget[:, None, None] * np.eye(joint.shape[1], dtype=np.float32)[None]
    variances = take(run_plan(steps, joint.reshape(nodes, -1).T), ends)
    logs = jnp.log(jnp.maximum(variances, arcs.nugget[None, None])).swapaxes(0, 1)

    # What the last parent of each set adds, and then the sum over the set's beginnings.
    sets, bits = np.arange(2**count, dtype=np.int32), 1 << np.arange(count, dtype=np.int32)
    last = np.maximum(np.searchsorted(bits, sets, "right") - 1, 0).astype(np.int32)
    fall = take(logs, sets & ~bits[last]) - logs
    is_nonlinear, rows, offsets = (
        take(a.T, last) for a in (arcs.is_nonlinear, arcs.rows, arcs.offsets)
    )
    of_features = fall[:, 1] + jnp.where(
        is_nonlinear, sum(fall[:, k + 1] for k in range(1, size)), 0
    )
    gains = rows / 2 * jnp.stack([fall[:, 0], of_features], 1) + offsets
    gains = jnp.where(sets[:, None, None] > 0, gains, 0)
    beginnings = (take(gains, np.where(sets & bit, sets % (2 * bit), 0)) for bit in bits)
    return reduce(jnp.add, beginnings).max(1)


def subset_sums(scores: Float[Array, "sets g"]) -> Float[Array, "sets g"]:
    """In logs. Each pass sums over the lowest bit, and moves it to the top."""

    def add_one(sums: Array, _: None) -> tuple[Array, None]:
        return jnp.concatenate([sums[::2], jnp.logaddexp(sums[::2], sums[1::2])]), None

    return jax.lax.scan(add_one, scores, length=len(scores).bit_length() - 1)[0]
