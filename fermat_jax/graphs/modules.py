"""Modules: sets of nodes with more weight among them than their strengths would give by chance."""

import numpy as np
from scipy import sparse

#: The module of a node without an edge.
NO_MODULE = -1
#: The search takes a seed of 64 bits.
LARGEST_SEED = 2**64 - 1
# Weights count from this quantile of them, but keep at least this share of their own size.
_BACKGROUND_QUANTILE = 0.25
_LEAST_SHARE = 0.1
# A second pass starts from the modules of the first, and gains a little modularity.
_PASSES = 2
# Rounding could move a node to and fro for ever, so nodes get at most this many visits on average.
_MOST_VISITS = 32


def modules(edges: np.ndarray, weights: np.ndarray, n_nodes: int, seed: int) -> np.ndarray:
    """Return each node's module, found by the Leiden algorithm, which maximises modularity.

    The largest module is 0, the next 1 and so on. Of two with one size, that with the first node
    leads. The order of the (k, 2) ``edges`` has no effect.
    """
    from graspologic_native import leiden_csr

    module = np.full(n_nodes, NO_MODULE)
    if not len(edges):
        return module
    weights = _above_background(weights.astype(float))
    both_ways = np.concatenate([edges, edges[:, ::-1]])
    entries = np.tile(weights / weights.max(), 2)
    adjacency = sparse.csr_array((entries, tuple(both_ways.T)), (n_nodes, n_nodes))
    _, community_of = leiden_csr(
        adjacency.indptr.astype(np.int64),
        adjacency.indices.astype(np.int32),
        adjacency.data,
        n_nodes,
        iterations=_PASSES,
        seed=seed,
        max_local_moving_iterations=_MOST_VISITS,
    )
    linked = np.unique(edges)
    module[linked] = _numbered_by_size([community_of[node] for node in linked.tolist()])
    return module


def _numbered_by_size(labels: list[int]) -> np.ndarray:
    """Renumber labels from 0 for the commonest. Ties go to the one that occurs first."""
    _, first, which, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[which]


def _above_background(weights: np.ndarray) -> np.ndarray:
    """Return the weights less the part that nearly all of them have.

    A cause that all variables share, such as a market, lifts every weight, and would tie loose
    nodes to its hubs.
    """
    # Two copies can have an infinite weight, and a file's edge none.
    largest = weights[np.isfinite(weights)].max(initial=0)
    weights = np.nan_to_num(weights, posinf=largest).clip(0)
    if not weights.any():
        return np.ones(len(weights))
    return np.maximum(weights - np.quantile(weights, _BACKGROUND_QUANTILE), _LEAST_SHARE * weights)
