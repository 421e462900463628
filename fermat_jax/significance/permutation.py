"""A permutation test for metrics with no formula for their null distribution."""

import math
from collections.abc import Callable

import numpy as np

from ..tables import Table
from .base import Cutoff

# Columns shuffled at a time, which is one tile for most metrics.
_COLUMNS = 64
# Draws for each real pair, so that a small table costs little, but never fewer than the least.
_DRAWS_PER_PAIR = 60
_LEAST_DRAWS = 400


class PermutationTest:
    """Strengths of independently shuffled columns, pooled over pairs.

    Pooling bounds the expected number of false edges over the table as a whole. Beyond the top
    few per cent of the draws the tail is continued as an exponential, whose scale is raised by
    two standard errors. With gaps, mutual information is scaled by each pair's own count.
    """

    def __init__(
        self,
        table: Table,
        measure: Callable[[Table], np.ndarray],
        seed: int,
        most_draws: int,
        is_information: bool,
        may_repeat_columns: bool,
    ) -> None:
        self.table, self.scaled = table, is_information
        live = np.flatnonzero(~table.dead)
        pairs = math.comb(len(live), 2)
        wanted = min(most_draws, max(_LEAST_DRAWS, _DRAWS_PER_PAIR * pairs)) if pairs else 0
        size = min(_COLUMNS, math.isqrt(2 * wanted) + 1 if may_repeat_columns else len(live))
        random, (a, b) = np.random.default_rng(seed), np.triu_indices(size, 1)
        draws = [np.empty(0)]
        for _ in range(max(1, round(wanted / len(a))) if wanted else 0):
            chosen = np.sort(np.resize(random.permutation(live), size))
            block = self.table.block(chosen)
            for row in block:
                seen = ~np.isnan(row)
                row[seen] = random.permutation(row[seen])
            shuffled = Table(block.T, [table.names[k] for k in chosen])
            draws.append(self._statistic(shuffled, a, b, measure(shuffled)[a, b]))
        self.draws = np.sort(np.concatenate(draws))
        finite = self.draws[np.isfinite(self.draws)]
        top = finite[-min(100, max(20, len(finite) // 20)) :] if len(finite) else np.zeros(1)
        self.start, self.tail = top[0], (len(top) + 1) / (len(self.draws) + 1)
        self.scale = max((top - top[0]).mean() * (1 + 2 / math.sqrt(len(top))), 1e-30)

    def _statistic(
        self, table: Table, i: np.ndarray, j: np.ndarray, strength: np.ndarray
    ) -> np.ndarray:
        share = np.maximum(table.shared_rows(i, j), 1) / table.n if self.scaled else 1.0
        return strength.astype(float) * share

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        x = self._statistic(self.table, i, j, strength)
        counted = (len(self.draws) - np.searchsorted(self.draws, x)) / (len(self.draws) + 1)
        continued = self.tail * np.exp(-np.maximum(x - self.start, 0) / self.scale)
        within = counted + 1 / (len(self.draws) + 1)
        return np.minimum(np.where(x > self.start, np.maximum(continued, counted), within), 1)

    def cutoff(self, p: float) -> Cutoff:
        strength = self.start + self.scale * math.log(self.tail / p) if p < self.tail else -np.inf
        return Cutoff.constant(strength, self.table.d)
