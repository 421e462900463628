"""Empirical Bayes for edges: what the table says of where they lie and how strong they are."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .candidates import Candidates, look_up

# A real edge's z-score comes from a mixture of normals around ± these values.
_CENTRES = np.array([1.5, 3, 4, 5.5, 7.5, 10, 14, 20, 30])
_WIDTHS = np.sqrt(1 + (0.17 * _CENTRES) ** 2)
# Beyond this, every component's density would round to 0.
_FARTHEST = 40
# The faintest component looks like noise, and would swallow it if its weight were free.
_MOST_WEIGHT = np.where(_CENTRES < 2, 0.1, 1)
# The precisions of normal priors on the slopes. The intercept has almost none.
_PENALTY = np.array([0.01, 0.2, 1, 1, 2, 2, 2])
# The odds may peak at some degree but not dip, or nodes without an edge would pair up by chance.
_HIGHEST_SLOPES = np.array([np.inf, np.inf, np.inf, 0, np.inf, np.inf, np.inf])
# They may fall with the ends' degrees, as in a grid, by slopes of up to the mean degree to this
# power. Otherwise a few lone pairs teach that every node has a partner, and the rest pair up too.
_STEEPNESS = 2
_DEGREE_SLOPES = slice(1, 3)
# The slopes change little from one EM step to the next, so a few steps keep up.
_NEWTON_STEPS = 3
# The likelihood is far from quadratic over a larger change of any slope.
_LONGEST_STEP = 0.5
# The log Bayes factor of a pair that is no candidate, and how many degrees stand for all such.
_OUTSIDER = -1.0
_STAND_INS = 8
# Paths are followed through this many of each node's likeliest neighbours.
_NEIGHBOURS = 4


class Population(NamedTuple):
    """All the measured pairs, of which only the candidates have evidence."""

    pairs: Candidates
    usable: np.ndarray  # By node.
    tests: int

    @property
    def outsiders(self) -> int:
        return max(self.tests - len(self.pairs), 0)


class Prior(NamedTuple):
    """A pair's prior log-odds are linear in its surroundings.

    Those are the ends' degrees, the other paths of two and of three edges between them, and
    whether its direct and indirect associations have the same sign.
    """

    slopes: np.ndarray
    weights: np.ndarray  # Of the mixture that a real edge's z-score comes from.
    log_odds: np.ndarray  # By pair.


def init(population: Population) -> Prior:
    """About one edge for each node, anywhere and of any strength."""
    slopes = np.zeros(len(_PENALTY))
    slopes[0] = np.log(min(population.usable.sum() / max(population.tests, 1), 0.5))
    weights = np.full(len(_CENTRES), 1 / len(_CENTRES))
    return Prior(slopes, weights, np.full(len(population.pairs), slopes[0]))


def step(
    prior: Prior,
    population: Population,
    z: np.ndarray,
    agreement: np.ndarray,
    inclusion: np.ndarray,
) -> tuple[Prior, np.ndarray]:
    """One step of EM, and each pair's posterior log-odds."""
    near = np.minimum(z, _FARTHEST)[:, None]
    above, below = (np.exp(-0.5 * ((near - c) / _WIDTHS) ** 2) for c in (_CENTRES, -_CENTRES))
    likelihood = (above + below) * (prior.weights / _WIDTHS / 2)
    total = likelihood.sum(1)
    log_factor = np.log(total) + z**2 / 2
    design, outside, shares = _design(population, inclusion, agreement)
    rows = np.vstack([design, outside])
    counts = np.append(np.ones(len(z)), population.outsiders * shares)
    factors = np.append(log_factor, np.full(len(outside), _OUTSIDER))
    mean_degree = 2 * inclusion.sum() / population.usable.sum()
    lowest = np.full(len(_PENALTY), -np.inf)
    lowest[_DEGREE_SLOPES] = -(mean_degree**_STEEPNESS)
    slopes, centre = prior.slopes, init(population).slopes
    for _ in range(_NEWTON_STEPS):
        before, after = expit(rows @ slopes), expit(rows @ slopes + factors)
        gradient = (counts * (after - before)) @ rows - _PENALTY * (slopes - centre)
        curvature = (rows.T * (counts * before * (1 - before))) @ rows + np.diag(_PENALTY)
        is_held = np.where(gradient > 0, slopes >= _HIGHEST_SLOPES, slopes <= lowest)
        change = np.linalg.solve(curvature + np.diag(1e12 * is_held), gradient)
        change /= max(np.abs(change).max() / _LONGEST_STEP, 1)
        slopes = (slopes + change).clip(lowest, _HIGHEST_SLOPES)
    prior_odds = design @ slopes
    log_odds = prior_odds + log_factor
    weights = (expit(log_odds) / total) @ likelihood + 1
    weights = np.minimum(weights / weights.sum(), _MOST_WEIGHT)
    return Prior(slopes, weights / weights.sum(), prior_odds), log_odds


def _design(
    population: Population, inclusion: np.ndarray, agreement: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows for the candidates, rows that stand for all other pairs, and the shares of those."""
    pairs, usable, tests = population
    degrees = pairs.by_node(inclusion)
    typical = degrees[usable].mean() + 0.5

    def rows(a: np.ndarray, b: np.ndarray, *others: np.ndarray) -> np.ndarray:
        high, low = np.log((np.stack([np.maximum(a, b), np.minimum(a, b)]) + 0.5) / typical)
        return np.column_stack([np.ones(len(a)), high, low, low**2, *others])

    paths = other_paths(pairs, inclusion)
    a, b = degrees[pairs.i] - inclusion, degrees[pairs.j] - inclusion
    inside = rows(a, b, *np.arcsinh(2 * paths), agreement)
    # Most siblings under a hub are no candidates. Without them a path would seem telling.
    measured = tests / math.comb(pairs.d, 2)
    in_all = measured * np.array([inclusion @ (a + b) / 2, inclusion @ (a * b)])
    with_paths = np.maximum(in_all - paths.sum(1), 0) / max(population.outsiders, 1)
    with_paths /= 1 + with_paths.sum()  # Paths gather around hubs, and leave other pairs none.
    spread = np.quantile(degrees[usable], (np.arange(_STAND_INS) + 0.5) / _STAND_INS)
    a, b, kind, sign = (axis.ravel() for axis in np.meshgrid(spread, spread, range(3), (-1, 1)))
    detours = np.arcsinh(2 * np.eye(3)[:2, kind])
    shares = np.append(with_paths, 1 - with_paths.sum())[kind] * 3 / len(kind)
    return inside, rows(a, b, *detours, sign * np.where(kind == 2, 0.5, 1)), shares


def other_paths(pairs: Candidates, inclusion: np.ndarray) -> np.ndarray:
    """For each pair, the expected numbers of other paths of two and of three edges."""
    best = pairs.leading(inclusion, _NEIGHBOURS)
    near = np.take_along_axis(pairs.partners, best, 1).T
    steps = np.take_along_axis(pairs.by_slot(inclusion), best, 1).T
    i, j, left, right = pairs.i, pairs.j, near[:, pairs.i], near[:, pairs.j]
    first, last = steps[:, i] * (left != j), steps[:, j] * (right != i)

    def step(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return look_up(inclusion, pairs.find(a, b))

    two = (first * step(left, j) + last * step(right, i)).sum(0) / 2
    three = (first * (step(left[:, None], right) * last).sum(1)).sum(0)
    return np.stack([two, three])
