"""Empirical Bayes for edges: what the table says of where they lie and how strong they are.

Without an edge, a pair's z-score is standard normal. With one, it follows a mixture f of normals.
A pair's prior log-odds are linear in its surroundings, so that its posterior log-odds are

    log f(z) / φ(z) + β · (1, higher degree, lower degree, shared neighbours, agreement of signs).

EM fits the mixture's weights and β. The measured pairs that are no candidates, called *outsiders*,
enter that fit too, as a few typical pairs that each stand for many.
"""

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
# The sum over the outsiders is taken at so many quantiles of the degrees.
_QUANTILES = 8


class Population(NamedTuple):
    """All the measured pairs, of which only the candidates have evidence."""

    pairs: Candidates  # Those that have.
    usable: np.ndarray  # By node: whether it can have an edge.
    size: int  # The number of measured pairs, outsiders included.
    present: int | None = None  # In a series, every pair has an end among so many first nodes.

    def log_odds(self, degree: float) -> float:
        """Return about the log-odds that any one pair is an edge, at this mean degree."""
        return math.log(min(degree / 2 * self.usable.sum() / max(self.size, 1), 0.5))


class Prior(NamedTuple):
    """The state of EM: the prior's parameters, and the log-odds that they give each pair."""

    slopes: np.ndarray  # β, in the order of the formula above.
    weights: np.ndarray  # The weights of the normals in f.
    prior_odds: np.ndarray  # By pair: the log-odds from its surroundings alone.
    posterior_odds: np.ndarray  # By pair: the log-odds given its z-score too.


def flat_prior(population: Population, model: Model) -> Prior:
    """Return the state that EM starts from: edges are as likely anywhere, and of any strength."""
    slopes = np.zeros(len(model.slope_precisions))
    slopes[0] = population.log_odds(model.expected_degree)
    odds = np.full(len(population.pairs), slopes[0])
    weights = np.full(len(model.effect_sizes), 1 / len(model.effect_sizes))
    return Prior(slopes=slopes, weights=weights, prior_odds=odds, posterior_odds=odds)


def em_step(
    prior: Prior,
    population: Population,
    z: np.ndarray,
    agreement: np.ndarray,
    inclusion: np.ndarray,
    model: Model,
) -> Prior:
    """Take one step of EM. The arrays are by pair, and ``inclusion`` is its probability so far.

    ``agreement`` is near 1 where a pair's direct and indirect associations have the same sign, and
    near -1 where they differ.
    """
    centres, widths = _mixture_components(model)
    capped = np.minimum(z, centres.max())
    above = np.exp(-0.5 * ((capped - centres) / widths) ** 2)
    below = np.exp(-0.5 * ((capped + centres) / widths) ** 2)
    likelihood = (above + below) * (prior.weights[:, None] / widths / 2)  # [component, pair]
    log_factor = np.log(likelihood.sum(0)) + z**2 / 2

    of_candidates, of_outsiders, outsiders = _predictors(population, inclusion, agreement, model)
    # The odds may fall with the ends' degrees, as in a grid, but hardly in a sparse graph. Else a
    # few lone pairs teach that every node has a partner, and the rest pair up too.
    mean_degree = 2 * inclusion.sum() / population.usable.sum()
    lowest = np.full(len(prior.slopes), -np.inf)
    lowest[1:3] = -(mean_degree**2)
    slopes = _improved_slopes(
        prior.slopes,
        predictors=np.hstack([of_candidates, of_outsiders]),
        counts=np.append(np.ones(len(z)), outsiders),
        log_factors=np.append(log_factor, np.full(len(outsiders), model.outsider_log_factor)),
        lowest=lowest,
        centre=flat_prior(population, model).slopes,
        precisions=np.array(model.slope_precisions),
    )

    prior_odds = slopes @ of_candidates
    posterior_odds = prior_odds + log_factor
    # Each component counts the edges that it is expected to have, and one more.
    edges = likelihood @ (expit(posterior_odds) / likelihood.sum(0)) + 1
    return Prior(
        slopes=slopes,
        weights=edges / edges.sum(),
        prior_odds=prior_odds,
        posterior_odds=posterior_odds,
    )


