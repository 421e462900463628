"""Regressing each node on each of its candidates, given the other ones as far as they have weight.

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

from .._runtime.aliases import AnyArray
from .._runtime.numerics import einsum
from .elimination import Elimination, rows_at, run_elimination
from .evidence import Evidence
from .model import Model


class Regressed(NamedTuple):
    """The test of each node with each of its candidates, given the others. It is by slot."""

    z: np.ndarray  # The z-score, which has a sign only for a linear pair.
    inflation: np.ndarray  # The factor by which missing values widen z's variance. z allows for it.
    weights: np.ndarray  # Also by feature: about its squared slope over the variance of the noise.
    correlation: np.ndarray  # The partial correlation of their first features.


class PartialMoments(NamedTuple):
    """What is left of a node and a candidate, given the other candidates. It is by slot."""

    correlation: AnyArray  # The partial correlation of their first features.
    #: Also by the candidate's feature: twice what it tells of the node, beyond its earlier ones.
    #: The sum over the features is -log Λ.
    information: AnyArray
    candidate_variance: AnyArray  # Likewise: the variance that is left of that feature.
    node_variance: AnyArray  # The variance that is left of the node's first feature.
    used: AnyArray  # The degrees of freedom that the other candidates take.


def regress(evidence: Evidence, weights: np.ndarray, model: Model) -> Regressed:
    """Test each slot, given the node's other candidates with ``weights`` [node, slot, feature]."""
    tests, slots = evidence.tests, evidence.pairs.slots
    # What is held fixed has the nugget too. Else one near copy would explain all of another, and a
    # group of them would fall apart. The noise that a weight stands for is 1 / weight.
    with_nugget = (weights / (1 + model.nugget * weights)).astype(np.float32)
    moments: PartialMoments = evidence.local.map(
        partial_regressions, (with_nugget, evidence.nugget), active=model.active_set
    )
    z = tests.z_scores(
        slots, moments.correlation, moments.information.sum(2), evidence.rows[slots], moments.used
    )
    inflation = _inflation_by_gaps(evidence, moments, weights.sum(2))
    # This is each feature's χ², less what chance gives the node's further features.
    signal = tests.n / tests.inflation_per_row * np.expm1(moments.information)
    signal = np.maximum(signal - (evidence.blocks.degrees[:, None, None] - 1), 0)
    return Regressed(
        z=z / np.sqrt(inflation),
        inflation=inflation,
        weights=signal / moments.candidate_variance,
        correlation=moments.correlation,
    )


def _inflation_by_gaps(
    evidence: Evidence, moments: PartialMoments, weights: np.ndarray
) -> np.ndarray:
    """Return by slot how far missing values widen the variance of the partial correlation.

    Correlations taken on different rows have errors that do not cancel in a partial one. Let
    conditioning leave the shares a and b of the two variances. If the node and its neighbours each
    lack the share q of the other's rows, the factor is about

        1 + 2q ((1 - a) b / a + (1 - b) a / b).
    """
    if evidence.lacking is None:
        return np.ones(weights.shape)
    lacking = evidence.pairs.by_slot(evidence.lacking)
    q = (weights * lacking).sum(1, keepdims=True) / np.maximum(weights.sum(1, keepdims=True), 1)
    a = np.minimum(moments.node_variance, 1)
    b = np.minimum(moments.candidate_variance[:, :, 0], 1)
    return 1 + 2 * q * ((1 - a) * b / a + (1 - b) * a / b)


