"""Each edge's sign: the partial correlation of its normal scores, given its ends' neighbours."""

import numpy as np

from .._runtime.columns import batches
from ..ranks.intervals import rank_intervals
from ..ranks.record import Ranks
from .candidates import look_up
from .evidence import Scale, departure_from_line
from .features import Features, of_numbers
from .model import Model

# An edge is conditioned on at most so many features, and on no more than one for so many rows.
_MOST_GIVEN, _ROWS_EACH = 48, 5
# The variance that keeps a near copy among the neighbours from making the system singular.
_JITTER = 1e-5
# The z-score that a line needs where the pair by itself is not monotone.
_CLEAR = 3


def partial_correlations(
    features: Features, scale: Scale, edges: np.ndarray, model: Model
) -> np.ndarray:
    """``edges`` are the best first. NaN for a category of several levels, or a U-shape."""
    ranks, places = scale.test.ranks, scale.pairs.find(*edges.T)
    levels, found = ranks.categories.levels, np.full(len(edges), np.nan)
    given = _conditioning_sets(features, ranks, edges, look_up(scale.is_curved, places))
    sizes, has_order = (given >= 0).sum(1), (levels[edges] <= 2).all(1)
    is_doubtful = look_up(~scale.is_monotone, places)
    for size in np.unique(sizes[has_order]):
        alike = np.flatnonzero(has_order & (sizes == size))
        for part in batches(len(alike), (size + 2) * ranks.n):
            which = alike[part]
            chosen = np.hstack([features.starts[edges[which]], given[which, :size]])
            slopes, found[which] = _slopes_and_correlation(_covariances(features, ranks, chosen))
            # A link that looks curved by itself may be straight within the levels of a neighbour.
            for k in np.flatnonzero(is_doubtful[which]):
                if not _is_straight(features.values[chosen[k]], slopes[k], model):
                    found[which[k]] = np.nan
    # The first feature of a category of two levels may run either way.
    direction = np.ones(ranks.d)
    for column in np.flatnonzero(levels == 2).tolist():
        midranks = ranks.midranks(np.array([column]))
        direction[column] = np.sign(np.nansum(features.of(column)[0] * midranks))
    return found * direction[edges].prod(1)


def _conditioning_sets(
    features: Features, ranks: Ranks, edges: np.ndarray, is_curved: np.ndarray
) -> np.ndarray:
    """By edge: the features of its ends' neighbours, and then -1."""
    used = 0 if ranks.basis is None else len(ranks.basis)
    most = min(_MOST_GIVEN, (ranks.n - used) // _ROWS_EACH)
    # A neighbour gives its normal score, or all its features if a line cannot follow it.
    node, other = edges.ravel(), edges[:, ::-1].ravel()
    is_whole = is_curved.repeat(2) | (ranks.categories.levels[other] > 0)
    counts = np.where(is_whole, features.sizes[other], 1)
    link, offset = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    order = np.argsort(node[link], kind="stable")
    owner, feature = node[link][order], (features.starts[other[link]] + offset)[order]
    slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
    around = np.full((ranks.d, most + 1), -1)
    around[owner, np.minimum(slot, most)] = np.where(slot < most, feature, -1)

    # The two ends take turns, so that a hub does not fill the set alone.
    listed = around[edges].mT.reshape(len(edges), 2 * most + 2)
    columns = np.searchsorted(features.starts, listed, "right") - 1
    order = np.argsort(listed, 1, "stable")
    is_new = np.empty(listed.shape, bool)
    np.put_along_axis(is_new, order, np.diff(np.sort(listed, 1), prepend=-1) > 0, 1)
    is_new &= (columns != edges[:, :1]) & (columns != edges[:, 1:])
    first = np.argsort(~is_new, 1, "stable")[:, :most]
    return np.take_along_axis(np.where(is_new, listed, -1), first, 1)


def _covariances(features: Features, ranks: Ranks, chosen: np.ndarray) -> np.ndarray:
    """As [edge, feature, feature], each entry on its shared rows."""
    values = features.values[chosen]
    found = (values @ values.mT).astype(float)
    if not ranks.has_missing:
        return found
    columns = np.searchsorted(features.starts, chosen, "right") - 1
    seen = np.unpackbits(ranks.seen[columns], 2).astype(np.float32)
    shared = np.maximum(seen @ seen.mT, 1)
    own = np.sqrt(shared.diagonal(0, 1, 2))
    # Covariances taken on different rows need not be positive definite together.
    variances, vectors = np.linalg.eigh(found * own[:, :, None] * own[:, None] / shared)
    return vectors * np.maximum(variances, 0)[:, None] @ vectors.mT


def _slopes_and_correlation(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the first two features, regressed on the rest."""
    joint = covariances + _JITTER * np.eye(covariances.shape[1])
    slopes = np.linalg.solve(joint[:, 2:, 2:], joint[:, 2:, :2])
    left = joint[:, :2, :2] - joint[:, :2, 2:] @ slopes
    return slopes, left[:, 0, 1] / np.sqrt(left[:, 0, 0] * left[:, 1, 1])


def _is_straight(values: np.ndarray, slopes: np.ndarray, model: Model) -> bool:
    """Whether a clear line holds the dependence of the first two features' residuals."""
    residuals = (values[:2] - slopes.T @ values[2:])[:, values[:2].all(0)]
    a, b = of_numbers(rank_intervals(residuals).midpoint, None, model.tail)
    cross, rows = a @ b.T, np.array(residuals.shape[1] - len(slopes))
    line, departure = cross[0, 0] ** 2, departure_from_line(cross, rows, cross.size, model)
    return bool(rows * line > _CLEAR**2 and departure <= model.mostly_curved * line)
