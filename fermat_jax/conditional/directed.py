"""The directed view: each node has a few parents, and the graph has no cycle.

The candidate parents are chosen twice. A weak second cause is at first crowded out by the node's
siblings. So after a short run of the sampler a node keeps its probable neighbours, and fills its
list with the columns that add most given its probable parents. The samples of both runs count,
since an edge that holds under only one choice is not sure.
"""

from typing import NamedTuple

import jax
import numpy as np

from .evidence import Evidence
from .families import NEVER, Arcs, family_sums, plan_of
from .model import Model
from .orders import arc_probabilities
from .undirected import regress


class Directed(NamedTuple):
    arcs: np.ndarray  # By node and candidate: the probability that the candidate is its parent.
    offered: np.ndarray  # Likewise: the share of the sweeps in which it could be.
    probability: np.ndarray  # By pair: of an arc either way.
    disagreement: float  # The share of one chain's edges that another lacks, beyond their doubt.


def directed_view(
    evidence: Evidence,
    log_prior: np.ndarray,
    merit: np.ndarray,
    is_required: np.ndarray,
    seed: int,
    model: Model,
) -> Directed:
    """By node and candidate, ``log_prior`` is -inf for an arc that is ruled out.

    ``merit`` makes the first choice of parents.
    """
    pairs, random = evidence.pairs, np.random.default_rng(seed)
    first_choice = np.where(is_required, np.inf, 0)
    first = _sampled(evidence, log_prior, merit + first_choice, model.first_sweeps, random, model)
    weights = (pairs.by_slot(evidence.rows) * first.arcs**2)[:, :, None]
    added = np.abs(regress(evidence, weights.repeat(evidence.local.size, 2), model).z)
    # Parents come before children, which can still list this node.
    probable = pairs.by_slot(first.probability)
    merit = np.where(probable > model.least_probability, added.max() + probable + first.arcs, added)
    second = _sampled(evidence, log_prior, merit + first_choice, model.sweeps, random, model)
    share = model.first_sweeps / (model.first_sweeps + model.sweeps)
    return jax.tree.map(lambda a, b: share * a + (1 - share) * b, first, second)


def _sampled(
    evidence: Evidence,
    log_prior: np.ndarray,
    merit: np.ndarray,
    sweeps: int,
    random: np.random.Generator,
    model: Model,
) -> Directed:
    pairs, local, own = evidence.pairs, evidence.local, np.arange(evidence.pairs.d)[:, None]
    slots = np.argsort(-np.where(log_prior > -np.inf, merit, -np.inf), 1, "stable")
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
