"""Hidden factors, estimated from the columns' normal scores by factor analysis.

Each column's own noise is part of an estimated factor, so adjusting for the estimate would make
the columns negatively dependent. A draw from the factors' posterior has the same joint
distribution with the columns as the true factors have, and adjusting for it does not.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.sparse.linalg import svds

from ..._runtime.checks import warn
from ..._runtime.columns import batches, standardised
from ..._runtime.memory import require_memory
from ...copula.intervals import normal_scores
from .. import Table
from ..ranks import Ranks
from .design import Projection, design_of

_EM_ROUNDS = 30
# The least share of a column's variance that is its own, so that no factor is just one column.
_LEAST_UNIQUENESS = 0.02
# Fewer columns for each factor would leave it nothing but their own dependence to take.
_COLUMNS_PER_FACTOR = 3


def hidden_factors(groups: Sequence[tuple[Ranks, Table | None]], count: int) -> list[Table]:
    """Estimate the ordered columns' leading factors, beyond what the covariates explain.

    Each group of rows has its own ranks and covariates, but all share the factors' loadings. Return
    for each group a table of ``count`` factors.
    """
    varies = ~np.all([ranks.uninformative for ranks, _ in groups], 0)
    unordered = [k for ranks, _ in groups for k in ranks.unordered]
    columns = np.setdiff1d(np.flatnonzero(varies), unordered)
    starts = np.cumsum([0, *(ranks.n for ranks, _ in groups)])
    if count * _COLUMNS_PER_FACTOR > min(len(columns), starts[-1]):
        raise ValueError(
            f"factors={count} needs at least {count * _COLUMNS_PER_FACTOR} rows and as many "
            f"varying numeric columns; the table has {starts[-1]} and {len(columns)}. Use fewer."
        )
    require_memory(4 * starts[-1] * len(columns), "Estimating factors", "Choose fewer columns.")
    scores = np.empty((len(columns), starts[-1]), np.float32)
    for (ranks, covariates), into in zip(groups, np.split(scores, starts[1:-1], 1), strict=True):
        _fill_scores(into, ranks, covariates, columns)
    means, covariance = _posterior(scores, count)
    # Signs and the order of the draws follow the data, so the order of the rows does not matter.
    signs = np.where((means**3).sum(1) < 0, -1, 1)
    means = signs[:, None] * means
    covariance = covariance * np.outer(signs, signs)
    means += np.linalg.cholesky(covariance) @ noise_in_order(means[::-1], count)
    names: list[Hashable] = [f"factor {k + 1}" for k in range(count)]
    return [Table(part, names) for part in np.split(means.T, starts[1:-1])]


def _fill_scores(
    scores: np.ndarray, ranks: Ranks, covariates: Table | None, columns: np.ndarray
) -> None:
    """Write the columns' adjusted and standardised normal scores, with 0 for a missing value."""
    basis = None if covariates is None else design_of(covariates).basis
    for part in batches(len(columns), ranks.n):
        block = normal_scores(ranks.intervals(columns[part]))
        if basis is not None:
            block -= Projection(basis, ~np.isnan(block))(block)
        scores[part] = np.nan_to_num(standardised(block))


def _posterior(scores: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit a factor model by EM from the principal components, to scores as [column, row].

    Return the factors' posterior means as [factor, row], and their covariance, which all rows
    share.
    """
    n = scores.shape[1]
    variances = np.einsum("in,in->i", scores, scores) / n
    start = np.random.default_rng(0).normal(size=min(scores.shape)).astype(scores.dtype)
    directions, lengths, _ = svds(scores, count, v0=start)
    _warn_if_unsupported(lengths**2 / n, len(scores) / n)
    loadings = (directions * lengths / np.sqrt(n))[:, np.argsort(-lengths)].astype(float)
    explained = (loadings**2).sum(1)
    for _ in range(_EM_ROUNDS):
        weighted = loadings.T / np.maximum(variances - explained, _LEAST_UNIQUENESS)
        covariance = np.linalg.inv(np.eye(count) + weighted @ loadings)
        means = (covariance @ weighted).astype(scores.dtype) @ scores
        cross = (scores @ means.T / n).astype(float)
        loadings = cross @ np.linalg.inv(covariance + means @ means.T / n)
        explained = (loadings * cross).sum(1)
    return means.astype(float), covariance


def _warn_if_unsupported(eigenvalues: np.ndarray, columns_per_row: float) -> None:
    """Warn of the factors whose eigenvalues are no larger than one pair of columns can make.

    A pair of copies makes an eigenvalue of 2, which chance raises by columns per row.
    """
    supported = np.count_nonzero(eigenvalues > 2 * (1 + columns_per_row))
    if supported < len(eigenvalues):
        warn(
            f"The data supports {supported} of the {len(eigenvalues)} factors. The others hold no "
            "more than a single pair of columns can, and may remove real edges. Try "
            f"factors={supported}."
        )


def noise_in_order(keys: np.ndarray, count: int) -> np.ndarray:
    """Deal fixed normal draws to the samples in the order of their keys, as [count, sample].

    A sample so gets the same draws wherever it stands in the table. The last key decides first.
    """
    noise = np.empty((count, keys.shape[1]))
    # Keys that differ only by the rounding of a sum are equal in float32.
    order = np.lexsort(keys.astype(np.float32))
    noise[:, order] = np.random.default_rng(0).normal(size=noise.shape)
    return noise
