"""Telling counts that have a depth from other amounts that share a factor, and undoing scaling.

A depth multiplies every column alike, and what is left is the noise of counting. Sizes and scores
also have a common factor, but that is their subject, and their noise is of another kind.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.columns import at_most, batches
from ..adjust.design import is_affordable
from ..base import Table
from ..totals import numeric_columns
from .glance import LEAST_ROWS, Glance, evenly_spaced

# Of so many evenly spaced columns, those that are least often 0 are examined, in so many rows.
_OFFERED, _MOST_COLUMNS, _MOST_ROWS = 1024, 128, 2000
#: With fewer columns, a shared cause cannot be told from a few real edges.
LEAST_COLUMNS = 8
#: With this many, no network of real edges moves most of them.
WIDE = 50
_LEAST_NON_ZERO = 5
# Nothing is counted in such numbers, nor scaled by as much.
_LARGEST = 1e15
# Counts thin out towards their largest value. Ratings and genotypes stop at a common one.
_MOST_SHARE_AT_TOP = 0.002
# A depth moves the typical column by so many standard errors, and by this share of its mean.
_CLEAR, _LEAST_CHANGE = 2.5, 0.08
# The quartiles of the columns' changes differ by under this share of their median, beyond noise.
_ALIKE = 0.6
# A depth adds its variance to every pair, so the furthest columns have this share of the mean.
_LEAST_COVARIANCE = 0.4
# Given one more column, a hidden cause keeps at least half of a correlation, and a hub keeps none.
_LEAST_LEFT = 0.3
# A hub's own covariances are 1 / ρ times those between its neighbours, so at least this much more.
_HUB_EXCESS = 0.15
# With this share of zeros, a depth makes their number by row vary so many times as much as chance.
_MANY_ZEROS, _SHARED_ZEROS = 0.1, 3
# Amounts are counts if this share are 0. Beyond this share of empty rows they are more like rain.
_SOME_ZEROS, MOST_EMPTY = 0.001, 0.05
# Whole numbers are counts if their noise is this share of their mean, which that of sizes is not.
_NOISY = 0.2
# Any amounts are if their variance is this share of Poisson's, and grows more slowly than a square.
_LEAST_DISPERSION = 0.6
_LEAST_POWER, _MOST_POWER = 0.5, 1.8

# The natural logarithms of the bases that logs may have. 0 stands for values that are no logs.
_BASES = (0, 1, np.log(2), np.log(10))
# Scaled counts are within this of whole multiples of their row's least, up to a size that rounding
# leaves exact, in this share of the cells.
_WHOLE, _EXACT_BELOW, _MOSTLY = 0.05, 30, 0.95
_LARGEST_LOG = 30


def has_depth(table: Table) -> bool:
    """Return whether most of a table's numbers are counts, or estimates of counts, with a depth."""
    x = _examined(table)
    if len(x) < LEAST_COLUMNS or (x == x.max()).sum() - 1 > _MOST_SHARE_AT_TOP * x.size + 1:
        return False
    relative = x / x.mean(1, keepdims=True)
    variance = relative.var(1)
    weights = 1 / np.maximum(variance, np.median(variance))[:, None]
    # Each column is compared with the depth that the others give.
    depth = ((weights * relative).sum(0) - weights * relative) / (weights.sum() - weights)
    is_deep = depth > np.median(depth, 1, keepdims=True)
    if not (is_deep.any(1) & ~is_deep.all(1)).all():
        return False
    is_shared = _change_alike(relative, is_deep) or (len(x) >= WIDE and _differ_in_zeros(x))
    return is_shared and _has_noise_of_counting(x, depth, is_deep)


def is_depth_left(table: Table, covariates: Table) -> bool:
    """Return whether three quarters of the pairs of counts still covary, given the covariates."""
    x, covariates = _examined(table), covariates.take_rows(at_most(_MOST_ROWS, table.n))
    if not is_affordable(covariates, 0):
        return True
    if (glance := Glance.at(Table(x.T, list(range(len(x))), covariates=covariates))) is None:
        return True
    levels = glance.given(glance.table.covariates)[:, 0]
    return bool(np.quantile((levels @ levels.T)[np.triu_indices(len(levels), 1)], 0.25) > 0)


