"""Alternating between regressing each node on its likely neighbours and re-weighing them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..graphs.triangles import Pairs, triangle_free_among
from .candidates import Candidates, look_up
from .device import OnDevice
from .prior import EdgePrior
from .regression import Partial
from .separation import Separation
from .z_scores import SMOOTHING, ZScores

# Normal scores are estimates, so this much of any feature, and half a row's worth, is unexplained.
_BLUR = 1e-3


class Conditioning(NamedTuple):
    device: OnDevice
    local: np.ndarray  # By node: the correlations of its features and its candidates'.
    degrees: np.ndarray  # By node: the degrees of freedom of its block.
    scores: ZScores

    def regress(self, weights: np.ndarray) -> Partial:
        """``weights`` are by node, candidate and feature."""
        return self.device.regress(self.local, weights, _BLUR + 0.5 / self.scores.n)

    def nothing(self) -> Partial:
        return self.regress(np.zeros((*self.scores.pairs.partners.shape, self.device.size)))

    def weights_for(self, found: Partial, trust: np.ndarray) -> np.ndarray:
        """Each feature's squared slope over the slope's variance, as far as its edge is trusted."""
        chance = self.degrees[:, None, None] - 1
        signal = np.maximum(self.scores.n * np.expm1(found.information) - chance, 0)
        by_slot = look_up(trust, self.scores.pairs.slots)[:, :, None]
        return by_slot * signal / np.maximum(found.variance, _BLUR)


# Twice as many of either change no result by much.
_ROUNDS = 5
_EM_STEPS = 2
# Inclusion probabilities and weights keep this share of their last values, or two rival edges would
# take turns.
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
    inclusion: np.ndarray  # Their probability, averaged over the last steps.
    conditional: np.ndarray  # The size of the z-score given the ends' likely neighbours,
    marginal: np.ndarray  # and given nothing.
    is_separated: np.ndarray


def fit_neighbourhoods(
    given: Conditioning, screening: np.ndarray, prior: EdgePrior
) -> Neighbourhoods:
    """Starts from the significant edges of the triangle-free graph, which is the backbone."""
    scores, pairs = given.scores, given.scores.pairs
    found = given.nothing()
    marginal = scores.hold_to_mi(scores.by_pair(scores.by_slot(found)))
    of_blocks = SMOOTHING / 2 * pairs.mean(found.information.sum(2))
    strength = np.where(scores.is_non_gaussian, np.maximum(screening, of_blocks), screening)
    backbone = _triangle_free(pairs, strength)
    # A link too wavy for the features still shows in the mutual information.
    excess = (scores.tempering * scores.of_mi) ** 2 - (np.abs(marginal) + _CHANCE_EXCESS) ** 2
    unseen = np.sqrt(np.maximum(excess, 0)) * backbone

    separation = Separation(given.device, scores, strength, backbone)
    separation.test(likely := backbone & (np.abs(marginal) > _LIKELY))
    inclusion = 1.0 * (likely & (separation.ceiling > _LIKELY))
    weights = given.weights_for(found, inclusion) / 2
    for _ in range(_ROUNDS):
        found = given.regress(weights)
        signed = scores.by_pair(scores.by_slot(found))
        separation.test(np.abs(signed) > _LIKELY)
        z = np.minimum(np.maximum(np.abs(signed), unseen), separation.ceiling)
        agreement = np.tanh(2 * (marginal - signed) * np.sign(signed)) * ~scores.has_many_degrees
        log_odds, inclusion = _reweigh(prior, z, agreement, inclusion)
        trust = np.minimum(inclusion, expit(log_odds)) ** _CAUTION * (separation.ceiling > _LIKELY)
        weights += (1 - _DAMPING) * (given.weights_for(found, trust) - weights)

    least = np.minimum(_given_a_subset(given, weights, strength * inclusion**2), np.abs(marginal))
    looseness = _looseness(pairs, scores.has_many_degrees, inclusion)
    looseness = np.maximum(looseness, _TIGHT_LOOSENESS * (strength > _TIGHT))
    z = np.minimum(np.abs(signed), _SLACK * least) / np.hypot(1, _LEAK * looseness * marginal)
    z = np.minimum(np.maximum(z, unseen), separation.ceiling / np.hypot(1, _LEAK * marginal))
    log_odds, inclusion = _reweigh(prior, z, agreement, inclusion)
    is_separated = np.isfinite(separation.ceiling)
    return Neighbourhoods(log_odds, inclusion, z, np.abs(marginal), is_separated)


def _triangle_free(pairs: Candidates, strength: np.ndarray) -> np.ndarray:
    order, is_kept = np.argsort(-strength, kind="stable"), np.zeros(len(pairs), bool)
    is_kept[order] = triangle_free_among(Pairs(pairs.i, pairs.j, -strength).take(order), pairs.d)
    return is_kept


def _reweigh(
    prior: EdgePrior, z: np.ndarray, agreement: np.ndarray, inclusion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new log-odds and inclusion probabilities."""
    for _ in range(_EM_STEPS):
        log_odds = prior.update(z, agreement, inclusion)
        inclusion = inclusion + (1 - _DAMPING) * (expit(log_odds) - inclusion)
    return log_odds, inclusion


def _given_a_subset(given: Conditioning, weights: np.ndarray, claim: np.ndarray) -> np.ndarray:
    """Each pair's least z-score given only those neighbours of one end with the most ``claim``.

    A node's first claim is exempt: a few children of a tight hub would explain away the others.
    """
    scores, pairs = given.scores, given.scores.pairs
    place = pairs.leading(claim, weights.shape[1]).argsort(1)[:, :, None]
    z = np.abs(scores.by_slot(given.regress(weights * (place < _SUBSET))))
    is_first = pairs.least(place[:, :, 0]) == 0
    return np.where(is_first, np.inf, pairs.least(z) * scores.scale)


def _looseness(
    pairs: Candidates, has_many_degrees: np.ndarray, inclusion: np.ndarray
) -> np.ndarray:
    """From 0 to 1: how surely each pair, or an edge next to it, has many degrees of freedom."""
    of_node = np.minimum(pairs.by_node(has_many_degrees * inclusion), 1)
    return np.maximum(has_many_degrees, (of_node[pairs.i] + of_node[pairs.j]) / 2)
