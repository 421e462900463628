"""Each node's candidate partners, and the undirected pairs that they make."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..pairs.matrix import StrengthMatrix
from ..pairs.streaming import Streamed


class Candidates:
    """``partners[i]`` lists node i's candidates, best first. A spare slot holds i itself."""

    def __init__(self, partners: np.ndarray) -> None:
        self.partners, self.d = partners, len(partners)
        self.nodes = np.broadcast_to(np.arange(self.d)[:, None], partners.shape)
        self.real = partners != self.nodes
        self.keys = np.unique(self._key(self.nodes, partners)[self.real])
        self.i, self.j = np.divmod(self.keys, self.d)
        self.slots = self.find(self.nodes, partners)

    def __len__(self) -> int:
        return len(self.keys)

    def _key(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b).astype(np.int64) * self.d + np.maximum(a, b)

    def find(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The positions of these pairs, or ``len(self)`` for one that is no candidate."""
        wanted = self._key(a, b)
        found = np.searchsorted(self.keys, wanted)
        return np.where(np.append(self.keys, -1)[found] == wanted, found, len(self))

    def mean(self, by_slot: np.ndarray) -> np.ndarray:
        """For each pair, the mean over the one or two nodes that list it."""
        slots = self.slots[self.real]
        return np.bincount(slots, by_slot[self.real], len(self)) / np.bincount(
            slots, None, len(self)
        )

    def largest(self, by_slot: np.ndarray) -> np.ndarray:
        result = np.full(len(self) + 1, -np.inf)
        np.maximum.at(result, self.slots, by_slot)
        return result[:-1]

    def by_node(self, by_pair: np.ndarray) -> np.ndarray:
        """For each node, the sum over the pairs that touch it."""
        return np.bincount(self.i, by_pair, self.d) + np.bincount(self.j, by_pair, self.d)

    def leading(self, by_pair: np.ndarray, count: int) -> np.ndarray:
        """For each node, the places in its list of the ``count`` pairs with the largest values."""
        return np.argsort(-look_up(by_pair, self.slots), axis=1, kind="stable")[:, :count]


def look_up(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Values by pair, with 0 for a pair that is no candidate."""
    return np.append(values, 0)[positions]


class MarginalEvidence(NamedTuple):
    """What is known of the candidates before any conditioning. Arrays are by pair unless said."""

    pairs: Candidates
    correlations: np.ndarray  # By node: of its normal score, first, and its candidates'.
    marginal: np.ndarray  # The z-score of that correlation.
    mi: np.ndarray
    p_values: np.ndarray
    merit: np.ndarray  # What made the pair a candidate.
    rows: np.ndarray  # How many rows have both columns.
    usable: np.ndarray  # By node: it is neither dead nor a copy.
    tests: int  # The number of measured pairs, candidates or not.


def strongest_partners(mi: StrengthMatrix | Streamed, count: int, usable: np.ndarray) -> np.ndarray:
    """Each usable node's strongest usable partners, with spare slots as in Candidates."""
    d = len(usable)
    partners = np.repeat(np.arange(d)[:, None], count, 1)
    if isinstance(mi, Streamed):
        node, partner, value = sparse.find(mi.values)
        best_first = np.lexsort((-value, node))
        best_first = best_first[(usable[node] & usable[partner])[best_first]]
        node, partner = node[best_first], partner[best_first]
        slot = np.arange(len(node)) - np.searchsorted(node, node)
        partners[node[slot < count], slot[slot < count]] = partner[slot < count]
        return partners
    mi = mi.standings()

    def fill(nodes: np.ndarray, values: np.ndarray, columns: np.ndarray) -> None:
        weakness, most = np.where(usable[columns], -values, np.inf), min(count, len(columns))
        best = np.argpartition(weakness, most - 1, axis=1)[:, :most]
        real = (np.take_along_axis(weakness, best, 1) < np.inf) & usable[nodes, None]
        partners[nodes, :most] = np.where(real, columns[best], nodes[:, None])

    leaders = mi.pairs.leaders
    others, step = mi.pairs.order[mi.pairs.rows :], max(1, 2**22 // d)
    for start in range(0, len(leaders), step):
        fill(leaders[start : start + step], mi.values[start : start + step], np.arange(d))
    for start in range(0, len(others), step):
        nodes = others[start : start + step]
        fill(nodes, mi.values[:, nodes].T, leaders)
    return partners
