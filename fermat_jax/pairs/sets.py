"""The set of pairs of columns that a job measures."""

from typing import NamedTuple

import numpy as np


class PairSet(NamedTuple):
    """The pairs (order[a], order[b]) with a < ``rows``, b ≥ ``start`` and a < b."""

    order: np.ndarray  # The columns' numbers, by place.
    rows: int  # How many of the first places are leaders, which are the rows of the matrix.
    start: int = 0  # The place of the matrix's first column.

    @classmethod
    def among(cls, d: int) -> "PairSet":
        """Return all pairs of d columns."""
        return cls(order=np.arange(d), rows=d)

    @classmethod
    def touching(cls, chosen: np.ndarray, d: int) -> "PairSet":
        """Return the pairs of d columns that have at least one of the ``chosen``."""
        others = np.setdiff1d(np.arange(d), chosen)
        return cls(order=np.concatenate([chosen, others]), rows=len(chosen))

    @classmethod
    def between(cls, left: np.ndarray, right: np.ndarray) -> "PairSet":
        """Return the pairs of one left column and one right column."""
        return cls(order=np.concatenate([left, right]), rows=len(left), start=len(left))

    @property
    def leaders(self) -> np.ndarray:
        """The columns that every pair has one of: the regulators, or all."""
        return self.order[: self.rows]

    @property
    def total(self) -> int:
        """The number of pairs."""
        return self.count_at(slice(0, self.rows), slice(self.start, len(self.order)))

    def count_at(self, rows: slice, columns: slice) -> int:
        """Count the pairs in this rectangle of places."""
        first_partner = np.maximum(np.arange(rows.start, rows.stop) + 1, columns.start)
        return int(np.maximum(columns.stop - first_partner, 0).sum())
