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
    """Return the precision, recall and F1 of the edges, or of the arrows if both graphs have them.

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
    """Return :func:`edge_scores` against true (k, 2) ``arcs``, in the graph's node numbers."""
    arcs = arcs[arcs[:, 0] != arcs[:, 1]]
    if directed is None:
        is_symmetric = _are_among(arcs, arcs[:, ::-1], graph.n_nodes).all()
        directed = graph.sources is not None and not is_symmetric
    if directed:
        ends = sources_first(graph)
        is_right = _are_among(ends, arcs, graph.n_nodes)
        is_reversed = _are_among(ends[:, ::-1], arcs, graph.n_nodes)
        forward_share = np.where(are_sure(graph), 1, 0.5)
        hits = forward_share * is_right + (1 - forward_share) * is_reversed
    else:
        arcs = np.sort(arcs, axis=1)
        hits = _are_among(graph.edges, arcs, graph.n_nodes)
    n_right = float(hits.sum())
    n_true = len(np.unique(_pair_codes(arcs, graph.n_nodes)))
    n_both = graph.n_edges + n_true
    return EdgeScores(
        precision=n_right / graph.n_edges if graph.n_edges else 1.0,
        recall=n_right / n_true if n_true else 1.0,
        f1=2 * n_right / n_both if n_both else 1.0,
    )


def shared_edges(graph: Graph, other: Graph) -> np.ndarray:
    """Tell for each edge of ``graph`` whether ``other``, on the same nodes, has it too."""
    return _are_among(graph.edges, other.edges, graph.n_nodes)


def _are_among(pairs: np.ndarray, others: np.ndarray, n_nodes: int) -> np.ndarray:
    """Tell for each ordered pair of nodes whether it is one of the others."""
    return np.isin(_pair_codes(pairs, n_nodes), _pair_codes(others, n_nodes))


def _pair_codes(pairs: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return one number for each of (k, 2) ordered pairs of nodes."""
    return pairs @ [n_nodes, 1]
