"""Whether a factor that moves most columns is each row's depth or loading, and not the subject."""

from typing import NamedTuple

import numpy as np

from .._runtime.columns import default_names
from ..ranks.intervals import rank_intervals
from ..tables import Table
from ..tables.totals import unlogged

# The factor follows a trait of the rows if it correlates this much with the trait's ranks.
_FOLLOWS = 0.7
# A depth changes all columns alike: the quartiles of their changes differ by under this share of
# the median change. A factor that is the subject, such as size, changes some far more than others.
_ALIKE = 0.6
# Counts thin out towards their largest value. Ratings and genotypes stop at a common one.
_MOST_SHARE_AT_TOP = 0.002
# A count that was logged and rounded is within this of a whole number.
_WHOLE = 0.01
# Estimated counts, as salmon's, are fractions, but at least this share of them are 0.
_SOME_ZEROS = 0.02
# In returns and other changes, a typical column's mean is within this many deviations of 0.
_CENTRED = 0.25
# The centred log-ratios of a row's zeros are tied. Chance ties a smaller share of its values.
_MANY_TIES = 0.2
# Beyond their noise, the covariances that a loading makes vary by under this share of their median.
_MOST_SPREAD = 0.25
# Given one more column, a hidden cause keeps at least half of a correlation, and a hub keeps none.
_LEAST_LEFT = 0.3
# A hub's own covariances are 1 / ρ times those between its neighbours, so at least this much more.
_HUB_EXCESS = 0.15


class Depth(NamedTuple):
    trait: str  # What the factor follows.
    are_whole: bool  # Whether the values are counts or their logs.


def depth_behind(values: np.ndarray, factor: np.ndarray) -> Depth | None:
    """``values`` has a column in each row. Ratings and returns have a factor as their subject."""
    values = np.where(np.isfinite(values), values, np.nan)[np.isfinite(values).any(1)]
    if (
        not len(values)
        or (values == np.nanmax(values)).sum() - 1 > _MOST_SHARE_AT_TOP * values.size
    ):
        return None
    is_amount = ~(values < 0).any(1)
    if are_amounts := 2 * is_amount.sum() >= len(values):
        values = values[is_amount]
    ties, means = (np.diff(np.sort(values, 0), axis=0) == 0).sum(0), np.nanmean(values, 1)[:, None]
    filled = np.where(np.isnan(values), means, values)
    totals = (filled / means.clip(1e-30) if are_amounts else filled).sum(0)
    traits = unit_rows(rank_intervals(np.stack([totals, ties])).midpoint.astype(float))
    by_total, by_ties = np.abs(traits @ factor) > _FOLLOWS
    are_whole = are_amounts and _are_whole(np.nan_to_num(values))
    # Counts always have a depth. Other values have to show that theirs is no network of links.
    were_counted = are_whole or (are_amounts and np.mean(values == 0) > _SOME_ZEROS)
    is_alike = by_total and _change_alike(filled, totals > np.median(totals))
    if is_alike and (were_counted or _is_one_loading(values)):
        return Depth("its total", are_whole)
    if by_ties and (are_amounts or ties.mean() > _MANY_TIES * len(values)):
        return Depth("its share of zeros or ties", are_whole)
    return None


def unit_rows(x: np.ndarray) -> np.ndarray:
    """Centred and of length 1, with 0 where a value is missing."""
    seen = ~np.isnan(x)
    mean = np.nansum(x, 1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)
    x = np.where(seen, x - mean, 0)
    return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-12)


def _are_whole(amounts: np.ndarray) -> bool:
    sample = Table(amounts.T, default_names(len(amounts)))
    counts = (unlogged(sample) or sample).values
    return bool(np.mean(np.abs(counts - counts.round())[counts > 0] < _WHOLE) > 0.5)


def _change_alike(amounts: np.ndarray, is_deep: np.ndarray) -> bool:
    """By one ratio, or on a log scale by one difference."""
    deep, shallow = (amounts[:, rows].mean(1) for rows in (is_deep, ~is_deep))
    changes = [(deep - shallow) / (np.abs(deep + shallow) + 1e-30), deep - shallow]
    low, middle, high = np.quantile(changes, [0.25, 0.5, 0.75], axis=1)
    return bool((high - low < _ALIKE * middle).any())


def _is_one_loading(values: np.ndarray) -> bool:
    """A loading adds its variance to the covariance of every pair's logs, and is no column itself.

    The values may be logs already. Real links raise some covariances, so the top is left out.
    """
    if np.median(np.abs(np.nanmean(values, 1)) / np.nanstd(values, 1).clip(1e-30)) < _CENTRED:
        return False
    i, j = np.triu_indices(len(values), 1)
    seen = (~np.isnan(values)).astype(float)
    shared = np.maximum(seen @ seen.T, 1)
    for logs in [values] if (values <= 0).any() else [values, np.log(values)]:
        centred = np.nan_to_num(logs - np.nanmean(logs, 1, keepdims=True))
        covariance = centred @ centred.T / shared
        variance = covariance.diagonal().clip(1e-30)
        low, middle, high = np.quantile(covariance[i, j], [0.05, 0.5, 0.7])
        noise = np.median((variance[i] * variance[j] - middle**2) / shared[i, j])
        # Those quantiles of a normal variable are 2.17 deviations apart.
        is_even = middle > 0 and ((high - low) / 2.17) ** 2 - noise < (_MOST_SPREAD * middle) ** 2
        if is_even and not _is_star(covariance, middle):
            return True
    return False


def _is_star(covariance: np.ndarray, typical: float) -> bool:
    """Whether one column is the cause of the others' dependence."""
    deviations, above = (
        covariance.diagonal().clip(1e-30) ** 0.5,
        np.triu_indices(len(covariance), 1),
    )
    r = covariance / np.outer(deviations, deviations)
    hub = r.sum(1).argmax()
    own = r[hub].clip(-0.9999, 0.9999)
    partial = (r - np.outer(own, own)) / np.sqrt(np.outer(1 - own**2, 1 - own**2))
    # A column with little noise stands in for a loading too, but covaries no more than the rest.
    stands_out = np.median(covariance[hub]) > (1 + _HUB_EXCESS) * typical
    return bool(stands_out and np.median(partial[above]) < _LEAST_LEFT * np.median(r[above]))
