"""Each node's strongest partners by mutual information: the pairs that get a rank."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.columns import batches
from ..pairs.strengths import Strengths
from ..pairs.strips import NEIGHBOURS

# Regulators together list as many partners as all nodes would, up to this many each.
_DEEPEST = 2048


class NearestNeighbours(NamedTuple):
    partners: np.ndarray  # [node, slot], strongest first. A spare slot holds the node itself.
    further: np.ndarray  # As [end, pair]: more of the regulators' partners.
    mi: Strengths
    usable: np.ndarray

    @property
    def nodes(self) -> np.ndarray:
        return np.broadcast_to(np.arange(len(self.partners))[:, None], self.partners.shape)

    @property
    def real(self) -> np.ndarray:
        return self.partners != self.nodes


def nearest_neighbours(mi: Strengths, usable: np.ndarray) -> NearestNeighbours:
    """Only usable columns have partners, or are partners."""
    d, pairs = len(usable), mi.pairs
    partners = np.repeat(np.arange(d)[:, None], NEIGHBOURS, 1)
    nearest = NearestNeighbours(partners, np.empty((2, 0), int), mi, usable)
    if sparse.issparse(mi.values):
        node, partner, value = sparse.find(mi.values)
        order = np.lexsort((-mi.scores(node, partner, value), node))
        node, partner = node[order], partner[order]
        slot = np.arange(len(node)) - np.searchsorted(node, node)
        partners[node[slot < NEIGHBOURS], slot[slot < NEIGHBOURS]] = partner[slot < NEIGHBOURS]
        return nearest
    values, leaders, others = mi.score_matrix(), pairs.leaders, pairs.order[pairs.rows :]
    depth = min(NEIGHBOURS * d // pairs.rows, _DEEPEST)
    deep = _strongest(values, leaders, np.arange(d), usable, depth)
    partners[leaders] = deep[:, :NEIGHBOURS]
    partners[others] = _strongest(values[:, others].T, others, leaders, usable, NEIGHBOURS)
    row, slot = np.nonzero(deep[:, NEIGHBOURS:] != leaders[:, None])
    return nearest._replace(further=np.stack([leaders[row], deep[row, NEIGHBOURS + slot]]))


def _strongest(
    values: np.ndarray, nodes: np.ndarray, columns: np.ndarray, usable: np.ndarray, count: int
) -> np.ndarray:
    """``values`` has a row for each of the nodes, and -inf for a pair that is no edge."""
    found, most = np.repeat(nodes[:, None], count, 1), min(count, len(columns))
    for part in batches(len(nodes), len(columns)):
        weakness = np.where(usable[columns], -values[part], np.inf)
        best = np.argpartition(weakness, most - 1, axis=1)[:, :most]
        best = np.take_along_axis(best, np.argsort(np.take_along_axis(weakness, best, 1)), 1)
        real = (np.take_along_axis(weakness, best, 1) < np.inf) & usable[nodes[part], None]
        found[part, :most] = np.where(real, columns[best], nodes[part, None])
    return found
