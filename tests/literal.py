"""Slow, literal versions of the paper's formulas and algorithms, in float64 NumPy."""

import itertools

import numpy as np
from scipy.stats import rankdata

KERNELS = {
    "epanechnikov": lambda t: 0.75 * np.maximum(1 - t**2, 0),
    "biweight": lambda t: 15 / 16 * np.maximum(1 - t**2, 0) ** 2,
    "triangular": lambda t: np.maximum(1 - np.abs(t), 0),
}


def uniform_scores(x):
    return (rankdata(x) - 0.5) / len(x)


def reflected_density(u, v, h, kernel="epanechnikov", at=None, grid=200):
    """(4.7): the sum over the nine mirror images of every sample."""
    a, b = at or [(np.arange(grid) + 0.5) / grid] * 2
    hu, hv = np.broadcast_to(h, 2)
    rows = [KERNELS[kernel]((a[:, None] - image) / hu) for image in (u, -u, 2 - u)]
    columns = [KERNELS[kernel]((b[:, None] - image) / hv) for image in (v, -v, 2 - v)]
    return sum(r @ c.T for r, c in itertools.product(rows, columns)) / (len(u) * hu * hv)


def copula_mi(x, y, h=None, kernel="epanechnikov", floor=1e-6, ceiling=None):
    h = 0.5 * (np.log(len(x)) / len(x)) ** (1 / 6) if h is None else h
    c = reflected_density(uniform_scores(x), uniform_scores(y), h, kernel).clip(floor, ceiling)
    return (c * np.log(c)).mean()


def greedy(distance, steps=None):
    """Algorithms 2 and 1: the triangle-free graph's edges and the forest's."""
    d = len(distance)
    pairs = sorted((distance[i, j], i, j) for i, j in itertools.combinations(range(d), 2))
    visited, component, graph, forest = [set() for _ in range(d)], list(range(d)), [], []
    for value, i, j in pairs[:steps]:
        if value == np.inf:
            break
        if not visited[i] & visited[j]:
            graph.append([i, j])
        visited[i].add(j)
        visited[j].add(i)
        if component[i] != component[j]:
            forest.append([i, j])
            component = [component[i] if c == component[j] else c for c in component]
    return graph, forest


def edge_set(model):
    return set(map(tuple, getattr(model, "graph_", model).edges.tolist()))


CHAIN = {(k, k + 1) for k in range(5)}
