"""A permutation test for metrics with no formula for their null distribution."""

import math

import numpy as np

from .base import Cutoff
from .shuffles import NullByRows, Shuffler

# Draws for each real pair, so that a small table costs little, but never fewer than the least.
_DRAWS_PER_PAIR = 60
_LEAST_DRAWS = 400


class PermutationTest:
    """Strengths of independently shuffled columns, pooled over pairs.

    Pooling bounds the expected number of false edges over the table as a whole. Beyond the top
    few per cent of the draws the tail is continued as an exponential, whose scale is raised by
    two standard errors. With gaps, mutual information is scaled by each pair's own count, and
    any other strength is standardised by the null at that count.
    """

    by_rows: NullByRows | None = None

    def __init__(self, shuffler: Shuffler, most_draws: int, is_information: bool) -> None:
        self.table, self.scaled = shuffler.table, is_information
        if self.table.has_gaps and not is_information:
            self.by_rows = NullByRows.drawn(shuffler)
        pairs = math.comb(np.count_nonzero(~self.table.dead), 2)
        wanted = min(most_draws, max(_LEAST_DRAWS, _DRAWS_PER_PAIR * pairs))
        draws = [self._statistic(*batch) for batch in shuffler.draws(wanted)]
        self.draws = np.sort(np.concatenate([np.empty(0), *draws]))
        finite = self.draws[np.isfinite(self.draws)]
        top = finite[-min(100, max(20, len(finite) // 20)) :] if len(finite) else np.zeros(1)
        self.start, self.tail = top[0], (len(top) + 1) / (len(self.draws) + 1)
        self.scale = max((top - top[0]).mean() * (1 + 2 / math.sqrt(len(top))), 1e-30)

    def _statistic(self, strength: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if self.by_rows is not None:
            return self.by_rows.standardised(strength, rows)
        return strength * (np.maximum(rows, 1) / self.table.n) if self.scaled else strength

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        x = self._statistic(strength.astype(float), self.table.shared_rows(i, j))
        counted = (len(self.draws) - np.searchsorted(self.draws, x)) / (len(self.draws) + 1)
        continued = self.tail * np.exp(-np.maximum(x - self.start, 0) / self.scale)
        within = counted + 1 / (len(self.draws) + 1)
        return np.minimum(np.where(x > self.start, np.maximum(continued, counted), within), 1)

    def cutoff(self, p: float) -> Cutoff:
        is_known = p < self.tail and self.by_rows is None
        strength = self.start + self.scale * math.log(self.tail / p) if is_known else -np.inf
        return Cutoff.constant(strength, self.table.d)
