"""Each edge's sign: the partial correlation of its normal scores, given its ends' neighbours.

A regulator's other targets stand in for it, and holding them fixed would reverse its sign. So an
edge is given only the other possible causes of whichever end may be its effect.
"""

import numpy as np
import pandas as pd

from .._runtime.columns import batches
from .._runtime.threads import map_on_cores
from ..copula.intervals import rank_intervals
from ..pairs.significance.copula_null import CopulaTest
from ..tables.ranks import Ranks
from .candidates import look_up
from .evidence import Evidence, shape_of
from .features import Features, numeric_features
from .model import Model

# The variance that keeps a near copy among the neighbours from making the system singular.
_JITTER = 1e-5


def partial_correlations(
    features: Features,
    evidence: Evidence,
    test: CopulaTest,
    edges: np.ndarray,
    is_cause: np.ndarray,
    model: Model,
) -> np.ndarray:
    """Return the partial correlation of each of the graph's edges, which come best first.

    ``edges`` are [edge, end], and ``is_cause`` says of each end whether it may be the cause. The
    result is NaN for a category of several levels, a line within noise, a U-shape or a change of
    spread.
    """
    ranks = evidence.ranks
    levels = ranks.categories.levels[edges]
    places = evidence.pairs.find(*edges.T)
    is_nonlinear = look_up(evidence.tests.is_nonlinear, places)[:, None] | (levels > 0)
    is_doubtful = look_up(~evidence.tests.is_monotone, places)

    most = most_given(ranks.n, 0 if ranks.basis is None else len(ranks.basis), model)
    given = conditioning_sets(features, edges, is_cause, is_nonlinear, most)
    sizes = (given >= 0).sum(1)
    free = ranks.effective_rows(*edges.T) / test.inflation(*edges.T) - sizes - 2
    partial = np.full(len(edges), np.nan)

    def fill(batch: np.ndarray) -> None:
        chosen = np.hstack([features.starts[edges[batch]], given[batch, : sizes[batch[0]]]])
        seen = None
        if ranks.has_missing:
            seen = np.unpackbits(ranks.seen[features.columns[chosen]], 2)
        slopes, left = given_the_rest(covariances_of(features.values[chosen], seen), 2)
        r = left[:, 0, 1] / np.sqrt(left[:, 0, 0] * left[:, 1, 1])
        has_sign = is_beyond_noise(r, free[batch], model)
        # A link that looks nonlinear by itself may be linear within the levels of a neighbour.
        again = np.flatnonzero(has_sign & is_doubtful[batch])
        if len(again):
            has_sign[again] = _is_monotone(features.values[chosen[again]], slopes[again], model)
        partial[batch[has_sign]] = r[has_sign]

    # The edges of one batch are given equally many features.
    has_order = (levels <= 2).all(1)
    work = []
    for size in np.unique(sizes[has_order]):
        alike = np.flatnonzero(has_order & (sizes == size))
        work += [alike[part] for part in batches(len(alike), (size + 2) * ranks.n)]
    map_on_cores(fill, work)
    signs = orientations(features.values, features.starts, ranks, np.arange(ranks.d))
    return partial * signs[edges].prod(1)


def is_beyond_noise(r: np.ndarray, free: np.ndarray, model: Model) -> np.ndarray:
    """Return whether correlations with so many degrees of freedom pass the t-test for a sign."""
    return free * r**2 > model.sign_z**2 * (1 - r**2)


def orientations(
    values: np.ndarray, firsts: np.ndarray, ranks: Ranks, columns: np.ndarray
) -> np.ndarray:
    """Return -1 for each of the columns whose first feature falls as it rises, and otherwise 1.

    Only that of a category with two levels can. The k-th column's is ``values[firsts[k]]``.
    """
    signs = np.ones(len(columns))
    for k in np.flatnonzero(ranks.categories.levels[columns] == 2).tolist():
        signs[k] = np.sign(np.nansum(values[firsts[k]] * ranks.midranks(columns[k : k + 1])))
    return signs


