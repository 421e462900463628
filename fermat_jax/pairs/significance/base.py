"""What a test of independence offers, and what a metric knows of its null distribution."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np


class Cutoff(NamedTuple):
    """A strength for each pair of columns, as ``left[i] @ right[j]``, which a device can expand."""

    left: np.ndarray
    right: np.ndarray

    @classmethod
    def constant(cls, strength: float, d: int) -> "Cutoff":
        return cls(np.full((d, 1), strength), np.ones((d, 1)))


class NullSpectrum(NamedTuple):
    """Under independence 2 n MI is about Σ λ_a μ_b χ²₁, over two columns' eigenvalues λ and μ.

    Each of the first three is one number, or one per column.
    """

    largest: float | np.ndarray
    trace: float | np.ndarray  # The sum of the eigenvalues,
    power: float | np.ndarray  # and of their squares.
    level_counts: Mapping[int, np.ndarray]  # By category: the rows in each of its levels.


class IndependenceTest(Protocol):
    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """One p-value for each listed pair of columns."""

    def cutoff(self, p: float) -> Cutoff:
        """Strengths below which the p-value is sure to exceed ``p``."""
