"""Empirical Bayes for edges: what the table says of where they lie and how strong they are."""

import math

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
# The log Bayes factor of a pair that is no candidate, and how many degrees stand for all such.
_OUTSIDER = -1.0
_STAND_INS = 8
# Paths are followed through this many of each node's likeliest neighbours.
_NEIGHBOURS = 4


class EdgePrior:
    """A pair's prior log-odds are linear in its surroundings, with slopes fitted by EM.

    Those are the other paths of two and of three edges between its ends, the ends' degrees, and
    whether its direct and indirect associations have the same sign.
    """

    def __init__(self, pairs: Candidates, tests: int, usable: np.ndarray) -> None:
        self.pairs, self.usable = pairs, usable
        self.outsiders = max(tests - len(pairs), 0)
        self.measured_share = tests / math.comb(pairs.d, 2)
        self.centre = np.zeros(len(_PENALTY))
        self.centre[0] = np.log(min(usable.sum() / max(tests, 1), 0.5))
        self.slopes, self.weights = self.centre, np.full(len(_CENTRES), 1 / len(_CENTRES))

    @property
    def faint_share(self) -> float:
        """Of the edges: those whose z-scores noise could give too."""
        return float(self.weights[_CENTRES <= 3].sum())

    def update(self, z: np.ndarray, agreement: np.ndarray, inclusion: np.ndarray) -> np.ndarray:
        """One EM step. Returns each pair's posterior log-odds."""
        near = np.minimum(z, _FARTHEST)[:, None]
        above, below = (np.exp(-0.5 * ((near - c) / _WIDTHS) ** 2) for c in (_CENTRES, -_CENTRES))
        likelihood = (above + below) * (self.weights / _WIDTHS / 2)
        total = likelihood.sum(1)
        log_factor = np.log(total) + z**2 / 2
        design, outside, shares = self._design(inclusion, agreement)
        rows = np.vstack([design, outside])
        counts = np.append(np.ones(len(z)), self.outsiders * shares)
        factors = np.append(log_factor, np.full(len(outside), _OUTSIDER))
        mean_degree = 2 * inclusion.sum() / self.usable.sum()
        lowest = np.full(len(_PENALTY), -np.inf)
        lowest[_DEGREE_SLOPES] = -(mean_degree**_STEEPNESS)
        for _ in range(_NEWTON_STEPS):
            before, after = expit(rows @ self.slopes), expit(rows @ self.slopes + factors)
            gradient = (counts * (after - before)) @ rows - _PENALTY * (self.slopes - self.centre)
            curvature = (rows.T * (counts * before * (1 - before))) @ rows + np.diag(_PENALTY)
            is_held = np.where(gradient > 0, self.slopes >= _HIGHEST_SLOPES, self.slopes <= lowest)
            step = np.linalg.solve(curvature + np.diag(1e12 * is_held), gradient).clip(-0.5, 0.5)
            self.slopes = (self.slopes + step).clip(lowest, _HIGHEST_SLOPES)
        log_odds = design @ self.slopes + log_factor
        weights = (expit(log_odds) / total) @ likelihood + 1
        weights = np.minimum(weights / weights.sum(), _MOST_WEIGHT)
        self.weights = weights / weights.sum()
        return log_odds

    def _design(self, inclusion: np.ndarray, agreement: np.ndarray) -> tuple[np.ndarray, ...]:
        """Rows for the candidates, rows that stand for all other pairs, and the shares of those."""
        pairs = self.pairs
        degrees = pairs.by_node(inclusion)
        typical = degrees[self.usable].mean() + 0.5

        def rows(a: np.ndarray, b: np.ndarray, *others: np.ndarray) -> np.ndarray:
            high, low = np.log((np.stack([np.maximum(a, b), np.minimum(a, b)]) + 0.5) / typical)
            return np.column_stack([np.ones(len(a)), high, low, low**2, *others])

        paths, a, b = (
            other_paths(pairs, inclusion),
            degrees[pairs.i] - inclusion,
            degrees[pairs.j] - inclusion,
        )
        inside = rows(a, b, *np.arcsinh(2 * paths), agreement)
        # Most siblings under a hub are no candidates. Without them a path would seem telling.
        in_all = np.array([inclusion @ (a + b) / 2, inclusion @ (a * b)]) * self.measured_share
        with_paths = np.maximum(in_all - paths.sum(1), 0) / max(self.outsiders, 1)
        with_paths /= max(with_paths.sum(), 1)
        spread = np.quantile(degrees[self.usable], (np.arange(_STAND_INS) + 0.5) / _STAND_INS)
        a, b, kind, sign = (axis.ravel() for axis in np.meshgrid(spread, spread, range(3), (-1, 1)))
        detours = np.arcsinh(2 * np.eye(3)[:2, kind])
        shares = np.append(with_paths, 1 - with_paths.sum())[kind] * 3 / len(kind)
        return inside, rows(a, b, *detours, sign * np.where(kind == 2, 0.5, 1)), shares


def other_paths(pairs: Candidates, inclusion: np.ndarray) -> np.ndarray:
    """For each pair, the expected numbers of other paths of two and of three edges."""
    best = pairs.leading(inclusion, _NEIGHBOURS)
    near = np.take_along_axis(pairs.partners, best, 1).T
    steps = look_up(inclusion, np.take_along_axis(pairs.slots, best, 1)).T
    i, j, left, right = pairs.i, pairs.j, near[:, pairs.i], near[:, pairs.j]
    first, last = steps[:, i] * (left != j), steps[:, j] * (right != i)

    def step(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return look_up(inclusion, pairs.find(a, b))

    two = (first * step(left, j) + last * step(right, i)).sum(0) / 2
    three = (first * (step(left[:, None], right) * last).sum(1)).sum(0)
    return np.stack([two, three])
