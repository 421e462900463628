"""Whether a table's rows are alike in their order, so that the tests must allow for it.

Sorting independent rows makes neighbours alike too, and must change no result. So the rows count
as *serial* only if no way of sorting them explains their autocorrelations:

1. by the covariates, by columns of the table, or by a few coarse ones that run in a pattern;
2. by one column that the others follow, as in a list of each year's largest floods;
3. by a measurement that the table lacks, which leaves a smooth trend of one or two shapes;
4. by a few classes that it lacks, which leave as many steps.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.special import chdtri

from ..autocorrelation import autocorrelations, lagged_products, unit_features, variance_factors
from .glance import (
    FALSE_ALARMS,
    MOST_COARSE,
    Glance,
    independent_columns,
    without_groups,
    without_span,
)
from .sorting import find_sorting
from .trends import has_slow_wave, has_straight_trend, smooth_trends

# Autocorrelations are summed up to each power of this, and up to this share of the rows.
_LAG_RATIO, _LONGEST_LAG = 4, 0.25
# They matter once they raise the variance of a correlation by this share, as AR(0.4) does.
_LEAST_EXCESS = 0.4
# In only a few columns, and so in few pairs, they matter from this share on.
_LEAST_IN_FEW = 1
# A trend has one more bend, and the classes one more step, for so many rows, up to a limit.
_ROWS_PER_BEND, _MOST_BENDS = 8, 5
_ROWS_PER_STEP, _MOST_STEPS = 15, 4
# A long table may pool more classes, such as the conditions of an experiment, with so many rows.
_ROWS_PER_LONG_STEP, _MOST_LONG_STEPS = 500, 12
# The columns' trends along one hidden measurement are mixtures of so many shapes.
_SHAPES = 2
# Fewer columns than this can make few false edges, and may be the points along any smooth curve,
# such as a ring, with so many bends. Nor can one be spared as their leader.
_MANY_COLUMNS, _BENDS_OF_CURVE = 5, 16
# The others follow a leader if it explains this share of their variance. It is then no mere sign
# of a season that they share.
_LEAST_FOLLOWED = 0.35


def are_serial(glance: Glance, is_series: bool) -> bool:
    """Return whether the rows are serial. In a table that ``is_series``, only covariates count."""
    table = glance.table
    if not is_persistent(glance.features):
        return False
    features = glance.given(table.covariates)
    if is_series:
        return is_persistent(features)
    sorting = find_sorting(table)
    if sorting.is_series or sorting.by_measurement:
        return sorting.is_series
    is_other, groupings = ~np.isin(glance.columns, sorting.keys), [sorting.groups]
    is_alike = _stands_out(*_by_lag(features), FALSE_ALARMS, _LEAST_EXCESS).any(1) & is_other
    coarse = {k: codes for k, codes in glance.coarse_columns().items() if is_alike[k]}
    if len(coarse) <= MOST_COARSE:
        is_other[list(coarse)] = False
        groupings += coarse.values()

    def without_keys(values: np.ndarray) -> np.ndarray:
        return reduce(without_groups, groupings, values)

    if sorting.groups[-1] or len(groupings) > 1:
        features = _explained(features[is_other], without_keys)
    else:
        features = features[is_other]
    if not is_persistent(features):
        return False
    if not is_persistent(features[:, :1]):  # No sorting changes the spread alone.
        return True
    if not sorting.is_explicit and has_straight_trend(table.block(glance.columns)):
        return True
    if len(features) >= _MANY_COLUMNS and has_slow_wave(features[:, 0]):
        return True
    explanations = _without_leader, _without_trend, _without_steps
    return all(is_persistent(_explained(features, one)) for one in explanations)


def _explained(features: np.ndarray, without: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Remove something from the levels, and then from the spread of what is left of them."""
    levels = without(features[:, 0])
    spread = unit_features(np.abs(levels) * levels.shape[1] ** 0.5)
    return np.stack([levels, without(spread)], 1)


def typical_factor(glance: Glance) -> float:
    """Return the median rows per sample, among the pairs for which that matters."""
    features = glance.given(glance.table.covariates) * glance.table.n**0.5
    by_column = autocorrelations(features, np.arange(glance.table.n))
    factors = variance_factors(by_column, *np.triu_indices(len(features), 1)).max((1, 2))
    return float(np.median(factors[factors >= min(1 + _LEAST_EXCESS, factors.max())]))