def _change_alike(relative: np.ndarray, is_deep: np.ndarray) -> bool:
    """Return whether deep rows raise all the columns, each over its mean, by about one ratio."""
    n = relative.shape[1]
    deep, shallow = relative.mean(1, where=is_deep), relative.mean(1, where=~is_deep)
    change, error = (deep - shallow) / (deep + shallow), relative.std(1) / n**0.5
    low, middle, high = np.quantile(change, [0.25, 0.5, 0.75])
    if np.median(change / error) < _CLEAR or middle < _LEAST_CHANGE:
        return False
    # The quartiles of a normal variable are 1.35 deviations apart.
    is_alike = (high - low) ** 2 - (1.35 * np.median(error)) ** 2 < (_ALIKE * middle) ** 2
    return bool(is_alike) and is_in_every_pair(np.cov(relative), n)


def _differ_in_zeros(x: np.ndarray) -> bool:
    """Return whether some rows have fewer zeros throughout, as deep ones of any kind do."""
    is_zero = x == 0
    is_sparse = is_zero.mean() > _MANY_ZEROS
    return bool(is_sparse and is_zero.sum(0).var() > _SHARED_ZEROS * is_zero.var(1).sum())


def _examined(table: Table) -> np.ndarray:
    """Return some columns of amounts as [column, row], with gaps filled, if most are such."""
    columns = evenly_spaced(numeric_columns(table), _OFFERED)
    if table.n < LEAST_ROWS or len(columns) < LEAST_COLUMNS:
        return np.empty((0, 0))
    if (table.take_rows(slice(LEAST_ROWS)).block(columns) < 0).any(1).mean() > 0.5:
        return np.empty((0, 0))
    x = table.take_rows(at_most(_MOST_ROWS, table.n)).block(columns)
    is_seen = np.isfinite(x)
    filled = ((x > 0) & is_seen).sum(1)
    low, high = np.fmin.reduce(x, 1), x.max(1, where=is_seen, initial=0)
    is_amount = (low >= 0) & (low < high) & (high > 1 / _LARGEST) & (high < _LARGEST)
    usable = np.flatnonzero(is_amount & (filled >= _LEAST_NON_ZERO))
    chosen = usable[np.argsort(-filled[usable], kind="stable")[:_MOST_COLUMNS]]
    x, is_seen = x[chosen].astype(float), is_seen[chosen]
    return np.where(is_seen, x, x.mean(1, where=is_seen, keepdims=True))


def is_in_every_pair(covariance: np.ndarray, n: int) -> bool:
    """Return whether all pairs covary, and no one column is the cause of that."""
    above = np.triu_indices(len(covariance), 1)
    deviations = np.sqrt(covariance.diagonal().clip(1e-30))
    scales = np.outer(deviations, deviations)
    d, typical = len(covariance), np.median(covariance[above])
    # The leading contrast among the pairs has a network's furthest columns at its two ends.
    pairs = np.where(np.eye(d, dtype=bool), typical, covariance)
    centred = pairs - pairs.mean(0) - pairs.mean(1)[:, None] + pairs.mean()
    first, _, last = np.array_split(np.argsort(np.linalg.eigh(centred)[1][:, -1]), 3)
    by_chance = 2 * np.median(scales) / (n * d) ** 0.5
    furthest = np.median(covariance[np.ix_(first, last)]) + by_chance
    if furthest < _LEAST_COVARIANCE * covariance[above].mean():
        return False
    r = covariance / scales
    hub = r.sum(1).argmax()
    own = r[hub].clip(-0.9999, 0.9999)
    partial = (r - np.outer(own, own)) / np.sqrt(np.outer(1 - own**2, 1 - own**2))
    # A column with little noise stands in for a depth too, but covaries no more than the rest.
    stands_out = np.median(covariance[hub]) > (1 + _HUB_EXCESS) * typical
    return not (stands_out and np.median(partial[above]) < _LEAST_LEFT * np.median(r[above]))


