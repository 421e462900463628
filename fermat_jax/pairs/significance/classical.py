"""The t-test of a correlation, and the G-test of a table of counts."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, chdtrc, chdtri

from ..._runtime.aliases import AnyArray
from ..._runtime.columns import batches
from ...tables.ranks import Ranks
from .base import Cutoff


class CorrelationTest(NamedTuple):
    """The two-sided t-test of a correlation: under independence 1 - ρ² is Beta((n - 2) / 2, ½)."""

    ranks: Ranks  # For each pair's number of shared rows.

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        degrees = np.maximum(self.ranks.effective_rows(i, j) - 2, 1)
        return betainc(degrees / 2, 0.5, np.exp(-2 * np.maximum(strength, 0).astype(float)))

    def cutoff(self, p: float) -> Cutoff:
        # A strength is -½ log(1 - ρ²). Just under ½ leaves a margin for rounding.
        strength = -0.499 * np.log(betaincinv((self.ranks.n - 2) / 2, 0.5, p))
        return Cutoff.constant(strength, self.ranks.d)


class GTest(NamedTuple):
    """The G-test of 2 n MI against χ², with Williams's correction for sparse tables."""

    ranks: Ranks  # For each pair's number of shared rows, and its counts.
    degrees: np.ndarray  # Each column's number of levels, less one.
    inverse_shares: np.ndarray  # Each column's sum over its levels of 1 / share.
    #: Whether MI is taken from each pair's counts, for a metric whose strengths are something else.
    recounts: bool = False

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        mi = self._information(i, j) if self.recounts else np.maximum(strength, 0)
        n = np.maximum(self.ranks.shared_rows(i, j), 1)
        degrees = self.degrees[i] * self.degrees[j]
        sparsity = np.maximum((self.inverse_shares[i] - 1) * (self.inverse_shares[j] - 1), 0)
        statistic = 2 * self.ranks.effective_rows(i, j) * mi
        return chdtrc(degrees, statistic / (1 + sparsity / (6 * n * degrees)))

    def cutoff(self, p: float) -> Cutoff:
        if self.recounts:
            return Cutoff.constant(-np.inf, self.ranks.d)
        distinct, which = np.unique(self.degrees, return_inverse=True)
        quantiles = chdtri(np.outer(distinct, distinct), p) / (2 * self.ranks.n)
        return Cutoff(left=quantiles[which], right=np.eye(len(distinct))[which])

    def _information(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the listed pairs' mutual information, from their tables of counts."""
        levels = self.degrees.max() + 1
        mi = np.empty(len(i))
        for part in batches(len(i), self.ranks.n):
            a, b = self.ranks.value_codes(i[part]), self.ranks.value_codes(j[part])
            shape = len(a), levels, levels
            cells = (np.arange(len(a))[:, None] * levels + a) * levels + b
            counts = np.bincount(cells[(a >= 0) & (b >= 0)], minlength=np.prod(shape))
            mi[part] = information_of_counts(counts.reshape(shape).T, np)
        return mi


def information_of_counts(counts: AnyArray, xp: ModuleType) -> AnyArray:
    """Return Σ p log(p / (p_row p_column)) over the first two axes, with ``xp`` as jnp or np."""
    joint = counts / xp.maximum(xp.sum(counts, (0, 1), keepdims=True), 1e-30)
    product = joint.sum(1, keepdims=True) * joint.sum(0, keepdims=True)
    seen = (joint > 0) & (product > 0)
    ratio = xp.where(seen, joint / xp.where(seen, product, 1), 1)
    return xp.maximum((joint * xp.log(ratio)).sum((0, 1)), 0)
