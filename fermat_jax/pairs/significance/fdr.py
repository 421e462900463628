"""False-discovery control over a graph's edges."""

import numpy as np

# False-discovery control never loosens beyond what this many edges per node would justify. The
# bound is what lets a large fit discard most pairs as it goes.
_EDGES_PER_NODE = 50


def adjust(p_values: np.ndarray, tests: int) -> np.ndarray:
    """Benjamini-Hochberg, where all but the listed ones of ``tests`` hypotheses have p = 1.

    SciPy has it too, in a module that takes longer to import than a small table does to fit.
    """
    order = np.argsort(p_values)
    bounds = p_values[order] * (tests / np.arange(1, len(order) + 1))
    adjusted = np.empty_like(bounds)
    adjusted[order] = np.minimum.accumulate(bounds[::-1])[::-1]
    return np.minimum(adjusted, 1)


def largest_p_value(alpha: float, nodes: int, tests: int) -> float:
    return alpha * min(1, _EDGES_PER_NODE * nodes / max(tests, 1))


def discoveries(p_values: np.ndarray, alpha: float, nodes: int, tests: int) -> np.ndarray:
    """Which edges pass. Every pair counts as a test, but only the graph's edges as discoveries."""
    eligible = p_values <= largest_p_value(alpha, nodes, tests)
    return adjust(np.where(eligible, p_values, 1), tests) <= alpha
