"""Which way each edge runs, and how sure that is.

The sampler gives P(u → v), but among graphs that fit equally well it prefers those with many
orders: a chain's arrows would point away from its middle, and a hub's away from it. That says which
end is the likelier cause, and is no evidence. So the probability is capped at (1 + s) / 2, where
the support s is the chance that the arc is compelled (Meek 1995). It is the best of these reasons:

- the reverse arc is not allowed, or the pair fits better one way round;
- a collider: w → v too, and w is not joined to u;
- w → u is compelled, and w is not joined to v;
- u → w and w → v are both compelled.

Several events are together taken to have their least possible probability (Fréchet's bound).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from ..tables.knowledge import AllowedArcs
from .candidates import look_up
from .evidence import Evidence
from .model import Model
from .views import Views


class Arrows(NamedTuple):
    ends: np.ndarray  # (k, 2), with the likelier cause first.
    direction: np.ndarray


def arrows_of(views: Views, arcs: AllowedArcs, edges: np.ndarray, model: Model) -> Arrows:
    """Of any pairs of nodes that are allowed at least one way."""
    pairs, directed = views.evidence.pairs, views.directed
    into_j = pairs.nodes > pairs.partners

    def each_way(by_slot: np.ndarray) -> np.ndarray:
        """By candidate: from i to j, and from j to i."""
        ways = (into_j, pairs.real & ~into_j)
        return np.stack([np.bincount(pairs.slots[k], by_slot[k], len(pairs)) for k in ways])

    # Arcs that the sampler hardly saw say little of their direction.
    sampled = each_way(directed.arcs) + model.probability_clip / 2
    lean = _lean(views.evidence, model)
    forward = expit(logit(sampled[0] / sampled.sum(0)) + lean)
    forward = _obeying(arcs, pairs.i, pairs.j, forward)
    is_forward = forward >= 0.5
    cause, effect = np.where(is_forward, [pairs.i, pairs.j], [pairs.j, pairs.i])
    share, is_known = np.maximum(forward, 1 - forward), ~arcs.allows(effect, cause)

    # A hub has more neighbours than candidate parents, and the rest could only point away from it.
    was_tried = np.where(is_forward, *each_way(directed.offered)[::-1]) > 0.5
    most = np.where(was_tried | is_known, share, 0)
    own = np.where(is_known, 1, np.tanh(np.where(is_forward, lean, -lean) / 2)).clip(0)
    support = np.minimum(_compelled(views, cause, effect, share, own, most, model), 2 * share - 1)

    places = pairs.find(*edges.T)
    i, j = np.sort(edges, axis=1).T
    leads = _obeying(arcs, i, j, look_up(forward - 0.5, places) + 0.5) >= 0.5
    ends = np.where(leads, [i, j], [j, i]).T
    support = np.where(arcs.allows(ends[:, 1], ends[:, 0]), look_up(support, places), 1)
    return Arrows(ends, (1 + support) / 2)


def _lean(evidence: Evidence, model: Model) -> np.ndarray:
    """The log-odds of i → j that a pair has by itself.

    Neither regression is exact, so the log of their likelihood ratio varies by about its root
    (Vuong 1989). A column with few values is a step function of anything, and tells nothing.
    """
    pairs, ranks = evidence.pairs, evidence.ranks
    is_coarse = np.resize(ranks.ties > model.discrete, pairs.d) | evidence.blocks.is_category
    excess = np.maximum(np.abs(evidence.asymmetry) - model.least_asymmetry, 0)
    most = np.where(evidence.is_monotone, model.most_monotone_lean, model.most_lean)
    lean = np.sign(evidence.asymmetry) * np.minimum(np.sqrt(excess), most)
    return np.where(is_coarse[pairs.i] | is_coarse[pairs.j], 0, lean)


def _obeying(arcs: AllowedArcs, i: np.ndarray, j: np.ndarray, forward: np.ndarray) -> np.ndarray:
    ahead, back = arcs.allows(i, j), arcs.allows(j, i)
    return np.where(ahead == back, forward, ahead)


def _compelled(
    views: Views,
    cause: np.ndarray,
    effect: np.ndarray,
    share: np.ndarray,
    own: np.ndarray,
    most: np.ndarray,
    model: Model,
) -> np.ndarray:
    """By candidate. ``share`` is the probability of its direction if it is an edge."""
    pairs, joined = views.evidence.pairs, views.directed.probability
    likely = np.flatnonzero(joined > model.least_probability)
    into = sparse.csr_array((np.ones(len(likely)), (effect[likely], likely)), (pairs.d, len(pairs)))

    def arcs_into(node: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
        """Likely arcs, each with another into this end, and the pair that closes their triangle."""
        arc, second = into[node[likely]].nonzero()
        is_other = likely[arc] != second
        arc, second = likely[arc][is_other], second[is_other]
        return arc, second, pairs.find(cause[second], other[arc])

    beside, rival, shield = arcs_into(effect, cause)
    # A shield would leave each of the two arcs at a half, so it has lowered their shares already.
    collider = np.minimum(share[beside] + (share * joined)[rival] - 1, 1 - look_up(joined, shield))
    support = own.copy()
    np.maximum.at(support, beside, collider)
    # The third side counts as u → w only if it runs that way.
    is_path = look_up(cause + 1, shield) - 1 == cause[beside]
    beside, rival, shield = beside[is_path], rival[is_path], shield[is_path]
    after, before, shortcut = arcs_into(cause, effect)
    apart = 1 - look_up(joined, shortcut)

    support = np.minimum(support, most)
    while True:  # Each round follows the compelled arcs one step further.
        lacking, new = 1 - support * joined, support.copy()
        np.maximum.at(new, after, apart - lacking[before])
        np.maximum.at(new, beside, 1 - lacking[rival] - lacking[shield])
        new = np.minimum(new, most)
        if np.abs(new - support).max() < model.probability_clip:
            return new
        support = new
