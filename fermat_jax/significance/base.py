"""What a test of independence offers."""

from typing import NamedTuple, Protocol

import numpy as np


class Cutoff(NamedTuple):
    """A strength for each pair of columns, as ``left[i] @ right[j]``, which a device can expand."""

    left: np.ndarray
    right: np.ndarray

    @classmethod
    def constant(cls, strength: float, d: int) -> "Cutoff":
        return cls(np.full((d, 1), strength), np.ones((d, 1)))


class IndependenceTest(Protocol):
    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """One p-value for each listed pair of columns."""

    def cutoff(self, p: float) -> Cutoff:
        """Strengths below which the p-value is sure to exceed ``p``."""
