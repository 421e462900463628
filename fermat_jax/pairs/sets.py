"""Which pairs of columns are measured."""

from typing import NamedTuple

import numpy as np


class PairSet(NamedTuple):
    """The pairs (order[a], order[b]) with a < ``rows``, b ≥ ``start`` and a < b."""

    order: np.ndarray
    rows: int
    start: int = 0

    @classmethod
    def among(cls, d: int) -> "PairSet":
        return cls(np.arange(d), d)

    @classmethod
    def touching(cls, chosen: np.ndarray, d: int) -> "PairSet":
        return cls(np.concatenate([chosen, np.setdiff1d(np.arange(d), chosen)]), len(chosen))

    @classmethod
    def between(cls, left: np.ndarray, right: np.ndarray) -> "PairSet":
        return cls(np.concatenate([left, right]), len(left), len(left))

    @property
    def leaders(self) -> np.ndarray:
        """The columns that every pair has one of: the regulators, or all."""
        return self.order[: self.rows]

    @property
    def total(self) -> int:
        return self.count_at(slice(0, self.rows), slice(self.start, len(self.order)))

    def count_at(self, rows: slice, columns: slice) -> int:
        """The number of pairs at these places."""
        first_partner = np.maximum(np.arange(rows.start, rows.stop) + 1, columns.start)
        return int(np.maximum(columns.stop - first_partner, 0).sum())
