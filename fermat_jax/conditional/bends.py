"""Evidence from rank features, for the pairs at which linear regression misleads."""

from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.special import chdtri

from ..copula.ranks import Ranks
from ..graphs.graph import Graph
from ..graphs.greedy import forest_edges
from . import features
from .candidates import Candidates, MarginalEvidence, look_up

_CLOSE = 8
_WITNESSES = 3
# The share of variance that makes a bend matter, however significant a smaller one is.
_LEAST_BEND = 0.03
# Conditioning on features is approximate. This share of a witness's information may leak through.
_LEAK = 0.1


class Bends(NamedTuple):
    """By pair. All but ``bent_ends`` are 0 for a pair that was not measured."""

    strength: np.ndarray  # The Gaussian information between the two sets of features.
    bend: np.ndarray
    bent: np.ndarray
    bent_ends: np.ndarray  # How many of the pair's ends have a bent partner.
    in_forest: np.ndarray  # The spanning forest of the strengths.
    reach: np.ndarray  # The weaker link of the best detour through one other node.
    broad: np.ndarray  # χ² for the leading features, given those of the best detours' nodes,
    straight: np.ndarray  # and for the normal scores alone.


def measure(pairwise: MarginalEvidence, z: Array, ranks: Ranks) -> Bends:
    """Only close, clearly dependent pairs are measured, and only those near a bend conditioned."""
    pairs, tests = pairwise.pairs, pairwise.tests
    close = np.unique(np.take_along_axis(pairs.slots, pairs.leading(pairwise.mi, _CLOSE), 1))
    close = close[look_up(pairwise.p_values < min(0.1 / tests, 1e-3), close) > 0]
    ends, in_forest = np.column_stack([pairs.i, pairs.j]), np.zeros(len(pairs), bool)
    strength, bend, reach, broad, straight = np.zeros((5, len(pairs)))
    if len(close):
        found = features.for_groups(features.strength_and_bend, z, ranks, ends[close])
        strength[close], bend[close] = found.T
        order = close[np.argsort(-strength[close], kind="stable")]
        graph = Graph(ends[order], strength[order], list(range(pairs.d)))
        in_forest[order[forest_edges(graph)]] = True
    bent = pairwise.rows * (bend - _LEAST_BEND) > chdtri(features.BEND_DEGREES, 0.01 / tests)
    bent_ends = np.isin(ends, ends[bent]).sum(1)
    if len(loops := close[(bent_ends[close] > 0) & ~in_forest[close]]):
        witnesses, reach[loops] = _witnesses(pairs, ends[loops], strength + 1e-3 * pairwise.mi)
        groups = np.hstack([ends[loops], witnesses])
        found = features.for_groups(features.given_witnesses, z, ranks, groups)
        broad[loops], straight[loops] = found.T
    return Bends(strength, bend, bent, bent_ends, in_forest, reach, broad, straight)


def rescore(pairwise: MarginalEvidence, bends: Bends, linear: np.ndarray) -> np.ndarray:
    """The ``linear`` log-odds, replaced at nodes with a bent partner.

    There an edge is likely if it is in the forest, or survives conditioning.
    """
    n, level = pairwise.rows, min(1 / pairwise.tests, 0.01)
    leak = _LEAK * n * np.minimum(bends.reach, 1)
    loop = np.where(
        bends.bent,
        (bends.broad - leak - chdtri(features.TESTED**2, level)) / 2,
        np.minimum((bends.straight - leak - chdtri(1, level)) / 2, linear),
    )
    # The floor leaves the calibration room to bring back an edge that only seemed to leak.
    near_bend = np.where(bends.in_forest, 1 + n * bends.strength, np.maximum(loop, -6))
    return np.where(bends.bent_ends > 0, near_bend, linear)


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
