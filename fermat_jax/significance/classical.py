"""The t-test of a correlation, and the G-test of a table of counts."""

from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, chdtrc, chdtri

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


class GTest:
    """2 n MI against χ², with Williams's correction for sparse tables."""

    def __init__(self, table: Table, levels: np.ndarray, inverse_shares: np.ndarray) -> None:
        self.table, self.inverse_shares = table, inverse_shares
        self.degrees = np.maximum(levels - 1, 1).astype(int)

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        n = np.maximum(self.table.shared_rows(i, j), 1)
        degrees = self.degrees[i] * self.degrees[j]
        sparsity = np.maximum((self.inverse_shares[i] - 1) * (self.inverse_shares[j] - 1), 0)
        return chdtrc(degrees, 2 * n * np.maximum(strength, 0) / (1 + sparsity / (6 * n * degrees)))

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


def level_codes(block: np.ndarray) -> np.ndarray:
    """Each cell's place among its row's distinct values, or -1 for a missing value."""
    return np.where(np.isnan(block), -1, [np.searchsorted(np.unique(row), row) for row in block])


def information_of_counts(counts: Any, xp: Any) -> Any:
    """Σ p log(p / (p_row p_column)) over the first two axes, with ``xp`` as jnp or np."""
    joint = counts / xp.maximum(counts.sum((0, 1), keepdims=True), 1e-30)
    product = joint.sum(1, keepdims=True) * joint.sum(0, keepdims=True)
    seen = (joint > 0) & (product > 0)
    ratio = xp.where(seen, joint / xp.where(seen, product, 1), 1)
    return xp.maximum((joint * xp.log(ratio)).sum((0, 1)), 0)
