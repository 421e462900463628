"""The strength of each pair given all other columns, as a ridge partial correlation.

With C the features' covariance, it is the norm of the pair's block of (C + λI)⁻¹, scaled to a unit
diagonal. A hidden cause of many columns adds little to any one pair's.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..tables.ranks import Ranks
from .features import Features
from .model import Model


def ridge_strengths(
    features: Features, ranks: Ranks, usable: np.ndarray, i: np.ndarray, j: np.ndarray, model: Model
) -> np.ndarray:
    """Return the strengths of listed pairs of usable columns, which are sorted by ``i``."""
    scales = usable.repeat(features.sizes).astype(np.float32)
    normal_scores = features.starts[:-1][ranks.categories.levels == 0]
    scales[normal_scores[:, None] + np.arange(1, model.number_features)] *= model.cosine_weight
    factor = _precision_factor(features.values * scales[:, None], model.ridge)
    return np.sqrt(_squared_block_norms(Features(values=factor, starts=features.starts), i, j))


def _precision_factor(x: np.ndarray, ridge: float) -> np.ndarray:
    """Return Y such that -Y Yᵀ is (x xᵀ + ridge I)⁻¹ off the diagonal, once that is scaled to 1.

    By Woodbury's identity Y has no more columns than x has rows or columns, so a wide table needs
    no square matrix.
    """
    if len(x) < x.shape[1]:  # A square x with the same products will do for a tall table.
        ridge /= 2  # The other half keeps this factorisation from failing.
        x = cholesky(x @ x.T + ridge * np.eye(len(x), dtype=x.dtype), lower=True)
    root = cholesky(x.T @ x + ridge * np.eye(x.shape[1], dtype=x.dtype), lower=True)
    y = solve_triangular(root, x.T, lower=True, overwrite_b=True).T
    y /= np.sqrt(1 - np.einsum("fr,fr->f", y, y))[:, None]
    return np.ascontiguousarray(y)


def _squared_block_norms(factor: Features, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return for each pair the sum of squares of its block of Y Yᵀ. The rows of Y are features."""
    d = len(factor.sizes)
    # ``of_j`` lists the features of each pair's second end, one pair's after another's.
    sizes = factor.sizes[j]
    pair_starts = np.append(0, sizes.cumsum())
    of_j = np.arange(pair_starts[-1]) + np.repeat(factor.starts[j] - pair_starts[:-1], sizes)
    column_starts = pair_starts[np.searchsorted(i, np.arange(d + 1))]
    squares = np.empty(len(of_j))

    def fill(columns: slice) -> None:
        for k in range(d)[columns]:
            partners = slice(column_starts[k], column_starts[k + 1])
            products = factor.of(k) @ factor.values.take(of_j[partners], 0).T
            squares[partners] = np.square(products).sum(0)

    map_on_cores(fill, batches(d, factor.values.shape[1], CACHED_CELLS))
    return np.add.reduceat(squares, pair_starts[:-1])
