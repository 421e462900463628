"""From the three views to each pair's probability, its score, and the size of the graph."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .model import Model
from .views import Views

# The probability of a pair that is no candidate, and the nearest that any comes to 0 or 1.
_NEGLIGIBLE = 1e-9
#: A required pair, or a copy with its original, scores this much more than the best other pair.
CERTAIN = 20.0


class Ranking(NamedTuple):
    """By pair."""

    probability: np.ndarray
    score: np.ndarray  # Above 0 in the graph, and on about the scale of log-odds.


def ranking_of(
    views: Views,
    which: np.ndarray,
    is_required: np.ndarray,
    fdr: float | None,
    least: float,
    model: Model,
) -> Ranking:
    """Of some listed pairs, which compete with each other. An edge scores above ``least``."""
    probability, score = np.ones(len(which)), np.zeros(len(which))
    if not is_required.all():
        probability[~is_required], score[~is_required] = _ranked(
            views, which[~is_required], fdr, model
        )
    score[is_required] = max(score.max(initial=0), least) + CERTAIN
    return Ranking(probability, score)


def _ranked(views: Views, which: np.ndarray, fdr: float | None, model: Model) -> Ranking:
    """The score is the log-odds, less half the logs of three ranks. With ``fdr`` it has no ranks.

    They are by neighbourhood selection, by the ridge, and by the MI against its ends' other pairs.
    """
    log_odds, clip = views.undirected.log_odds, model.probability_clip
    ridge = views.listed.ridge[which]

    def of_all(of_candidates: np.ndarray, rest: float) -> np.ndarray:
        values = np.full(len(views.listed.i), rest, float)
        values[views.places] = of_candidates
        return values[which]

    excess = np.maximum(log_odds - model.log_odds_cap, 0)
    undirected = expit(log_odds - (1 - model.slope_beyond_cap) * excess)
    # In a geometric mean, one model's firm "no" outweighs the other's "yes".
    probability = np.sqrt(undirected * np.maximum(views.directed.probability, clip))
    probability = of_all(probability, 0).clip(_NEGLIGIBLE, 1 - _NEGLIGIBLE)
    if fdr is not None:
        is_probable = probability >= model.least_with_fdr
        size = size_for_fdr(probability[is_probable], fdr)
        return Ranking(probability, above_cut(logit(probability), is_probable, size))

    leading = int(model.leading_pairs * views.evidence.pairs.real.any(1).sum())
    ranks = _ranks(of_all(log_odds, -np.inf)), _ranks(ridge), _ranks(_in_context(views, which))
    priority = np.log((probability + clip) / (1 - probability + clip))
    priority -= model.rank_weight * np.log(np.add(ranks, leading)).sum(0)
    is_probable = probability > model.least_probability
    # Hidden causes leave pairs of every strength, and so a long tail of doubtful ones.
    false = (1 - probability[is_probable]).mean() if is_probable.any() else 1
    z = of_all(views.undirected.z, -1)
    strong = above_gap(np.sqrt((z * ridge)[z >= 0]), leading) if is_probable.any() else 0
    size = math.ceil(strong * (1 + model.doubtful_share / false))
    return Ranking(probability, above_cut(priority, is_probable, size))


def above_cut(priority: np.ndarray, is_probable: np.ndarray, most: int) -> np.ndarray:
    """Shifted so that the best probable pairs, and at ``most`` so many, are above 0.

    The last of them is as far above as the next pair is below. The improbable pairs keep their
    order, and are lowered further if that is needed to keep them out.
    """
    ordered = np.r_[priority.max() + 1, -np.sort(-priority[is_probable])]
    size, rest = min(most, len(ordered) - 1), priority[~is_probable].max(initial=priority.min() - 1)
    last = ordered[size]
    following = ordered[size + 1] if size + 1 < len(ordered) else min(rest, last - 1e-3)
    return priority - (last + following) / 2 - ~is_probable * max(rest - following, 0)


def size_for_fdr(probability: np.ndarray, fdr: float) -> int:
    """How many of the likeliest pairs have an expected false share of at most ``fdr``."""
    false = np.sort(1 - probability).cumsum()
    return int(np.count_nonzero(false <= fdr * np.arange(1, len(false) + 1)))


def _ranks(values: np.ndarray) -> np.ndarray:
    """From the largest. Equal values share the last of their ranks."""
    return len(values) - np.searchsorted(np.sort(values), values)


def _in_context(views: Views, which: np.ndarray) -> np.ndarray:
    """A pair's MI as a z-score among an end's listed pairs, as in CLR (Faith et al. 2007)."""
    ends = np.append(views.listed.i[which], views.listed.j[which])
    values = np.tile(views.listed.corrected[which], 2)
    counts = np.bincount(ends)[ends]
    excess = values - np.bincount(ends, values)[ends] / counts
    spread = np.sqrt(np.bincount(ends, excess**2)[ends] / counts)
    # The MI of independent columns varies by about 1 / n.
    return (excess / (spread + 1 / views.evidence.n)).reshape(2, -1).max(0)


def above_gap(values: np.ndarray, leading: int = 0) -> int:
    """The size of the upper group, of the two with the most variance between them (Otsu 1979).

    The ``leading`` values are lowered to the next one.
    """
    ordered, above = -np.sort(-values), np.arange(1, len(values) + 1)
    ordered = np.minimum(ordered, ordered[min(leading, len(values) - 1)])
    excess = ordered.cumsum() - above * ordered.mean()
    return int(np.argmax(excess**2 / (above * np.maximum(len(values) - above, 1)))) + 1
