"""Two answers for each pair: how probable an edge is, and whether it stands out enough to draw."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from .model import Model
from .near_copies import links_of_near_copies
from .views import Listed, Views

# In a table that is taken for noise, the likeliest pair has at most this probability.
_MOST_IN_NOISE = 0.25
# The probability of a pair that is no candidate, and the nearest that any comes to 0 or 1.
_NEGLIGIBLE = 1e-9
# Ranks count on a log scale from this share of the nodes on. The first few are about equal.
_FIRST_RANKS = 0.1
# The log of the views' numbers of edges differs by this much in the most confounded tables.
_MOST_DISAGREEMENT = 1.5
# In seeking the gap, so many pairs for each node count as equally strong. A few near copies would
# otherwise put the gap just below themselves.
_STRONGEST = 0.25
# The score of a link that is kept only for the sake of near copies.
_JUST_KEPT = 1e-3


class Ranking(NamedTuple):
    """By listed pair."""

    probability: np.ndarray
    score: np.ndarray  # Above 0 in the default graph, and on about the scale of log-odds.


def ranking_of(views: Views, tests: int, model: Model) -> Ranking:
    listed, pairs = views.listed, views.evidence.pairs

    def of_all(of_candidates: np.ndarray, rest: float) -> np.ndarray:
        values = np.full(len(listed.i), rest)
        values[views.places] = of_candidates
        return values

    log_odds = views.undirected.log_odds
    undirected = expit(
        np.minimum(log_odds, model.sure + model.beyond_sure * (log_odds - model.sure))
    )
    # The mean of the roots lets one view's firm "no" outweigh the other's "yes".
    probability = ((undirected**0.5 + views.directed**0.5) / 2) ** 2
    probability = probability.clip(_NEGLIGIBLE, 1 - _NEGLIGIBLE)
    if is_noise := _is_noise(views, tests, model):
        excess = max(logit(probability.max()) - logit(_MOST_IN_NOISE), 0)
        probability = expit(logit(probability) - excess)

    # Hidden causes leave most pairs dependent, and the undirected view then has far more edges
    # than the directed one. The more so, the more an edge is a pair that stands out.
    ratio = (undirected.sum() + 1) / (views.directed.sum() + 1)
    disagreement = np.log(ratio).clip(0, _MOST_DISAGREEMENT)
    nodes = int(pairs.real.any(1).sum())
    mean = (undirected + views.directed) / 2
    odds = (mean + model.doubt) / (1 - mean + model.doubt)
    of_model = of_all(np.log(odds), np.log(model.doubt / (1 + model.doubt)))
    of_model += _by_rank(of_all(log_odds, -np.inf), nodes)
    standing_out = _by_rank(listed.ridge, nodes) + _by_rank(_against_background(listed), nodes)
    merit = (1 - disagreement / 2) * of_model + (0.5 + disagreement) * standing_out

    size = 0 if is_noise else _size(views, probability, disagreement, model)
    probability = of_all(probability, _NEGLIGIBLE)
    size = _mostly_probable(probability[np.argsort(-merit, kind="stable")[:size]])
    score = above_cut(merit, size)
    if not is_noise:
        links = views.places[links_of_near_copies(views, score[views.places], model)]
        score[links] = np.maximum(score[links], _JUST_KEPT)
    return Ranking(probability, score)


def above_cut(merit: np.ndarray, size: int) -> np.ndarray:
    """Shifted so that the best ``size`` are above 0, by as much as the next one is below."""
    ordered = np.r_[merit.max() + 1, -np.sort(-merit), merit.min() - 1]
    return merit - ordered[size : size + 2].mean()


def size_for_fdr(probability: np.ndarray, fdr: float) -> int:
    """How many of the likeliest pairs have an expected false share of at most ``fdr``."""
    false = np.sort(1 - probability).cumsum()
    return int(np.count_nonzero(false <= fdr * np.arange(1, len(false) + 1)))


def _is_noise(views: Views, tests: int, model: Model) -> bool:
    level, evidence = model.noise_level / tests, views.evidence
    is_straight = ~evidence.scale.has_many_degrees
    z = np.abs(evidence.marginal).max(initial=0, where=is_straight) / evidence.tempering
    return bool(views.listed.p_values.min() > level and z < -ndtri(level / 2))


def _by_rank(values: np.ndarray, nodes: int) -> np.ndarray:
    """Minus the log of the rank, from the largest. Equal values share the last of their ranks."""
    ranks = len(values) - np.searchsorted(np.sort(values), values)
    return -np.log(ranks + _FIRST_RANKS * nodes)


def _against_background(listed: Listed) -> np.ndarray:
    """A pair's MI as a z-score among an end's listed pairs, as in CLR (Faith et al. 2007)."""
    ends, values = np.append(listed.i, listed.j), np.tile(listed.corrected, 2)
    counts = np.bincount(ends)[ends]
    excess = values - np.bincount(ends, values)[ends] / counts
    spread = np.sqrt(np.bincount(ends, excess**2)[ends] / counts)
    return (excess / (spread + listed.noise)).reshape(2, -1).max(0)


def _size(views: Views, probability: np.ndarray, disagreement: float, model: Model) -> int:
    """The pairs worth keeping, unless they reach far below the table's own gap in strength."""
    z, is_probable = views.undirected.z, probability > 0.5
    if not is_probable.any():
        return 0
    nodes = np.count_nonzero(views.evidence.pairs.by_node(1.0 * is_probable))
    is_worthwhile = (probability > model.worth_keeping) & (
        z >= model.faint * np.median(z[is_probable])
    )
    strength = np.sqrt(probability * z * np.maximum(views.listed.ridge[views.places], 0))
    near_gap = model.beyond_gap * above_gap(strength, int(_STRONGEST * nodes))
    # A sparse graph may have some edges far stronger than its others, which are no less real.
    room = model.sparse * nodes / np.exp(disagreement)
    certain = min(np.count_nonzero(probability > 1 - model.certain), room)
    return int(max(min(is_worthwhile.sum(), near_gap), certain))


def _mostly_probable(probability: np.ndarray) -> int:
    """The longest run from the start in which most pairs are likelier than not."""
    lead = np.where(probability > 0.5, 1, -1).cumsum()
    return int(np.flatnonzero(lead > 0).max(initial=-1)) + 1


def above_gap(values: np.ndarray, level: int = 0) -> int:
    """The size of the upper group, of the two with the most variance between them (Otsu 1979).

    The first ``level`` values are lowered to the next one.
    """
    ordered, above = -np.sort(-values), np.arange(1, len(values) + 1)
    ordered = np.minimum(ordered, ordered[level])
    excess = ordered.cumsum() - above * ordered.mean()
    return int(np.argmax(excess**2 / (above * np.maximum(len(values) - above, 1)))) + 1
