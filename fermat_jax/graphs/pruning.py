"""Rules for cutting a graph back."""

import numpy as np

from .graph import Graph

# False-discovery control never loosens beyond what this many edges per node would justify. The
# bound is what lets a large fit discard most pairs as it goes.
_EDGES_PER_NODE = 50


def adjust(p_values: np.ndarray, tests: int) -> np.ndarray:
    """Benjamini-Hochberg, where all but the listed ones of ``tests`` hypotheses have p = 1."""
    from scipy.stats import false_discovery_control

    if not len(p_values):
        return p_values
    return np.minimum(np.atleast_1d(false_discovery_control(p_values)) * tests / len(p_values), 1)


def largest_p_value(alpha: float, nodes: int, tests: int) -> float:
    return alpha * min(1, _EDGES_PER_NODE * nodes / max(tests, 1))


def discoveries(p_values: np.ndarray, alpha: float, nodes: int, tests: int) -> np.ndarray:
    """Which edges pass. Every pair counts as a test, but only the graph's edges as discoveries."""
    eligible = p_values <= largest_p_value(alpha, nodes, tests)
    return adjust(np.where(eligible, p_values, 1), tests) <= alpha


def cut_at_best_forest(graph: Graph, forest: np.ndarray, objective: np.ndarray) -> Graph:
    """The graph at the last step whose forest maximises ``objective``, given for 0, 1, ... edges.

    That is the step just before the next forest edge. ``forest`` holds the edges' positions.
    """
    best = np.flatnonzero(objective == objective.max())[-1]
    return graph.select(slice(np.append(forest, graph.n_edges)[best]))


def first_touches(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each edge, the sum of ``values`` over the nodes that it is the first to touch."""
    touched, first = np.unique(edges.ravel(), return_index=True)
    return np.bincount(first // 2, values[touched], len(edges))
