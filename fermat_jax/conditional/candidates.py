"""Each node's list of strongest partners, and the undirected pairs that those lists make."""

import numpy as np
from scipy import sparse

from .._runtime.columns import batches
from ..graphs.triangles import Pairs, position_finder
from ..pairs.strengths import Strengths
from ..pairs.strips import NEIGHBOURS


class Candidates:
    """The nodes' lists of candidates, which convert arrays between "by slot" and "by pair".

    ``partners[v]`` lists node v's candidates, best first, and a spare slot holds v itself. A pair
    has two slots if each of its ends lists the other, and otherwise one.
    """

    def __init__(self, partners: np.ndarray) -> None:
        self.d = len(partners)
        #: By slot: the candidate, the node whose list it is in, and whether the slot is in use.
        self.partners = partners
        self.nodes = np.broadcast_to(np.arange(self.d)[:, None], partners.shape)
        self.real = partners != self.nodes

        keys = np.minimum(self.nodes, partners) * self.d + np.maximum(self.nodes, partners)
        keys, positions = np.unique(keys[self.real], return_inverse=True)
        #: By pair: its ends, with i < j. The pairs are sorted by i and then by j.
        self.i, self.j = np.divmod(keys, self.d)
        #: ``find(a, b)`` gives the positions of these pairs, or ``len(self)`` for one not listed.
        self.find = position_finder(Pairs(self.i, self.j, keys), self.d)
        #: By slot: the position of its pair. A spare slot has the first pair's.
        self.slots = np.zeros(partners.shape, int)
        self.slots[self.real] = positions

    def __len__(self) -> int:
        return len(self.i)

    def mean(self, by_slot: np.ndarray) -> np.ndarray:
        """Return for each pair the mean over its one or two slots."""
        positions = self.slots[self.real]
        totals = np.bincount(positions, by_slot[self.real], len(self))
        return totals / np.bincount(positions, minlength=len(self))

    def of_either_end(self, by_slot: np.ndarray) -> np.ndarray:
        """Return for each pair the value in one of its slots, which may be a whole array."""
        by_pair = np.empty((len(self), *by_slot.shape[2:]))
        by_pair[self.slots[self.real]] = by_slot[self.real]
        return by_pair

    def by_slot(self, by_pair: np.ndarray, spare: float = 0) -> np.ndarray:
        """Return for each slot its pair's value, or ``spare`` if it is not in use."""
        return np.where(self.real, by_pair[self.slots], spare)

    def by_node(self, by_pair: np.ndarray) -> np.ndarray:
        """Return for each node the sum over the pairs that touch it."""
        return np.bincount(self.i, by_pair, self.d) + np.bincount(self.j, by_pair, self.d)


def look_up(by_pair: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the values at positions from ``Candidates.find``, with 0 for a pair not listed."""
    return np.append(by_pair, by_pair.dtype.type(0))[positions]


def with_parents(partners: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Put each node's causes among ``arcs``, which are rows of (cause, effect), first in its list.

    All lists grow by enough spare slots that no partner is pushed out.
    """
    room = np.bincount(arcs[:, 1], minlength=1).max()
    lists = np.hstack([partners, np.repeat(np.arange(len(partners))[:, None], room, 1)])
    for node in np.unique(arcs[:, 1]):
        causes = arcs[arcs[:, 1] == node, 0]
        others = lists[node][~np.isin(lists[node], causes)]
        lists[node] = np.r_[causes, others, np.full(len(causes), node)][: lists.shape[1]]
    return lists


def strongest_partners(mi: Strengths, usable: np.ndarray) -> np.ndarray:
    """List each usable column's strongest usable partners by corrected MI, as [node, slot].

    These are all the pairs that get a rank. A spare slot holds the node itself.
    """
    d = len(usable)
    partners = np.repeat(np.arange(d)[:, None], NEIGHBOURS, 1)
    if sparse.issparse(mi.values):  # Streaming has already left out the unusable columns.
        node, partner, value = sparse.find(mi.values)
        order = np.lexsort((-mi.scores(node, partner, value), node))
        node, partner = node[order], partner[order]
        slot = np.arange(len(node)) - np.searchsorted(node, node)
        has_room = slot < NEIGHBOURS
        partners[node[has_room], slot[has_room]] = partner[has_room]
        return partners
    # The matrix has a row for each leader. With regulators, the other nodes read its columns.
    scores = mi.score_matrix()
    leaders, others = mi.pairs.leaders, mi.pairs.order[mi.pairs.rows :]
    partners[leaders] = _strongest_in_rows(scores, leaders, np.arange(d), usable)
    partners[others] = _strongest_in_rows(scores[:, others].T, others, leaders, usable)
    return partners


def _strongest_in_rows(
    scores: np.ndarray, nodes: np.ndarray, columns: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """List the best ``columns`` for each of the ``nodes``. A pair that is no edge scores -inf."""
    partners = np.repeat(nodes[:, None], NEIGHBOURS, 1)
    count = min(NEIGHBOURS, len(columns))
    for part in batches(len(nodes), len(columns)):
        weakness = np.where(usable[columns], -scores[part], np.inf)
        best = np.argpartition(weakness, count - 1, axis=1)[:, :count]
        best = np.take_along_axis(best, np.argsort(np.take_along_axis(weakness, best, 1)), 1)
        is_real = (np.take_along_axis(weakness, best, 1) < np.inf) & usable[nodes[part], None]
        partners[part, :count] = np.where(is_real, columns[best], nodes[part, None])
    return partners
