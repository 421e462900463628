"""Combining the three views into each pair's probability and score, and the size of the graph."""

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
    """The model's verdict on some listed pairs."""

    probability: np.ndarray  # The probability that the pair is an edge.
    score: np.ndarray  # Above 0 in the graph, and on about the scale of log-odds.


def ranking_of(
    views: Views,
    which: np.ndarray,
    is_required: np.ndarray,
    fdr: float | None,
    least: float,
    model: Model,
) -> Ranking:
    """Rank the listed pairs at ``which`` against each other.

    The caller keeps the pairs that score above ``least``, as those that are required always do.
    """
    probability = np.ones(len(which))
    score = np.zeros(len(which))
    is_open = ~is_required
    if is_open.any():
        probability[is_open] = _probabilities(views, which[is_open], model)
        if fdr is None:
            score[is_open] = _default_scores(views, which[is_open], probability[is_open], model)
        else:
            score[is_open] = _scores_for_fdr(probability[is_open], fdr, model)
    score[is_required] = max(score.max(initial=0), least) + CERTAIN
    return Ranking(probability=probability, score=score)


def _as_listed(views: Views, of_candidates: np.ndarray, rest: float) -> np.ndarray:
    """Spread the candidate pairs' values over the listed pairs, and give the others ``rest``."""
    values = np.full(len(views.listed.i), rest, float)
    values[views.places] = of_candidates
    return values


def _probabilities(views: Views, which: np.ndarray, model: Model) -> np.ndarray:
    """Return the geometric mean of the two models' probabilities, for some listed pairs.

    In a geometric mean, one model's firm "no" outweighs the other's "yes".
    """
    log_odds = views.undirected.log_odds
    excess = np.maximum(log_odds - model.log_odds_cap, 0)
    undirected = expit(log_odds - (1 - model.slope_beyond_cap) * excess)
    directed = np.maximum(views.directed.probability, model.probability_clip)
    probability = _as_listed(views, np.sqrt(undirected * directed), 0)[which]
    return probability.clip(_NEGLIGIBLE, 1 - _NEGLIGIBLE)


def _scores_for_fdr(probability: np.ndarray, fdr: float, model: Model) -> np.ndarray:
    """Return the log-odds, shifted so that the expected false share above 0 is at most ``fdr``."""
    is_probable = probability >= model.least_with_fdr
    expected_false = np.sort(1 - probability[is_probable]).cumsum()
    size = np.count_nonzero(expected_false <= fdr * np.arange(1, len(expected_false) + 1))
    return above_cut(logit(probability), is_probable, int(size))


def _default_scores(
    views: Views, which: np.ndarray, probability: np.ndarray, model: Model
) -> np.ndarray:
    """Return the log-odds less half the logs of three ranks, shifted so that edges are above 0.

    The ranks are by the undirected model, by the ridge, and by the MI among its ends' other pairs.
    """
    ridge = views.listed.ridge[which]
    ranks = np.stack(
        [
            _descending_ranks(_as_listed(views, views.undirected.log_odds, -np.inf)[which]),
            _descending_ranks(ridge),
            _descending_ranks(_mi_in_context(views, which)),
        ]
    )
    leading = int(model.leading_pairs * views.evidence.pairs.real.any(1).sum())
    clip = model.probability_clip
    priority = np.log((probability + clip) / (1 - probability + clip))
    priority -= model.rank_weight * np.log(ranks + leading).sum(0)

    is_probable = probability > model.least_probability
    size = 0
    if is_probable.any():
        # Hidden causes leave pairs of every strength, and so a long tail of doubtful ones. The
        # larger their share, the nearer the size stays to that of the strong group.
        z = _as_listed(views, views.undirected.z, -1)[which]
        strong = above_gap(np.sqrt((z * ridge)[z >= 0]), leading)
        false_share = (1 - probability[is_probable]).mean()
        size = math.ceil(strong * (1 + model.doubtful_share / false_share))
    return above_cut(priority, is_probable, size)


def above_cut(priority: np.ndarray, is_probable: np.ndarray, most: int) -> np.ndarray:
    """Shift the priorities so that the best probable pairs, and at ``most`` so many, are above 0.

    The last of them is as far above as the next pair is below. The improbable pairs keep their
    order, and are lowered further if that is needed to keep them out.
    """
    # The first entry stands in for the last edge of a graph that has none.
    ordered = np.r_[priority.max() + 1, -np.sort(-priority[is_probable])]
    size = min(most, len(ordered) - 1)
    best_improbable = priority[~is_probable].max(initial=priority.min() - 1)
    last = ordered[size]
    following = ordered[size + 1] if size + 1 < len(ordered) else min(best_improbable, last - 1e-3)
    lowering = np.where(is_probable, 0, max(best_improbable - following, 0))
    return priority - (last + following) / 2 - lowering


def above_gap(values: np.ndarray, leading: int = 0) -> int:
    """Split the values in two by Otsu's (1979) method, and return the size of the upper group.

    That split has the most variance between its groups. The ``leading`` values are first lowered to
    the next one.
    """
    ordered = -np.sort(-values)
    ordered = np.minimum(ordered, ordered[min(leading, len(values) - 1)])
    above = np.arange(1, len(values) + 1)
    excess = ordered.cumsum() - above * ordered.mean()
    between = excess**2 / (above * np.maximum(len(values) - above, 1))
    return int(np.argmax(between)) + 1


def _descending_ranks(values: np.ndarray) -> np.ndarray:
    """Rank the values, with 1 for the largest. Equal values share the last of their ranks."""
    return len(values) - np.searchsorted(np.sort(values), values)


def _mi_in_context(views: Views, which: np.ndarray) -> np.ndarray:
    """Return each pair's MI as a z-score among an end's pairs, as in CLR (Faith et al. 2007).

    Of its two ends' z-scores, it takes the larger.
    """
    ends = np.append(views.listed.i[which], views.listed.j[which])
    values = np.tile(views.listed.corrected[which], 2)
    counts = np.bincount(ends)[ends]
    excess = values - np.bincount(ends, values)[ends] / counts
    spread = np.sqrt(np.bincount(ends, excess**2)[ends] / counts)
    # The MI of independent columns varies by about 1 / n.
    return (excess / (spread + 1 / views.evidence.tests.n)).reshape(2, -1).max(0)
