"""The undirected view: neighbourhood selection, with a local false discovery rate for each pair.

Each node is regressed on its likely neighbours, which are then weighed again.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..graphs.triangles import Pairs, triangle_free_among
from . import prior, regression
from .evidence import Evidence
from .model import Model
from .strata import Ceilings


class Undirected(NamedTuple):
    """By pair."""

    log_odds: np.ndarray
    z: np.ndarray  # The size of the z-score given its ends' likely neighbours.
    prior_odds: np.ndarray
    rows: np.ndarray  # Its effective sample size, given those neighbours.
    unseen: np.ndarray  # What only its MI shows, if the MI's triangle-free graph has it.
    ceiling: np.ndarray  # On its z-score, from strata.


class Regressed(NamedTuple):
    """By node and candidate."""

    z: np.ndarray
    inflation: np.ndarray  # Of z's variance by missing values, which z allows for.
    weights: np.ndarray  # By feature: its squared slope over the slope's variance.
    correlation: np.ndarray  # The partial one of their first features.


def undirected_view(
    evidence: Evidence, population: prior.Population, is_cause: np.ndarray, model: Model
) -> Undirected:
    """Starts from the significant edges of KITE's graph, without those that strata separate.

    ``is_cause``, by node and candidate, is what may be held fixed. A regulator's targets may not,
    since they would stand in for it.
    """
    pairs, marginal, ceilings = evidence.pairs, evidence.marginal, Ceilings(evidence, model)
    alone, least = ceilings.alone, model.significant_z
    ceilings.applied(alone * _triangle_free(evidence, alone > least))
    is_kept = _triangle_free(evidence, np.minimum(alone, ceilings.z) > least)
    inclusion, unseen = 1.0 * is_kept, is_kept * evidence.unseen
    is_first = np.arange(evidence.local.size) == 0
    is_used = is_first | pairs.by_slot(evidence.is_nonlinear)[:, :, None]
    weights = is_used * pairs.by_slot(inclusion * marginal**2 / 2)[:, :, None]

    fitted, noise = prior.init(population, model), np.hypot(1, model.misspecification * marginal)
    for _ in range(model.rounds):
        found = regress(evidence, weights * is_cause[:, :, None], model)
        signed = pairs.mean(found.z)
        z = np.minimum(np.abs(signed), model.collider_bound * np.abs(marginal)) / noise
        z = ceilings.applied(np.maximum(z, unseen))
        indirect = (marginal - signed) * ~evidence.is_nonlinear
        agreement = np.tanh(indirect * np.sign(signed) / model.saturation)
        for _ in range(model.em_steps):
            fitted = prior.step(fitted, population, z, agreement, inclusion, model)
            inclusion += (1 - model.damping) * (expit(fitted.posterior_odds) - inclusion)
        trust = pairs.by_slot(inclusion * (ceilings.z > least))[:, :, None]
        weights += (1 - model.damping) * (trust * found.weights - weights)
    rows = evidence.rows / pairs.mean(found.inflation)
    return Undirected(fitted.posterior_odds, z, fitted.prior_odds, rows, unseen, ceilings.z)


def _triangle_free(evidence: Evidence, is_offered: np.ndarray) -> np.ndarray:
    pairs, order = evidence.pairs, np.argsort(-evidence.strength, kind="stable")
    order, is_kept = order[is_offered[order]], np.zeros(len(pairs), bool)
    if evidence.rivals is not None:
        order = order[np.sort(np.unique(evidence.rivals[order], return_index=True)[1])]
    offered = Pairs(pairs.i, pairs.j, -evidence.strength).take(order)
    is_kept[order] = triangle_free_among(offered, pairs.d)
    return is_kept


def regress(evidence: Evidence, weights: np.ndarray, model: Model) -> Regressed:
    """Each node with each of its candidates, given the others as far as they have ``weights``."""
    # What is held fixed has the nugget too. Else one near copy would explain all of another, and a
    # group of them would fall apart. The noise that a weight stands for is 1 / weight.
    given = (weights / (1 + model.nugget * weights)).astype(np.float32), evidence.nugget
    fields = evidence.local.map(regression.regress, given, active=model.active_set)
    found = regression.Partial(*fields)
    z = evidence.z_scores(
        evidence.pairs.slots, found.correlation, found.information.sum(2), found.used
    )
    inflation = _inflation(evidence, found, weights.sum(2))
    signal = evidence.n / evidence.inflation_per_row * np.expm1(found.information)
    signal = np.maximum(signal - (evidence.blocks.degrees[:, None, None] - 1), 0)
    return Regressed(z / np.sqrt(inflation), inflation, signal / found.variance, found.correlation)


def _inflation(evidence: Evidence, found: regression.Partial, weights: np.ndarray) -> np.ndarray:
    """Correlations taken on different rows have errors that do not cancel in a partial one.

    Conditioning leaves the shares a and b of the two variances. If the node and its neighbours each
    lack the share q of the other's rows, the partial correlation's variance grows by about

        1 + 2q ((1 - a) b / a + (1 - b) a / b).
    """
    if evidence.lacking is None:
        return np.ones(weights.shape)
    lacking = evidence.pairs.by_slot(evidence.lacking)
    q = (weights * lacking).sum(1, keepdims=True) / np.maximum(weights.sum(1, keepdims=True), 1)
    a, b = np.minimum(found.left, 1), np.minimum(found.variance[:, :, 0], 1)
    return 1 + 2 * q * ((1 - a) * b / a + (1 - b) * a / b)
