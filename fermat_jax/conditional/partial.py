"""Each edge's sign: the partial correlation of its normal scores, given its ends' neighbours.

A regulator's other targets stand in for it, and holding them fixed would reverse its sign. So an
edge is given only the other possible causes of whichever end may be its effect.
"""

import numpy as np
import pandas as pd

from .._runtime.columns import batches
from .._runtime.threads import map_on_cores
from ..ranks.intervals import rank_intervals
from ..ranks.record import Ranks
from ..significance.copula_null import CopulaTest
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
    is_nonlinear = look_up(evidence.is_nonlinear, places)
    given = _conditioning_sets(features, ranks, edges, is_cause, is_nonlinear, model)
    sizes, has_order = (given >= 0).sum(1), (levels[edges] <= 2).all(1)
    rows = ranks.shared_rows(*edges.T) / test.inflation(*edges.T) - sizes - 2
    is_doubtful = look_up(~evidence.is_monotone, places)

    def enter(which: np.ndarray) -> None:
        chosen = np.hstack([features.starts[edges[which]], given[which, : sizes[which[0]]]])
        slopes, r = _slopes_and_correlation(_covariances(features, ranks, chosen))
        has_sign = rows[which] * r**2 > model.sign_z**2 * (1 - r**2)
        # A link that looks curved by itself may be straight within the levels of a neighbour.
        if len(k := np.flatnonzero(has_sign & is_doubtful[which])):
            has_sign[k] = _is_monotone(features.values[chosen[k]], slopes[k], model)
        found[which[has_sign]] = r[has_sign]

    work = []
    for size in np.unique(sizes[has_order]):
        alike = np.flatnonzero(has_order & (sizes == size))
        work += [alike[part] for part in batches(len(alike), (size + 2) * ranks.n)]
    map_on_cores(enter, work)
    return found * orientations(features.values, features.starts, ranks)[edges].prod(1)


def orientations(values: np.ndarray, firsts: np.ndarray, ranks: Ranks) -> np.ndarray:
    """By column, -1 if its first feature falls with it, as that of a category of two levels may."""
    signs = np.ones(ranks.d)
    for column in np.flatnonzero(ranks.categories.levels == 2).tolist():
        midranks = ranks.midranks(np.array([column]))
        signs[column] = np.sign(np.nansum(values[firsts[column]] * midranks))
    return signs


def _conditioning_sets(
    features: Features,
    ranks: Ranks,
    edges: np.ndarray,
    is_cause: np.ndarray,
    is_nonlinear: np.ndarray,
    model: Model,
) -> np.ndarray:
    """By edge: the features of its effects' causes, and then -1."""
    used = 0 if ranks.basis is None else len(ranks.basis)
    most = min(model.most_given, (ranks.n - used) // model.rows_per_feature)
    # A neighbour gives its normal score, or all its features if a line cannot follow it.
    node, other = edges.ravel(), edges[:, ::-1].ravel()
    is_whole = is_nonlinear.repeat(2) | (ranks.categories.levels[other] > 0)
    counts = np.where(is_whole, features.sizes[other], 1) * is_cause[:, ::-1].ravel()
    link, offset = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    order = np.argsort(node[link], kind="stable")
    feature = (features.starts[other[link]] + offset)[order]
    around = _padded_lists(node[link][order], feature, ranks.d, most)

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


def _covariances(features: Features, ranks: Ranks, chosen: np.ndarray) -> np.ndarray:
    """As [edge, feature, feature], each entry on its shared rows."""
    values = features.values[chosen]
    found = (values @ values.mT).astype(float)
    if not ranks.has_missing:
        return found
    seen = np.unpackbits(ranks.seen[features.columns[chosen]], 2).astype(np.float32)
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


def _is_monotone(values: np.ndarray, slopes: np.ndarray, model: Model) -> np.ndarray:
    """Whether a clear line holds the dependence of the first two features' residuals."""
    seen = (values[:, 0] != 0) & (values[:, 1] != 0)
    residuals = np.where(seen[:, None], values[:, :2] - slopes.mT @ values[:, 2:], np.nan)
    a, b = (of_numbers(rank_intervals(r).midpoint, None, model) for r in residuals.swapaxes(0, 1))
    cross, rows = a @ b.mT, seen.sum(1) - slopes.shape[1]
    return (rows * cross[:, 0, 0] ** 2 > model.sign_z**2) & shape_of(cross, rows, model)[1]
