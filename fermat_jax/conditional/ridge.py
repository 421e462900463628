"""The ridge view: how strongly a pair is tied given all the other columns at once.

With C the features' covariance, a pair's strength is the norm of its block of (C + λI)⁻¹, scaled
to a unit diagonal. Hidden causes add about the product of the two ends' mean strengths, so that is
taken off (the average product correction of Dunn, Wahl and Gloor 2008).
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._runtime.columns import batches
from ..ranks.record import Ranks
from .features import NUMBER_FEATURES, Features
from .model import Model


def ridge_strengths(
    features: Features, ranks: Ranks, usable: np.ndarray, i: np.ndarray, j: np.ndarray, model: Model
) -> np.ndarray:
    """Of listed pairs of usable columns, in order of ``i``, which include all the strong ones."""
    scales = _scales(features, ranks, model) * usable.repeat(features.sizes)
    factor = _precision_factor(features.values * scales[:, None].astype(np.float32), model.ridge)
    factors = features._replace(values=factor)
    squares = _squared_norms(factors, i, j)

    def by_node(by_pair: np.ndarray) -> np.ndarray:
        return np.bincount(i, by_pair, ranks.d) + np.bincount(j, by_pair, ranks.d)

    # The pairs that are not listed are all weak, so their root mean square stands for their mean.
    unlisted = usable.sum() - 1 - by_node(np.ones(len(i)))
    rest = np.maximum(_squares_with_all(factors) - by_node(squares), 0)
    totals = by_node(np.sqrt(squares)) + np.sqrt(unlisted * rest) * usable
    return np.sqrt(squares) - totals[i] * totals[j] / max(totals.sum(), 1e-30)


def _scales(features: Features, ranks: Ranks, model: Model) -> np.ndarray:
    """By feature. A number's curves and a category's rare levels count for less."""
    scales, numbers = np.ones(len(features.values)), ranks.categories.levels == 0
    scales[features.starts[:-1][numbers, None] + np.arange(1, NUMBER_FEATURES)] = model.curve_scale
    for k, codes in ranks.categories.by_column().items():
        shares = np.bincount(codes[codes >= 0], minlength=1) / max(ranks.observed[k], 1)
        doubt = model.rare_share + model.rare_rows / ranks.n
        scales[features.starts[k] : features.starts[k + 1]] = np.sqrt(shares / (shares + doubt))
    return scales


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
    for k in np.unique(i):
        own = slice(ends[k], ends[k + 1])
        squares[own] = np.square(factors.values[rows[own]] @ factors.of(k).T).sum(1)
    return np.add.reduceat(squares, firsts[:-1])


def _squares_with_all(factors: Features) -> np.ndarray:
    """For each column, the sum of its squared norms with all the others."""
    y, gram = factors.values, factors.values.T @ factors.values
    by_feature = [np.einsum("fr,fr->f", y[part] @ gram, y[part]) for part in batches(*y.shape)]
    blocks = map(factors.of, range(len(factors.sizes)))
    own = [np.square(block @ block.T).sum() for block in blocks]
    return np.add.reduceat(np.concatenate(by_feature), factors.starts[:-1], dtype=float) - own