def is_persistent(features: np.ndarray) -> bool:
    """Return whether the columns have autocorrelations that matter, together or two by themselves.

    This is Box and Pierce's test, on [column, feature, row] values of length 1. Each lag has its
    own variance, so that a changing spread or a few large values are not taken for a pattern.
    """
    if (count := len(features)) < 2:
        return False
    rho, variance = _by_lag(features)
    if _stands_out(rho, variance, FALSE_ALARMS / count, _LEAST_IN_FEW).any(1).sum() >= 2:
        return True
    worth = np.array([independent_columns(own) for own in features.swapaxes(0, 1)])
    # The mean product of two different columns' autocorrelations.
    products = (rho.sum(0) ** 2 - (rho**2).sum(0)) / (count * (count - 1))
    together = variance.mean(0) / worth[:, None]
    return bool(_stands_out(rho.mean(0), together, FALSE_ALARMS, _LEAST_EXCESS, products).any())


def _by_lag(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the autocorrelations, and their variances if the rows are independent."""
    n = features.shape[-1]
    lags = int(_LONGEST_LAG * n)
    variance = np.maximum(lagged_products(features**2, lags), np.float32(1 / n))
    return lagged_products(features, lags), variance


def _stands_out(
    rho: np.ndarray,
    variance: np.ndarray,
    level: float,
    least: float,
    products: np.ndarray | None = None,
) -> np.ndarray:
    """Return whether autocorrelations, with lags on the last axis, are significant and large.

    Their size is that of the ``products`` in Bartlett's factor, by default each one's with itself.
    """
    lags = rho.shape[-1]
    ends = np.append(_LAG_RATIO ** np.arange(int(np.log(lags) / np.log(_LAG_RATIO)) + 1), lags)
    statistic = (rho**2 / variance).cumsum(-1)[..., ends - 1]
    own = (rho**2 - variance).cumsum(-1)
    excess = 2 * (own if products is None else np.minimum(products.cumsum(-1), own))[..., ends - 1]
    return ((statistic > chdtri(ends, level / len(ends))) & (excess > least)).any(-1)


def _without_leader(values: np.ndarray) -> np.ndarray:
    """Regress the [column, row] values on the one that has most in common with the rest."""
    shared = (np.square(values @ values.T).sum(1) - 1) / (len(values) - 1)
    if len(values) < _MANY_COLUMNS or shared.max() < _LEAST_FOLLOWED:
        return values
    leader = values[shared.argmax()]
    return unit_features((values - np.outer(values @ leader, leader)) * len(leader) ** 0.5)


def _without_trend(values: np.ndarray) -> np.ndarray:
    """Remove the few smooth shapes that explain most of the values."""
    count, n = values.shape
    is_curve = count < _MANY_COLUMNS
    bends = min(n // _ROWS_PER_BEND, _BENDS_OF_CURVE if is_curve else _MOST_BENDS)
    smooth = smooth_trends(n, bends)
    shapes = np.linalg.svd(values @ smooth.T, full_matrices=False)[2][
        : count if is_curve else _SHAPES
    ]
    return without_span(values, (shapes @ smooth).astype(np.float32))


def _without_steps(values: np.ndarray) -> np.ndarray:
    """Remove the means of a few stretches of rows, which binary segmentation finds."""
    n = values.shape[1]
    sums = np.pad(values.cumsum(1), ((0, 0), (1, 0)))
    ends, cuts = np.array([0, n]), np.arange(1, n)
    long_steps = min(n // _ROWS_PER_LONG_STEP, _MOST_LONG_STEPS)
    for _ in range(max(min(n // _ROWS_PER_STEP, _MOST_STEPS), long_steps)):
        stretch = np.searchsorted(ends, cuts)
        start, stop = ends[stretch - 1], ends[stretch]
        share = ((cuts - start) / (stop - start)).astype(np.float32)
        surplus = sums[:, cuts] - (1 - share) * sums[:, start] - share * sums[:, stop]
        gain = np.square(surplus).sum(0) / np.maximum(share * (stop - cuts), 0.5)
        ends = np.union1d(ends, cuts[gain.argmax()])
    return without_groups(values, np.searchsorted(ends, np.arange(n), "right") - 1)
