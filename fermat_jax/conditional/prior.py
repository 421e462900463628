"""Empirical Bayes for edges: what the table says about how likely and how strong they are."""

import numpy as np
from scipy.special import expit

from .candidates import Candidates, look_up

# A real edge's z-score comes from a mixture of normals around ± these values.
_CENTRES = np.array([1.5, 3, 4, 5.5, 7.5, 10, 14, 20, 30])
_WIDTHS = np.sqrt(1 + (0.17 * _CENTRES) ** 2)
# The faintest component looks like noise, and would swallow it if its weight were free.
_MOST_WEIGHT = np.where(_CENTRES < 2, 0.1, 1)
_PENALTY = np.array([0.01, 3, 3, 3, 3])
_MOST_SLOPE = np.array([0, 9, 9, 9, 3])
# The log Bayes factor of a pair that is no candidate, and how many such pairs stand for them all.
_OUTSIDER = -2.0
_STAND_INS = 256


class EdgePrior:
    """A pair's prior log-odds are linear in four things, with slopes fitted by EM.

    They are its number of shared neighbours, the larger and the smaller degree of its ends, and
    whether its conditional association has the same sign as the indirect one.
    """

    def __init__(self, pairs: Candidates, tests: int, usable: np.ndarray) -> None:
        self.pairs, self.usable = pairs, usable
        self.outsiders = max(tests - len(pairs), 0)
        self.centre = np.array([np.log(min(usable.sum() / max(tests, 1), 0.5)), 0, 0, 0, 0])
        self.slopes, self.weights = self.centre, np.full(len(_CENTRES), 1 / len(_CENTRES))
        self.among = pairs.find(pairs.partners[:, :, None], pairs.partners[:, None, :])

    def update(self, z: np.ndarray, marginal: np.ndarray, belief: np.ndarray) -> np.ndarray:
        """One EM step. Returns each pair's posterior log-odds."""
        z_near = np.clip(z, -40, 40)[:, None]
        above, below = (np.exp(-0.5 * ((z_near - c) / _WIDTHS) ** 2) for c in (_CENTRES, -_CENTRES))
        likelihood = (above + below) * (self.weights / _WIDTHS / 2)
        total = likelihood.sum(1)
        log_factor = np.log(total) + z**2 / 2
        design, outside = self._design(belief, np.tanh((marginal - z) * np.sign(z) / 2))
        rows = np.vstack([design, outside])
        counts = np.append(np.ones(len(z)), np.full(len(outside), self.outsiders / len(outside)))
        factors = np.append(log_factor, np.full(len(outside), _OUTSIDER))
        for _ in range(2):
            before, after = expit(rows @ self.slopes), expit(rows @ self.slopes + factors)
            gradient = rows.T @ (counts * (after - before)) - _PENALTY * (self.slopes - self.centre)
            curvature = (rows.T * (counts * before * (1 - before))) @ rows + np.diag(_PENALTY)
            step = np.linalg.solve(curvature, gradient).clip(-0.5, 0.5)
            self.slopes = np.minimum(self.slopes + step, _MOST_SLOPE)
        log_odds = design @ self.slopes + log_factor
        weights = (expit(log_odds) / total) @ likelihood + 1
        weights = np.minimum(weights / weights.sum(), _MOST_WEIGHT)
        self.weights = weights / weights.sum()
        return log_odds

    def _design(self, belief: np.ndarray, agreement: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = self.pairs
        degrees = pairs.by_node(belief)
        typical = degrees[self.usable].mean() + 0.5

        def rows(
            a: np.ndarray, b: np.ndarray, shared: np.ndarray, agreement: np.ndarray
        ) -> np.ndarray:
            ends = np.log((np.stack([np.maximum(a, b), np.minimum(a, b)]) + 0.5) / typical)
            return np.column_stack([np.ones(len(a)), np.log1p(2 * shared), *ends, agreement])

        paths = look_up(belief, self.among) @ look_up(belief, pairs.slots)[:, :, None]
        inside = rows(
            degrees[pairs.i] - belief,
            degrees[pairs.j] - belief,
            pairs.largest(paths[..., 0]),
            agreement,
        )
        side = int(_STAND_INS**0.5)
        spread = np.quantile(degrees[self.usable], (np.arange(side) + 0.5) / side)
        nothing = np.zeros(side**2)
        return inside, rows(np.repeat(spread, side), np.tile(spread, side), nothing, nothing)
