"""Signs that a table's rows are in the order of time, each with the advice that works for it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from ..._runtime.checks import is_silenced, listed, warn
from ..._runtime.columns import batches, standardised, unit_range
from ..._runtime.threads import serial_blas
from ...copula.intervals import MISSING, rank_intervals
from ..base import Table
from ..series import RUN, with_clock
from .sorting import find_sorting

# Evenly spaced columns and one stretch of rows are examined, so that the checks cost little.
_MOST_COLUMNS = 64
_MOST_ROWS = 2000
#: Below this, neither a trend nor a chance repeat can be told from dependence.
LEAST_ROWS = 20
# The chance that any one test fires on independent rows.
_FALSE_ALARMS = 0.001

# Neighbouring rows are compared with rows this far apart, which share any trend with them.
_FAR_LAG = 3
# The trend has one cosine for this many rows, up to a limit.
_ROWS_PER_COSINE = 25
_MOST_COSINES = 10
# In a table sorted by a measurement, other columns may follow it too closely for that trend. With
# this many rows the neighbours are near enough for it not to matter.
_LEAST_SORTED_ROWS = 500
# How much more far rows must differ than neighbours. An AR(1) series reaches it at 0.3, where
# the variance of a correlation is a fifth too large.
_LEAST_EXCESS = 0.4

# A season or a trend with this share of two columns' variance soon gives them an edge.
_LEAST_SHARE = 0.1
# A season has up to so many steps, as the weeks of a year do, and is seen so many times.
_LONGEST_SEASON, _LEAST_SEASONS = 53, 3
# A trend is straight if bends add less than this. Sorting by a normal variable gives 0.045.
_MOST_BEND = 0.015
# A normal sample's own bend has this variance over its rows, and is so far short once in 200.
_BEND_VARIANCE, _BEND_Z = 0.25, 2.6
# So many columns of labels are tried as runs. Rows of different runs differ this much more.
_MOST_LABELS, _LEAST_JUMP = 8, 3

_EDGES = "Unrelated columns will then get edges."


def examined_columns(table: Table) -> np.ndarray:
    """Choose evenly spaced columns that vary, or none if the table is too small to tell."""
    live = np.flatnonzero(~table.summary.uninformative)
    return (
        live[:: -(-len(live) // _MOST_COLUMNS)]
        if len(live) > 1 and table.n >= LEAST_ROWS
        else live[:0]
    )


def warn_of_unnamed_runs(table: Table) -> None:
    """Warn of a column that seems to label separate series, and is not named as the runs."""
    if not is_silenced() and (found := _unnamed_runs(table, examined_columns(table))):
        warn(_about_runs(found[0]))


def _about_runs(name: Hashable) -> str:
    return (
        f"{name!r} seems to hold separate series, and a step from one to the next is no step in "
        f"time. {_EDGES} Name it with runs={name!r}."
    )


def signs_of_series(table: Table, columns: np.ndarray, has_lags: bool) -> str:
    """Describe the first sign of a series that is found, with its advice, or return "".

    A table with a clock is known to be a series.
    """
    with serial_blas:
        found = _unnamed_runs(table, columns)
        if found and has_lags:
            return _about_runs(found[0])
        if found:
            by_run = replace(table.take_rows(slice(_MOST_ROWS)), clock=found[1])
            if signs := _signs(by_run, columns, f", runs={found[0]!r}", False, False):
                return signs
        return _signs(table, columns, "", has_lags, table.clock is None)


def _signs(table: Table, columns: np.ndarray, runs: str, has_lags: bool, may_differ: bool) -> str:
    """Look for a season, neighbours that are alike, a trend and a lagged link, in that order.

    ``runs`` is the argument to add to the advice, and ``may_differ`` says whether it may suggest
    taking differences.
    """
    live, clock = np.flatnonzero(~table.summary.uninformative), with_clock(table).clock
    first = with_clock(table).take_rows(np.argsort(np.asarray(clock))[:_MOST_ROWS])
    run, step = np.divmod(np.asarray(first.clock), RUN)
    sorting = find_sorting(first, [live[part] for part in batches(len(live), table.n)])
    columns = np.setdiff1d(columns, [*sorting.keys, *table.unordered])
    if len(columns) < 2 or (sorting.by_measurement and table.n < _LEAST_SORTED_ROWS):
        return ""
    values, facts = first.block(columns), _facts(first)
    x = _detrended_ranks(values)

    def named(which: np.ndarray) -> str:
        return f"in {listed((table.names[k] for k in columns[which]), 3)} of the columns examined"

    period, shares = _season(x, step)
    if period:
        # A month, or a sex that alternates, accounts for it as a covariate or as a variable.
        known = [values, facts, first.block(np.array(sorted(table.unordered)[:_MOST_LABELS], int))]
        if _season(_given_labels(x, np.vstack(known), step % period), step)[0]:
            return (
                f"a pattern comes back every {period} rows, as a season does, "
                f"{named(np.argsort(-shares)[: np.sum(shares > _LEAST_SHARE)])}. {_EDGES} Add each "
                f"row's place in the season as a column, such as its number modulo {period}, and "
                "name that in covariates=."
            )
        x = x - _means(x, step % period)
    if has_lags:
        return ""

    group = sorting.group + run + _stretches(facts)
    lags = f"ConditionalKITE(lags={_FAR_LAG}{runs})"
    if len(alike := _alike(x, group, bool(len(sorting.keys)))):
        advice = f"Hold each column's past fixed with {lags}."
        changes = _detrended_ranks(np.diff(unit_range(values).clip(0, 1), prepend=np.nan))
        if may_differ and not len(_alike(changes, group, False)):
            advice = (
                f"Fit the differences between rows (frame.diff()), or the past too, with {lags}."
            )
        return (
            f"neighbouring rows are alike, as in a time series, {named(alike)}. {_EDGES} {advice}"
        )
    is_timed = any(abs(np.corrcoef(fact, step)[0, 1]) > 1 - _LEAST_SHARE for fact in facts)
    if not (is_timed or len(sorting.keys)) and len(trending := _trending(values, step)):
        return (
            f"there is a steady trend down the rows {named(trending)}. {_EDGES} Name the time, or "
            "a column of row numbers, in covariates=."
        )
    if found := _leading(np.nan_to_num(x), group):
        cause, effect = (table.names[k] for k in columns[found[:2]])
        return (
            f"{cause!r} goes with {effect!r} at lag {found[2]}, as in a time series. A graph "
            f"of single rows cannot show such links. Find them with {lags}."
        )
    return ""


def _facts(table: Table) -> np.ndarray:
    """Return the covariates that vary, scaled to [0, 1], as [covariate, row]."""
    if (covariates := table.covariates) is None:
        return np.empty((0, table.n))
    varying = np.flatnonzero(~covariates.summary.constant)
    return np.nan_to_num(unit_range(covariates.block(varying)).clip(0, 1))


def _unnamed_runs(table: Table, columns: np.ndarray) -> tuple[Hashable, np.ndarray] | None:
    """Find a column of labels within which each row is far closer to the one before.

    Return its name and the clock that it gives, or None.
    """
    if table.clock is not None or not len(columns):
        return None
    table = table.take_rows(slice(_MOST_ROWS))
    # Labels that are numbers mostly stand at one end of the table.
    own = np.unique([0, 1, table.d - 1, *sorted(table.unordered)]).clip(0, table.d - 1)
    parts = [part for part in (table.set_aside, table.covariates) if part]
    labels = [(part, k) for part in parts for k in range(part.d)] + [(table, k) for k in own]
    best, found, x = float(_LEAST_JUMP), None, None
    for part, k in labels[:_MOST_LABELS]:
        codes, levels = pd.factorize(part.block(np.array([k]))[0], use_na_sentinel=False)
        numbers = ~np.isin(columns, [*table.unordered, *[k] * (part is table)])
        if not 2 <= len(levels) <= table.n / _FAR_LAG or numbers.sum() < 2:
            continue
        x = _centred_ranks(table.block(columns)) if x is None else x
        order = np.argsort(codes, kind="stable")
        within = np.diff(x[:, order])[:, np.diff(codes[order]) == 0]
        across = np.diff(x)[:, np.diff(codes) != 0]
        jump = np.median(_ratio(_mean_square(across), _mean_square(within))[numbers])
        if jump > best:
            steps = pd.Series(codes).groupby(codes).cumcount().to_numpy()
            best, found = jump, (part.names[k], codes.astype(np.int64) * RUN + steps)
    return found


def _season(x: np.ndarray, step: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the period whose means differ most clearly, or 0, and their share of each variance."""
    x = np.nan_to_num(x)
    # What follows from the row before is taken out, or a slow series would seem to have seasons.
    memory = _ratio((x[:, 1:] * x[:, :-1]).sum(1), (x**2).sum(1))
    fresh = (x[:, 1:] - memory[:, None] * x[:, :-1]) * (step[1:] > 0)
    step = step[1:] - step.min()
    fresh /= np.sqrt(_mean_square(fresh))[:, None] + np.finfo(np.float32).tiny
    by_step = np.zeros((len(x) + 1, step.max() + _LONGEST_SEASON + 1), np.float32)
    for total, values in zip(by_step, [*fresh, None], strict=True):  # The last row counts them.
        total[:] = np.bincount(step, values, len(total))
    best, found = 1.0, (0, np.zeros(len(x)))
    for period in range(2, min(_LONGEST_SEASON, (step.max() + 1) // _LEAST_SEASONS) + 1):
        whole = by_step.shape[1] // period * period
        sums = np.einsum("ckp->cp", by_step[:, :whole].reshape(len(by_step), -1, period))
        chi2 = (sums[:-1] ** 2 / np.maximum(sums[-1], 1)).sum(1)
        shares = (chi2 - period + 1) / len(step)
        # It takes two columns, which may be all but copies.
        clear = np.sort(chi2)[-2] / chdtri(period - 1, _FALSE_ALARMS / _LONGEST_SEASON / len(x))
        if clear > best and np.sort(shares)[-2] > _LEAST_SHARE:
            best, found = clear, (period, shares)
    return found


def _given_labels(x: np.ndarray, block: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Subtract the means by the column of few values that follows the phase most closely."""
    codes = np.array([pd.factorize(column)[0] for column in block])
    codes = codes[codes.max(1) < min(_LONGEST_SEASON, len(phase) / _LEAST_SEASONS)]
    if not len(codes):
        return x
    return x - _means(x, codes[_ratio(_means(codes, phase).var(1), codes.var(1)).argmax()])


def _means(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Replace each value by its column's mean over the rows with the same label."""
    return pd.DataFrame(x.T).groupby(labels).transform("mean").to_numpy().T


def _alike(x: np.ndarray, group: np.ndarray, is_sorted: bool) -> np.ndarray:
    """Return the columns whose neighbouring rows are alike beyond a trend, the clearest first."""
    has_values = ~np.isnan(x).all(0)
    x, group = x[:, has_values], group[has_values]
    lags = np.stack([x[:, _FAR_LAG:], x[:, _FAR_LAG - 1 : -1], x[:, :-_FAR_LAG]])
    is_used = ~np.isnan(lags).any(0) & (group[_FAR_LAG:] == group[:-_FAR_LAG])
    now, near, far = np.where(is_used, lags, 0)
    excess = _ratio(((now - far) ** 2).sum(1), ((now - near) ** 2).sum(1)) - 1
    # With independent rows these terms have mean 0 and are uncorrelated, whatever the columns are.
    terms = now * (near - far)
    z_by_column, z_together = _z_score(terms), _z_score(terms.sum(0))
    widespread = z_together > -ndtri(_FALSE_ALARMS) and np.median(excess) > _LEAST_EXCESS
    clear = (z_by_column > -ndtri(_FALSE_ALARMS / len(x))) & (excess > _LEAST_EXCESS)
    # A few columns may be exact functions of the one that the table is sorted by.
    some = clear.sum() >= 2 and not is_sorted
    flagged = np.flatnonzero(excess > _LEAST_EXCESS if widespread else clear & some)
    return flagged[np.argsort(-z_by_column[flagged], kind="stable")]


def _trending(values: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return the columns that follow a straight line, as sorting by a measurement seldom does."""
    if step.max() < 2 * _ROWS_PER_COSINE:
        return np.empty(0, int)
    x, time = np.nan_to_num(standardised(unit_range(values).clip(0, 1))), step / step.max()
    curves = np.linalg.qr(np.polynomial.legendre.legvander(2 * time - 1, _MOST_COSINES))[0]
    shares = (x @ curves[:, 1:]) ** 2 / len(step)
    noise = np.maximum(1 - shares.sum(1), 0) / (len(step) - _MOST_COSINES)
    line, bends = shares[:, 0], shares[:, 1:].sum(1) - (_MOST_COSINES - 1) * noise
    is_clear = (line > _LEAST_SHARE) & (line > chdtri(1, _FALSE_ALARMS / len(x)) * noise)
    found = np.flatnonzero(is_clear)
    is_straight = len(found) > 1 and bends[found].sum() < _MOST_BEND * line[found].sum()
    if is_straight and _lacks_bend(x[found], noise[found], curves[:, 1], step):
        return found[np.argsort(-line[found])]
    return found[:0]


def _lacks_bend(x: np.ndarray, noise: np.ndarray, line: np.ndarray, step: np.ndarray) -> bool:
    """Return whether the trends are straighter than sorting by a normal variable makes them.

    That would bend a column's ends outwards, in step with its slope.
    """
    n, bend = len(step), ndtri((step + 0.5) / (step.max() + 1))
    bend = bend / (bend @ line) - line
    slopes, size = x @ line, bend @ bend
    lacking = slopes @ (slopes * size - x @ bend)
    variance = n * slopes**2 @ noise + _BEND_VARIANCE * (slopes @ slopes) ** 2 / n
    return lacking > _BEND_Z * (size * variance) ** 0.5


def _leading(x: np.ndarray, group: np.ndarray) -> list[int]:
    """Find a column that goes with another's later value more than with its earlier one.

    Return the two columns and the lag, or an empty list. No sorting gives such a pair, since it
    would be the same with the rows reversed.
    """
    x, best, found = x.astype(np.float32), -ndtri(_FALSE_ALARMS / _FAR_LAG / len(x) ** 2), []
    for lag in range(1, _FAR_LAG + 1):
        then, now = x[:, :-lag] * (group[lag:] == group[:-lag]), x[:, lag:]
        sums, squares = then @ now.T, then**2 @ (now**2).T
        z = _ratio(np.abs(sums) - np.abs(sums.T), np.sqrt(squares + squares.T))
        if z.max() > best:
            best, found = z.max(), [*map(int, np.unravel_index(z.argmax(), z.shape)), lag]
    return found


def _stretches(facts: np.ndarray) -> np.ndarray:
    """Number the rows so that the number changes with any covariate whose levels stay together."""
    runs = (np.diff(facts, prepend=facts[:, :1]) != 0).cumsum(1)
    levels = np.array([len(np.unique(fact)) for fact in facts], int)
    return runs[(runs[:, -1] < levels) & (2 * levels <= facts.shape[1])].sum(0)


def _centred_ranks(block: np.ndarray) -> np.ndarray:
    """Return ranks from -½ to ½, with NaN for a missing value."""
    midpoint = rank_intervals(block).midpoint
    return np.where(midpoint == MISSING, np.nan, midpoint - 0.5)


def _detrended_ranks(block: np.ndarray) -> np.ndarray:
    """Return the centred ranks less a smooth trend down the rows, with NaN for a missing value."""
    n, centred = block.shape[1], _centred_ranks(block)
    waves = np.arange(1, min(n // _ROWS_PER_COSINE + 1, _MOST_COSINES) + 1)
    cosines = np.sqrt(2 / n) * np.cos(np.pi * np.outer(waves, np.arange(n) + 0.5) / n)
    return centred - np.nan_to_num(centred) @ cosines.T @ cosines


def _mean_square(x: np.ndarray) -> np.ndarray:
    return _ratio(np.nansum(x**2, 1), (~np.isnan(x)).sum(1))


def _z_score(terms: np.ndarray) -> np.ndarray:
    """Return Σ t / √Σ t² over the last axis, for uncorrelated terms with a mean of 0."""
    return _ratio(terms.sum(-1), np.sqrt((terms**2).sum(-1)))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Divide, with a tiny number in place of a denominator of 0."""
    return above / np.maximum(below, np.finfo(np.float32).tiny)
