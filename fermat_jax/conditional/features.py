"""Turning every column, whatever it holds, into a few centred features of its ranks.

A number's features are its normal score and a few cosines of it. A category's are contrasts between
its levels. The covariates are projected out of both. Features have a length of 1, so that the
product of two is their correlation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..copula.intervals import MISSING, Intervals, cosine_features
from ..tables.adjust.design import Projection, residual_indicators
from ..tables.ranks import Ranks
from .model import Model
from .orthonormal import orthonormal

# A conditional rank can round to 0 or 1, where the normal score is infinite.
_EDGE = 1e-6


class Features(NamedTuple):
    """All the features of some columns, one column's after another's.

    A number's are orthonormal, or all 0. A category has one contrast for each of its levels.
    """

    values: np.ndarray  # [feature, row], with 0 where a value is missing.
    starts: np.ndarray  # Each column's first feature, and last the number of all features.

    @property
    def sizes(self) -> np.ndarray:
        """The number of features of each column."""
        return np.diff(self.starts)

    @property
    def columns(self) -> np.ndarray:
        """The column that each feature belongs to."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def of(self, column: int) -> np.ndarray:
        """Return a view of one column's features, as [feature, row]."""
        return self.values[self.starts[column] : self.starts[column + 1]]


def features_of(ranks: Ranks, model: Model, columns: np.ndarray | None = None) -> Features:
    """Make the features of all columns, or of these ``columns`` in their order."""
    columns = np.arange(ranks.d) if columns is None else columns
    levels = ranks.categories.levels[columns]
    starts = np.append(0, np.where(levels > 0, levels, model.number_features).cumsum())
    features = Features(values=np.zeros((starts[-1], ranks.n), np.float32), starts=starts)

    def fill(which: np.ndarray) -> None:
        places = starts[which, None] + np.arange(model.number_features)
        midpoint = ranks.intervals(columns[which]).midpoint
        features.values[places] = numeric_features(midpoint, ranks.basis, model)

    numbers = np.flatnonzero(levels == 0)
    map_on_cores(fill, [numbers[part] for part in batches(len(numbers), ranks.n, CACHED_CELLS)])
    for k in np.flatnonzero((levels > 0) & ~ranks.uninformative[columns]).tolist():
        features.of(k)[:] = _contrasts(ranks, columns[k])
    return features


class FeatureBlocks(NamedTuple):
    """The same number of features for every column, so that regressions can be batched."""

    values: np.ndarray  # [column, feature, row]. A column's are orthonormal, or all 0.
    degrees: np.ndarray  # By column: the degrees of freedom that its block is charged for.
    is_category: np.ndarray  # By column.


def blocks_of(
    features: Features, levels: np.ndarray, guides: Callable[[int], list[np.ndarray]], model: Model
) -> FeatureBlocks:
    """Pad or cut each column's features to one size. ``levels`` is 0 for a number.

    A category with too many levels keeps the contrasts that its strongest partners explain best.
    ``guides(column)`` gives those partners' features.
    """
    has_few_levels = levels.max() <= model.number_features + 1
    size = model.number_features if has_few_levels else model.contrasts
    n = features.values.shape[1]
    if not levels.any():
        values = features.values.reshape(-1, size, n)
        degrees = values.any(2).sum(1).astype(float)
        return FeatureBlocks(values=values, degrees=degrees, is_category=levels > 0)

    values = np.zeros((len(levels), size, n), np.float32)
    degrees = np.zeros(len(levels))
    for k, count in enumerate(levels):
        block = features.of(k)
        degrees[k] = block.any(1).sum()
        if count and degrees[k]:
            block = orthonormal(_leading_contrasts(block, guides(k), size)[None], model)[0]
            degrees[k] = min(count - 1, model.contrast_degrees)
        values[k, : len(block)] = block[:size]
    return FeatureBlocks(values=values, degrees=degrees, is_category=levels > 0)


def numeric_features(midpoint: np.ndarray, basis: np.ndarray | None, model: Model) -> np.ndarray:
    """Turn midranks, as [column, row], into orthonormal features, as [column, feature, row].

    The first is the normal score s, and the others are cos(πk Φ(s / scale)) for k = 2, 3 and so on.
    The covariates' ``basis`` is projected out of them all.
    """
    seen = (midpoint != MISSING)[:, None]
    score = ndtri(midpoint.clip(_EDGE, 1 - _EDGE)).astype(np.float32)
    points = Intervals(ndtr(score / np.float32(model.cosine_scale)), None)
    cosines = cosine_features(points, range(2, model.number_features + 1), amplitude=1)
    features = np.hstack([score[:, None], cosines.swapaxes(0, 1)]) * seen
    if basis is not None:
        features -= Projection(basis, seen[:, 0])(features.swapaxes(0, 1)).swapaxes(0, 1)
    count = np.maximum(seen.sum(2, keepdims=True), 1).astype(np.float32)
    return orthonormal((features - features.sum(2, keepdims=True) / count) * seen, model)


def _contrasts(ranks: Ranks, column: int) -> np.ndarray:
    """Return each level's centred indicator over the root of its count, as [level, row]."""
    members = ranks.categories.indicators(column)
    basis = ranks.basis
    if basis is None:
        basis = np.full((1, ranks.n), ranks.n**-0.5, np.float32)
    counts = np.nansum(members, 1, keepdims=True)
    return np.nan_to_num(residual_indicators(members, basis) / np.sqrt(counts))


def _leading_contrasts(contrasts: np.ndarray, guides: list[np.ndarray], size: int) -> np.ndarray:
    """Return up to ``size`` mixtures of the contrasts: those that the guides explain best."""
    # The small first term puts the one direction in which the contrasts do not vary last.
    explained = 1e-6 * (contrasts @ contrasts.T).astype(float)
    for guide in guides:
        cross = (contrasts @ guide.T).astype(float)
        explained += cross @ cross.T
    best_first = np.linalg.eigh(explained)[1][:, :0:-1]  # Without that one direction.
    return best_first[:, :size].T.astype(np.float32) @ contrasts
