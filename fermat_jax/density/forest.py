"""What all forest densities share: the factorisation, its path, and the order of sampling."""

import jax
import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..graphs.graph import Graph


class ForestDensity:
    """log p(x) = Σ over nodes of log p(x_k) + Σ over edges of log p(x_j, x_k) / p(x_j) p(x_k).

    Samples come as a complete array with a row for each node.
    """

    def __init__(self, forest: Graph) -> None:
        self.forest = forest

    def terms(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Log-densities with a column for each sample of ``new``.

        They are each node's when isolated, each node's when joined, and each edge's joint one.
        """
        raise NotImplementedError

    def sample(self, key: jax.Array, n: int) -> np.ndarray:
        raise NotImplementedError

    def log_density(self, new: np.ndarray) -> np.ndarray:
        alone, joined, pairs = self.terms(new)
        degrees = self.forest.degrees[:, None]
        return np.where(degrees > 0, (1 - degrees) * joined, alone).sum(0) + pairs.sum(0)

    def path(self, new: np.ndarray) -> np.ndarray:
        """The mean log-density with the first 0, 1, 2, ... edges of the forest."""
        alone, joined, pairs = (term.mean(1) for term in self.terms(new))
        edges = self.forest.edges
        gains = pairs - joined[edges].sum(1) + first_touches(edges, joined - alone)
        return alone.sum() + np.append(0, np.cumsum(gains))

    def descent(self) -> np.ndarray:
        """(node, parent) rows with parents first. A root is its own parent."""
        adjacency = self.forest.adjacency()
        roots = np.unique(connected_components(adjacency)[1], return_index=True)[1]
        rows = [np.column_stack([roots, roots])]
        for root in roots[self.forest.degrees[roots] > 0]:
            order, parents = breadth_first_order(adjacency, root)
            rows.append(np.column_stack([order[1:], parents[order[1:]]]))
        return np.concatenate(rows).astype(np.int32)


def first_touches(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each edge, the sum of ``values`` over the nodes that it is the first to touch."""
    touched, first = np.unique(edges.ravel(), return_index=True)
    return np.bincount(first // 2, values[touched], len(edges))


def places_among(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's place among the sorted levels, or -1 if it is none of them."""
    return np.where(np.isin(values, levels), np.searchsorted(levels, values), -1)