def _has_noise_of_counting(x: np.ndarray, depth: np.ndarray, is_deep: np.ndarray) -> bool:
    """Return whether what the depth leaves is like the noise of counts.

    Its variance grows as a power of the depth. That is 1 for Poisson counts, and below 2 for
    overdispersed ones. It is 0 for scores, and 2 for sizes.
    """
    means = x.mean(1)
    squares = (x - means[:, None] * depth) ** 2 + 1e-30

    def growth(values: np.ndarray) -> np.ndarray:
        return np.log(values.mean(1, where=is_deep) / values.mean(1, where=~is_deep).clip(1e-30))

    powers = growth(squares) / growth(depth)
    power, error = np.median(powers), 1.25 * powers.std() / len(x) ** 0.5
    is_whole, noise = np.mean(x == x.round(), where=x > 0) > _MOSTLY, squares.mean(1)
    if np.mean(x == 0) > _SOME_ZEROS:
        is_counted = is_whole or np.mean(~x.any(0)) < MOST_EMPTY
        return bool(is_counted and power > min(_LEAST_POWER, 3 * error))
    is_noisy = is_whole and np.median(np.sqrt(noise) / means) > _NOISY
    is_poisson = power < _MOST_POWER - 3 * error and np.median(noise / means) > _LEAST_DISPERSION
    return bool(power > max(_LEAST_POWER, 3.5 * error) and (is_noisy or is_poisson))


class Scaling(NamedTuple):
    """How counts were scaled row by row, and then perhaps logged and centred."""

    base: float  # The natural logarithm of the logs' base, or 0 without logs.
    zero: np.ndarray  # By row: what a count of 0 became.
    one: np.ndarray  # By row: what a count of 1 became, once the logs are undone.

    def undone(self, table: Table) -> Table:
        """Return the table with the counts in place of its numbers."""
        if sparse.issparse(table.values):
            values = sparse.coo_array(table.values).astype(float)
            values.data = (_unlogged(values.data, self.base) / self.one[values.row]).round()
            return replace(table, values=values.tocsc())
        values, numbers = table.values.astype(float), numeric_columns(table)
        scaled = _unlogged(values[:, numbers] - self.zero[:, None], self.base)
        values[:, numbers] = (scaled / self.one[:, None]).round()
        return replace(table, values=values)


def find_scaling(table: Table) -> Scaling | None:
    """Find how the table was made from counts, if each row has some of 0 and of 1.

    That is so for proportions, counts per million, their logs, and centred log-ratios.
    """
    columns = numeric_columns(table)
    if table.n < LEAST_ROWS or len(columns) < LEAST_COLUMNS:
        return None
    first = table.take_rows(slice(LEAST_ROWS)).block(columns).astype(float)
    lowest = first == first.min(0)
    are_whole = 2 * ((first == first.round()) & ~lowest).sum() >= (~lowest).sum()
    if lowest.sum(0).mean() < 2 or are_whole or not np.isfinite(first).all():
        return None
    for base in _BASES if np.ptp(first) < _LARGEST_LOG else _BASES[:1]:
        scaled = _unlogged(first - first.min(0), base)
        one = scaled.min(0, where=~lowest, initial=np.inf)
        counts = (scaled / one)[~lowest]
        others = counts[(counts > 1 + _WHOLE) & (counts < _EXACT_BELOW)]
        is_whole = np.abs(others - others.round()) < _WHOLE
        if len(others) < LEAST_ROWS or is_whole.mean() < _MOSTLY:
            continue
        if np.ptp(one[np.isfinite(one)]) > _WHOLE * one.min() or first.min(0).any():
            return _scaling_of_rows(table, columns, base)
    return None


def _scaling_of_rows(table: Table, columns: np.ndarray, base: float) -> Scaling | None:
    """Find what 0 and 1 became in every row, as its two least values."""
    least = np.full((2, table.n), np.inf)
    for part in batches(len(columns), table.n):
        block = np.vstack([least, table.block(columns[part])])
        zero = np.fmin.reduce(block)
        least = np.array([zero, block.min(0, where=block > zero, initial=np.inf)])
    zero, one = least
    if not np.isfinite(zero).all() or (sparse.issparse(table.values) and zero.any()):
        return None
    return Scaling(base=base, zero=zero, one=_unlogged(one - zero, base))


def _unlogged(values: np.ndarray, base: float) -> np.ndarray:
    return np.expm1(base * values) if base else values
