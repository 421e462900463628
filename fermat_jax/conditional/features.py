"""Every column becomes one block of orthonormal features, whatever it holds."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..adjust.projection import residual_indicators
from ..ranks.cosines import cosine_features
from ..ranks.intervals import MISSING, Intervals
from ..ranks.record import Ranks

#: A number has its normal score and the next cosine modes: enough for a parabola or a wave.
NUMBER_FEATURES = 3
#: If a category has more contrasts than that, blocks have this many. It keeps its leading ones.
MOST_FEATURES = 6
#: Rows in each stratum of a number: so few that a straight line fits any curve within one.
STRATUM_ROWS = 8
# A category's leading contrasts are those that its this many strongest partners explain best.
_GUIDES = 8
# A feature with less than this share of its variance left, given the earlier ones, is dropped.
_LEAST_NEW = 0.02
# A conditional rank can round to 0 or 1, where the normal score is infinite.
_EDGE = 1e-6


class Features(NamedTuple):
    #: [column, feature, row], with unit length or all 0, and 0 where values are missing.
    values: np.ndarray
    #: [column, row]: a level, or a run of neighbouring ranks. A missing value has -1.
    strata: np.ndarray
    degrees: np.ndarray  # By column: the degrees of freedom of its block.


def features_of(ranks: Ranks, partners: np.ndarray) -> Features:
    """``partners`` lists each column's strongest ones first."""
    categories = ranks.categories
    size = NUMBER_FEATURES if categories.levels.max() <= NUMBER_FEATURES + 1 else MOST_FEATURES
    values = np.zeros((ranks.d, size, ranks.n), np.float32)
    strata, count = np.empty((ranks.d, ranks.n), np.int32), max(ranks.n // STRATUM_ROWS, 2)

    def of_numbers(columns: np.ndarray) -> None:
        midpoint, width = ranks.intervals(columns)
        values[columns, :NUMBER_FEATURES] = _number_features(midpoint, width)
        # Counted from the middle, the strata of a reversed column are the same ones.
        place = np.round((midpoint - 0.5) * (count - 1 - 1e-6)) + count // 2
        strata[columns] = np.where(midpoint == MISSING, -1, place)

    every = np.arange(ranks.d)
    map_on_cores(of_numbers, [every[part] for part in batches(ranks.d, ranks.n, CACHED_CELLS)])
    degrees = values.any(2).sum(1).astype(float)
    strata[categories.columns] = categories.codes

    def block_of(k: int) -> np.ndarray:
        return _contrasts(ranks, k) if categories.levels[k] else values[k]

    for k in categories.columns[~ranks.uninformative[categories.columns]]:
        guides = [block_of(other) for other in partners[k, :_GUIDES] if other != k]
        leading = _leading(block_of(k), guides, size)
        values[k] = 0
        values[k, : len(leading)] = _orthonormal(leading[None])[0]
        # Directions that were chosen for their dependence hold more than their share of noise.
        degrees[k] = min(categories.levels[k] - 1, 2 * size)
    return Features(values, strata, degrees)


def _number_features(midpoint: np.ndarray, width: np.ndarray) -> np.ndarray:
    seen = (midpoint != MISSING)[:, None]
    score = ndtri(midpoint.clip(_EDGE, 1 - _EDGE)).astype(np.float32)
    points = Intervals(
        midpoint.astype(np.float32), width.astype(np.float32) if width.any() else None
    )
    cosines = cosine_features(points, range(2, NUMBER_FEATURES + 1), amplitude=1).swapaxes(0, 1)
    features = np.hstack([score[:, None], cosines]) * seen
    count = np.maximum(seen.sum(2, keepdims=True), 1).astype(np.float32)
    return _orthonormal((features - features.sum(2, keepdims=True) / count) * seen)


def _orthonormal(blocks: np.ndarray) -> np.ndarray:
    """In place, by Gram and Schmidt."""
    for k, feature in enumerate(blocks.swapaxes(0, 1)):
        before = np.einsum("cn,cn->c", feature, feature)
        for earlier in blocks.swapaxes(0, 1)[:k]:
            feature -= np.einsum("cn,cn->c", feature, earlier)[:, None] * earlier
        left = np.einsum("cn,cn->c", feature, feature)
        feature /= np.sqrt(np.where(left > _LEAST_NEW * before + 1e-6, left, np.inf))[:, None]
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
        # A guide with many levels would explain much by chance.
        explained += cross @ cross.T / max(1, 4 * cross.size / contrasts.shape[1])
    directions = np.linalg.eigh(explained)[1][:, :0:-1][:, :size]
    return directions.T.astype(np.float32) @ contrasts
