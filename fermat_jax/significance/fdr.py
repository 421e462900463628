"""False-discovery control over a graph's edges."""

import numpy as np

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
