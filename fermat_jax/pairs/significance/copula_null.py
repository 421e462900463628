"""P-values for copula MI without permutations.

Under independence 2 (n - 2) MI is close to Σ λ_a μ_b χ²₁, where λ and μ are the eigenvalues of
the two columns' weighted feature covariances. Its tail comes from a saddlepoint approximation.
With n - 1, the higher-order terms of c log c would leave the mean too high by about 1 / n. For a
pair with a category those terms can be large, and the sum is matched to its table's cumulants.

Each cell is taken as a Poisson count O with mean e, and adds S = 2 (O log(O / e) - O + e). Fixing
the margins removes the part of S that is a row's plus a column's multiple of O, and each cell's
leverage of what is left (after McCullagh, 1986).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, ndtr, xlogy

from ..._runtime.columns import BLOCK_CELLS, batches
from ...tables.ranks import Ranks
from .base import Cutoff
from .eigenvalues import Spectra

# Each pair has 17 terms, and this many keep their arrays in a CPU's cache.
_PAIRS_AT_A_TIME = 2**14
# A column that the covariates determine is left with rounding of about this variance.
_NO_VARIANCE = 1e-7
# Two columns that vary in different rows have a smaller statistic, but few rows then tell how much.
_LEAST_INFLATION = 0.5
# A nearly symmetric statistic is matched as if it had this much of the skew of χ².
_LEAST_SKEW = 0.3

# Below this range a cell adds nothing, and above it a cell is within 0.1% of its limit.
_LOG_MEANS = np.linspace(np.log(1e-5), np.log(400), 500)
_COUNTS = 600


class CopulaTest(NamedTuple):
    ranks: Ranks
    spectra: Spectra

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        counts, p = self.ranks.shared_rows(i, j), np.ones(len(i))
        varies = self.spectra.leading[:, 0] > (_NO_VARIANCE if self.ranks.is_adjusted else 1e-15)
        live = np.flatnonzero((strength > 0) & varies[i] & varies[j] & (counts > 2))
        for part in batches(len(live), 1, _PAIRS_AT_A_TIME):
            k = live[part]
            p[k] = self._tail(i[k], j[k], strength[k].astype(float), counts[k])
        return p

    def _tail(self, i: np.ndarray, j: np.ndarray, mi: np.ndarray, n: np.ndarray) -> np.ndarray:
        s = self.spectra
        top = s.leading[i, 0] * s.leading[j, 0]
        scales = (s.leading[i, :, None] * s.leading[j, None, :]).reshape(len(i), -1) / top[:, None]
        # The remaining terms become one scaled χ² with their mean and variance.
        total = s.trace[i] * s.trace[j] / top
        mean = np.maximum(total - scales.sum(1), 1e-12)
        rest = np.clip((s.power[i] * s.power[j] / top**2 - (scales**2).sum(1)) / mean, 1e-9, 1)
        degrees = np.column_stack([np.ones_like(scales), mean / rest])
        per_row = 2 * mi / top / self.inflation(i, j)
        statistic = self.discounted(i, j, (n - 2) * per_row, n)
        is_category = self.ranks.categories.levels > 0
        # Two levels against a number that is mostly one value are as two such numbers are.
        is_coarse = (s.discreteness[i] * s.discreteness[j] > 0.5) & (
            is_category[i] ^ is_category[j]
        )
        if len(k := np.flatnonzero((is_category[i] | is_category[j]) & ~is_coarse)):
            cells = 1 + s.trace / np.maximum(s.leading[:, 0], 1e-30)
            ratios = cumulant_ratios(self.ranks, cells, i[k], j[k])
            variance = np.maximum(ratios.variance, 1e-6)
            unit = np.maximum(ratios.third / variance, _LEAST_SKEW * np.sqrt(variance))
            terms = variance / unit**2
            statistic[k] = (n[k] * per_row[k] - ratios.mean * total[k]) / unit + terms * total[k]
            degrees[k] *= terms[:, None]
        return chi_square_sum_tail(np.column_stack([scales, rest]), degrees, statistic)

    @property
    def inflation_per_row(self) -> float:
        """How many rows make one degree of freedom, after those that adjusting has used."""
        n, basis = self.ranks.n, self.ranks.basis
        return 1.0 if basis is None else n / (n - len(basis) + 1)

    def inflation(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The factor by which adjusting scales each pair's statistic under independence."""
        if (profile := self.spectra.profile) is None:
            return np.ones(len(i))
        return np.maximum(np.einsum("kp,kp->k", profile[i], profile[j]), _LEAST_INFLATION)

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
        factors[self.ranks.categories.columns] = 0  # A sparse table can be significant at any size.
        scales = np.array([0.95 * chdtri(1, p) - 0.5, 0.5]) / (2 * (self.ranks.n - 1))
        return Cutoff(
            factors * scales * (_LEAST_INFLATION if self.ranks.is_adjusted else 1), factors
        )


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
    """P(Σ scales · χ²(degrees) > x) for each row, where the first scale is 1 and the largest."""
    mean = (scales * degrees).sum(1)
    # The formula is 0/0 at the mean itself.
    x = np.where(np.abs(x / mean - 1) < 1e-3, mean * (1 - 1e-3), np.maximum(x, 1e-9))
    # Newton's method on 1/K'(t), which is concave, falls to the saddlepoint from this start.
    t = (1 - degrees[:, 0] / x) / 2
    for _ in range(30):
        terms = scales / (1 - 2 * t[:, None] * scales)
        slope, curve = np.vecdot(degrees, terms), 2 * np.vecdot(degrees, terms * terms)
        t += slope * (1 - slope / x) / curve
        if np.all(slope < x * (1 + 1e-8)):
            break
    cumulant = -0.5 * (degrees * np.log1p(-2 * t[:, None] * scales)).sum(1)
    w = np.sign(t) * np.sqrt(2 * (t * x - cumulant))
    return ndtr(-(w + np.log(t * np.sqrt(curve) / w) / w))


