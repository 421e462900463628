"""A series: each row's time, the rows before it, and the changes from row to row.

A *run* is one subject or experiment. A row's *clock* is its run's number times ``RUN``, plus its
step within that run.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .base import MIN_ROWS, Table
from .convert import side_by_side
from .foreign import without_annotations
from .text import as_name
from .totals import numeric_columns

#: Each run's clock starts at a multiple of this, which no run's length and no lag reaches.
RUN = 2**32
# A block of time loses its first rows to the lags, and so at most this small a share.
_LAGS_PER_BLOCK = 5
# A long running sum is off by up to this share of its size.
_SUMS_ERROR = 1e-12
# Beyond this size and its inverse, scaling by powers of ten could overflow.
_SMALLEST = 1e-200


def clock_of(labels: pd.Series) -> np.ndarray:
    """Return each row's clock, from the label of its run.

    A run's rows are in the order of time. Runs are numbered by their names, however they
    interleave.
    """
    codes, levels = pd.factorize(labels)
    names = np.array([as_name(level) for level in levels] + [""])  # The last is for code -1.
    if (is_blank := (names == "")[codes]).any():
        raise ValueError(
            f"{is_blank.sum():,} rows have no run, such as row {is_blank.argmax() + 1:,}. Give "
            "each its run, or leave them out."
        )
    return clock_of_codes(np.unique(names[:-1], return_inverse=True)[1][codes])


def clock_of_codes(runs: np.ndarray) -> np.ndarray:
    """Return each row's clock, from the number of its run."""
    return runs.astype(np.int64) * RUN + pd.Series(runs).groupby(runs).cumcount().to_numpy()


def with_clock(table: Table) -> Table:
    """Return the table with a clock. If it has none, all its rows are one run."""
    return table if table.clock is not None else replace(table, clock=np.arange(table.n))


def places_in_time(table: Table) -> np.ndarray:
    """Return each row's place once the runs are put end to end. Absent rows keep theirs."""
    run, step = np.divmod(cast(np.ndarray, with_clock(table).clock), RUN)
    lengths = np.zeros(run.max() + 1, int)
    np.maximum.at(lengths, run, step + 1)
    return (lengths.cumsum() - lengths)[run] + step


def earlier_rows(table: Table, steps: int) -> np.ndarray:
    """Return for each row the one so many steps before it in its run, or -1."""
    clock = pd.Index(with_clock(table).clock)
    return clock.get_indexer(clock - steps)


def blocks_of_time(table: Table, lags: int) -> np.ndarray:
    """Number each row's block for resampling, in the order of time. A short run is one block.

    Blocks of about √n rows are many, and yet outlast most series' memory.
    """
    length = max(table.n**0.5, _LAGS_PER_BLOCK * lags)
    run, step = np.divmod(cast(np.ndarray, with_clock(table).clock), RUN)
    steps = pd.Series(step).groupby(run).transform("max").to_numpy() + 1
    blocks_in_run = np.maximum(np.round(steps / length), 1).astype(int)
    block = step * blocks_in_run // steps
    return np.unique(run * RUN + block, return_inverse=True)[1]


def differenced(table: Table, source: TableLike = None) -> Table:
    """Subtract from each row the one before it, and leave out the rows that have none.

    Categories stay as they are, as do the booleans of the frame ``source``. A numeric covariate
    counts both as it is and by its change: a market's level moves the levels of prices, but a month
    or a dose sets their changes.
    """
    before = earlier_rows(table, 1)
    rows = np.flatnonzero(before >= 0)
    if len(rows) < MIN_ROWS <= table.n:
        raise ValueError(
            f"Only {len(rows)} rows follow another in their run, which is too few for differences. "
            "A run is one subject or one experiment, with a row for each time."
        )
    later = with_clock(table).take_rows(rows)
    values = table.block(np.arange(table.d)).T
    values = values.astype(np.result_type(float, values.dtype))
    dtypes = dict(getattr(without_annotations(source), "dtypes", {}))
    flags = {name for name, dtype in dtypes.items() if dtype.kind == "b"}
    numbers = [k for k in numeric_columns(table) if table.names[k] not in flags]
    changed = values[rows]
    with np.errstate(invalid="ignore"):  # The change between two infinite values is missing.
        changed[:, numbers] -= values[np.ix_(before[rows], numbers)]
    changed[:, numbers] = _as_written(changed[:, numbers], values[:, numbers], table.values.dtype)
    if table.covariates is not None and later.covariates is not None:
        changes = differenced(replace(table.covariates, clock=table.clock), source)
        varying = np.intersect1d(
            numeric_columns(changes), np.flatnonzero(~changes.summary.constant)
        )
        if len(varying):
            names: list[Hashable] = [f"the change in {changes.names[k]}" for k in varying]
            changes = replace(changes.take_columns(varying), names=names)
            later = replace(later, covariates=side_by_side(later.covariates, changes))
    return replace(later, values=changed)


def _as_written(changes: np.ndarray, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round each column's changes to the decimals of its values, so that equal steps stay tied.

    In binary, 10.3 - 10.2 is not 0.3 - 0.2. That error follows the level, which columns may share.
    """
    finite = np.where(np.isfinite(values), values, 0)
    size = np.abs(finite).max(0, initial=np.finfo(float).tiny)
    tolerance = size * max(np.finfo(np.result_type(np.float32, dtype)).eps, _SUMS_ERROR)
    is_open = (finite != finite.round()).any(0) & (size > _SMALLEST) & (size < 1 / _SMALLEST)
    scale = 10.0 ** -np.ceil(np.log10(size.clip(_SMALLEST)))
    while len(columns := np.flatnonzero(is_open)):
        scale[columns] *= 10
        scaled = finite[:, columns] * scale[columns]
        is_written = np.abs(scaled - scaled.round()).max(0) <= (tolerance * scale)[columns]
        done = columns[is_written]
        changes[:, done] = (changes[:, done] * scale[done]).round() / scale[done]
        is_open[done] = False
    return changes
