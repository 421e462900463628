"""How well a graph matches a known one."""

from typing import Any, NamedTuple

import numpy as np

from .graph import Graph, as_graph


class EdgeScores(NamedTuple):
    precision: float
    recall: float
    f1: float


def edge_scores(graph: Any, truth: Any) -> EdgeScores:
    """Precision, recall and F1 over undirected edges.

    ``truth`` is a Graph, an adjacency matrix, a frame with ``source`` and ``target`` names, or
    (k, 2) node numbers. A graph with no edges has precision 1; a truth with none gives recall 1.

    >>> edge_scores(Graph.from_edges([[0, 1]], "abc"), [[0, 1], [1, 2]]).recall
    0.5
    """
    graph = graph if isinstance(graph, Graph) else Graph.from_adjacency(graph)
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
