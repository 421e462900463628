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
from numpy.polynomial.legendre import legvander
from scipy.special import chdtri, ndtri

from ..._runtime.columns import standardised, unit_range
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

# A trend with this share of two columns' variance soon gives them an edge.
_LEAST_TREND = 0.1
# It is fitted by a polynomial of this degree, from so many rows on.
_DEGREE, _LEAST_TREND_ROWS = 8, 50
# It is straight if bends add less than this. Sorting by a normal variable gives 0.045.
_MOST_BEND = 0.015
# A normal sample's own bend has this variance over its rows, and is so far short once in 1,000.
_BEND_VARIANCE, _BEND_Z = 0.25, 3.1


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
    if not sorting.is_explicit and _has_straight_trend(table.block(glance.columns)):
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


def _curves(n: int, degree: int) -> np.ndarray:
    """Return orthonormal polynomials of the row's number as [degree, row], from the constant on."""
    return np.linalg.qr(legvander(np.linspace(-1, 1, n), degree))[0].T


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
    score = ndtri((np.arange(n) + 0.5) / n)  # What a normal variable looks like, once it is sorted.
    is_curve = count < _MANY_COLUMNS
    bends = min(n // _ROWS_PER_BEND, _BENDS_OF_CURVE if is_curve else _MOST_BENDS)
    smooth = np.linalg.qr(np.vstack([_curves(n, bends), score, np.abs(score)]).T)[0].T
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


def _has_straight_trend(values: np.ndarray) -> bool:
    """Return whether two columns follow a line down the rows, as sorting seldom makes them.

    Sorting by a normal variable would bend a column's ends outwards, in step with its slope.
    """
    n = values.shape[1]
    if n < _LEAST_TREND_ROWS:
        return False
    x, curves = np.nan_to_num(standardised(unit_range(values).clip(0, 1))), _curves(n, _DEGREE)
    shares = (x @ curves[1:].T) ** 2 / n
    noise = np.maximum(1 - shares.sum(1), 0) / (n - _DEGREE)
    line, bends = shares[:, 0], shares[:, 1:].sum(1) - (_DEGREE - 1) * noise
    has_trend = (line > _LEAST_TREND) & (line > chdtri(1, FALSE_ALARMS / len(x)) * noise)
    if has_trend.sum() < 2 or bends[has_trend].sum() > _MOST_BEND * line[has_trend].sum():
        return False
    x, noise, score = x[has_trend], noise[has_trend], ndtri((np.arange(n) + 0.5) / n)
    bend = score / (score @ curves[1]) - curves[1]
    slopes, size = x @ curves[1], bend @ bend
    lacking = slopes @ (slopes * size - x @ bend)
    variance = n * slopes**2 @ noise + _BEND_VARIANCE * (slopes @ slopes) ** 2 / n
    return bool(lacking > _BEND_Z * (size * variance) ** 0.5)