def most_given(n: int, used: int, model: Model) -> int:
    """Return how many features a regression can take, if covariates ``used`` some of n rows."""
    return min(model.most_given, (n - used) // model.rows_per_feature)


def neighbour_features(
    features: Features, links: np.ndarray, is_whole: np.ndarray, most: int
) -> np.ndarray:
    """List by node the features of its first neighbours, up to ``most``, and then -1.

    ``links`` are rows of (node, neighbour). A neighbour gives its normal score, or all its features
    where the link ``is_whole``, since a line cannot follow it.
    """
    node, neighbour = links.T
    counts = np.where(is_whole, features.sizes[neighbour], 1)
    link, offset = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    by_node = np.argsort(node[link], kind="stable")
    feature = features.starts[neighbour[link]] + offset
    return _padded_lists(node[link][by_node], feature[by_node], len(features.sizes), most)


def conditioning_sets(
    features: Features, edges: np.ndarray, is_cause: np.ndarray, is_whole: np.ndarray, most: int
) -> np.ndarray:
    """List by edge the features of its possible effects' other causes, up to ``most``, and then -1.

    The masks are [edge, end]: whether that end may be the cause, and whether it needs all its
    features.
    """
    # Each edge is two links, from either end to the other.
    links = np.c_[edges.ravel(), edges[:, ::-1].ravel()]
    is_given = is_cause[:, ::-1].ravel()
    is_whole = np.broadcast_to(is_whole, edges.shape)[:, ::-1].ravel()
    of_causes = neighbour_features(features, links[is_given], is_whole[is_given], most)

    # The two ends take turns, so that a hub does not fill the set alone.
    is_effect = is_cause[:, ::-1, None]
    edge, turn, end = np.nonzero(((of_causes >= 0)[edges] & is_effect).mT)
    feature = of_causes[edges[edge, end], turn]
    is_new = ~pd.Index(edge * features.starts[-1] + feature).duplicated()
    is_new &= features.columns[feature] != edges[edge, 1 - end]
    return _padded_lists(edge[is_new], feature[is_new], len(edges), most)


def _padded_lists(owners: np.ndarray, values: np.ndarray, count: int, most: int) -> np.ndarray:
    """Give each of ``count`` sorted owners a row with its first ``most`` values, and then -1."""
    sizes = np.bincount(owners, minlength=count)
    place = np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners]
    lists = np.full((count, most + 1), -1, np.int32)  # The last column takes what has no room.
    lists[owners, np.minimum(place, most)] = values
    return lists[:, :most]


def covariances_of(values: np.ndarray, seen: np.ndarray | None) -> np.ndarray:
    """Return the covariance matrices of centred features, which are [edge, feature, row].

    If only some values are ``seen``, each entry is taken on the rows that its two features share.
    """
    products = (values @ values.mT).astype(float)
    if seen is None:
        return products
    seen = seen.astype(np.float32)
    shared = np.maximum(seen @ seen.mT, 1)
    root_rows = np.sqrt(shared.diagonal(0, 1, 2))
    covariances = products * root_rows[:, :, None] * root_rows[:, None] / shared
    # Covariances taken on different rows need not be positive definite together.
    variances, vectors = np.linalg.eigh(covariances)
    return (vectors * np.maximum(variances, 0)[:, None]) @ vectors.mT


def given_the_rest(covariances: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Regress the first ``count`` features on the rest: return slopes and residual covariances."""
    joint = covariances + _JITTER * np.eye(covariances.shape[1])
    own, rest = slice(count), slice(count, None)
    slopes = np.linalg.solve(joint[:, rest, rest], joint[:, rest, own])
    return slopes, joint[:, own, own] - joint[:, own, rest] @ slopes


def _is_monotone(values: np.ndarray, slopes: np.ndarray, model: Model) -> np.ndarray:
    """Return by edge whether a clear line holds the dependence of its two residuals' ranks."""
    seen = (values[:, 0] != 0) & (values[:, 1] != 0)
    residuals = np.where(seen[:, None], values[:, :2] - slopes.mT @ values[:, 2:], np.nan)
    a = numeric_features(rank_intervals(residuals[:, 0]).midpoint, None, model)
    b = numeric_features(rank_intervals(residuals[:, 1]).midpoint, None, model)
    cross = a @ b.mT
    rows = seen.sum(1) - slopes.shape[1]
    _, is_monotone = shape_of(cross, rows, model)
    return (rows * cross[:, 0, 0] ** 2 > model.sign_z**2) & is_monotone
