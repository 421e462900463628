"""Each node's strongest partners, and the undirected pairs that they make."""

import numpy as np
from scipy import sparse

from .._runtime.columns import batches
from ..graphs.triangles import Pairs, position_finder
from ..pairs.strengths import Strengths
from ..pairs.strips import NEIGHBOURS


class Candidates:
    """``partners[i]`` lists node i's candidates, best first. A spare slot holds i itself."""

    def __init__(self, partners: np.ndarray) -> None:
        self.partners, self.d = partners, len(partners)
        self.nodes = np.broadcast_to(np.arange(self.d)[:, None], partners.shape)
        self.real = partners != self.nodes
        keys = np.minimum(self.nodes, partners) * self.d + np.maximum(self.nodes, partners)
        keys, places = np.unique(keys[self.real], return_inverse=True)
        self.i, self.j = np.divmod(keys, self.d)
        #: The positions of pairs of nodes, or ``len(self)`` for one that is no candidate.
        self.find = position_finder(Pairs(self.i, self.j, keys), self.d)
        #: The position of each slot's pair. A spare slot has the first pair's.
        self.slots = np.zeros(partners.shape, int)
        self.slots[self.real] = places

    def __len__(self) -> int:
        return len(self.i)

    def mean(self, by_slot: np.ndarray) -> np.ndarray:
        """For each pair, the mean over the one or two nodes that list it."""
        slots = self.slots[self.real]
        return np.bincount(slots, by_slot[self.real], len(self)) / np.bincount(
            slots, None, len(self)
        )

    def of_either_end(self, by_slot: np.ndarray) -> np.ndarray:
        """For each pair, the value of one node that lists it."""
        result = np.empty((len(self), *by_slot.shape[2:]))
        result[self.slots[self.real]] = by_slot[self.real]
        return result

    def by_slot(self, by_pair: np.ndarray, spare: float = 0) -> np.ndarray:
        return np.where(self.real, by_pair[self.slots], spare)

    def by_node(self, by_pair: np.ndarray) -> np.ndarray:
        """For each node, the sum over the pairs that touch it."""
        return np.bincount(self.i, by_pair, self.d) + np.bincount(self.j, by_pair, self.d)


def look_up(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Values by pair, with 0 for a pair that is no candidate."""
    return np.append(values, values.dtype.type(0))[positions]


def with_parents(partners: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Each list starts with the node's causes among these (cause, effect), and may grow."""
    room = np.bincount(arcs[:, 1], minlength=1).max()
    lists = np.hstack([partners, np.repeat(np.arange(len(partners))[:, None], room, 1)])
    for node in np.unique(arcs[:, 1]):
        first = arcs[arcs[:, 1] == node, 0]
        own = np.r_[first, lists[node][~np.isin(lists[node], first)], np.full(len(first), node)]
        lists[node] = own[: lists.shape[1]]
    return lists


def strongest_partners(mi: Strengths, usable: np.ndarray) -> np.ndarray:
    """Each usable column's strongest usable partners by MI: the pairs that get a rank."""
    d, pairs = len(usable), mi.pairs
    partners = np.repeat(np.arange(d)[:, None], NEIGHBOURS, 1)
    if sparse.issparse(mi.values):
        node, partner, value = sparse.find(mi.values)
        order = np.lexsort((-mi.scores(node, partner, value), node))
        node, partner = node[order], partner[order]
        slot = np.arange(len(node)) - np.searchsorted(node, node)
        partners[node[slot < NEIGHBOURS], slot[slot < NEIGHBOURS]] = partner[slot < NEIGHBOURS]
        return partners
    values, leaders, others = mi.score_matrix(), pairs.leaders, pairs.order[pairs.rows :]
    partners[leaders] = _strongest(values, leaders, np.arange(d), usable)
    partners[others] = _strongest(values[:, others].T, others, leaders, usable)
    return partners


def _strongest(
    values: np.ndarray, nodes: np.ndarray, columns: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """``values`` has a row for each of the nodes, and -inf for a pair that is no edge."""
    found, most = np.repeat(nodes[:, None], NEIGHBOURS, 1), min(NEIGHBOURS, len(columns))
    for part in batches(len(nodes), len(columns)):
        weakness = np.where(usable[columns], -values[part], np.inf)
        best = np.argpartition(weakness, most - 1, axis=1)[:, :most]
        best = np.take_along_axis(best, np.argsort(np.take_along_axis(weakness, best, 1)), 1)
        real = (np.take_along_axis(weakness, best, 1) < np.inf) & usable[nodes[part], None]
        found[part, :most] = np.where(real, columns[best], nodes[part, None])
    return found
