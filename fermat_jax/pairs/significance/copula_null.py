"""P-values for copula MI without permutations.

Under independence 2 (n - 2) MI is close to Σ λ_a μ_b χ²₁, where λ and μ are the eigenvalues of
the two columns' weighted feature covariances. Its tail comes from a saddlepoint approximation.
Where rows are dependent, n is the pair's effective sample size.
With n - 1, the higher-order terms of c log c would leave the mean too high by about 1 / n. For a
pair with a category those terms can be large, and the sum is matched to its table's cumulants.

For those cumulants, each cell is taken as a Poisson count O with mean e, and adds
S = 2 (O log(O / e) - O + e). Fixing the margins removes the part of S that is a row's plus a
column's multiple of O, and each cell's leverage of what is left (after McCullagh, 1986).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, ndtr, xlogy

from ..._runtime.columns import batches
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

# The expected counts at which a cell's moments are tabulated. Below this range a cell adds nothing,
# and above it a cell is within 0.1% of its limit.
_LOG_MEANS = np.linspace(np.log(1e-5), np.log(400), 500)
# The Poisson sums of those moments run over the counts below this.
_COUNTS = 600


class CopulaTest(NamedTuple):
    """The test of independence for copula mutual information, against a weighted sum of χ²."""

    ranks: Ranks  # For each pair's shared rows, and the categories' levels.
    spectra: Spectra  # The columns' eigenvalues.

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        counts = self.ranks.shared_rows(i, j)
        p = np.ones(len(i))
        varies = self.spectra.leading[:, 0] > (_NO_VARIANCE if self.ranks.is_adjusted else 1e-15)
        live = np.flatnonzero((strength > 0) & varies[i] & varies[j] & (counts > 2))
        for part in batches(len(live), 1, _PAIRS_AT_A_TIME):
            k = live[part]
            p[k] = self._tail(i[k], j[k], strength[k].astype(float), counts[k])
        return p

    def _tail(self, i: np.ndarray, j: np.ndarray, mi: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the p-values of pairs that both vary, from their n shared rows.

        Each pair's terms and statistic are in units of its largest term, λ₁ μ₁.
        """
        s = self.spectra
        top = s.leading[i, 0] * s.leading[j, 0]
        scales = (s.leading[i, :, None] * s.leading[j, None, :]).reshape(len(i), -1) / top[:, None]
        # The remaining terms become one scaled χ² with their mean and variance.
        total = s.trace[i] * s.trace[j] / top
        rest_mean = np.maximum(total - scales.sum(1), 1e-12)
        rest_power = s.power[i] * s.power[j] / top**2 - (scales**2).sum(1)
        rest_scale = np.clip(rest_power / rest_mean, 1e-9, 1)
        degrees = np.column_stack([np.ones_like(scales), rest_mean / rest_scale])
        per_row = 2 * mi / top / self.inflation(i, j)
        samples = n / self.ranks.rows_per_sample(i, j)
        statistic = self.discounted(i, j, np.maximum(samples - 2, 0) * per_row, n)

        k = np.flatnonzero(self._is_contingency_table(i, j))
        if len(k):  # Shift, scale and degrees are set to match three cumulants.
            cells = 1 + s.trace / np.maximum(s.leading[:, 0], 1e-30)
            ratios = cumulant_ratios(self.ranks, cells, i[k], j[k])
            variance = np.maximum(ratios.variance, 1e-6)
            unit = np.maximum(ratios.third / variance, _LEAST_SKEW * np.sqrt(variance))
            terms = variance / unit**2
            statistic[k] = (
                samples[k] * per_row[k] - ratios.mean * total[k]
            ) / unit + terms * total[k]
            degrees[k] *= terms[:, None]
        return chi_square_sum_tail(np.column_stack([scales, rest_scale]), degrees, statistic)

    def _is_contingency_table(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return which pairs are matched to their tables' cumulants: most with a category."""
        is_category = self.ranks.categories.levels > 0
        discreteness = self.spectra.discreteness[i] * self.spectra.discreteness[j]
        # Two levels against a number that is mostly one value are as two such numbers are.
        is_coarse = (discreteness > 0.5) & (is_category[i] ^ is_category[j])
        return (is_category[i] | is_category[j]) & ~is_coarse

    @property
    def inflation_per_row(self) -> float:
        """How many rows make one degree of freedom, after those that adjusting has used."""
        n, basis = self.ranks.n, self.ranks.basis
        return 1.0 if basis is None else n / (n - len(basis) + 1)

    def inflation(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the factor by which adjusting scales each pair's statistic under independence."""
        if (profile := self.spectra.profile) is None:
            return np.ones(len(i))
        return np.maximum(np.einsum("kp,kp->k", profile[i], profile[j]), _LEAST_INFLATION)

    def discounted(
        self, i: np.ndarray, j: np.ndarray, chi2: np.ndarray, n: np.ndarray
    ) -> np.ndarray:
        """Return a χ² statistic of n rows, lowered for the columns that are mostly one value."""
        s = self.spectra
        chi2 = np.maximum(chi2, 1e-9)
        discreteness = s.discreteness[i] * s.discreteness[j]
        return chi2 * _rarity_discount(chi2, n, s.rare[i], s.rare[j], discreteness)

    def cutoff(self, p: float) -> Cutoff:
        """Return the leading term's quantile, with a margin, plus half the other terms' mean."""
        factors = np.column_stack([self.spectra.leading[:, 0], self.spectra.trace])
        factors[self.ranks.categories.columns] = 0  # A sparse table can be significant at any size.
        scales = np.array([0.95 * chdtri(1, p) - 0.5, 0.5]) / (2 * (self.ranks.n - 1))
        inflation = _LEAST_INFLATION if self.ranks.is_adjusted else 1
        return Cutoff(left=factors * scales * inflation, right=factors)


def _rarity_discount(
    chi2: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray, discreteness: np.ndarray
) -> np.ndarray:
    """Return the factor, at most 1, for a χ² whose two columns may be mostly one value.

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
    """Return P(Σ scales · χ²(degrees) > x) for each row. The first scale is 1, and the largest.

    This is the saddlepoint approximation in Barndorff-Nielsen's form, 1 - Φ(w + log(u / w) / w).
    With K as the cumulant generating function and K'(t) = x, w² = 2 (t x - K(t)) and u = t √K''(t).
    """
    mean = (scales * degrees).sum(1)
    # The formula is 0/0 at the mean itself.
    x = np.where(np.abs(x / mean - 1) < 1e-3, mean * (1 - 1e-3), np.maximum(x, 1e-9))
    # Newton's method on 1/K'(t), which is concave, falls to the saddlepoint from this start.
    t = (1 - degrees[:, 0] / x) / 2
    for _ in range(30):
        terms = scales / (1 - 2 * t[:, None] * scales)
        slope = np.vecdot(degrees, terms)
        curve = 2 * np.vecdot(degrees, terms * terms)
        t += slope * (1 - slope / x) / curve
        if np.all(slope < x * (1 + 1e-8)):
            break
    cumulant = -0.5 * (degrees * np.log1p(-2 * t[:, None] * scales)).sum(1)
    w = np.sign(t) * np.sqrt(2 * (t * x - cumulant))
    return ndtr(-(w + np.log(t * np.sqrt(curve) / w) / w))


class Cumulants(NamedTuple):
    """The first three cumulants of each pair's G statistic, each over its value for χ²."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray  # The third central moment.


def cumulant_ratios(ranks: Ranks, cells: np.ndarray, i: np.ndarray, j: np.ndarray) -> Cumulants:
    """Return the listed pairs' cumulants under independence, with their margins held fixed.

    An ordered column counts as having its number of equally likely ``cells``.
    """
    ratios = np.ones((3, len(i)))
    # Pairs are taken together if their tables are of about one size.
    levels = np.maximum(ranks.categories.levels[np.stack([i, j])], 1)
    sizes = 2 ** np.ceil(np.log2(levels)).astype(int)
    for rows, columns in np.unique(sizes, axis=1).T:
        alike = np.flatnonzero((sizes[0] == rows) & (sizes[1] == columns))
        cells_each = max(8 * rows * columns, ranks.n if ranks.has_missing else 0)
        for batch in batches(len(alike), cells_each):
            part = alike[batch]
            a = _margins(ranks, cells, i[part], j[part], rows)
            b = _margins(ranks, cells, j[part], i[part], columns)
            ratios[:, part] = _ratios(a, b, ranks.shared_rows(i[part], j[part]))
    return Cumulants(mean=ratios[0], variance=ratios[1], third=ratios[2])


class _LevelShares(NamedTuple):
    """One margin of each pair's table, as [pair, kind of level]."""

    share: np.ndarray  # The share of the pair's rows in one such level.
    repeats: np.ndarray  # How many levels have that share, which is 0 for padding.


def _margins(
    ranks: Ranks,
    cells: np.ndarray,
    own: np.ndarray,
    partner: np.ndarray,
    size: int,
) -> _LevelShares:
    """Return the margins of the ``own`` columns, on the rows that each shares with its partner.

    Categories are padded to ``size`` levels. A size of 1 stands for ordered columns.
    """
    if size == 1:
        return _LevelShares(share=1 / cells[own, None], repeats=cells[own, None])
    if ranks.has_missing:
        shared = np.unpackbits(ranks.seen[partner], axis=1, count=ranks.n)
        counts = _level_counts(np.where(shared, ranks.categories.codes_of(own), -1), size)
    else:
        distinct, which = np.unique(own, return_inverse=True)
        counts = np.array(
            [_level_counts(ranks.categories.codes_of(k[None]), size)[0] for k in distinct]
        )
        counts = counts[which]
    share = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    return _LevelShares(share=share, repeats=(counts > 0).astype(float))


def _level_counts(codes: np.ndarray, size: int) -> np.ndarray:
    """Count the levels of [column, row] codes, as [column, level]. A code of -1 is missing."""
    places = codes + size * np.arange(len(codes))[:, None]
    return np.bincount(places[codes >= 0], minlength=size * len(codes)).reshape(-1, size)


def _ratios(rows: _LevelShares, columns: _LevelShares, n: np.ndarray) -> np.ndarray:
    """Return the three ratios of :class:`Cumulants` as [cumulant, pair], for tables of n rows."""
    a, b = rows.share[:, :, None], columns.share[:, None, :]
    in_rows, in_columns = rows.repeats[:, :, None], columns.repeats[:, None, :]
    e = n[:, None, None] * a * b
    free = (1 - a) * (1 - b)  # One less a cell's leverage. These add up to the degrees of freedom.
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
    """Tabulate the moments of one Poisson cell at each of ``_LOG_MEANS``.

    With D = O - e, write S = mean + slope D + R. The tables are of that mean and slope, and of
    E[R D²] / e, E[R²], E[R² D] and E[R³].
    """
    e = np.exp(_LOG_MEANS)
    counts = np.arange(_COUNTS)[:, None]
    chance = np.exp(xlogy(counts, e) - e - gammaln(counts + 1))
    d = counts - e
    s = 2 * (xlogy(counts, counts / e) - d)
    mean = (chance * s).sum(0)
    slope = (chance * s * d).sum(0) / e
    r = s - mean - slope * d
    return [mean, slope, *((chance * term).sum(0) for term in (r * d**2 / e, r**2, r**2 * d, r**3))]
