"""False-discovery control over a graph's edges."""

import numpy as np

# False-discovery control never loosens beyond what this many edges per node would justify. The
# bound is what lets a large fit discard most pairs as it goes.
_EDGES_PER_NODE = 50


def adjust(p_values: np.ndarray, tests: int) -> np.ndarray:
    """Return Benjamini-Hochberg adjusted p-values, where the unlisted of ``tests`` have p = 1.

    SciPy has this too, in a module that takes longer to import than a small table does to fit.
    """
    order = np.argsort(p_values)
    bounds = p_values[order] * (tests / np.arange(1, len(order) + 1))
    adjusted = np.empty_like(bounds)
    adjusted[order] = np.minimum.accumulate(bounds[::-1])[::-1]
    return np.minimum(adjusted, 1)


def largest_p_value(alpha: float, nodes: int, tests: int) -> float:
    """Return the largest p-value that can pass at the false discovery rate ``alpha``."""
    return alpha * min(1, _EDGES_PER_NODE * nodes / max(tests, 1))


def discoveries(p_values: np.ndarray, alpha: float, nodes: int, tests: int) -> np.ndarray:
    """Return which edges pass. Every pair counts as a test, but only edges as discoveries."""
    eligible = p_values <= largest_p_value(alpha, nodes, tests)
    return adjust(np.where(eligible, p_values, 1), tests) <= alpha
