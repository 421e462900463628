"""The t-test of a correlation."""

import numpy as np
from scipy.special import betainc, betaincinv

from ..tables import Table
from .base import Cutoff


class CorrelationTest:
    """Under independence 1 - ρ² is Beta((n - 2) / 2, ½)."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        degrees = np.maximum(self.table.shared_rows(i, j) - 2, 1)
        return betainc(degrees / 2, 0.5, np.exp(-2 * np.maximum(strength, 0).astype(float)))

    def cutoff(self, p: float) -> Cutoff:
        strength = -0.499 * np.log(betaincinv((self.table.n - 2) / 2, 0.5, p))
        return Cutoff.constant(strength, self.table.d)
