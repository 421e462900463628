"""Calling the device's steps on padded arrays, so that tables of nearby shapes share programs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from .._devices import current_batching
from .._numerics import power_above, power_below
from .._traces import call_traced
from ..metrics.base import pad_rows
from . import regression

# A node's partners are padded to a multiple of this, and so are the columns of a small table.
_PARTNERS_STEP = 24
_FEWEST_NODES = 16
# Above this, the columns are padded to a multiple of it and not to a power of two.
_COLUMNS_STEP = 4096
# A slope with so small a prior variance has no effect on the others.
_NO_VARIANCE = 1e-12


def padded_columns(columns: np.ndarray, fill: float) -> np.ndarray:
    """One row for each of a table's columns, with ``fill`` for the samples and columns added."""
    d = len(columns)
    size = min(max(_FEWEST_NODES, power_above(d)), d + -d % _COLUMNS_STEP)
    return np.pad(pad_rows(columns, fill), ((0, size - d), (0, 0)), constant_values=fill)


def in_batches(function: Callable, size: int, *arrays: np.ndarray) -> Any:
    """``function`` over the first axis of the arrays, always on ``size`` entries."""
    count, found = len(arrays[0]), []
    for start in range(0, count, size):
        batch = (np.resize(a[start : start + size], (size, *a.shape[1:])) for a in arrays)
        found.append(function(*batch))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *jax.device_get(found))


def batch_size(values_each: int, count: int) -> int:
    most = power_below(4 * current_batching().values / values_each)
    return min(most, max(_FEWEST_NODES, power_above(count)))


def local_correlations(z: jax.Array, groups: np.ndarray, gaps: bool) -> np.ndarray:
    width = groups.shape[1]
    groups = np.pad(groups, ((0, 0), (0, -(width - 1) % (2 * _PARTNERS_STEP))))
    size = batch_size(groups.shape[1] * z.shape[1], len(groups))
    found = in_batches(
        partial(call_traced, regression.local_correlations, z, gaps=gaps), size, groups
    )
    return found[:, :width, :width]


def positive_definite(correlations: np.ndarray) -> np.ndarray:
    width, padded = correlations.shape[1], _with_unrelated(correlations)
    size = batch_size(padded[0].size, len(padded))
    return in_batches(partial(call_traced, regression.positive_definite), size, padded)[
        :, :width, :width
    ]


def regress(correlations: np.ndarray, variances: np.ndarray, noise: np.ndarray, n: Any) -> tuple:
    width, padded = variances.shape[1], _with_unrelated(correlations)
    variances = np.pad(
        variances, ((0, 0), (0, -width % _PARTNERS_STEP)), constant_values=_NO_VARIANCE
    )
    size = batch_size(padded[0].size, len(padded))
    z, slopes, noise = in_batches(
        lambda *batch: call_traced(regression.regress, *batch, n), size, padded, variances, noise
    )
    return z[:, :width], slopes[:, :width], noise


def _with_unrelated(correlations: np.ndarray) -> np.ndarray:
    """Each node's matrix, with further partners that correlate with nothing."""
    nodes, width, _ = correlations.shape
    if not (added := -(width - 1) % _PARTNERS_STEP):
        return correlations
    padded = np.tile(np.eye(width + added, dtype=correlations.dtype), (nodes, 1, 1))
    padded[:, :width, :width] = correlations
    return padded
