"""What a test of independence offers, and what a metric knows of its null distribution."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np


class Cutoff(NamedTuple):
    """A threshold of strength for each pair of columns, held as ``left[i] @ right[j]``.

    In that form it takes memory in proportion to d, and a device can expand it tile by tile.
    """

    left: np.ndarray  # As [column, term].
    right: np.ndarray  # In the same shape.

    @classmethod
    def constant(cls, strength: float, d: int) -> "Cutoff":
        """Return one threshold for all pairs of d columns."""
        return cls(left=np.full((d, 1), strength), right=np.ones((d, 1)))


class NullSpectrum(NamedTuple):
    """A summary of each column's eigenvalues, which set how large noise makes its strengths.

    Under independence 2 n MI is about Σ λ_a μ_b χ²₁, over two columns' eigenvalues λ and μ. Each of
    the first three fields is one number, or one per column.
    """

    largest: float | np.ndarray  # The largest eigenvalue.
    trace: float | np.ndarray  # The sum of the eigenvalues.
    power: float | np.ndarray  # The sum of their squares.
    level_counts: Mapping[int, np.ndarray]  # By category: the rows in each of its levels.
    #: If bandwidths differ: each column's factors in what smoothing leaves of a weak pair's r², and
    #: of a strong one's, as [column, 2].
    retention: np.ndarray | None = None


class IndependenceTest(Protocol):
    """A test of whether two columns are independent, from the strength of their pair."""

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """Return one p-value for each listed pair of column numbers."""

    def cutoff(self, p: float) -> Cutoff:
        """Return the strengths below which a pair's p-value is sure to exceed ``p``."""
