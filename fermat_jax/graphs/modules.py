"""Modules: sets of nodes with more weight among them than their strengths would give by chance."""

import numpy as np

#: The module of a node without an edge.
NO_MODULE = -1
# A cause that all variables share, such as a market, lifts every weight and ties loose nodes to its
# hubs. So weights count from this quantile of them, but keep at least this share of their own size.
_BACKGROUND, _LEAST_SHARE = 0.25, 0.1


def modules(edges: np.ndarray, weights: np.ndarray, n_nodes: int, seed: int) -> np.ndarray:
    """By node, numbered from the largest. It is networkx's Louvain method (Blondel et al. 2008)."""
    import networkx as nx

    # Louvain's result would otherwise depend on the order in which the edges are listed.
    order = np.lexsort(edges.T[::-1])
    network, found = nx.Graph(), np.full(n_nodes, NO_MODULE)
    counted = _above_background(weights)[order].tolist()
    network.add_weighted_edges_from(zip(*edges[order].T.tolist(), counted, strict=True))
    communities = nx.community.louvain_communities(network, seed=seed) if len(edges) else []
    for number, members in enumerate(sorted(communities, key=lambda one: (-len(one), min(one)))):
        found[list(members)] = number
    return found


def _above_background(weights: np.ndarray) -> np.ndarray:
    # Two copies can have an infinite weight, and a file's edge none.
    largest = weights[np.isfinite(weights)].max(initial=0)
    weights = np.nan_to_num(weights, posinf=largest).clip(0)
    if not weights.any():
        return np.ones(len(weights))
    return np.maximum(weights - np.quantile(weights, _BACKGROUND), _LEAST_SHARE * weights)
