"""P-values for copula MI without permutations.

Under independence 2 (n - 2) MI is close to Σ λ_a μ_b χ²₁, where λ and μ are the eigenvalues of
the two columns' weighted feature covariances. Its tail comes from a saddlepoint approximation.
With n - 1, the higher-order terms of c log c would leave the mean too high by about 1 / n.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, xlogy

from ..tables import Table
from .base import Cutoff

_LEADING = 4
_BATCH = 2**14
# Ties lower the k-th eigenvalue by about k² times the sum of their groups' cubed shares.
_SLIGHT_TIES = 1e-4


class Spectra(NamedTuple):
    """One row per column."""

    leading: np.ndarray  # The largest eigenvalues.
    trace: np.ndarray  # The sum of all of them,
    power: np.ndarray  # and of their squares.
    rare: np.ndarray  # The share of ones in a 0/1 variable as skewed as the leading eigenfunction.
    discreteness: np.ndarray  # From 0 without ties to 1 for two values.


class CopulaTest:
    def __init__(self, table: Table, weights: np.ndarray) -> None:
        self.table = table
        self.weights = weights

    @cached_property
    def spectra(self) -> Spectra:
        table, d = self.table, self.table.d
        # Without ties the features are orthonormal, and the eigenvalues are the squared weights.
        values, rare, discreteness = self.weights**2, np.full(d, 0.5), np.zeros(d)
        for part in table.batches(d):
            columns = np.arange(d)[part]
            ordered = np.sort(table.block(columns), axis=1)
            repeats = (ordered[:, 1:] == ordered[:, :-1]).sum(1)
            observed = np.maximum(table.survey.observed[columns], 1)
            for row in np.flatnonzero(
                (repeats > 0) & (((repeats + 1) / observed) ** 3 > _SLIGHT_TIES)
            ):
                k = columns[row]
                seen = ordered[row, : table.survey.observed[k]]
                cuts = np.flatnonzero(np.r_[True, seen[1:] != seen[:-1], True]) / len(seen)
                shares = np.diff(cuts)
                if (shares[shares > 1.5 / len(seen)] ** 3).sum() > _SLIGHT_TIES:
                    values[k], rare[k], discreteness[k] = _tied_spectrum(cuts, self.weights[k])
        leading = -np.sort(-values, axis=1)[:, :_LEADING]
        return Spectra(leading, values.sum(1), (values**2).sum(1), rare, discreteness)

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        counts, p = self.table.shared_rows(i, j), np.ones(len(i))
        top = self.spectra.leading[:, 0]
        live = np.flatnonzero((strength > 0) & (top[i] * top[j] > 1e-30) & (counts > 2))
        for start in range(0, len(live), _BATCH):
            k = live[start : start + _BATCH]
            p[k] = self._tail(i[k], j[k], strength[k].astype(float), counts[k])
        return p

    def _tail(self, i: np.ndarray, j: np.ndarray, mi: np.ndarray, n: np.ndarray) -> np.ndarray:
        s = self.spectra
        top = s.leading[i, 0] * s.leading[j, 0]
        scales = (s.leading[i, :, None] * s.leading[j, None, :]).reshape(len(i), -1) / top[:, None]
        # The remaining terms become one scaled χ² with their mean and variance.
        mean = np.maximum(s.trace[i] * s.trace[j] / top - scales.sum(1), 1e-12)
        rest = np.clip((s.power[i] * s.power[j] / top**2 - (scales**2).sum(1)) / mean, 1e-9, 1)
        degrees = np.column_stack([np.ones_like(scales), mean / rest])
        statistic = self.discounted(i, j, 2 * (n - 2) * mi / top, n)
        return chi_square_sum_tail(np.column_stack([scales, rest]), degrees, statistic)

    def discounted(
        self, i: np.ndarray, j: np.ndarray, chi2: np.ndarray, n: np.ndarray
    ) -> np.ndarray:
        """A χ² statistic, lowered for pairs of columns that are mostly one value."""
        s, chi2 = self.spectra, np.maximum(chi2, 1e-9)
        discreteness = s.discreteness[i] * s.discreteness[j]
        return chi2 * _rarity_discount(chi2, n, s.rare[i], s.rare[j], discreteness)

    def cutoff(self, p: float) -> Cutoff:
        """The leading term's quantile, with a margin, plus half the mean of the other terms."""
        factors = np.column_stack([self.spectra.leading[:, 0], self.spectra.trace])
        scales = np.array([0.95 * chdtri(1, p) - 0.5, 0.5]) / (2 * (self.table.n - 1))
        return Cutoff(factors * scales, factors)


def _tied_spectrum(cuts: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float, float]:
    """For a column whose distinct values divide [0, 1] at ``cuts``."""
    shares, angle = np.diff(cuts), np.pi * np.arange(1, len(weights) + 1)
    features = np.diff(np.sin(np.outer(cuts, angle)), axis=0) / np.outer(shares, angle)
    features *= np.sqrt(2) * weights
    values, vectors = np.linalg.eigh((features.T * shares) @ features)
    skew = shares @ (features @ vectors[:, -1]) ** 3 / max(values[-1], 1e-30) ** 1.5
    rare = 0.5 - 0.5 * abs(skew) / np.sqrt(skew**2 + 4)
    return np.maximum(values, 0), rare, min(1, shares @ shares / (rare**2 + (1 - rare) ** 2))


def _rarity_discount(
    chi2: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray, discreteness: np.ndarray
) -> np.ndarray:
    """How far χ² overstates the evidence when both columns are mostly one value.

    A few coinciding non-zeros are far likelier than the χ² tail says. So the pair is matched to
    a 2 × 2 table with margins ``a`` and ``b``, and χ² is scaled by that table's ratio of the
    likelihood-ratio statistic, corrected for continuity, to Pearson's.
    """
    spread = np.sqrt(a * (1 - a) * b * (1 - b))
    shift = np.minimum(np.sqrt(chi2 / n) * spread, np.minimum(a, b) - a * b)
    corrected = np.maximum(shift - discreteness * 0.5 / n, 0)
    expected = np.stack([a * b, a * (1 - b), (1 - a) * b, (1 - a) * (1 - b)])
    observed = np.maximum(expected + np.outer([1, -1, -1, 1], corrected), 0)
    ratio = 2 * xlogy(observed, observed / expected).sum(0) * (spread / shift) ** 2
    return np.clip(ratio, 1e-9, 1)


def chi_square_sum_tail(scales: np.ndarray, degrees: np.ndarray, x: np.ndarray) -> np.ndarray:
    """P(Σ scales · χ²(degrees) > x) for each row, where the largest scale is 1."""
    mean = (scales * degrees).sum(1)
    # The formula is 0/0 at the mean itself.
    x = np.where(np.abs(x / mean - 1) < 1e-3, mean * (1 - 1e-3), np.maximum(x, 1e-9))
    # Newton's method on 1/K'(t), which is concave, falls to the saddlepoint from this start.
    t = (1 - 1 / x) / 2
    for _ in range(30):
        terms = scales / (1 - 2 * t[:, None] * scales)
        slope, curve = (degrees * terms).sum(1), 2 * (degrees * terms**2).sum(1)
        t += slope * (1 - slope / x) / curve
        if np.all(slope < x * (1 + 1e-8)):
            break
    cumulant = -0.5 * (degrees * np.log1p(-2 * t[:, None] * scales)).sum(1)
    w = np.sign(t) * np.sqrt(2 * (t * x - cumulant))
    return ndtr(-(w + np.log(t * np.sqrt(curve) / w) / w))
