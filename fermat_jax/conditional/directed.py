"""The directed model: each node has a few parents, and the graph has no cycle.

This file scores every set of each node's candidate parents, and ``orders.py`` averages over graphs.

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

from .elimination import Elimination, rows_at, run_elimination
from .evidence import Evidence
from .local import padded_nodes
from .model import Model
from .orders import arc_probabilities
from .regressions import regress

# The log prior of an arc that is ruled out. Unlike -inf, it can be subtracted from itself.
_NEVER = -1e9
# Eliminating the first parent takes about so many steps, and the later ones many more.
_CHUNK = 512


class Directed(NamedTuple):
    """The result of averaging over directed acyclic graphs."""

    arcs: np.ndarray  # By slot: the probability that the candidate is the node's parent.
    offered: np.ndarray  # By slot: the share of the sweeps in which it was a candidate parent.
    probability: np.ndarray  # By pair: the probability of an arc either way.
    disagreement: float  # The share of one chain's edges that another lacks, beyond chance.


class ParentTerms(NamedTuple):
    """What the scores of g nodes need to know of their k candidate parents."""

    slots: Int[np.ndarray, "g k"]  # The parent's place among the node's candidates.
    is_nonlinear: Bool[np.ndarray, "g k"]  # Whether it is to explain the node's whole block.
    rows: Float[np.ndarray, "g regression k"]  # ν, for each of the two regressions.
    offsets: Float[np.ndarray, "g regression k"]  # Its log prior less its penalties.
    nugget: Float[np.ndarray, " g"]  # The node's nugget.


def average_over_dags(
    evidence: Evidence,
    log_prior: np.ndarray,
    screening: np.ndarray,
    is_required: np.ndarray,
    seed: int,
    model: Model,
) -> Directed:
    """Fit the directed model. The arrays are by slot, for the arc from the candidate to the node.

    ``log_prior`` is -inf for an arc that is ruled out. The first candidate parents are the required
    ones, and then those with the highest ``screening``.
    """
    pairs = evidence.pairs
    random = np.random.default_rng(seed)
    precedence = np.where(is_required, np.inf, 0)
    first = _sample(evidence, log_prior, screening + precedence, model.first_sweeps, random, model)

    # This is what each candidate adds, given the node's probable parents.
    weights = (pairs.by_slot(evidence.rows) * first.arcs**2)[:, :, None]
    added = np.abs(regress(evidence, weights.repeat(evidence.local.size, 2), model).z)
    # Probable neighbours lead, and parents come before children, which can still list this node.
    probability = pairs.by_slot(first.probability)
    is_probable = probability > model.least_probability
    screening = np.where(is_probable, added.max() + probability + first.arcs, added)
    second = _sample(evidence, log_prior, screening + precedence, model.sweeps, random, model)

    share = model.first_sweeps / (model.first_sweeps + model.sweeps)
    return jax.tree.map(lambda a, b: share * a + (1 - share) * b, first, second)


def _sample(
    evidence: Evidence,
    log_prior: np.ndarray,
    screening: np.ndarray,
    sweeps: int,
    random: np.random.Generator,
    model: Model,
) -> Directed:
    """Run the sampler once. The allowed slots that lead in ``screening`` may be parents."""
    pairs, local = evidence.pairs, evidence.local
    nodes = np.arange(pairs.d)[:, None]
    best_first = np.argsort(-np.where(log_prior > -np.inf, screening, -np.inf), 1, "stable")
    slots = best_first[:, : model.parents]
    log_prior = log_prior[nodes, slots]
    parents = np.where(log_prior > -np.inf, pairs.partners[nodes, slots], nodes)

    terms = _parent_terms(evidence, slots, log_prior, model)
    sums = local.map(family_sums, (terms,), family_elimination(model.parents, local.size))
    # The sampler takes a padded table with a spare last row. The nodes of the past are left out.
    spare_rows = padded_nodes(local.count) + 1 - local.count
    sums = np.pad(sums[: local.count], ((0, spare_rows), (0, 0)))
    by_chain = arc_probabilities(parents[: local.count], sums, sweeps, random, model)
    by_chain = np.pad(by_chain, ((0, 0), (0, pairs.d - local.count), (0, 0)))

    arcs, offered = np.zeros((2, *pairs.partners.shape))
    arcs[nodes, slots] = by_chain.mean(0)
    offered[nodes, slots] = parents != nodes
    pair = pairs.slots[nodes, slots].ravel()
    edges = np.clip([np.bincount(pair, chain.ravel(), len(pairs)) for chain in by_chain], 0, 1)
    # Chains that had mixed would give an edge the same probability, however doubtful it is.
    disagreement = edges.var(0, ddof=1).sum() / max(edges.mean(0).sum(), 1)
    return Directed(
        arcs=arcs, offered=offered, probability=edges.mean(0), disagreement=disagreement
    )


def _parent_terms(
    evidence: Evidence, slots: np.ndarray, log_prior: np.ndarray, model: Model
) -> ParentTerms:
    """Work out ν and the penalties of the parents in ``slots``, which are [node, parent]."""
    pairs, tests, blocks = evidence.pairs, evidence.tests, evidence.blocks
    nodes = np.arange(pairs.d)[:, None]
    pair, parents = pairs.slots[nodes, slots], pairs.partners[nodes, slots]
    is_nonlinear = tests.is_nonlinear[pair]

    # These are each end's degrees of freedom, as [node, regression, parent]. A category's first
    # contrast was chosen among them all, so it pays for them all.
    of_block = blocks.degrees
    of_first = np.where(blocks.is_category, of_block, 1)
    of_parent = np.stack([of_first[parents], of_block[parents]], 1)
    is_whole = np.stack([np.zeros_like(is_nonlinear), is_nonlinear], 1)
    of_child = np.where(is_whole, of_block[:, None, None], of_first[:, None, None])

    pair_rows = evidence.rows[pair][:, None]
    used = (1 + model.typical_parents * of_parent + of_child) * tests.inflation_per_row
    rows = pair_rows * np.maximum(1 - used * tests.rows_per_sample[pair][:, None] / tests.n, 0)
    penalty = 0.5 + model.feature_penalty * np.maximum(of_parent * of_child - 1, 0)
    offsets = np.maximum(log_prior, _NEVER)[:, None] - penalty * np.log1p(pair_rows)
    return ParentTerms(
        slots=slots.astype(np.int32),
        is_nonlinear=is_nonlinear,
        rows=rows.astype(np.float32),
        offsets=offsets.astype(np.float32),
        nugget=evidence.nugget,
    )


@cache
def family_elimination(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """List the steps that regress a child on every set of ``count`` parents.

    The matrix has the parents' blocks of ``size`` features, and then the child's. Return the steps,
    and the places of the child's residual variances as [variance, set]: first that of the linear
    regression, and then one for each feature in the other.
    """
    width = size * (count + 1)
    elimination = Elimination(width**2, _CHUNK)
    joint = np.arange(width**2).reshape(width, width, 1)
    variances = []
    for by_set, block in ((joint[::size, ::size], 1), (joint, size)):
        for _ in range(count):  # Each parent doubles the sets: without it, and with it.
            given_parent, _ = elimination.eliminate(by_set, block)
            by_set = np.concatenate([by_set[block:, block:], given_parent], 2)
        variances.append(elimination.eliminate(by_set, block)[1])
    return elimination.steps(), np.vstack(variances).astype(np.int32)


@jax.jit
def family_sums(
    correlations: Float[Array, "g kb kb"], terms: ParentTerms, steps: Array, places: Array
) -> Float[Array, "g sets"]:
    """Return for each set of candidate parents the log of the summed weights of its subsets.

    ``steps`` and ``places`` are the results of :func:`family_elimination`.
    """
    return _subset_sums(_family_scores(correlations, terms, steps, places)).T


def _family_scores(
    correlations: Array, terms: ParentTerms, steps: Array, places: Array
) -> Float[Array, "sets g"]:
    """Return the score of every set of parents, as the module's docstring defines it."""
    nodes, count = terms.slots.shape
    size = len(places) - 1
    # A node's own block is the first in its matrix, and the last in its family's.
    firsts = size * jnp.pad(terms.slots + 1, ((0, 0), (0, 1)))
    features = (firsts[:, :, None] + np.arange(size, dtype=np.int32)[None, None]).reshape(nodes, -1)

    def submatrix(matrix: Array, chosen: Array) -> Array:
        return rows_at(rows_at(matrix, chosen).T, chosen)

    joint = jax.vmap(submatrix)(correlations, features)
    joint += terms.nugget[:, None, None] * np.eye(joint.shape[1], dtype=np.float32)[None]
    variances = rows_at(run_elimination(steps, joint.reshape(nodes, -1).T), places)
    logs = jnp.log(jnp.maximum(variances, terms.nugget[None, None])).swapaxes(0, 1)

    # This is what the last parent of each set adds, as [set, regression, node].
    sets = np.arange(2**count, dtype=np.int32)
    bits = 1 << np.arange(count, dtype=np.int32)
    last = np.maximum(np.searchsorted(bits, sets, "right") - 1, 0).astype(np.int32)
    fall = rows_at(logs, sets & ~bits[last]) - logs
    is_nonlinear = rows_at(terms.is_nonlinear.T, last)
    rows = rows_at(terms.rows.T, last)
    offsets = rows_at(terms.offsets.T, last)
    of_later_features = sum(fall[:, k + 1] for k in range(1, size))
    by_blocks = fall[:, 1] + jnp.where(is_nonlinear, of_later_features, 0)
    gains = rows / 2 * jnp.stack([fall[:, 0], by_blocks], 1) + offsets
    gains = jnp.where(sets[:, None, None] > 0, gains, 0)

    # Each member of a set is the last one of the subset that ends with it.
    by_member = (rows_at(gains, np.where(sets & bit, sets % (2 * bit), 0)) for bit in bits)
    return reduce(jnp.add, by_member).max(1)


def _subset_sums(scores: Float[Array, "sets g"]) -> Float[Array, "sets g"]:
    """Return for each set the log-sum-exp of its subsets' scores, by the fast zeta transform."""

    def over_lowest_bit(sums: Array, _: None) -> tuple[Array, None]:
        """Sum over the lowest bit, and move it to the top."""
        return jnp.concatenate([sums[::2], jnp.logaddexp(sums[::2], sums[1::2])]), None

    return jax.lax.scan(over_lowest_bit, scores, length=len(scores).bit_length() - 1)[0]
