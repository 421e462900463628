"""Averaging over directed graphs: each node has a few parents, and the graph has no cycle.

The candidate parents are chosen twice. A weak second cause is at first crowded out by the node's
siblings. So after a short run of the sampler a node keeps its probable neighbours, and fills its
list with the columns that add most given its probable parents. The samples of both runs count,
since an edge that holds under only one choice is not sure.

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
from .evidence import Evidence
from .model import Model
from .orders import arc_probabilities
from .undirected import regress

#: The log prior of an arc that is ruled out. Unlike -inf, it can be subtracted from itself.
NEVER = -1e9
# The first parent takes about so many steps, and the later ones many more.
_CHUNK = 512


class Directed(NamedTuple):
    arcs: np.ndarray  # By node and candidate: the probability that the candidate is its parent.
    offered: np.ndarray  # Likewise: the share of the sweeps in which it could be.
    probability: np.ndarray  # By pair: of an arc either way.
    disagreement: float  # The share of one chain's edges that another lacks, beyond chance.


class Arcs(NamedTuple):
    """By node and candidate parent."""

    slots: Int[np.ndarray, "g k"]  # Its place among the node's candidates.
    is_nonlinear: Bool[np.ndarray, "g k"]
    rows: Float[np.ndarray, "g regression k"]  # ν, for each of the two regressions.
    offsets: Float[np.ndarray, "g regression k"]  # Its log prior less its penalties.
    nugget: Float[np.ndarray, " g"]


def average_over_dags(
    evidence: Evidence,
    log_prior: np.ndarray,
    screening: np.ndarray,
    is_required: np.ndarray,
    seed: int,
    model: Model,
) -> Directed:
    """By node and candidate, ``log_prior`` is -inf for an arc that is ruled out.

    ``screening`` makes the first choice of parents.
    """
    pairs, random = evidence.pairs, np.random.default_rng(seed)
    first_choice = np.where(is_required, np.inf, 0)
    first = _sampled(
        evidence, log_prior, screening + first_choice, model.first_sweeps, random, model
    )
    weights = (pairs.by_slot(evidence.rows) * first.arcs**2)[:, :, None]
    added = np.abs(regress(evidence, weights.repeat(evidence.local.size, 2), model).z)
    # Parents come before children, which can still list this node.
    probable = pairs.by_slot(first.probability)
    screening = np.where(
        probable > model.least_probability, added.max() + probable + first.arcs, added
    )
    second = _sampled(evidence, log_prior, screening + first_choice, model.sweeps, random, model)
    share = model.first_sweeps / (model.first_sweeps + model.sweeps)
    return jax.tree.map(lambda a, b: share * a + (1 - share) * b, first, second)


def _sampled(
    evidence: Evidence,
    log_prior: np.ndarray,
    screening: np.ndarray,
    sweeps: int,
    random: np.random.Generator,
    model: Model,
) -> Directed:
    pairs, local, own = evidence.pairs, evidence.local, np.arange(evidence.pairs.d)[:, None]
    slots = np.argsort(-np.where(log_prior > -np.inf, screening, -np.inf), 1, "stable")
    slots = slots[:, : model.parents]
    log_prior, which = log_prior[own, slots], pairs.slots[own, slots]
    parents = np.where(log_prior > -np.inf, pairs.partners[own, slots], own)
    arcs = _arcs(evidence, slots, log_prior, model)
    sums = local.map(family_sums, (arcs,), plan_of(model.parents, local.size))
    sums = np.pad(sums[: local.count], ((0, local.nodes + 1 - local.count), (0, 0)))
    by_chain = arc_probabilities(parents[: local.count], sums, sweeps, random, model)
    by_chain = np.pad(by_chain, ((0, 0), (0, pairs.d - local.count), (0, 0)))

    edges = np.clip([np.bincount(which.ravel(), one.ravel(), len(pairs)) for one in by_chain], 0, 1)
    found, offered = np.zeros((2, *pairs.partners.shape))
    found[own, slots], offered[own, slots] = by_chain.mean(0), parents != own
    # Chains that had mixed would give an edge the same probability, however doubtful it is.
    disagreement = edges.var(0, ddof=1).sum() / max(edges.mean(0).sum(), 1)
    return Directed(found, offered, edges.mean(0), disagreement)


def _arcs(evidence: Evidence, slots: np.ndarray, log_prior: np.ndarray, model: Model) -> Arcs:
    """The terms of the scores of these candidate parents."""
    pairs, own = evidence.pairs, np.arange(evidence.pairs.d)[:, None]
    which, members = pairs.slots[own, slots], np.hstack([pairs.partners[own, slots], own])
    # A category's first contrast was chosen among them all, so it pays for them all.
    whole, is_nonlinear = evidence.blocks.degrees[members], evidence.is_nonlinear[which]
    first = np.where(evidence.blocks.is_category[members], whole, 1)
    of_parent = np.stack([first, whole], 1)[:, :, :-1]
    is_whole = np.stack([np.zeros_like(is_nonlinear), is_nonlinear], 1)
    of_child = np.where(is_whole, whole[:, -1:, None], first[:, -1:, None])
    used = (1 + model.typical_parents * of_parent + of_child) * evidence.inflation_per_row
    rows = evidence.rows[which][:, None] * np.maximum(1 - used / evidence.n, 0)
    penalty = 0.5 + model.feature_penalty * np.maximum(of_parent * of_child - 1, 0)
    log_rows = np.log1p(evidence.rows[which])[:, None]
    offsets = np.maximum(log_prior, NEVER)[:, None] - penalty * log_rows
    terms = rows.astype(np.float32), offsets.astype(np.float32), evidence.nugget
    return Arcs(slots.astype(np.int32), is_nonlinear, *terms)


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
