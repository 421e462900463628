"""Neighbourhood selection, with a local false discovery rate for each pair.

Each node is regressed on its likely neighbours, which are then weighed again.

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
from scipy.special import expit

from .._runtime.numerics import einsum
from ..graphs.triangles import Pairs, triangle_free_among
from . import prior
from .elimination import Plan, run_plan, take
from .evidence import Evidence
from .model import Model
from .strata import Ceilings


class Partial(NamedTuple):
    """Of a node with each of its candidates, given the other ones."""

    correlation: np.ndarray  # Of their first features.
    information: np.ndarray  # [candidate, feature]: twice what each further one tells of the node.
    variance: np.ndarray  # [candidate, feature]: what is left of that feature.
    left: np.ndarray  # What is left of the node's first feature.
    used: np.ndarray  # The degrees of freedom that those others take.


@partial(jax.jit, static_argnames="active")
def partial_regressions(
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


class Undirected(NamedTuple):
    """By pair."""

    log_odds: np.ndarray
    z: np.ndarray  # The size of the z-score given its ends' likely neighbours.
    prior_odds: np.ndarray
    rows: np.ndarray  # Its effective sample size, given those neighbours.
    residual: np.ndarray  # What only its MI shows, if the MI's triangle-free graph has it.
    ceiling: np.ndarray  # On its z-score, from strata.


class Regressed(NamedTuple):
    """By node and candidate."""

    z: np.ndarray
    inflation: np.ndarray  # Of z's variance by missing values, which z allows for.
    weights: np.ndarray  # By feature: its squared slope over the slope's variance.
    correlation: np.ndarray  # The partial one of their first features.


def select_neighbourhoods(
    evidence: Evidence, population: prior.Population, is_cause: np.ndarray, model: Model
) -> Undirected:
    """Starts from the significant edges of KITE's graph, without those that strata separate.

    ``is_cause``, by node and candidate, is what may be held fixed. A regulator's targets may not,
    since they would stand in for it.
    """
    pairs, marginal, ceilings = evidence.pairs, evidence.marginal, Ceilings(evidence, model)
    alone, least = ceilings.alone, model.significant_z
    ceilings.applied(alone * _triangle_free(evidence, alone > least))
    is_kept = _triangle_free(evidence, np.minimum(alone, ceilings.z) > least)
    inclusion, residual = 1.0 * is_kept, is_kept * evidence.residual
    is_first = np.arange(evidence.local.size) == 0
    is_used = is_first | pairs.by_slot(evidence.is_nonlinear)[:, :, None]
    weights = is_used * pairs.by_slot(inclusion * marginal**2 / 2)[:, :, None]

    fitted, noise = prior.init(population, model), np.hypot(1, model.misspecification * marginal)
    for _ in range(model.rounds):
        found = regress(evidence, weights * is_cause[:, :, None], model)
        signed = pairs.mean(found.z)
        z = np.minimum(np.abs(signed), model.collider_bound * np.abs(marginal)) / noise
        z = ceilings.applied(np.maximum(z, residual))
        indirect = (marginal - signed) * ~evidence.is_nonlinear
        agreement = np.tanh(indirect * np.sign(signed) / model.saturation)
        for _ in range(model.em_steps):
            fitted = prior.step(fitted, population, z, agreement, inclusion, model)
            inclusion += (1 - model.damping) * (expit(fitted.posterior_odds) - inclusion)
        trust = pairs.by_slot(inclusion * (ceilings.z > least))[:, :, None]
        weights += (1 - model.damping) * (trust * found.weights - weights)
    rows = evidence.rows / pairs.mean(found.inflation)
    return Undirected(fitted.posterior_odds, z, fitted.prior_odds, rows, residual, ceilings.z)


def _triangle_free(evidence: Evidence, is_offered: np.ndarray) -> np.ndarray:
    pairs, order = evidence.pairs, np.argsort(-evidence.strength, kind="stable")
    order, is_kept = order[is_offered[order]], np.zeros(len(pairs), bool)
    if evidence.rivals is not None:
        order = order[np.sort(np.unique(evidence.rivals[order], return_index=True)[1])]
    offered = Pairs(pairs.i, pairs.j, -evidence.strength).take(order)
    is_kept[order] = triangle_free_among(offered, pairs.d)
    return is_kept


def regress(evidence: Evidence, weights: np.ndarray, model: Model) -> Regressed:
    """Each node with each of its candidates, given the others as far as they have ``weights``."""
    # What is held fixed has the nugget too. Else one near copy would explain all of another, and a
    # group of them would fall apart. The noise that a weight stands for is 1 / weight.
    given = (weights / (1 + model.nugget * weights)).astype(np.float32), evidence.nugget
    fields = evidence.local.map(partial_regressions, given, active=model.active_set)
    found = Partial(*fields)
    z = evidence.z_scores(
        evidence.pairs.slots, found.correlation, found.information.sum(2), found.used
    )
    inflation = _inflation(evidence, found, weights.sum(2))
    signal = evidence.n / evidence.inflation_per_row * np.expm1(found.information)
    signal = np.maximum(signal - (evidence.blocks.degrees[:, None, None] - 1), 0)
    return Regressed(z / np.sqrt(inflation), inflation, signal / found.variance, found.correlation)


def _inflation(evidence: Evidence, found: Partial, weights: np.ndarray) -> np.ndarray:
    """Correlations taken on different rows have errors that do not cancel in a partial one.

    Conditioning leaves the shares a and b of the two variances. If the node and its neighbours each
    lack the share q of the other's rows, the partial correlation's variance grows by about

        1 + 2q ((1 - a) b / a + (1 - b) a / b).
    """
    if evidence.lacking is None:
        return np.ones(weights.shape)
    lacking = evidence.pairs.by_slot(evidence.lacking)
    q = (weights * lacking).sum(1, keepdims=True) / np.maximum(weights.sum(1, keepdims=True), 1)
    a, b = np.minimum(found.left, 1), np.minimum(found.variance[:, :, 0], 1)
    return 1 + 2 * q * ((1 - a) * b / a + (1 - b) * a / b)
