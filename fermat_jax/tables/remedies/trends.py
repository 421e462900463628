"""The smooth trends that time leaves and sorting seldom does: a straight line, and a slow wave."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtri, ndtri

from ..._runtime.columns import standardised, unit_range
from .glance import FALSE_ALARMS, independent_columns

# A trend with this share of two columns' variance soon gives them an edge.
_LEAST_TREND = 0.1
# It is fitted by a polynomial of this degree, from so many rows on.
_DEGREE, _LEAST_TREND_ROWS = 8, 50
# It is straight if bends add less than this. Sorting by a normal variable gives 0.045.
_MOST_BEND = 0.015
# A normal sample's own bend has this variance over its rows, and is so far short once in 1,000.
_BEND_VARIANCE, _BEND_Z = 0.25, 3.1

# A slow wave comes round so many times. Faster ones are no trend, and show as autocorrelation.
_CYCLES = np.arange(0.75, 4.5, 0.05)
# It has this share of all that a polynomial of this degree explains. A square wave has 0.81.
_MOST_OF_CURVE, _WAVE_DEGREE = 0.9, 16


def polynomials(n: int, degree: int) -> np.ndarray:
    """Return orthonormal polynomials of the row's number as [degree, row], from the constant on."""
    return np.linalg.qr(legvander(np.linspace(-1, 1, n), degree))[0].T


def sorted_normal(n: int) -> np.ndarray:
    return ndtri((np.arange(n) + 0.5) / n)


def smooth_trends(n: int, degree: int) -> np.ndarray:
    """Return an orthonormal basis of the polynomials, a sorted normal variable and its size."""
    score = sorted_normal(n)
    return np.linalg.qr(np.vstack([polynomials(n, degree), score, np.abs(score)]).T)[0].T


def has_slow_wave(levels: np.ndarray) -> bool:
    """Return whether [column, row] values of length 1 follow one sine, as a year of days may.

    It must fit clearly better than a trend that turns only once.
    """
    count, n = levels.shape
    if n < _LEAST_TREND_ROWS:
        return False

    def share(projections: np.ndarray, functions: int) -> float:
        return np.square(projections).sum() / count - functions / n

    # The polynomials hold every such wave, so the search needs only their coefficients.
    curves = polynomials(n, _WAVE_DEGREE)[1:]
    coefficients, waves = levels @ curves.T, []
    for cycles in _CYCLES:
        angle = 2 * np.pi * cycles * np.arange(n) / n
        basis = np.linalg.qr(curves @ np.column_stack([np.sin(angle), np.cos(angle)]))[0]
        waves.append(share(coefficients @ basis, 2))
    gain = max(waves) - share(levels @ smooth_trends(n, 2).T, 4)
    is_clear = gain * n * independent_columns(levels) > chdtri(2, FALSE_ALARMS / len(_CYCLES))
    return bool(is_clear and max(waves) > _MOST_OF_CURVE * share(coefficients, _WAVE_DEGREE))


def has_straight_trend(values: np.ndarray) -> bool:
    """Return whether two columns follow a line down the rows, as sorting seldom makes them.

    Sorting by a normal variable would bend a column's ends outwards, in step with its slope.
    """
    n = values.shape[1]
    if n < _LEAST_TREND_ROWS:
        return False
    x, curves = np.nan_to_num(standardised(unit_range(values).clip(0, 1))), polynomials(n, _DEGREE)
    shares = (x @ curves[1:].T) ** 2 / n
    noise = np.maximum(1 - shares.sum(1), 0) / (n - _DEGREE)
    line, bends = shares[:, 0], shares[:, 1:].sum(1) - (_DEGREE - 1) * noise
    has_trend = (line > _LEAST_TREND) & (line > chdtri(1, FALSE_ALARMS / len(x)) * noise)
    if has_trend.sum() < 2 or bends[has_trend].sum() > _MOST_BEND * line[has_trend].sum():
        return False
    x, noise, score = x[has_trend], noise[has_trend], sorted_normal(n)
    bend = score / (score @ curves[1]) - curves[1]
    slopes, size = x @ curves[1], bend @ bend
    lacking = slopes @ (slopes * size - x @ bend)
    variance = n * slopes**2 @ noise + _BEND_VARIANCE * (slopes @ slopes) ** 2 / n
    return bool(lacking > _BEND_Z * (size * variance) ** 0.5)
