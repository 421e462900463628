"""Checks of the paper's assumptions on a given distance matrix. Both suit a few hundred nodes."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from ..migrations import public
from ..tables.matrices import check_distances
from .convert import as_graph
from .graph import Graph, GraphLike


def fermat_violations(distance: npt.ArrayLike, graph: GraphLike) -> pd.DataFrame:
    """List where a distance matrix fails to be a Fermat metric for a graph (Definition 2.1).

    Path(i, j) is the set of edges on any shortest path from i to j. A violation has Path(u, v)
    strictly inside Path(i, j) and yet d_uv ≥ d_ij. Pairs in different components have no path and
    are not constrained.

    Args:
        distance: As for :func:`mtg`.
        graph: The graph, in any form that :func:`edge_scores` takes as ``truth``.

    Returns:
        One row per violation, with the nodes ``i``, ``j``, ``u`` and ``v`` and the distances
        ``d_ij`` and ``d_uv``. It is empty for a Fermat metric.
    """
    matrix, names = check_distances(distance)
    is_named = isinstance(distance, pd.DataFrame)
    if isinstance(graph, Graph) and graph.n_nodes == len(names) and not is_named:
        names = graph.names
    known = as_graph(graph, names)
    hops = shortest_path(known.adjacency(), unweighted=True)
    a, b = known.edges.T

    def paths(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return a (pairs, edges) mask of the edges on any shortest path from each u to its v."""
        start, end = hops[u], hops[v]
        through = np.minimum(start[:, a] + end[:, b], start[:, b] + end[:, a])
        return through + 1 == hops[u, v, None]

    rows = []
    for i, j in np.argwhere(np.triu(np.isfinite(hops) & (hops > 1))):
        between = np.flatnonzero(hops[i] + hops[j] == hops[i, j])
        is_as_far = matrix[np.ix_(between, between)] >= matrix[i, j]
        u, v = between[np.argwhere(np.triu(is_as_far, 1))].T
        outer, inner = paths(np.array([i]), np.array([j])), paths(u, v)
        inside = ~(inner & ~outer).any(1) & (inner != outer).any(1)
        rows += [
            (names[i], names[j], names[p], names[q], matrix[i, j], matrix[p, q])
            for p, q in zip(u[inside], v[inside], strict=True)
        ]
    return pd.DataFrame(rows, columns=["i", "j", "u", "v", "d_ij", "d_uv"])


@public
class CrucialGap(NamedTuple):
    """The two closest distances, of ``pair`` and ``rival``, whose swap would change the graph.

    Args:
        gap: The difference between the two distances, or +∞ when no order matters.
        pair: The names of the pair that comes closest to its threshold, or None if ``gap`` is +∞.
        rival: The names of the pair whose distance is that threshold, or None likewise.
    """

    gap: float
    pair: tuple[Hashable, Hashable] | None
    rival: tuple[Hashable, Hashable] | None


def crucial_gap(distance: npt.ArrayLike) -> CrucialGap:
    """Return the smallest difference between two distances whose order decides :func:`mtg`.

    This is the left side of (3.2) in Assumption 3.5. Errors below half of it cannot change the
    graph. A pair is kept when its distance is below min over k of max(d_ik, d_jk), so the gap is
    the closest that any pair comes to that threshold.

    Args:
        distance: As for :func:`mtg`.

    Returns:
        A named tuple of the ``gap``, the ``pair``, and the ``rival`` whose distance is its
        threshold. When no order matters, they are +∞, None and None.
    """
    matrix, names = check_distances(distance)
    best = CrucialGap(gap=np.inf, pair=None, rival=None)
    for i in range(len(matrix) - 1):
        # Both have a row for each j > i. The thresholds have a column for each third node k.
        own = matrix[i, i + 1 :].astype(float)
        thresholds = np.maximum(matrix[i], matrix[i + 1 :])
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(np.abs(thresholds.min(1) - own), nan=np.inf, posinf=np.inf)
        if gaps.min() < best.gap:
            j = i + 1 + gaps.argmin()
            k = thresholds[gaps.argmin()].argmin()
            u, v = sorted((i if matrix[i, k] > matrix[j, k] else j, k))
            best = CrucialGap(
                gap=float(gaps.min()), pair=(names[i], names[j]), rival=(names[u], names[v])
            )
    return best
