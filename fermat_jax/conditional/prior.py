"""Empirical Bayes for edges: what the table says of where they lie and how strong they are."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from .candidates import Candidates, look_up
from .model import Model

# The slopes change little from one EM step to the next, so a few short steps of Newton's keep up.
_NEWTON_STEPS, _LONGEST_STEP = 3, 0.5
# The sum over the pairs that are no candidates is taken at so many quantiles of the degrees.
_QUANTILES = 8


class Population(NamedTuple):
    """All the measured pairs, of which only the candidates have evidence."""

    pairs: Candidates
    usable: np.ndarray  # By node.
    tests: int
    present: int | None = None  # In a series, every pair has an end among so many first nodes.

    def log_odds(self, degree: float) -> float:
        """Of an edge anywhere, in a graph with this mean degree."""
        return math.log(min(degree / 2 * self.usable.sum() / max(self.tests, 1), 0.5))


class Prior(NamedTuple):
    """A pair's prior log-odds are linear in its surroundings.

    Those are the ends' degrees, their shared neighbours, and whether its direct and indirect
    associations have the same sign.
    """

    slopes: np.ndarray
    weights: np.ndarray  # Of the mixture that a real edge's z-score comes from.
    prior_odds: np.ndarray  # By pair, as logs.
    posterior_odds: np.ndarray


def init(population: Population, model: Model) -> Prior:
    """Edges anywhere, and of any strength."""
    slopes = np.zeros(len(model.slope_precisions))
    slopes[0] = population.log_odds(model.expected_degree)
    weights = np.full(len(model.effect_sizes), 1 / len(model.effect_sizes))
    return Prior(slopes, weights, *np.full((2, len(population.pairs)), slopes[0]))


def step(
    prior: Prior,
    population: Population,
    z: np.ndarray,
    agreement: np.ndarray,
    inclusion: np.ndarray,
    model: Model,
) -> Prior:
    """One step of EM. ``inclusion`` is each pair's probability so far."""
    centres, widths = _components(model)
    near = np.minimum(z, centres.max())
    above, below = (np.exp(-0.5 * ((near - c) / widths) ** 2) for c in (centres, -centres))
    likelihood = (above + below) * (prior.weights[:, None] / widths / 2)
    log_factor = np.log(likelihood.sum(0)) + z**2 / 2

    design, outside, outsiders = _design(population, inclusion, agreement, model)
    rows, counts = np.hstack([design, outside]), np.append(np.ones(len(z)), outsiders)
    factors = np.append(log_factor, np.full(len(outsiders), model.outsider_log_factor))
    # The odds may fall with the ends' degrees, as in a grid, but hardly in a sparse graph. Else a
    # few lone pairs teach that every node has a partner, and the rest pair up too.
    lowest = np.full(len(rows), -np.inf)
    lowest[1:3] = -((2 * inclusion.sum() / population.usable.sum()) ** 2)
    slopes, centre = prior.slopes, init(population, model).slopes
    precisions = np.array(model.slope_precisions)
    for _ in range(_NEWTON_STEPS):
        before, after = expit(slopes @ rows), expit(slopes @ rows + factors)
        gradient = rows @ (counts * (after - before)) - precisions * (slopes - centre)
        curvature = (rows * (counts * before * (1 - before))) @ rows.T + np.diag(precisions)
        is_held = (gradient < 0) & (slopes <= lowest)
        change = np.linalg.solve(curvature + np.diag(1e12 * is_held), gradient)
        slopes = np.maximum(slopes + change / max(np.abs(change).max() / _LONGEST_STEP, 1), lowest)
    prior_odds = slopes @ design
    weights = likelihood @ (expit(prior_odds + log_factor) / likelihood.sum(0)) + 1
    return Prior(slopes, weights / weights.sum(), prior_odds, prior_odds + log_factor)


def _components(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The centres and widths of the mixture's normals, as columns."""
    centres = np.array(model.effect_sizes)[:, None]
    return centres, np.hypot(1, model.effect_spread * centres)


def log_factor_outside(share: float, model: Model) -> float:
    """Of the weakest real link against none, given that its z is not in this largest share."""
    cut, (centres, widths) = -ndtri(min(share, 1 - model.probability_clip) / 2), _components(model)
    within = ndtr((np.array([cut, -cut]) - centres[0]) / widths[0])
    return np.log((within[0] - within[1]) / (2 * ndtr(cut) - 1))


def _design(
    population: Population, inclusion: np.ndarray, agreement: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns for the candidates, columns that stand for all other pairs, and for how many."""
    pairs, usable, tests, present = population
    degrees = pairs.by_node(inclusion) + model.degree_pseudocount
    outsiders = max(tests - len(pairs), 0)

    def columns(a: np.ndarray, b: np.ndarray, paths: np.ndarray, sign: np.ndarray) -> np.ndarray:
        high, low = np.log(np.stack([np.maximum(a, b), np.minimum(a, b)]) / degrees[usable].mean())
        return np.stack([np.ones(len(a)), high, low, np.arcsinh(paths / model.saturation), sign])

    paths = shared_neighbours(pairs, inclusion, model.path_neighbours)
    a, b = degrees[pairs.i] - inclusion, degrees[pairs.j] - inclusion
    inside = columns(a, b, paths, agreement)
    # Most siblings under a hub are no candidates. Without them a path would seem telling.
    in_all = tests / math.comb(pairs.d, 2) * inclusion @ ((a + b) / 2 - model.degree_pseudocount)
    odds = max(in_all - paths.sum(), 0) / max(outsiders, 1)
    ends, levels = (degrees[:present][usable[:present]], degrees[usable]), np.arange(_QUANTILES)
    spreads = (np.quantile(end, (levels + 0.5) / _QUANTILES) for end in ends)
    a, b, path, sign = (axis.ravel() for axis in np.meshgrid(*spreads, (0, 1), (-1, 1)))
    shares = np.where(path, odds, 1)
    return inside, columns(a, b, path, sign * (1 + path) / 2), outsiders * shares / shares.sum()


def shared_neighbours(pairs: Candidates, inclusion: np.ndarray, count: int) -> np.ndarray:
    """Each pair's expected number, among the ``count`` likeliest neighbours of each end."""
    best = np.argsort(-pairs.by_slot(inclusion), 1, "stable")[:, :count]
    near, first = (
        np.take_along_axis(a, best, 1) for a in (pairs.partners, pairs.by_slot(inclusion))
    )

    def of_batch(part: slice) -> np.ndarray:
        ends = np.stack([pairs.i[part], pairs.j[part]])
        second = look_up(inclusion, pairs.find(near.take(ends, 0), ends[::-1, :, None]))
        return np.einsum("epk,epk->p", first.take(ends, 0), second) / 2

    return np.concatenate(map_on_cores(of_batch, batches(len(pairs), count, CACHED_CELLS)))