@partial(jax.jit, static_argnames="active")
def partial_regressions(
    correlations: Float[Array, "g kb kb"],
    weights: Float[Array, "g k b"],
    nugget: Float[Array, " g"],
    active: int,
) -> PartialMoments:
    """Run the regressions of g nodes, each of which has k candidates with b features.

    A node is conditioned on ``active`` blocks' worth of features: those with the most weight.
    """
    nodes, count, size = weights.shape
    swept, used = jax.vmap(partial(_swept, active=active * size))(correlations, weights, nugget)

    # Each slot has three blocks: the candidate's noisy features, the node's, and its true ones.
    # Eliminating the first undoes their sweep, and leaves the pair given the other candidates.
    elimination = Elimination(9 * size**2, chunk=size**2 * 4)
    pair, _ = elimination.eliminate(np.arange(9 * size**2).reshape(3 * size, -1), size)
    _, of_candidate = elimination.eliminate(pair[size:, size:], size)
    _, of_both = elimination.eliminate(pair, 2 * size)
    wanted = np.r_[pair[0, size], pair[0, 0], of_candidate, of_both[size:]].astype(np.int32)
    values = run_elimination(jnp.asarray(elimination.steps()), swept.reshape(nodes * count, -1).T)
    values = rows_at(values, wanted).T.reshape(nodes, count, -1)

    covariance = values[..., 0]
    variances = jnp.maximum(values[..., 1:], nugget[:, None, None])
    node_variance = variances[..., 0]
    candidate_variance = variances[..., 1 : size + 1]
    given_the_node = variances[..., size + 1 :]
    return PartialMoments(
        correlation=covariance / jnp.sqrt(node_variance * candidate_variance[..., 0]),
        information=jnp.log(candidate_variance / given_the_node),
        candidate_variance=candidate_variance,
        node_variance=node_variance,
        used=used,
    )


def _swept(correlations: Array, weights: Array, nugget: Array, active: int) -> tuple[Array, Array]:
    """Apply the sweep operator to one node's matrix, on its ``active`` noisy features.

    Return for each candidate the part of the result that holds its noisy features, the node's and
    its true ones, and the degrees of freedom that the other candidates take.
    """
    count, size = weights.shape
    largest, chosen = jax.lax.top_k(weights.ravel(), active)
    # Features that are not conditioned on read from spare rows with no weight.
    largest = jnp.pad(largest, (0, size))
    rows = jnp.pad(size + chosen, (0, size))
    # A noisy feature is scaled to a variance of 1.
    signal = jnp.sqrt(largest / (1 + largest))
    noise = 1 / (1 + largest)
    cross = rows_at(correlations, rows) * signal[:, None]
    inverse = _inverse(rows_at(cross.T, rows) * signal[:, None] + jnp.diag(noise))
    slopes = einsum("ab,bf->af", inverse, cross)
    residual = correlations - einsum("af,ag->fg", cross, slopes)
    residual += nugget * np.eye(len(residual), dtype=np.float32)
    swept = jnp.block([[-inverse, slopes], [slopes.T, residual]])

    # These are rows of ``swept``, each as [candidate, feature].
    blocks = np.arange(len(residual), dtype=np.int32).reshape(-1, size)
    of_node, of_candidate = np.broadcast_arrays(blocks[:1], blocks[1:])
    spare = jnp.asarray(active + of_node.ravel())
    noisy = spare.at[chosen].set(np.arange(active, dtype=np.int32)).reshape(count, size)
    places = jnp.hstack([noisy, len(rows) + of_node, len(rows) + of_candidate])

    degrees = 1 - inverse.diagonal() * noise  # The ridge's effective ones, by noisy feature.
    used = degrees.sum() - rows_at(degrees, places[:, :size]).sum(1)
    return rows_at(swept.ravel(), places[:, :, None] * len(swept) + places[:, None]), used


def _inverse(matrix: Array) -> Array:
    """Invert a small positive definite matrix by Gauss-Jordan, which in a batch outruns LAPACK."""

    def pivot_on(old: Array, k: Array) -> tuple[Array, None]:
        is_pivot = jnp.arange(len(old), dtype=k.dtype) == k
        row = jnp.where(is_pivot, 1, old[k]) / old[k, k]
        rest = jnp.where(is_pivot[None], 0, old) - old[:, k, None] * row[None]
        return jnp.where(is_pivot[:, None], row[None], rest), None

    return jax.lax.scan(pivot_on, matrix, jnp.arange(len(matrix), dtype=jnp.int32))[0]
