"""Modules: sets of nodes with more weight among them than their strengths would give by chance."""

import numpy as np

#: The module of a node without an edge.
NO_MODULE = -1


def modules(edges: np.ndarray, weights: np.ndarray, n_nodes: int, seed: int) -> np.ndarray:
    """By node, numbered from the largest. It is networkx's Louvain method (Blondel et al. 2008)."""
    import networkx as nx

    # Louvain's result would otherwise depend on the order in which the edges are listed.
    order = np.lexsort(edges.T[::-1])
    network, found = nx.Graph(), np.full(n_nodes, NO_MODULE)
    if not weights.any():
        weights = np.ones(len(edges))
    network.add_weighted_edges_from(
        zip(*edges[order].T.tolist(), weights[order].tolist(), strict=True)
    )
    communities = nx.community.louvain_communities(network, seed=seed) if len(edges) else []
    for number, members in enumerate(sorted(communities, key=lambda one: (-len(one), min(one)))):
        found[list(members)] = number
    return found
