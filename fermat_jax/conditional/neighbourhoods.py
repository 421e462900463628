"""Alternating between regressing each node on its likely neighbours and re-weighing them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..graphs.triangles import Pairs, triangle_free_among
from .candidates import Candidates
from .conditioning import Conditioning
from .prior import EdgePrior
from .separation import Separation
from .z_scores import SMOOTHING

# Twice as many of either change no result by much.
_ROUNDS = 5
_EM_STEPS = 2
# Beliefs and weights keep this share of their last values, or two rival edges would take turns.
_DAMPING = 0.35
# A doubtful edge is conditioned on by its probability to this power, so that it cannot explain
# a real one away.
_CAUTION = 2.5
# A pair is worth starting from, and testing for separation, above this z-score.
_LIKELY = 3.5
# A pair's MI shows more than its features if its z-score is larger than theirs by this much.
_CHANCE_EXCESS = 2
# Two causes of one effect are dependent given it. So a pair is also tested given only this many
# of an end's strongest neighbours,
_SUBSET = 2
# and keeps at most this multiple of that z-score. By chance a real edge seldom loses half.
_SLACK = 2
# Features follow a category or a curve only in part. About this share of the marginal z-score of
# a pair next to one is left, whatever it is conditioned on.
_LEAK = 0.05
# Normal scores are estimates, whose errors matter in a pair with more than this many nats.
# It counts as this loose.
_TIGHT, _TIGHT_LOOSENESS = 0.4, 0.5


class Neighbourhoods(NamedTuple):
    """By pair."""

    log_odds: np.ndarray
    belief: np.ndarray  # Their probability, averaged over the last steps.
    conditional: np.ndarray  # The size of the z-score given the ends' likely neighbours,
    marginal: np.ndarray  # and given nothing.
    is_separated: np.ndarray


def fit_neighbourhoods(given: Conditioning, merit: np.ndarray, prior: EdgePrior) -> Neighbourhoods:
    """Starts from the significant edges of the triangle-free graph, which is the backbone."""
    scores, pairs = given.scores, given.scores.pairs
    found = given.nothing()
    marginal = scores.hold_to_mi(scores.by_pair(scores.by_slot(found)))
    of_blocks = SMOOTHING / 2 * pairs.mean(found.information.sum(2))
    strength = np.where(scores.is_bent, np.maximum(merit, of_blocks), merit)
    backbone = _triangle_free(pairs, strength)
    # A link too wavy for the features still shows in the mutual information.
    excess = (scores.tempering * scores.of_mi) ** 2 - (np.abs(marginal) + _CHANCE_EXCESS) ** 2
    unseen = np.sqrt(np.maximum(excess, 0)) * backbone

    separation = Separation(given.device, scores, strength, backbone)
    separation.test(likely := backbone & (np.abs(marginal) > _LIKELY))
    belief = 1.0 * (likely & (separation.ceiling > _LIKELY))
    weights = given.weights_for(found, belief) / 2
    for _ in range(_ROUNDS):
        found = given.regress(weights)
        signed = scores.by_pair(scores.by_slot(found))
        separation.test(np.abs(signed) > _LIKELY)
        z = np.minimum(np.maximum(np.abs(signed), unseen), separation.ceiling)
        agreement = np.tanh(2 * (marginal - signed) * np.sign(signed)) * ~scores.is_broad
        log_odds, belief = _reweigh(prior, z, agreement, belief)
        trust = np.minimum(belief, expit(log_odds)) ** _CAUTION * (separation.ceiling > _LIKELY)
        weights += (1 - _DAMPING) * (given.weights_for(found, trust) - weights)

    least = np.minimum(_given_a_subset(given, weights, strength * belief**2), np.abs(marginal))
    looseness = _looseness(pairs, scores.is_broad, belief)
    looseness = np.maximum(looseness, _TIGHT_LOOSENESS * (strength > _TIGHT))
    z = np.minimum(np.abs(signed), _SLACK * least) / np.hypot(1, _LEAK * looseness * marginal)
    z = np.minimum(np.maximum(z, unseen), separation.ceiling / np.hypot(1, _LEAK * marginal))
    log_odds, belief = _reweigh(prior, z, agreement, belief)
    is_separated = np.isfinite(separation.ceiling)
    return Neighbourhoods(log_odds, belief, z, np.abs(marginal), is_separated)


def _triangle_free(pairs: Candidates, strength: np.ndarray) -> np.ndarray:
    order, is_kept = np.argsort(-strength, kind="stable"), np.zeros(len(pairs), bool)
    is_kept[order] = triangle_free_among(Pairs(pairs.i, pairs.j, -strength).take(order), pairs.d)
    return is_kept


def _reweigh(
    prior: EdgePrior, z: np.ndarray, agreement: np.ndarray, belief: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new log-odds and beliefs."""
    for _ in range(_EM_STEPS):
        log_odds = prior.update(z, agreement, belief)
        belief = belief + (1 - _DAMPING) * (expit(log_odds) - belief)
    return log_odds, belief


def _given_a_subset(given: Conditioning, weights: np.ndarray, claim: np.ndarray) -> np.ndarray:
    """Each pair's least z-score given only those neighbours of one end with the most ``claim``.

    A node's first claim is exempt: a few children of a tight hub would explain away the others.
    """
    scores, pairs = given.scores, given.scores.pairs
    place = pairs.leading(claim, weights.shape[1]).argsort(1)[:, :, None]
    z = np.abs(scores.by_slot(given.regress(weights * (place < _SUBSET))))
    is_first = pairs.least(place[:, :, 0]) == 0
    return np.where(is_first, np.inf, pairs.least(z) * scores.scale)


def _looseness(pairs: Candidates, is_broad: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """From 0 to 1: how surely each pair is broad, or next to an edge that is."""
    of_node = np.minimum(pairs.by_node(is_broad * belief), 1)
    return np.maximum(is_broad, (of_node[pairs.i] + of_node[pairs.j]) / 2)
