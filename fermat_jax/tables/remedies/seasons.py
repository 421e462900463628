"""Finding a season: a pattern that comes back after so many rows, all down the table."""

import numpy as np

from ..autocorrelation import lagged_products, unit_features
from .glance import Glance

# Adjusting costs a row for each place in the season, so it must come round so many times.
_LEAST_CYCLES = 8
_LONGEST = 400
# A season with this share of two columns' variance soon gives them an edge.
_LEAST_SHARE = 0.1
# So many standard errors tell it from the best of all the periods that were tried.
_CLEAR = 5
# Smooth noise reaches that now and then, so one more column must show it for so many in all.
_COLUMNS_PER_CHANCE = 10
# Multiples of a period fit as well as itself, so the first that is nearly the best is taken.
_NEARLY = 0.9
# A period that is not whole is found to within a cycle in so many lengths of the table.
_FINER = 32


def find_period(glance: Glance, places: np.ndarray, longest_run: int) -> float:
    """Return the period of a season in rows that stand at these ``places`` in time, or 0.

    A season's share of the variance is the autocorrelation at every multiple of its period, less
    that at the other lags. Smooth noise has that only at the first few. A season comes round
    within a run, so the course that all runs of an experiment share is none.
    """
    n = places.max() + 1
    levels = np.zeros((len(glance.columns), n), np.float32)
    levels[:, places] = glance.given(glance.table.covariates)[:, 0]
    periods = np.arange(2, min(n // _LEAST_CYCLES, _LONGEST) + 1)
    if len(levels) < 2 or not len(periods):
        return 0
    # What follows from the row before is taken out, or a slow drift would hide the season.
    memory = np.vecdot(levels[:, 1:], levels[:, :-1]).clip(0)
    fresh = unit_features((levels[:, 1:] - memory[:, None] * levels[:, :-1]) * n**0.5)
    lags = n // 2
    rho = lagged_products(fresh, lags) * n / (n - np.arange(1, lags + 1))
    near = rho[:, : n // 10]
    variance = (1 + 2 * np.vecdot(near, near)) / n
    totals = np.zeros(len(periods))
    for place, period in enumerate(periods.tolist()):
        cycles = rho[:, : lags // period * period].reshape(len(rho), -1, period)
        share = cycles[:, :, -1].mean(1) - cycles.mean((1, 2))
        error = np.sqrt(variance / cycles.shape[1])
        clearness = np.where(share > _LEAST_SHARE, share / error, 0)
        in_many = (clearness > _CLEAR).sum() >= 2 + len(levels) // _COLUMNS_PER_CHANCE
        if in_many or (clearness > 2 * _CLEAR).sum() >= 2:
            totals[place] = share[clearness > _CLEAR].sum()
    if not totals.any():
        return 0
    period = int(periods[np.argmax(totals > _NEARLY * totals.max())])
    if 2 * period > longest_run:
        return 0
    # A variable such as the month already accounts for it, and adjusting would leave it constant.
    values = glance.table.block(glance.columns)
    if (values[:, period:] == values[:, :-period]).all(1).any():
        return 0
    return _refined(fresh, period)


def _refined(levels: np.ndarray, period: int) -> float:
    """Return the period of the strongest wave instead, if that drifts against the whole one.

    A year of 52.18 weeks does, and adjusting for 52 would leave part of it in every column.
    """
    n = levels.shape[1]
    length = period * -(-_FINER * n // period)
    power = np.zeros(length // 2 + 1)
    for column in levels:
        power += np.abs(np.fft.rfft(column, length)) ** 2
    harmonics = np.arange(length // period, len(power), length // period)
    whole = harmonics[power[harmonics].argmax()]
    near = power[whole - _FINER : whole + _FINER + 1]
    # Noise has a power of 1 in each column, whatever the frequency.
    if near.max() - power[whole] < _CLEAR + len(levels) ** 0.5:
        return period
    return length / (whole - _FINER + near.argmax())
