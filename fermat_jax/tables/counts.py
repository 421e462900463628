"""Categories as codes, and the information in a table of their counts."""

from typing import Any

import numpy as np


def level_codes(block: np.ndarray) -> np.ndarray:
    """Each cell's place among its row's distinct values, or -1 for a gap."""
    return np.where(np.isnan(block), -1, [np.searchsorted(np.unique(row), row) for row in block])


def places_among(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's place among the sorted levels, or -1 if it is none of them."""
    return np.where(np.isin(values, levels), np.searchsorted(levels, values), -1)


def information_of_counts(counts: Any, xp: Any) -> Any:
    """Σ p log(p / (p_row p_column)) over the first two axes, with ``xp`` as jnp or np."""
    joint = counts / xp.maximum(counts.sum((0, 1), keepdims=True), 1e-30)
    product = joint.sum(1, keepdims=True) * joint.sum(0, keepdims=True)
    seen = (joint > 0) & (product > 0)
    ratio = xp.where(seen, joint / xp.where(seen, product, 1), 1)
    return xp.maximum((joint * xp.log(ratio)).sum((0, 1)), 0)
