"""Every column becomes a few centred features, whatever it holds."""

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

# A conditional rank can round to 0 or 1, where the normal score is infinite.
_EDGE = 1e-6


class Features(NamedTuple):
    """A number's are orthonormal, or all 0. A category has a contrast for each level."""

    values: np.ndarray  # [feature, row], with 0 where a value is missing.
    starts: np.ndarray  # Each column's first feature, and then their number.

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def columns(self) -> np.ndarray:
        """By feature."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def of(self, column: int) -> np.ndarray:
        return self.values[self.starts[column] : self.starts[column + 1]]


def features_of(ranks: Ranks, model: Model, columns: np.ndarray | None = None) -> Features:
    """Of all columns, or of these in their order."""
    columns = np.arange(ranks.d) if columns is None else columns
    levels = ranks.categories.levels[columns]
    starts = np.append(0, np.where(levels > 0, levels, model.number_features).cumsum())
    features = Features(np.zeros((starts[-1], ranks.n), np.float32), starts)

    def enter(which: np.ndarray) -> None:
        places = starts[which, None] + np.arange(model.number_features)
        midpoint = ranks.intervals(columns[which]).midpoint
        features.values[places] = of_numbers(midpoint, ranks.basis, model)

    numbers = np.flatnonzero(levels == 0)
    map_on_cores(enter, [numbers[part] for part in batches(len(numbers), ranks.n, CACHED_CELLS)])
    for k in np.flatnonzero((levels > 0) & ~ranks.uninformative[columns]).tolist():
        features.of(k)[:] = _contrasts(ranks, columns[k])
    return features


class Blocks(NamedTuple):
    """As many features for every column, so that regressions can be batched."""

    values: np.ndarray  # [column, feature, row], orthonormal or all 0.
    degrees: np.ndarray  # By column: the degrees of freedom of its block.
    is_category: np.ndarray


def blocks_of(
    features: Features, levels: np.ndarray, guides: Callable[[int], list[np.ndarray]], model: Model
) -> Blocks:
    """``guides`` gives the features of a category's strongest partners."""
    size = model.number_features if levels.max() <= model.number_features + 1 else model.contrasts
    n = features.values.shape[1]
    if not levels.any():
        values = features.values.reshape(-1, size, n)
        return Blocks(values, values.any(2).sum(1).astype(float), levels > 0)
    values, degrees = np.zeros((len(levels), size, n), np.float32), np.zeros(len(levels))
    for k, count in enumerate(levels):
        block = features.of(k)
        degrees[k] = block.any(1).sum()
        if count and degrees[k]:
            block = orthonormal(_leading(block, guides(k), size)[None], model)[0]
            degrees[k] = min(count - 1, model.contrast_degrees)
        values[k, : len(block)] = block[:size]
    return Blocks(values, degrees, levels > 0)


def of_numbers(midpoint: np.ndarray, basis: np.ndarray | None, model: Model) -> np.ndarray:
    """As [column, feature, row], with the covariates' ``basis`` projected out."""
    seen = (midpoint != MISSING)[:, None]
    score = ndtri(midpoint.clip(_EDGE, 1 - _EDGE)).astype(np.float32)
    points = Intervals(ndtr(score / np.float32(model.cosine_scale)), None)
    cosines = cosine_features(points, range(2, model.number_features + 1), amplitude=1)
    features = np.hstack([score[:, None], cosines.swapaxes(0, 1)]) * seen
    if basis is not None:
        features -= Projection(basis, seen[:, 0])(features.swapaxes(0, 1)).swapaxes(0, 1)
    count = np.maximum(seen.sum(2, keepdims=True), 1).astype(np.float32)
    return orthonormal((features - features.sum(2, keepdims=True) / count) * seen, model)


def orthonormal(blocks: np.ndarray, model: Model) -> np.ndarray:
    """In place, by Gram and Schmidt."""
    for k, feature in enumerate(blocks.swapaxes(0, 1)):
        before = np.einsum("cn,cn->c", feature, feature)
        for earlier in blocks.swapaxes(0, 1)[:k]:
            feature -= np.einsum("cn,cn->c", feature, earlier)[:, None] * earlier
        left = np.einsum("cn,cn->c", feature, feature)
        is_new = left > model.collinearity_tolerance * before + 1e-6
        feature /= np.sqrt(np.where(is_new, left, np.inf))[:, None]
    return blocks


def _contrasts(ranks: Ranks, k: int) -> np.ndarray:
    """Each level's centred indicator, over the root of its count."""
    members, basis = ranks.categories.indicators(k), ranks.basis
    if basis is None:
        basis = np.full((1, ranks.n), ranks.n**-0.5, np.float32)
    counts = np.nansum(members, 1, keepdims=True)
    return np.nan_to_num(residual_indicators(members, basis) / np.sqrt(counts))


def _leading(contrasts: np.ndarray, guides: list[np.ndarray], size: int) -> np.ndarray:
    # The small first term puts the one direction in which the contrasts do not vary last.
    explained = 1e-6 * (contrasts @ contrasts.T).astype(float)
    for guide in guides:
        cross = (contrasts @ guide.T).astype(float)
        explained += cross @ cross.T
    directions = np.linalg.eigh(explained)[1][:, :0:-1][:, :size]
    return directions.T.astype(np.float32) @ contrasts