class Cumulants(NamedTuple):
    """By pair, each over its value for χ²."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray


def cumulant_ratios(ranks: Ranks, cells: np.ndarray, i: np.ndarray, j: np.ndarray) -> Cumulants:
    """For listed pairs. An ordered column counts as its number of equally likely ``cells``."""
    found = np.ones((3, len(i)))
    # Pairs are taken together if their tables are of about one size.
    sizes = 2 ** np.ceil(np.log2(np.maximum(ranks.categories.levels[np.stack([i, j])], 1))).astype(
        int
    )
    for rows, columns in np.unique(sizes, axis=1).T:
        alike = np.flatnonzero((sizes[0] == rows) & (sizes[1] == columns))
        step = max(1, BLOCK_CELLS // max(8 * rows * columns, ranks.n * ranks.has_missing))
        for part in np.split(alike, range(step, len(alike), step)):
            a = _margins(ranks, cells, i[part], j[part], rows)
            b = _margins(ranks, cells, j[part], i[part], columns)
            found[:, part] = _ratios(a, b, ranks.shared_rows(i[part], j[part]))
    return Cumulants(*found)


class _Margins(NamedTuple):
    """As [pair, kind of level]."""

    share: np.ndarray
    repeats: np.ndarray  # How many levels have that share.


def _margins(
    ranks: Ranks,
    cells: np.ndarray,
    own: np.ndarray,
    partner: np.ndarray,
    size: int,
) -> _Margins:
    """Of the ``own`` columns, on the rows that each shares with its partner."""
    if size == 1:
        return _Margins(1 / cells[own, None], cells[own, None])
    if ranks.has_missing:
        shared = np.unpackbits(ranks.seen[partner], axis=1, count=ranks.n)
        counts = _level_counts(np.where(shared, ranks.categories.codes_of(own), -1), size)
    else:
        distinct, which = np.unique(own, return_inverse=True)
        counts = np.array(
            [_level_counts(ranks.categories.codes_of(k[None]), size)[0] for k in distinct]
        )
        counts = counts[which]
    return _Margins(counts / np.maximum(counts.sum(1, keepdims=True), 1), 1.0 * (counts > 0))


def _level_counts(codes: np.ndarray, size: int) -> np.ndarray:
    places = codes + size * np.arange(len(codes))[:, None]
    return np.bincount(places[codes >= 0], minlength=size * len(codes)).reshape(-1, size)


def _ratios(rows: _Margins, columns: _Margins, n: np.ndarray) -> np.ndarray:
    a, b = rows.share[:, :, None], columns.share[:, None, :]
    in_rows, in_columns = rows.repeats[:, :, None], columns.repeats[:, None, :]
    e, free = n[:, None, None] * a * b, (1 - a) * (1 - b)
    log_e = np.log(np.maximum(e, 1e-30))
    mean, slope, r_d2, r2, r2_d, r3 = (np.interp(log_e, _LOG_MEANS, m) for m in _cell_moments())
    slope -= (slope * a * in_rows).sum(1, keepdims=True)
    slope -= (slope * b * in_columns).sum(2, keepdims=True)
    by_cell = (
        mean - (1 - free) * r_d2 / 2,
        (free * r2 + e * slope**2) / 2,
        free * (r3 + 3 * slope * r2_d + e * slope**2 * (3 * r_d2 + slope)) / 8,
    )
    totals = np.array([(in_rows * in_columns * term).sum((1, 2)) for term in (free, *by_cell)])
    return np.where(totals[0] > 1e-6, totals[1:] / np.maximum(totals[0], 1e-6), 1)


@cache
def _cell_moments() -> list[np.ndarray]:
    """With D = O - e and S = mean + slope D + R: those two, E[R D²] / e, E[R²], E[R² D], E[R³]."""
    e, counts = np.exp(_LOG_MEANS), np.arange(_COUNTS)[:, None]
    chance, d = np.exp(xlogy(counts, e) - e - gammaln(counts + 1)), counts - e
    s = 2 * (xlogy(counts, counts / e) - d)
    mean, slope = (chance * s).sum(0), (chance * s * d).sum(0) / e
    r = s - mean - slope * d
    return [mean, slope, *((chance * term).sum(0) for term in (r * d**2 / e, r**2, r**2 * d, r**3))]
