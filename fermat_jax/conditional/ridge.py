"""The ridge view: how strongly a pair is tied given all the other columns at once.

With C the features' covariance, a pair's strength is the norm of its block of (C + λI)⁻¹, scaled
to a unit diagonal. A hidden cause of many columns adds little to any one pair's.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..ranks.record import Ranks
from .features import Features
from .model import Model


def ridge_strengths(
    features: Features, ranks: Ranks, usable: np.ndarray, i: np.ndarray, j: np.ndarray, model: Model
) -> np.ndarray:
    """Of listed pairs of usable columns, in order of ``i``."""
    scales = usable.repeat(features.sizes).astype(np.float32)
    firsts = features.starts[:-1][ranks.categories.levels == 0]
    scales[firsts[:, None] + np.arange(1, model.number_features)] *= model.cosine_weight
    factor = _precision_factor(features.values * scales[:, None], model.ridge)
    return np.sqrt(_squared_norms(features._replace(values=factor), i, j))


def _precision_factor(x: np.ndarray, ridge: float) -> np.ndarray:
    """Y such that -Y Yᵀ is (x xᵀ + ridge I)⁻¹ off the diagonal, once that is scaled to 1.

    It has no more columns than x has rows or columns, so a wide table needs no square matrix.
    """
    if len(x) < x.shape[1]:
        ridge /= 2  # The other half keeps this factorisation from failing.
        x = cholesky(x @ x.T + ridge * np.eye(len(x), dtype=x.dtype), lower=True)
    root = cholesky(x.T @ x + ridge * np.eye(x.shape[1], dtype=x.dtype), lower=True)
    y = solve_triangular(root, x.T, lower=True, overwrite_b=True).T
    y /= np.sqrt(1 - np.einsum("fr,fr->f", y, y))[:, None]
    return np.ascontiguousarray(y)


def _squared_norms(factors: Features, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    sizes = factors.sizes[j]
    firsts = np.append(0, sizes.cumsum())
    rows = np.arange(firsts[-1]) + np.repeat(factors.starts[j] - firsts[:-1], sizes)
    ends = firsts[np.searchsorted(i, np.arange(len(factors.starts)))]
    squares = np.empty(len(rows))

    def enter(part: slice) -> None:
        for k in range(len(ends) - 1)[part]:
            own = slice(ends[k], ends[k + 1])
            products = factors.of(k) @ factors.values.take(rows[own], 0).T
            squares[own] = np.square(products).sum(0)

    map_on_cores(enter, batches(len(ends) - 1, factors.values.shape[1], CACHED_CELLS))
    return np.add.reduceat(squares, firsts[:-1])
