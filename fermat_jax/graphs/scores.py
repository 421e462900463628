"""How well a graph matches a known one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..migrations import public
from .convert import as_arcs, own_graph
from .graph import Graph, GraphLike, are_sure, sources_first


@public
class EdgeScores(NamedTuple):
    """How well a graph's edges match the true ones.

    Args:
        precision: The share of the graph's edges that are true.
        recall: The share of the true edges that the graph has.
        f1: Their harmonic mean.
    """

    precision: float
    recall: float
    f1: float


def edge_scores(graph: GraphLike, truth: GraphLike, *, directed: bool | None = None) -> EdgeScores:
    """Precision, recall and F1 of the edges, or of the arrows if both graphs have them.

    A sure arrow is right only if the truth has it that way. Any other edge counts a half each way.

    Args:
        graph: A Graph, a networkx graph, a frame of edges or an adjacency matrix.
        truth: A Graph, a networkx graph, an adjacency matrix, a frame with ``source`` and
            ``target`` names, or (k, 2) node numbers or names. Causes come first, or in rows.
        directed: Whether to score arrows. The default is to do so if the graph is from a directed
            fit and the truth is not symmetric.

    Returns:
        A named tuple of ``precision``, ``recall`` and ``f1``. A graph with no edges has precision
        1, and a truth with none gives recall 1.

    >>> edge_scores(Graph.from_edges([[0, 1]], "abc"), [[0, 1], [1, 2]]).recall
    0.5
    """
    graph = own_graph(graph)
    return scores_of(graph, as_arcs(truth, graph.names), directed)


def scores_of(graph: Graph, arcs: np.ndarray, directed: bool | None = None) -> EdgeScores:
    arcs, key = arcs[arcs[:, 0] != arcs[:, 1]], [graph.n_nodes, 1]
    if directed is None:
        directed = graph.sources is not None and not np.isin(arcs @ key, arcs[:, ::-1] @ key).all()
    true = np.unique((arcs if directed else np.sort(arcs, axis=1)) @ key)
    if directed:
        ends, share = sources_first(graph), np.where(are_sure(graph), 1, 0.5)
        hits = share * np.isin(ends @ key, true) + (1 - share) * np.isin(ends[:, ::-1] @ key, true)
    else:
        hits = np.isin(graph.edges @ key, true)
    found, real, right = graph.n_edges, len(true), float(hits.sum())
    return EdgeScores(
        right / found if found else 1.0,
        right / real if real else 1.0,
        2 * right / (found + real) if found + real else 1.0,
    )


def shared_edges(graph: Graph, other: Graph) -> np.ndarray:
    """Which edges of ``graph`` are in ``other``."""
    return np.isin(graph.edges @ [graph.n_nodes, 1], other.edges @ [graph.n_nodes, 1])
