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
from .features import Features, of_numbers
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
    """``edges`` are the best first, and ``is_cause`` says of each end whether it may be the cause.

    NaN for a category of several levels, a line within noise, a U-shape or a change of spread.
    """
    ranks, places = evidence.ranks, evidence.pairs.find(*edges.T)
    levels, found = ranks.categories.levels, np.full(len(edges), np.nan)
    is_nonlinear = look_up(evidence.is_nonlinear, places)[:, None] | (levels[edges] > 0)
    most = most_given(ranks.n, 0 if ranks.basis is None else len(ranks.basis), model)
    given = conditioning_sets(features, edges, is_cause, is_nonlinear, most)
    sizes, has_order = (given >= 0).sum(1), (levels[edges] <= 2).all(1)
    rows = ranks.shared_rows(*edges.T) / test.inflation(*edges.T) - sizes - 2
    is_doubtful = look_up(~evidence.is_monotone, places)

    def enter(which: np.ndarray) -> None:
        chosen = np.hstack([features.starts[edges[which]], given[which, : sizes[which[0]]]])
        seen = None
        if ranks.has_missing:
            seen = np.unpackbits(ranks.seen[features.columns[chosen]], 2)
        slopes, left = given_the_rest(covariances_of(features.values[chosen], seen), 2)
        r = left[:, 0, 1] / np.sqrt(left[:, 0, 0] * left[:, 1, 1])
        has_sign = rows[which] * r**2 > model.sign_z**2 * (1 - r**2)
        # A link that looks nonlinear by itself may be linear within the levels of a neighbour.
        if len(k := np.flatnonzero(has_sign & is_doubtful[which])):
            has_sign[k] = _is_monotone(features.values[chosen[k]], slopes[k], model)
        found[which[has_sign]] = r[has_sign]

    work = []
    for size in np.unique(sizes[has_order]):
        alike = np.flatnonzero(has_order & (sizes == size))
        work += [alike[part] for part in batches(len(alike), (size + 2) * ranks.n)]
    map_on_cores(enter, work)
    signs = orientations(features.values, features.starts, ranks, np.arange(ranks.d))
    return found * signs[edges].prod(1)


def orientations(
    values: np.ndarray, firsts: np.ndarray, ranks: Ranks, columns: np.ndarray
) -> np.ndarray:
    """By column, -1 if its first feature falls with it, as that of a category of two levels may."""
    signs = np.ones(len(columns))
    for k in np.flatnonzero(ranks.categories.levels[columns] == 2).tolist():
        signs[k] = np.sign(np.nansum(values[firsts[k]] * ranks.midranks(columns[k : k + 1])))
    return signs


def most_given(n: int, used: int, model: Model) -> int:
    """The features that a regression can take, if covariates have ``used`` so many of n rows."""
    return min(model.most_given, (n - used) // model.rows_per_feature)


def neighbour_features(
    features: Features, links: np.ndarray, is_whole: np.ndarray, most: int
) -> np.ndarray:
    """By node, from links (node, neighbour): its first neighbours' features, and then -1.

    A neighbour gives its normal score, or all its features if a line cannot follow it.
    """
    node, other = links.T
    counts = np.where(is_whole, features.sizes[other], 1)
    link, offset = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    order = np.argsort(node[link], kind="stable")
    feature = (features.starts[other[link]] + offset)[order]
    return _padded_lists(node[link][order], feature, len(features.sizes), most)


def conditioning_sets(
    features: Features, edges: np.ndarray, is_cause: np.ndarray, is_whole: np.ndarray, most: int
) -> np.ndarray:
    """By edge: the features of its effects' causes, and then -1. The masks are by edge and end."""
    links, is_given = np.c_[edges.ravel(), edges[:, ::-1].ravel()], is_cause[:, ::-1].ravel()
    is_whole = np.broadcast_to(is_whole, edges.shape)[:, ::-1].ravel()
    around = neighbour_features(features, links[is_given], is_whole[is_given], most)

    # The two ends take turns, so that a hub does not fill the set alone.
    edge, turn, end = np.nonzero(((around >= 0)[edges] & is_cause[:, ::-1, None]).mT)
    feature = around[edges[edge, end], turn]
    is_new = ~pd.Index(edge * features.starts[-1] + feature).duplicated()
    is_new &= features.columns[feature] != edges[edge, 1 - end]
    return _padded_lists(edge[is_new], feature[is_new], len(edges), most)


def _padded_lists(owners: np.ndarray, values: np.ndarray, count: int, most: int) -> np.ndarray:
    """A row for each of ``count`` owners, which are in order: its first values, and then -1."""
    sizes, lists = np.bincount(owners, minlength=count), np.full((count, most + 1), -1, np.int32)
    slot = np.arange(len(owners)) - (sizes.cumsum() - sizes)[owners]
    lists[owners, np.minimum(slot, most)] = values
    return lists[:, :most]


def covariances_of(values: np.ndarray, seen: np.ndarray | None) -> np.ndarray:
    """From [edge, feature, row]. If only some rows are ``seen``, each entry is on its own."""
    found = (values @ values.mT).astype(float)
    if seen is None:
        return found
    seen = seen.astype(np.float32)
    shared = np.maximum(seen @ seen.mT, 1)
    own = np.sqrt(shared.diagonal(0, 1, 2))
    # Covariances taken on different rows need not be positive definite together.
    variances, vectors = np.linalg.eigh(found * own[:, :, None] * own[:, None] / shared)
    return vectors * np.maximum(variances, 0)[:, None] @ vectors.mT


def given_the_rest(covariances: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the first ``count`` features on the rest, and their residuals' covariance."""
    joint = covariances + _JITTER * np.eye(covariances.shape[1])
    own, rest = slice(count), slice(count, None)
    slopes = np.linalg.solve(joint[:, rest, rest], joint[:, rest, own])
    return slopes, joint[:, own, own] - joint[:, own, rest] @ slopes


def _is_monotone(values: np.ndarray, slopes: np.ndarray, model: Model) -> np.ndarray:
    """Whether a clear line holds the dependence of the first two features' residuals."""
    seen = (values[:, 0] != 0) & (values[:, 1] != 0)
    residuals = np.where(seen[:, None], values[:, :2] - slopes.mT @ values[:, 2:], np.nan)
    a, b = (of_numbers(rank_intervals(r).midpoint, None, model) for r in residuals.swapaxes(0, 1))
    cross, rows = a @ b.mT, seen.sum(1) - slopes.shape[1]
    return (rows * cross[:, 0, 0] ** 2 > model.sign_z**2) & shape_of(cross, rows, model)[1]
