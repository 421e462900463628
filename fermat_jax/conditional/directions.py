"""Which way each edge runs, and how sure that is.

The sampler gives P(u → v), but among graphs that fit equally well it prefers those with many
orders: a chain's arrows would point away from its middle, and a hub's away from it. That says which
end is the likelier cause, and is no evidence. So the probability is capped at (1 + s) / 2, where
the *support* s is the chance that the arc is compelled (Meek 1995), by the best of these rules:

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
from .candidates import Candidates, look_up
from .evidence import Evidence
from .model import Model
from .views import Views


class Arrows(NamedTuple):
    """The likelier direction of some edges."""

    ends: np.ndarray  # [edge, end], with the likelier cause first.
    direction: np.ndarray  # By edge: the probability that it runs that way, from a half to 1.


def arrows_of(views: Views, arcs: AllowedArcs, edges: np.ndarray, model: Model) -> Arrows:
    """Orient ``edges``, as [edge, end]. Any two nodes will do, if they are allowed either way."""
    pairs = views.evidence.pairs
    forward, support = _orient_candidates(views, arcs, model)
    places = pairs.find(*edges.T)
    i, j = np.sort(edges, axis=1).T
    # A pair that is no candidate is as likely either way, unless knowledge settles it.
    is_forward = _obeying(arcs, i, j, look_up(forward - 0.5, places) + 0.5) >= 0.5
    cause, effect = np.where(is_forward, [i, j], [j, i])
    support = np.where(arcs.allows(effect, cause), look_up(support, places), 1)
    return Arrows(ends=np.column_stack([cause, effect]), direction=(1 + support) / 2)


def _orient_candidates(
    views: Views, arcs: AllowedArcs, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """Return by pair the probability of i → j if it is an edge, and its likelier arc's support."""
    pairs, directed = views.evidence.pairs, views.directed
    # Arcs that the sampler hardly saw say little of their direction.
    sampled = _each_way(pairs, directed.arcs) + model.probability_clip / 2
    lean = _lean(views.evidence, model)
    forward = expit(logit(sampled[0] / sampled.sum(0)) + lean)
    forward = _obeying(arcs, pairs.i, pairs.j, forward)

    is_forward = forward >= 0.5
    cause, effect = np.where(is_forward, [pairs.i, pairs.j], [pairs.j, pairs.i])
    share = np.maximum(forward, 1 - forward)
    is_known = ~arcs.allows(effect, cause)
    own_support = np.where(is_known, 1, np.tanh(np.where(is_forward, lean, -lean) / 2)).clip(0)

    # A hub has more neighbours than candidate parents, and the rest could only point away from it.
    offered = _each_way(pairs, directed.offered)
    was_reverse_tried = np.where(is_forward, offered[1], offered[0]) > 0.5
    most = np.where(was_reverse_tried | is_known, share, 0)
    support = _compelled(views, cause, effect, share, own_support, most, model)
    return forward, np.minimum(support, 2 * share - 1)


def _each_way(pairs: Candidates, by_slot: np.ndarray) -> np.ndarray:
    """Turn values for the arcs from candidates to nodes into two rows by pair: i → j, and j → i."""
    is_into_j = pairs.nodes > pairs.partners
    ways = is_into_j, pairs.real & ~is_into_j
    return np.stack([np.bincount(pairs.slots[way], by_slot[way], len(pairs)) for way in ways])


def _lean(evidence: Evidence, model: Model) -> np.ndarray:
    """Return the log-odds of i → j that each pair has by itself, from how a curve fits each way.

    Neither regression is exact, so the log of their likelihood ratio varies by about its root
    (Vuong 1989). A column with few values is a step function of anything, and tells nothing.
    """
    pairs = evidence.pairs
    has_few_values = np.resize(evidence.ranks.ties > model.discrete, pairs.d)  # At every lag.
    is_coarse = has_few_values | evidence.blocks.is_category
    excess = np.maximum(np.abs(evidence.asymmetry) - model.least_asymmetry, 0)
    most = np.where(evidence.tests.is_monotone, model.most_monotone_lean, model.most_lean)
    lean = np.sign(evidence.asymmetry) * np.minimum(np.sqrt(excess), most)
    return np.where(is_coarse[pairs.i] | is_coarse[pairs.j], 0, lean)


def _obeying(arcs: AllowedArcs, i: np.ndarray, j: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """Set the probability of i → j to 0 or 1 where only one of the two arcs is allowed."""
    ahead, back = arcs.allows(i, j), arcs.allows(j, i)
    return np.where(ahead == back, forward, ahead)


def _compelled(
    views: Views,
    cause: np.ndarray,
    effect: np.ndarray,
    share: np.ndarray,
    own_support: np.ndarray,
    most: np.ndarray,
    model: Model,
) -> np.ndarray:
    """Return the support of each pair's likelier arc u → v, by the rules in the module's docstring.

    By pair, ``share`` is the probability of that direction if it is an edge, ``own_support`` is
    what it has by the first rule, and ``most`` bounds the result.
    """
    pairs, joined = views.evidence.pairs, views.directed.probability
    likely = np.flatnonzero(joined > model.least_probability)
    into = sparse.csr_array((np.ones(len(likely)), (effect[likely], likely)), (pairs.d, len(pairs)))

    def with_arcs_into(end: np.ndarray, far_end: np.ndarray) -> tuple[np.ndarray, ...]:
        """List each likely arc with every other one from some w into this ``end`` of it.

        Return the positions of the two, and that of the pair which joins w to the ``far_end``.
        """
        arc, second = into[end[likely]].nonzero()
        is_other = likely[arc] != second
        arc, second = likely[arc][is_other], second[is_other]
        return arc, second, pairs.find(cause[second], far_end[arc])

    # These are u → v ← w. An edge between u and w would shield the collider. It would leave each of
    # the two arcs at a half, so it has lowered their shares already.
    u_v, w_v, u_w = with_arcs_into(effect, cause)
    collider = np.minimum(share[u_v] + (share * joined)[w_v] - 1, 1 - look_up(joined, u_w))
    support = own_support.copy()
    np.maximum.at(support, u_v, collider)
    support = np.minimum(support, most)

    # Of those triangles, the last rule takes the ones whose third side runs u → w.
    is_path = np.append(cause, -1)[u_w] == cause[u_v]
    u_v, w_v, u_w = u_v[is_path], w_v[is_path], u_w[is_path]
    # These are the chains w → u → v, with the pair of w and v as a shortcut.
    later, earlier, shortcut = with_arcs_into(cause, effect)
    has_no_shortcut = 1 - look_up(joined, shortcut)

    while True:  # Each round follows the compelled arcs one step further.
        doubt = 1 - support * joined
        new = support.copy()
        np.maximum.at(new, later, has_no_shortcut - doubt[earlier])
        np.maximum.at(new, u_v, 1 - doubt[w_v] - doubt[u_w])
        new = np.minimum(new, most)
        if np.abs(new - support).max() < model.probability_clip:
            return new
        support = new
