"""Debiasing: from the smoothed information (4.9) back to an estimate of the true information.

A pair's mean under independence is taken off, and what is left is read backwards through the curve
of a Gaussian copula at the pair's bandwidths, which ``copula.gaussian`` works out. That needs only
a few numbers of each of its two columns, so no value depends on a third column.

Ties enter through the share of a column that smoothing leaves, its skewness and its entropy. A
*coin* is an ordered column of two values. It is valued as a category, which is not smoothed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..copula import gaussian
from ..copula.intervals import MISSING
from ..tables.ranks import Ranks
from .coins import Coins, find_coins
from .significance.copula_null import CopulaTest

# Less than this is left only of a column with a few non-zeros. Undoing it would magnify rounding.
_LEAST_RETENTION = 0.02
# A pair that is within chance keeps this share of its value, so that it also keeps its place.
_WITHIN_CHANCE = 1e-3
# An r² comes no nearer to 1 than this over n, nor than float32 can still tell from it.
_GAP, _LEAST_GAP = 0.25, 1e-3
# A constant column has no rare value, and gets the skewness of one with this share of the rows.
_RAREST = 1e-9
# If all pairs are alike and this many times as many as a table's steps, the table is quicker.
_STEPS, _PAIRS_PER_STEP = 2**15, 16


class Traits(NamedTuple):
    """What debiasing needs to know of each column, which is the last axis of each array."""

    retention: np.ndarray  # The share of its variance that smoothing leaves.
    trace: np.ndarray  # The sum of its eigenvalues, which sets the mean under independence.
    skew: np.ndarray  # The size of the skewness that ties give it,
    smoothed_skew: np.ndarray  # and what smoothing leaves of that.
    entropy: np.ndarray  # In nats. No pair has more information than this.
    is_unsmoothed: np.ndarray  # Whether it is a category or a coin.
    knots: np.ndarray  # As [knot, column]: the weight of each of the curves' bandwidths in its own.


class Debiasing(NamedTuple):
    """The way from one table's smoothed values to true ones. Its arrays are saved with a fit."""

    ranks: Ranks
    traits: Traits
    curves: gaussian.Curves
    weights: np.ndarray  # w_k, as [column, mode].
    is_coin: np.ndarray  # By column.

    def of_listed(self, i: np.ndarray, j: np.ndarray, smoothed: np.ndarray) -> np.ndarray:
        """Return the listed pairs' information. A value that is not positive stays as it is."""
        values = smoothed.copy()
        again = np.flatnonzero((self.is_coin[i] | self.is_coin[j]) & (smoothed > 0))
        values[again] = self._coins.of_listed(i[again], j[again])
        rows = self.ranks.shared_rows(i, j)
        return self._read_back(values, rows, self._traits_of(i), self._traits_of(j))

    def in_place(self, matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Debias a matrix between these columns of the table. A symmetric one stays exactly so."""
        is_square = np.array_equal(rows, columns)
        self._coins.in_place(matrix, rows, columns)
        right = self._traits_of(columns[None])
        every = self._traits_of(np.append(rows, columns))
        is_uniform = not self.ranks.has_missing and all(own.shape[-1] == 1 for own in every)
        if is_uniform and matrix.size > _PAIRS_PER_STEP * _STEPS:
            _by_table(matrix, lambda x: self._read_back(x, np.array(self.ranks.n), every, every))
            return

        def convert(part: slice) -> None:
            start = part.start if is_square else 0
            left = self._traits_of(rows[part, None])
            others = Traits(*(own[..., start:] if own.shape[-1] > 1 else own for own in right))
            shared = np.array(self.ranks.n)
            if self.ranks.has_missing:
                shared = self.ranks.shared_with(rows[part], columns[start:])
            matrix[part, start:] = self._read_back(matrix[part, start:], shared, left, others)

        map_on_cores(convert, batches(len(rows), len(columns), 2 * CACHED_CELLS))
        if is_square:
            _mirror_upper(matrix)

    @property
    def _coins(self) -> Coins:
        return Coins(ranks=self.ranks, weights=self.weights, is_coin=self.is_coin)

    def _traits_of(self, columns: np.ndarray) -> Traits:
        """Take these columns' traits. One that all share becomes one value, which spares work."""
        first = columns[(slice(1),) * columns.ndim]
        taken = [trait[..., columns] for trait in self.traits]
        firsts = [trait[..., first] for trait in self.traits]
        both = zip(taken, firsts, strict=True)
        return Traits(*(one if (every == one).all() else every for every, one in both))

    def _read_back(
        self, smoothed: np.ndarray, rows: np.ndarray, a: Traits, b: Traits
    ) -> np.ndarray:
        """Debias the values of pairs with so many shared ``rows``, and the traits a and b."""
        dtype = smoothed.dtype

        def of_both(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return left.astype(dtype) * right.astype(dtype)

        def on_curve(table: np.ndarray) -> np.ndarray:
            weighted = np.tensordot(table, a.knots, 1)
            return sum(map(of_both, weighted, b.knots), np.zeros((), dtype))

        rows = np.maximum(rows, 3).astype(dtype)
        value = np.maximum(smoothed, 0)
        chance = of_both(a.trace, b.trace) / (2 * (rows - 2))
        # A strong pair fills less of the square, and chance adds less to it.
        value = np.maximum(value - chance * np.exp(-2 * value), _WITHIN_CHANCE * value)

        tanh = np.tanh(value)  # NumPy has this in vectors, but not expm1.
        smoothed_r2 = 2 * tanh / (1 + tanh)
        retention = of_both(a.retention, b.retention)
        x = smoothed_r2 / retention
        within, series = np.minimum(x, on_curve(self.curves.top)), np.zeros((), dtype)
        for table in self.curves.coefficients.T[::-1]:
            series = (series + on_curve(table)) * within
        r2 = x * (1 + series)
        if a.skew.any() and b.skew.any():
            r2 /= _skew_discount(of_both(a.smoothed_skew, b.smoothed_skew) * np.sqrt(smoothed_r2))
            r2 *= _skew_discount(of_both(a.skew, b.skew) * np.sqrt(np.minimum(r2, 1)))
        nats = _as_nats(r2, np.maximum(_GAP / rows, _LEAST_GAP))
        if a.is_unsmoothed.any() or b.is_unsmoothed.any():
            nats += _linear_share(a, b).astype(dtype) * (value / retention - nats)
        nats = np.minimum(nats, np.minimum(a.entropy.astype(dtype), b.entropy.astype(dtype)))
        return np.where(smoothed > 0, nats, smoothed)


def debiasing_of(
    test: CopulaTest, weights: np.ndarray, bandwidth: np.ndarray, kernel: str
) -> Debiasing:
    """Gather each column's traits from the ``test``, which has its eigenvalues."""
    ranks, spectra = test
    is_coin = find_coins(ranks)
    is_unsmoothed = is_coin | (ranks.categories.levels > 0)
    # Two values keep their leading eigenvalue, and an untied column its normal score's share.
    leading, first_weight = spectra.leading[:, 0], (weights**2).max(1)
    relative = gaussian.retention(weights) / first_weight
    retention = np.maximum(leading, _LEAST_RETENTION * first_weight)
    retention = retention * relative ** (1 - spectra.discreteness)
    rare = np.maximum(spectra.rare, _RAREST)
    skew = (1 - 2 * rare) / np.sqrt(rare * (1 - rare))
    knots, shares = gaussian.knots_of(np.where(is_unsmoothed, 0, bandwidth))
    traits = Traits(
        retention=np.where(is_unsmoothed, 1, retention),
        trace=np.where(is_coin, 1, spectra.trace) * test.inflation_per_row**0.5,
        skew=skew,
        smoothed_skew=np.where(is_unsmoothed, skew, skew * np.sqrt(leading / first_weight)),
        entropy=_entropies(ranks, spectra.discreteness > 0),
        is_unsmoothed=is_unsmoothed,
        knots=shares,
    )
    curves = gaussian.curves_of(knots, weights.shape[1], kernel)
    return Debiasing(ranks=ranks, traits=traits, curves=curves, weights=weights, is_coin=is_coin)


def _entropies(ranks: Ranks, is_tied: np.ndarray) -> np.ndarray:
    """Return each column's entropy in nats. That of n distinct values is log n."""
    entropies = np.log(np.maximum(ranks.observed, 1.0))
    tied = np.flatnonzero(is_tied)
    for part in batches(len(tied), ranks.n):
        midpoint, width = ranks.intervals(tied[part], np.float32)
        observed = np.maximum(ranks.observed[tied[part], None], 1).astype(np.float32)
        surprise = -np.log(np.maximum(width, 1 / observed)) * (midpoint != MISSING)
        entropies[tied[part]] = (surprise / observed).sum(1)
    for k, codes in ranks.categories.by_column().items():
        entropies[k] = entr(np.bincount(codes[codes >= 0]) / max(ranks.observed[k], 1)).sum()
    return entropies


def _linear_share(a: Traits, b: Traits) -> np.ndarray:
    """Return how far each pair is from the Gaussian curve, towards a plain loss of a fixed share.

    The curve is steep because a Gaussian pair's information has no bound. That of a category with
    few levels has a low one, and two categories lose nothing at all.
    """
    left, right = (
        own.is_unsmoothed * np.minimum(4 * np.exp(-2 * own.entropy), 1) for own in (a, b)
    )
    return np.where(a.is_unsmoothed & b.is_unsmoothed, 1, np.maximum(left, right))


def _skew_discount(excess: np.ndarray) -> np.ndarray:
    """Return the information of two rare events over half their squared correlation.

    They coincide 1 + x times as often as by chance. The ratio is then 2 ((1 + x) log(1 + x) - x)
    over x², which this follows without its cancellation near 0.
    """
    return np.exp(-0.7 * np.log(1 + excess / 2.5))


def _as_nats(r2: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Return -½ log(1 - r²), bent so that it still rises beyond r² = 1, where it is -½ log gap."""
    bent = 2 * r2 / (1 + r2 + np.sqrt((1 - r2) ** 2 + 4 * gap**2 * r2))
    # This is log1p by Kahan's formula, since NumPy has only the plain logarithm in vectors.
    left = np.clip(1 - bent, gap**2, 1 - np.finfo(r2.dtype).eps)
    return np.log(left) * bent / (2 * (left - 1))


def _by_table(matrix: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> None:
    """Apply a function to a matrix of values from 0 on, in place, by interpolating a table."""
    step = max(float(matrix.max()), 1e-30) / _STEPS
    nodes = step * np.arange(_STEPS + 2)
    values = function(nodes)
    slopes = np.diff(values) / step
    table = np.column_stack([values[:-1] - slopes * nodes[:-1], slopes]).astype(matrix.dtype)

    def convert(part: slice) -> None:
        lines = table.take((matrix[part] / step).astype(np.intp), 0)
        matrix[part] *= lines[..., 1]
        matrix[part] += lines[..., 0]

    map_on_cores(convert, batches(len(matrix), matrix.shape[1], CACHED_CELLS))


def _mirror_upper(matrix: np.ndarray) -> None:
    """Copy a square matrix's upper triangle to its lower one, in strips that stay in the cache."""

    def mirror(part: slice) -> None:
        corner = matrix[part, part]
        corner[:] = np.where(np.tri(len(corner), dtype=bool), corner.T, corner)
        matrix[part.stop :, part] = matrix[part, part.stop :].T

    map_on_cores(mirror, batches(len(matrix), 1, 128))