def _improved_slopes(
    slopes: np.ndarray,
    *,
    predictors: np.ndarray,
    counts: np.ndarray,
    log_factors: np.ndarray,
    lowest: np.ndarray,
    centre: np.ndarray,
    precisions: np.ndarray,
) -> np.ndarray:
    """Take Newton's steps in a logistic regression whose outcomes are known by their Bayes factors.

    Each column of ``predictors`` stands for ``counts`` pairs. The slopes have a normal prior with
    this ``centre`` and these ``precisions``, and stay at or above ``lowest``.
    """
    for _ in range(_NEWTON_STEPS):
        before = expit(slopes @ predictors)
        after = expit(slopes @ predictors + log_factors)
        gradient = predictors @ (counts * (after - before)) - precisions * (slopes - centre)
        variances = counts * before * (1 - before)
        curvature = (predictors * variances) @ predictors.T + np.diag(precisions)
        is_at_bound = (gradient < 0) & (slopes <= lowest)
        change = np.linalg.solve(curvature + np.diag(1e12 * is_at_bound), gradient)
        slopes = np.maximum(slopes + change / max(np.abs(change).max() / _LONGEST_STEP, 1), lowest)
    return slopes


def _mixture_components(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and the standard deviations of the normals in f, as [component, 1]."""
    centres = np.array(model.effect_sizes)[:, None]
    return centres, np.hypot(1, model.effect_spread * centres)


def outsider_log_factor(share: float, model: Model) -> float:
    """Return the log Bayes factor of a pair whose z-score is not in the largest ``share`` of all.

    It weighs the weakest real link against none.
    """
    cut = -ndtri(min(share, 1 - model.probability_clip) / 2)
    centres, widths = _mixture_components(model)
    below = ndtr((np.array([cut, -cut]) - centres[0]) / widths[0])
    return np.log((below[0] - below[1]) / (2 * ndtr(cut) - 1))


def _predictors(
    population: Population, inclusion: np.ndarray, agreement: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return what β multiplies, as [slope, pair], for the candidates and for typical outsiders.

    The third array says how many outsiders each typical one stands for.
    """
    pairs, usable, present = population.pairs, population.usable, population.present
    degrees = pairs.by_node(inclusion) + model.degree_pseudocount

    def stacked(a: np.ndarray, b: np.ndarray, paths: np.ndarray, sign: np.ndarray) -> np.ndarray:
        high, low = np.log(np.stack([np.maximum(a, b), np.minimum(a, b)]) / degrees[usable].mean())
        return np.stack([np.ones(len(a)), high, low, np.arcsinh(paths / model.saturation), sign])

    # A pair's own edge does not count in its ends' degrees.
    degree_i, degree_j = degrees[pairs.i] - inclusion, degrees[pairs.j] - inclusion
    paths = shared_neighbours(pairs, inclusion, model.path_neighbours)
    of_candidates = stacked(degree_i, degree_j, paths, agreement)

    # Most siblings under a hub are no candidates. Without them a path would seem telling. So the
    # outsiders get all the graph's paths of two edges that the candidates do not have.
    outsiders = max(population.size - len(pairs), 0)
    measured_share = population.size / math.comb(pairs.d, 2)
    other_edges = (degree_i + degree_j) / 2 - model.degree_pseudocount
    all_paths = (measured_share * inclusion) @ other_edges
    odds_of_path = max(all_paths - paths.sum(), 0) / max(outsiders, 1)

    # The typical outsiders are a grid of two degrees, a path or none, and either sign.
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    of_one_end = np.quantile(degrees[:present][usable[:present]], levels)
    of_other_end = np.quantile(degrees[usable], levels)
    grid = np.meshgrid(of_one_end, of_other_end, (0, 1), (-1, 1))
    degree_a, degree_b, has_path, sign = (axis.ravel() for axis in grid)
    of_outsiders = stacked(degree_a, degree_b, has_path, sign * (1 + has_path) / 2)
    shares = np.where(has_path, odds_of_path, 1)
    return of_candidates, of_outsiders, outsiders * shares / shares.sum()


def shared_neighbours(pairs: Candidates, inclusion: np.ndarray, count: int) -> np.ndarray:
    """Return each pair's expected number of shared neighbours, if edges have these probabilities.

    They are sought among the ``count`` likeliest neighbours of each end, and the two sums averaged.
    """
    by_slot = pairs.by_slot(inclusion)
    likeliest = np.argsort(-by_slot, 1, "stable")[:, :count]
    neighbours = np.take_along_axis(pairs.partners, likeliest, 1)
    first_leg = np.take_along_axis(by_slot, likeliest, 1)

    def of_batch(part: slice) -> np.ndarray:
        ends = np.stack([pairs.i[part], pairs.j[part]])
        second_leg = look_up(inclusion, pairs.find(neighbours.take(ends, 0), ends[::-1, :, None]))
        return np.einsum("epk,epk->p", first_leg.take(ends, 0), second_leg) / 2

    return np.concatenate(map_on_cores(of_batch, batches(len(pairs), count, CACHED_CELLS)))
