"""Near copies share out the evidence for their links, so that each link alone is improbable."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .model import Model
from .views import Views


def links_of_near_copies(views: Views, score: np.ndarray, model: Model) -> np.ndarray:
    """The candidates that hold each group of near copies together, and to its neighbours.

    A neighbour is one whose arcs with the group's members add up to a probable one. Pairs that
    score above 0 are in the graph already, and are preferred.
    """
    pairs, closeness = views.evidence.pairs, np.abs(views.evidence.correlation)
    near = np.flatnonzero(closeness > model.near_copy)
    lengths = np.where(score[near] > 0, 1, 3) - closeness[near] / 2
    links = sparse.coo_array((lengths, (pairs.i[near], pairs.j[near])), (pairs.d,) * 2)
    within = pairs.find(*minimum_spanning_tree(sparse.csr_matrix(links)).nonzero())

    group = connected_components(links, directed=False)[1].astype(np.int64)
    a, b = np.sort([group[pairs.i], group[pairs.j]], 0)
    _, pool, members = np.unique(a * pairs.d + b, return_inverse=True, return_counts=True)
    best = np.lexsort((score, pool))[members.cumsum() - 1]
    is_shared = (members > 1) & (np.bincount(pool, views.directed) > 0.5) & (a != b)[best]
    return np.append(within, best[is_shared])
