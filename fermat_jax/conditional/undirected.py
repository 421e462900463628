"""The undirected view: each node is regressed on its likely neighbours, which are weighed again."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from . import prior, separation
from .device.regression import Partial
from .evidence import Evidence
from .model import Model


class Undirected(NamedTuple):
    """By pair."""

    log_odds: np.ndarray
    z: np.ndarray  # The size of the z-score given its ends' likely neighbours.
    prior_odds: np.ndarray
    checks: separation.Separation


class _State(NamedTuple):
    inclusion: np.ndarray  # By pair: its probability, averaged over the last steps.
    log_odds: np.ndarray
    prior: prior.Prior


def undirected_view(evidence: Evidence, usable: np.ndarray, tests: int, model: Model) -> Undirected:
    """Starts from the significant edges of the triangle-free graph, among ``tests`` pairs."""
    pairs, marginal = evidence.pairs, evidence.marginal
    population = prior.Population(pairs, usable, tests)

    def reweighed(state: _State, z: np.ndarray, agreement: np.ndarray) -> _State:
        for _ in range(model.em_steps):
            fitted, log_odds = prior.step(state.prior, population, z, agreement, state.inclusion)
            inclusion = model.damping * state.inclusion + (1 - model.damping) * expit(log_odds)
            state = _State(inclusion, log_odds, fitted)
        return state

    likely = evidence.backbone & (np.abs(marginal) > model.likely)
    checks = separation.step(separation.init(evidence), evidence, likely, model)
    inclusion = 1.0 * (likely & (checks.ceiling > model.likely))
    state = _State(inclusion, np.zeros(len(pairs)), prior.init(population))
    weights = _weights(evidence, evidence.alone, inclusion, model) / 2
    for _ in range(model.rounds):
        found = evidence.device.regress(evidence.local, weights, evidence.blur)
        signed = pairs.mean(evidence.scale.of_regression(found))
        checks = separation.step(checks, evidence, np.abs(signed) > model.likely, model)
        z = np.minimum(np.maximum(np.abs(signed), evidence.unseen), checks.ceiling)
        agreement = np.tanh(2 * (marginal - signed) * np.sign(signed))
        agreement *= ~evidence.scale.has_many_degrees
        state = reweighed(state, z, agreement)
        trust = np.minimum(state.inclusion, expit(state.log_odds)) ** model.caution
        trust *= checks.ceiling > model.likely
        new_weights = _weights(evidence, found, trust, model)
        weights = model.damping * weights + (1 - model.damping) * new_weights

    noise = model.leak * marginal
    looseness = _looseness(evidence, state.inclusion, model)
    z = np.minimum(np.abs(signed), model.slack * np.abs(marginal)) / np.hypot(1, looseness * noise)
    z = np.minimum(np.maximum(z, evidence.unseen), checks.ceiling / np.hypot(1, noise))
    state = reweighed(state, z, agreement)
    return Undirected(state.log_odds, z, state.prior.log_odds, checks)


def _weights(evidence: Evidence, found: Partial, trust: np.ndarray, model: Model) -> np.ndarray:
    """Each feature's squared slope over the slope's variance, as far as its edge is trusted."""
    test, chance = evidence.scale.test, evidence.block_degrees[:, None, None] - 1
    rows = test.ranks.n / test.inflation_per_row
    signal = np.maximum(rows * np.expm1(found.information) - chance, 0)
    by_slot = evidence.pairs.by_slot(trust)[:, :, None]
    return by_slot * signal / np.maximum(found.variance, model.blur)


def _looseness(evidence: Evidence, inclusion: np.ndarray, model: Model) -> np.ndarray:
    """From 0 to 1: how surely each pair, or an edge next to it, is more than a line can follow."""
    pairs, has_many_degrees = evidence.pairs, evidence.scale.has_many_degrees
    of_node = np.minimum(pairs.by_node(has_many_degrees * inclusion), 1)
    own = np.maximum(has_many_degrees, 0.5 * (evidence.strength > model.tight))
    return np.maximum(own, (of_node[pairs.i] + of_node[pairs.j]) / 2)
