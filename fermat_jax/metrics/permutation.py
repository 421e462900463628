"""A permutation test for metrics with no formula for their null distribution."""

import math
from dataclasses import replace

import numpy as np

from .base import Metric
from .driver import Job, Resources, strengths

_COLUMNS = 128


class PermutationNull:
    """Strengths of independently shuffled columns, pooled over pairs.

    Pooling bounds the expected number of false edges over the table as a whole. Beyond the top
    few per cent of the draws the tail is continued as an exponential, whose scale is raised by
    two standard errors. With gaps, mutual information is scaled by each pair's own count.
    """

    def __init__(self, metric: Metric, resources: Resources, seed: int) -> None:
        self.table, self.scaled = metric.table, metric.is_information
        live = np.flatnonzero(~self.table.dead)
        pairs = len(live) * (len(live) - 1) // 2
        wanted = min(metric.null_draws, max(300, 100 * pairs)) if pairs else 0
        size = min(len(live), _COLUMNS, math.isqrt(2 * wanted) + 1)
        random, draws = np.random.default_rng(seed), [np.empty(0)]
        for _ in range(math.ceil(wanted / max(1, size * (size - 1) // 2))):
            chosen, shuffle = np.sort(random.choice(live, size, replace=False)), random.integers(2**32)

            def read(columns: np.ndarray, shuffle: int = shuffle) -> np.ndarray:
                block = self.table.block(columns)
                for k, row in zip(columns, block, strict=True):
                    seen = ~np.isnan(row)
                    row[seen] = np.random.default_rng([shuffle, k]).permutation(row[seen])
                return block

            matrix = strengths(metric, Job(chosen, size), replace(resources, progress=False), read)
            a, b = np.triu_indices(size, 1)
            draws.append(self._statistic(chosen[a], chosen[b], matrix[a, b]))
        self.draws = np.sort(np.concatenate(draws))
        finite = self.draws[np.isfinite(self.draws)]
        top = finite[-min(100, max(20, len(finite) // 20)) :] if len(finite) else np.zeros(1)
        self.start, self.tail = top[0], (len(top) + 1) / (len(self.draws) + 1)
        self.scale = max((top - top[0]).mean() * (1 + 2 / math.sqrt(len(top))), 1e-30)

    def _statistic(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        share = np.maximum(self.table.shared_rows(i, j), 1) / self.table.n if self.scaled else 1.0
        return strength.astype(float) * share

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        x = self._statistic(i, j, strength)
        counted = (len(self.draws) - np.searchsorted(self.draws, x)) / (len(self.draws) + 1)
        continued = self.tail * np.exp(-np.maximum(x - self.start, 0) / self.scale)
        return np.minimum(1, np.where(x > self.start, np.maximum(continued, counted), counted + 1 / (len(self.draws) + 1)))

    def cutoff(self, rows: np.ndarray, columns: np.ndarray, p: float) -> float:
        return self.start + self.scale * math.log(self.tail / p) if p < self.tail else -np.inf
