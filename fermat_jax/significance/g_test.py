"""The G-test of two categorical columns."""

import numpy as np
from scipy.special import chdtrc, chdtri

from ..tables import Table
from ..tables.counts import information_of_counts, level_codes
from .base import Cutoff


class GTest:
    """2 n MI against χ², with Williams's correction for thinly filled tables."""

    def __init__(self, table: Table, levels: np.ndarray, inverse_shares: np.ndarray) -> None:
        self.table, self.inverse_shares = table, inverse_shares
        self.degrees = np.maximum(levels - 1, 1).astype(int)

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        n = np.maximum(self.table.shared_rows(i, j), 1)
        degrees = self.degrees[i] * self.degrees[j]
        thinness = np.maximum((self.inverse_shares[i] - 1) * (self.inverse_shares[j] - 1), 0)
        return chdtrc(degrees, 2 * n * np.maximum(strength, 0) / (1 + thinness / (6 * n * degrees)))

    def cutoff(self, p: float) -> Cutoff:
        distinct, which = np.unique(self.degrees, return_inverse=True)
        quantiles = chdtri(np.outer(distinct, distinct), p) / (2 * self.table.n)
        return Cutoff(quantiles[which], np.eye(len(distinct))[which])


class RecountingGTest:
    """For a metric whose strengths are not MI: each pair's MI is taken from its counts."""

    def __init__(self, g_test: GTest) -> None:
        self.g_test = g_test

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        table, levels = self.g_test.table, self.g_test.degrees.max() + 1
        mi = np.empty(len(i))
        for part in table.batches(len(i)):
            a, b = level_codes(table.block(i[part])), level_codes(table.block(j[part]))
            shape = len(a), levels, levels
            cells = (np.arange(len(a))[:, None] * levels + a) * levels + b
            counts = np.bincount(cells[(a >= 0) & (b >= 0)], minlength=np.prod(shape))
            mi[part] = information_of_counts(counts.reshape(shape).T, np)
        return self.g_test.p_values(i, j, mi)

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, self.g_test.table.d)
