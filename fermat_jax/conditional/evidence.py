"""From the pairs' mutual information to the evidence on each candidate edge."""

from typing import NamedTuple

import numpy as np

from .._runtime.memory import require_memory
from ..ranks.record import Ranks
from ..significance.copula_null import CopulaTest
from ..tables.summary import ColumnSummary
from .candidates import Candidates
from .device import OnDevice
from .features import MOST_FEATURES, NUMBER_FEATURES, features_of
from .nearest import NearestNeighbours
from .neighbourhoods import Conditioning, Neighbourhoods, fit_neighbourhoods
from .prior import EdgePrior
from .z_scores import SMOOTHING, ZScores

# Those of its nearest neighbours that a node is regressed on.
# A hub's other edges are found from their far ends.
_CANDIDATES = 24


class Others(NamedTuple):
    """The pairs of nearest neighbours that are no candidates."""

    i: np.ndarray
    j: np.ndarray
    mi: np.ndarray
    background: np.ndarray


class Evidence(NamedTuple):
    pairs: Candidates
    mi: np.ndarray
    scores: ZScores
    fit: Neighbourhoods
    prior: EdgePrior
    #: A pair's screening score, as a z-score among an end's neighbours: the larger of the two.
    background: np.ndarray
    others: Others
    nodes: int  # That are usable.
    tests: int  # The number of measured pairs, candidates or not.


def require_evidence_room(summary: ColumnSummary) -> None:
    """For each column's features, their copy on the device, and its candidates' correlations."""
    size = MOST_FEATURES if summary.unordered else NUMBER_FEATURES
    each = 8 * (size + 1) * summary.n + 8 * (size * (_CANDIDATES + 1)) ** 2
    require_memory(summary.d * each, "ConditionalKITE", "Choose fewer columns, or use KITE.")


def gather(nearest: NearestNeighbours, test: CopulaTest, tests: int) -> Evidence:
    ranks, nodes, real = test.ranks, nearest.nodes, nearest.real
    features = features_of(ranks, nearest.partners)
    device = OnDevice(features, ranks.has_missing)
    screening = _screening_scores(nearest, device, ranks)
    best = (
        nodes[:, :1],
        np.argsort(np.where(real, -screening, np.inf), 1, "stable")[:, :_CANDIDATES],
    )
    pairs = Candidates(nearest.partners[best])
    mi, own_screening = nearest.mi.at(pairs.i, pairs.j), pairs.mean(screening[best])

    local = device.local_correlations(pairs.partners)
    scores = ZScores(pairs, test, features.degrees, local, mi)
    prior = EdgePrior(pairs, tests, nearest.usable)
    fit = fit_neighbourhoods(
        Conditioning(device, local, features.degrees, scores), own_screening, prior
    )

    count = np.maximum(real.sum(1), 1)
    mean = (screening * real).sum(1) / count
    spread = np.sqrt(((screening - mean[:, None]) ** 2 * real).sum(1) / count) + 1 / ranks.n

    def background(i: np.ndarray, j: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.maximum((value - mean[i]) / spread[i], (value - mean[j]) / spread[j])

    i, j = _other_pairs(nearest, pairs)
    other_mi = nearest.mi.at(i, j)
    others = Others(i, j, other_mi, background(i, j, nearest.mi.scores(i, j, other_mi)))
    own = background(pairs.i, pairs.j, own_screening)
    return Evidence(pairs, mi, scores, fit, prior, own, others, int(nearest.usable.sum()), tests)


def _screening_scores(nearest: NearestNeighbours, device: OnDevice, ranks: Ranks) -> np.ndarray:
    """By slot: the MI, or between numbers their Gaussian information if that shows more."""
    nodes, partners, is_number = nearest.nodes, nearest.partners, ranks.categories.levels == 0
    squares = np.minimum(device.score_correlations(partners).astype(float) ** 2, 0.9999)
    straight = 0.5 / ranks.n - SMOOTHING / 2 * np.log1p(-squares)
    screening = np.maximum(
        nearest.mi.at(nodes, partners), straight * is_number[nodes] * is_number[partners]
    )
    return nearest.mi.scores(nodes, partners, screening)


def _other_pairs(nearest: NearestNeighbours, pairs: Candidates) -> tuple[np.ndarray, np.ndarray]:
    real = nearest.real
    ends = np.hstack([[nearest.nodes[real], nearest.partners[real]], nearest.further])
    ends = ends[:, pairs.find(*ends) == len(pairs)]
    return np.divmod(np.unique(ends.min(0) * pairs.d + ends.max(0)), pairs.d)
