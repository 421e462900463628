"""What a test of independence offers."""

from typing import Protocol

import numpy as np


class IndependenceTest(Protocol):
    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """One p-value for each listed pair of columns."""

    def cutoff(self, rows: np.ndarray, columns: np.ndarray, p: float) -> np.ndarray | float:
        """For a block of pairs, strengths below which the p-value is sure to exceed ``p``."""
