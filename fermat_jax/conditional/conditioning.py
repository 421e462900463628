"""Conditioning each node on its candidates, each as far as its weight says."""

from typing import NamedTuple

import numpy as np

from .candidates import look_up
from .regression import Partial
from .shapes import OnDevice
from .z_scores import ZScores

# Normal scores are estimates, so this much of any feature, and half a row's worth, is unexplained.
_BLUR = 1e-3


class Conditioning(NamedTuple):
    device: OnDevice
    local: np.ndarray  # By node: the correlations of its features and its candidates'.
    degrees: np.ndarray  # By node: the degrees of freedom of its block.
    scores: ZScores

    def regress(self, weights: np.ndarray) -> Partial:
        """``weights`` are by node, candidate and feature."""
        return self.device.regress(self.local, weights, _BLUR + 0.5 / self.scores.test.table.n)

    def nothing(self) -> Partial:
        return self.regress(np.zeros((*self.scores.pairs.partners.shape, self.device.size)))

    def weights_for(self, found: Partial, trust: np.ndarray) -> np.ndarray:
        """Each feature's squared slope over the slope's variance, as far as its edge is trusted."""
        chance = self.degrees[:, None, None] - 1
        signal = np.maximum(self.scores.test.table.n * np.expm1(found.information) - chance, 0)
        by_slot = look_up(trust, self.scores.pairs.slots)[:, :, None]
        return by_slot * signal / np.maximum(found.variance, _BLUR)
