"""New scores for the pairs at nodes with a bent partner, where linear regression misleads."""

import numpy as np
from jax import Array
from scipy.special import chdtri

from ..copula.ranks import Ranks
from ..graphs.graph import Graph
from ..graphs.greedy import forest_edges
from . import features
from .candidates import Candidates, Pairwise, look_up

_CLOSE = 8
_WITNESSES = 3
# The share of variance that makes a bend matter, however significant a smaller one is.
_LEAST_BEND = 0.03
# Conditioning on features is approximate. This share of a witness's information may leak through.
_LEAK = 0.1


def rescore(pairwise: Pairwise, linear: np.ndarray, z: Array, ranks: Ranks) -> np.ndarray:
    """The ``linear`` scores, replaced around bends.

    There an edge is in the forest of the features' information, or survives conditioning on the
    features of the nodes that could explain it.
    """
    pairs, tests = pairwise.pairs, pairwise.tests
    closest = np.argsort(-look_up(pairwise.mi, pairs.slots), axis=1, kind="stable")[:, :_CLOSE]
    close = np.unique(np.take_along_axis(pairs.slots, closest, 1))
    close = close[look_up(pairwise.p_values < min(0.1 / tests, 1e-3), close) > 0]
    if not len(close):
        return linear
    ends, n = np.column_stack([pairs.i, pairs.j])[close], pairwise.rows[close]
    strength, bend = features.in_batches(features.strength_and_bend, z, ranks, ends).T
    bent = n * (bend - _LEAST_BEND) > chdtri(features.BEND_DEGREES, 0.01 / tests)
    affected = np.isin(pairs.i, ends[bent]) | np.isin(pairs.j, ends[bent])
    scores = np.where(affected, np.minimum(linear, -1), linear)

    order = np.argsort(-strength, kind="stable")
    forest = np.zeros(len(close), bool)
    forest[order[forest_edges(Graph(ends[order], strength[order], list(range(pairs.d))))]] = True
    anchors = affected[close] & forest
    scores[close[anchors]] = 1 + (n * strength)[anchors]

    if (open_ := affected[close] & ~forest).any():
        by_pair = np.zeros(len(pairs))
        by_pair[close] = strength
        witnesses, reach = _witnesses(pairs, ends[open_], by_pair + 1e-3 * pairwise.mi)
        groups = np.hstack([ends[open_], witnesses])
        broad, straight = features.in_batches(features.given_witnesses, z, ranks, groups).T
        leak, level = _LEAK * n[open_] * np.minimum(reach, 1), min(1 / tests, 0.01)
        scores[close[open_]] = np.where(
            bent[open_],
            (broad - leak - chdtri(features.TESTED**2, level)) / 2,
            np.minimum((straight - leak - chdtri(1, level)) / 2, linear[close[open_]]),
        )
    return scores


def _witnesses(
    pairs: Candidates, ends: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, the nodes most strongly tied to both its ends, and how strong the best is."""
    i, j = ends[:, :1], ends[:, 1:]
    others = np.sort(np.hstack([pairs.partners[i[:, 0]], pairs.partners[j[:, 0]]]), axis=1)
    a, b = (look_up(strength, pairs.find(end, others)) for end in (i, j))
    reach = np.minimum(a, b) + 1e-6 * np.maximum(a, b)
    reach[(others == i) | (others == j) | (np.diff(others, prepend=-1) == 0)] = -1
    best = np.argsort(-reach, axis=1, kind="stable")[:, :_WITNESSES]
    best = np.where(np.take_along_axis(reach, best, 1) < 0, best[:, :1], best)
    return np.take_along_axis(others, best, 1), reach.max(1)
