"""How well a graph matches a known one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .convert import as_graph, own_graph
from .graph import Graph, GraphLike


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


def edge_scores(graph: GraphLike, truth: GraphLike) -> EdgeScores:
    """Precision, recall and F1 over undirected edges.

    Args:
        graph: A Graph, a networkx graph, a frame of edges or an adjacency matrix.
        truth: A Graph, a networkx graph, an adjacency matrix, a frame with ``source`` and
            ``target`` names, or (k, 2) node numbers or names.

    Returns:
        A named tuple of ``precision``, ``recall`` and ``f1``. A graph with no edges has precision
        1, and a truth with none gives recall 1.

    >>> edge_scores(Graph.from_edges([[0, 1]], "abc"), [[0, 1], [1, 2]]).recall
    0.5
    """
    graph = own_graph(graph)
    truth = as_graph(truth, graph.names)
    found, real, right = graph.n_edges, truth.n_edges, int(shared_edges(graph, truth).sum())
    return EdgeScores(
        right / found if found else 1.0,
        right / real if real else 1.0,
        2 * right / (found + real) if found + real else 1.0,
    )


def shared_edges(graph: Graph, other: Graph) -> np.ndarray:
    """Which edges of ``graph`` are in ``other``."""
    return np.isin(graph.edges @ [graph.n_nodes, 1], other.edges @ [graph.n_nodes, 1])
