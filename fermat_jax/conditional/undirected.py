"""The undirected model: neighbourhood selection, with a local false discovery rate for each pair.

Each round regresses every node on its likely neighbours, fits the prior to the resulting z-scores,
and weighs the neighbours again by their new probabilities.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..graphs.triangles import Pairs, triangle_free_among
from .evidence import Evidence
from .model import Model
from .prior import Population, em_step, flat_prior
from .regressions import regress
from .strata import Ceilings


class Undirected(NamedTuple):
    """The result of neighbourhood selection, by pair."""

    log_odds: np.ndarray  # The posterior log-odds of an edge.
    z: np.ndarray  # The size of its z-score, given its ends' likely neighbours.
    prior_odds: np.ndarray  # The log-odds from its surroundings alone.
    rows: np.ndarray  # Its effective sample size, given those neighbours.
    residual: np.ndarray  # The z-score that only its MI shows, if the starting graph has the pair.
    ceiling: np.ndarray  # The most that strata allow its z-score to be, which is mostly infinite.


def select_neighbourhoods(
    evidence: Evidence, population: Population, is_cause: np.ndarray, model: Model
) -> Undirected:
    """Fit the undirected model, starting from KITE's graph without the edges that strata separate.

    ``is_cause`` says by slot which candidates may be held fixed. A regulator's targets may not,
    since they would stand in for it.
    """
    pairs, marginal = evidence.pairs, evidence.marginal
    ceilings = Ceilings(evidence, model)
    alone = ceilings.alone
    ceilings.test(alone * _triangle_free(evidence, alone > model.significant_z))
    starts_as_edge = _triangle_free(evidence, np.minimum(alone, ceilings.z) > model.significant_z)

    inclusion = starts_as_edge.astype(float)  # Each pair's probability so far.
    residual = starts_as_edge * evidence.residual
    weights = evidence.used_features() * pairs.by_slot(inclusion * marginal**2 / 2)[:, :, None]
    noise = np.hypot(1, model.misspecification * marginal)
    prior = flat_prior(population, model)
    for _ in range(model.rounds):
        regressed = regress(evidence, weights * is_cause[:, :, None], model)
        direct = pairs.mean(regressed.z)
        z = np.minimum(np.abs(direct), model.collider_bound * np.abs(marginal)) / noise
        z = np.maximum(z, residual)
        ceilings.test(z)
        z = np.minimum(z, ceilings.z)

        indirect = (marginal - direct) * ~evidence.tests.is_nonlinear
        agreement = np.tanh(indirect * np.sign(direct) / model.saturation)
        for _ in range(model.em_steps):
            prior = em_step(prior, population, z, agreement, inclusion, model)
            inclusion += (1 - model.damping) * (expit(prior.posterior_odds) - inclusion)

        trust = pairs.by_slot(inclusion * (ceilings.z > model.significant_z))[:, :, None]
        weights += (1 - model.damping) * (trust * regressed.weights - weights)
    return Undirected(
        log_odds=prior.posterior_odds,
        z=z,
        prior_odds=prior.prior_odds,
        rows=evidence.rows / pairs.mean(regressed.inflation),
        residual=residual,
        ceiling=ceilings.z,
    )


def _triangle_free(evidence: Evidence, is_offered: np.ndarray) -> np.ndarray:
    """Return by pair whether KITE's triangle-free graph of the offered pairs has it."""
    pairs = evidence.pairs
    order = np.argsort(-evidence.strength, kind="stable")
    order = order[is_offered[order]]
    if evidence.rivals is not None:  # Only the strongest of each set of rivals is offered.
        strongest = np.unique(evidence.rivals[order], return_index=True)[1]
        order = order[np.sort(strongest)]
    offered = Pairs(pairs.i[order], pairs.j[order], -evidence.strength[order])
    is_kept = np.zeros(len(pairs), bool)
    is_kept[order] = triangle_free_among(offered, pairs.d)
    return is_kept
