"""Modules: sets of nodes with more weight among them than their strengths would give by chance."""

from collections import deque

import numpy as np
from scipy import sparse

#: The module of a node without an edge.
NO_MODULE = -1
# A cause that all variables share, such as a market, lifts every weight and ties loose nodes to its
# hubs. So weights count from this quantile of them, but keep at least this share of their own size.
_BACKGROUND, _LEAST_SHARE = 0.25, 0.1
# The largest weight has this many whole steps.
_STEPS = 2**24
# These bound the time by the number of edges. Graphs of real tables end well within both.
_MOST_VISITS, _MOST_LEVELS = 32, 16


def modules(edges: np.ndarray, weights: np.ndarray, n_nodes: int, seed: int) -> np.ndarray:
    """By node, numbered from the largest. It is the Louvain method (Blondel et al. 2008).

    Nodes move between modules while that raises the modularity. Each module then becomes one node,
    and the same is done again.
    """
    random, module = np.random.default_rng(seed), np.arange(n_nodes)
    counted = _above_background(weights)
    # Whole numbers compare exactly, so rounding cannot move a node to and fro.
    whole = np.ceil(counted / counted.max(initial=0) * _STEPS).astype(np.int64)
    ends = np.concatenate([edges, edges[:, ::-1]])
    links = sparse.csr_array((np.tile(whole, 2), tuple(ends.T)), (n_nodes, n_nodes))
    for _ in range(_MOST_LEVELS):
        kept, joined = np.unique(_moved(links, random), return_inverse=True)
        if len(kept) == len(joined):
            break
        pairs, module = links.tocoo(), joined[module]
        places = joined[pairs.row], joined[pairs.col]
        links = sparse.csr_array((pairs.data, places), (len(kept), len(kept)))
    linked, found = np.unique(edges), np.full(n_nodes, NO_MODULE)
    _, firsts, members, sizes = np.unique(module[linked], True, True, True)
    found[linked] = np.argsort(np.lexsort((firsts, -sizes)))[members]
    return found


def _moved(links: sparse.csr_array, random: np.random.Generator) -> list[int]:
    """Each node's module, from one each. Only a moved node's neighbours are visited again.

    Joining module c gains in proportion to (total weight) (weight into c) - (strength) (c's).
    """
    starts, others, weights = (part.tolist() for part in (links.indptr, links.indices, links.data))
    strength = links.sum(1).tolist()
    total, of_module, module = sum(strength), strength.copy(), list(range(len(strength)))
    queue, is_queued = deque(random.permutation(len(module)).tolist()), [True] * len(module)
    budget = _MOST_VISITS * (len(others) + len(module))
    while queue and budget > 0:
        node = queue.popleft()
        own, near = module[node], slice(starts[node], starts[node + 1])
        is_queued[node], budget = False, budget - 1 - (near.stop - near.start)
        into = {own: 0}  # Its own comes first, and so wins a tie.
        for other, weight in zip(others[near], weights[near], strict=True):
            if other != node:
                into[module[other]] = into.get(module[other], 0) + weight
        of_module[own] -= strength[node]
        gains = {c: total * weight - strength[node] * of_module[c] for c, weight in into.items()}
        best = module[node] = max(gains, key=gains.__getitem__)
        of_module[best] += strength[node]
        for other in others[near] if best != own else ():
            if not is_queued[other] and module[other] != best:
                is_queued[other] = True
                queue.append(other)
    return module


def _above_background(weights: np.ndarray) -> np.ndarray:
    # Two copies can have an infinite weight, and a file's edge none.
    largest = weights[np.isfinite(weights)].max(initial=0)
    weights = np.nan_to_num(weights, posinf=largest).clip(0)
    if not weights.any():
        return np.ones(len(weights))
    return np.maximum(weights - np.quantile(weights, _BACKGROUND), _LEAST_SHARE * weights)
