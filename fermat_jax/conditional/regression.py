"""On the device: each node's block regressed on its candidates' blocks, batched over nodes.

Each feature is conditioned on as if seen through noise of variance 1 / weight. That is a ridge
regression, so an edge can enter and leave by degrees. One inverse serves all of a node's
candidates. A Schur complement then takes each one's own features out of the conditioning again.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.numerics import einsum
from .elimination import Plan, run_plan, take


class Partial(NamedTuple):
    """Of a node with each of its candidates, given the other ones."""

    correlation: np.ndarray  # Of their first features.
    information: np.ndarray  # [candidate, feature]: twice what each further one tells of the node.
    variance: np.ndarray  # [candidate, feature]: what is left of that feature.
    left: np.ndarray  # What is left of the node's first feature.
    used: np.ndarray  # The degrees of freedom that those others take.


@partial(jax.jit, static_argnames="active")
def regress(
    correlations: Float[Array, "g kb kb"],
    weights: Float[Array, "g k b"],
    nugget: Float[Array, " g"],
    active: int,
) -> tuple[Array, ...]:
    """The fields of a :class:`Partial`. ``nugget`` is a variance that nothing explains.

    A node is conditioned on ``active`` blocks' worth of features: those with the most weight.
    """
    nodes, count, size = weights.shape
    sweep = partial(_swept, active=active * size)
    swept, used = jax.vmap(sweep)(correlations, weights, nugget)
    plan = Plan(9 * size**2, chunk=size**2 * 4)
    pair = plan.eliminated(np.arange(9 * size**2).reshape(3 * size, -1), size)[0]
    alone, given_node = plan.eliminated(pair[size:, size:], size), plan.eliminated(pair, 2 * size)
    ends = np.r_[pair[0, size], pair[0, 0], alone[1], given_node[1][size:]].astype(np.int32)
    found = take(run_plan(jnp.asarray(plan.steps()), swept.reshape(nodes * count, -1).T), ends)
    found = found.T.reshape(nodes, count, -1)
    variances = jnp.maximum(found[..., 1:], nugget[:, None, None])
    left, variance = variances[..., 0], variances[..., 1 : size + 1]
    information = jnp.log(variance / variances[..., size + 1 :])
    return found[..., 0] / jnp.sqrt(left * variance[..., 0]), information, variance, left, used


def _swept(correlations: Array, weights: Array, nugget: Array, active: int) -> tuple[Array, Array]:
    """One node's matrix, swept on the noisy features, and the degrees of freedom that this takes.

    For each candidate, it is cut down to its own noisy features, the node's, and its true ones.
    """
    count, size = weights.shape
    largest, chosen = jax.lax.top_k(weights.ravel(), active)
    # Features that are not conditioned on read from spare rows with no weight.
    largest = jnp.pad(largest, (0, size))
    signal, noise = jnp.sqrt(largest / (1 + largest)), 1 / (1 + largest)
    rows = jnp.pad(size + chosen, (0, size))
    cross = take(correlations, rows) * signal[:, None]
    inverse = _inverse(take(cross.T, rows) * signal[:, None] + jnp.diag(noise))
    slopes = einsum("ab,bf->af", inverse, cross)
    left = correlations - einsum("af,ag->fg", cross, slopes)
    left += nugget * np.eye(len(left), dtype=np.float32)
    swept = jnp.block([[-inverse, slopes], [slopes.T, left]])

    node, own = np.broadcast_arrays(
        *np.split(np.arange(len(left), dtype=np.int32).reshape(-1, size), [1])
    )
    noisy = jnp.asarray(active + node.ravel()).at[chosen].set(np.arange(active, dtype=np.int32))
    places = jnp.hstack([noisy.reshape(count, size), len(rows) + node, len(rows) + own])
    taken = 1 - inverse.diagonal() * noise
    used = taken.sum() - take(taken, places[:, :size]).sum(1)
    return take(swept.ravel(), places[:, :, None] * len(swept) + places[:, None]), used


def _inverse(matrix: Array) -> Array:
    """Of a small positive definite matrix. In a batch it is several times as quick as LAPACK."""

    def sweep(old: Array, k: Array) -> tuple[Array, None]:
        is_pivot = jnp.arange(len(old), dtype=k.dtype) == k
        row = jnp.where(is_pivot, 1, old[k]) / old[k, k]
        rest = jnp.where(is_pivot[None], 0, old) - old[:, k, None] * row[None]
        return jnp.where(is_pivot[:, None], row[None], rest), None

    return jax.lax.scan(sweep, matrix, jnp.arange(len(matrix), dtype=jnp.int32))[0]
