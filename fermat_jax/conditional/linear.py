"""Alternating between regressing each node on its likely neighbours and re-weighing them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..graphs.triangles import Pairs, triangle_free_among
from ..significance.copula import CopulaTest
from . import shapes
from .candidates import MarginalEvidence, look_up
from .prior import EdgePrior

_ROUNDS = 20
_DAMPING = 0.4
# A doubtful edge is conditioned on by its probability to this power, so that it cannot explain
# a real one away.
_CAUTION = 2.5


class LinearFit(NamedTuple):
    log_odds: np.ndarray
    z: np.ndarray  # Each pair's conditional z-score: the mean of those from its ends.
    z_spread: np.ndarray  # How far the larger one exceeds that mean in size.
    noise: np.ndarray  # By node: the variance that its neighbours leave unexplained.
    prior: EdgePrior


def alternate(pairwise: MarginalEvidence, test: CopulaTest, dtype: np.dtype) -> LinearFit:
    """Starts from the significant edges of the triangle-free graph."""
    pairs, marginal, rows, n = pairwise.pairs, pairwise.marginal, pairwise.rows, test.table.n
    order, belief = np.argsort(-pairwise.merit, kind="stable"), np.zeros(len(pairs))
    ordered = Pairs(pairs.i, pairs.j, -pairwise.merit).take(order)
    belief[order] = triangle_free_among(ordered, pairs.d)
    belief *= marginal**2 > 12
    variances = look_up(belief, pairs.slots) * pairwise.correlations[:, 0, 1:] ** 2 / 2 + 1e-6
    # With gaps, a pair is judged on its own rows, less those that its neighbours miss.
    present = (test.table.survey.observed / n)[pairs.partners[:, :3]].mean(1)
    scale = np.sqrt(rows * pairs.mean(present[pairs.nodes]) / n)
    prior = EdgePrior(pairs, pairwise.tests, pairwise.usable)
    noise = np.ones(pairs.d, dtype)
    tied = np.flatnonzero(test.spectra.discreteness[pairs.i] * test.spectra.discreteness[pairs.j])
    for _ in range(_ROUNDS):
        found = shapes.regress(pairwise.correlations, variances.astype(dtype), noise, dtype.type(n))
        by_slot, slopes, noise = map(np.nan_to_num, found)
        z = pairs.mean(by_slot) * scale
        chi2 = test.discounted(pairs.i[tied], pairs.j[tied], z[tied] ** 2, rows[tied])
        z[tied] = np.sign(z[tied]) * np.sqrt(chi2)
        log_odds = prior.update(z, marginal, belief)
        belief += (1 - _DAMPING) * (expit(log_odds) - belief)
        trust = look_up(np.minimum(belief, expit(log_odds)) ** _CAUTION, pairs.slots)
        variances += (1 - _DAMPING) * (trust * np.minimum(slopes**2, 100) + 1e-7 - variances)
    spread = (pairs.largest(np.abs(by_slot)) - np.abs(pairs.mean(by_slot))) * scale
    return LinearFit(log_odds, z, spread, noise, prior)
