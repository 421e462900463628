"""Ranks of host data, taken at the data's own precision, and Spearman's correlation."""

import numpy as np
from scipy.special import ndtri

from .table import Table

MISSING = -1.0


def rank_intervals(block: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the midpoint and width of the part of [0, 1] that its tied group covers.

    Each row of ``block`` is ranked among its observed values. An untied cell has width 0, and a
    missing one has the midpoint ``MISSING``.
    """
    n = block.shape[1]
    order = np.argsort(block, axis=1)
    ordered = np.take_along_axis(block, order, 1)
    missing = np.isnan(ordered)
    observed = np.maximum(n - missing.sum(1, keepdims=True), 1)
    differs = ordered[:, 1:] != ordered[:, :-1]
    low = high = np.arange(n, dtype=np.int32)[None, :]
    midpoint, width = np.empty(block.shape, dtype), np.zeros(block.shape, dtype)
    if not differs.all():
        edge = np.ones((len(block), 1), bool)
        low = np.maximum.accumulate(np.where(np.hstack([edge, differs]), low, 0), 1)
        high = np.where(np.hstack([differs, edge]), high, n)
        high = np.minimum.accumulate(high[:, ::-1], 1)[:, ::-1]
        np.put_along_axis(width, order, (high - low + 1) * (high > low) / observed, 1)
    np.put_along_axis(
        midpoint, order, np.where(missing, MISSING, (low + high + 1) / 2 / observed), 1
    )
    return midpoint, width


def normal_scores(block: np.ndarray) -> np.ndarray:
    """Φ⁻¹ of each row's midranks, with NaN where missing."""
    return ndtri(rank_intervals(block, np.dtype(np.float64))[0])


def standardised(block: np.ndarray) -> np.ndarray:
    """In place, each row with mean 0 and variance 1 over its observed cells, or all 0."""
    count = np.maximum((~np.isnan(block)).sum(1, keepdims=True), 1)
    block -= np.nansum(block, 1, keepdims=True) / count
    block /= np.maximum(np.sqrt(np.nansum(block**2, 1, keepdims=True) / count), 1e-30)
    return block


def spearman(table: Table, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The rank correlation of each listed pair on its shared rows; NaN for unordered text."""
    result = np.empty(len(i))
    used, places = np.unique(np.stack([i, j]), return_inverse=True)
    if not table.has_gaps and len(used) * table.n <= 2**26:
        scores = np.empty((len(used), table.n), np.float32)
        for part in table.batches(len(used)):
            scores[part] = _unit_ranks(table.block(used[part]))
        left, right = places.reshape(2, -1)
        if len(i) > len(used) ** 2 / 8:
            result[:] = (scores @ scores.T)[left, right]
        else:
            for part in table.batches(len(i)):
                result[part] = (scores[left[part]] * scores[right[part]]).sum(1)
    else:
        for part in table.batches(len(i)):
            a, b = table.block(i[part]), table.block(j[part])
            if table.has_gaps:
                gaps = np.isnan(a) | np.isnan(b)
                a[gaps] = b[gaps] = np.nan
            result[part] = (_unit_ranks(a) * _unit_ranks(b)).sum(1)
    unordered = list(table.unordered)
    return np.where(np.isin(i, unordered) | np.isin(j, unordered), np.nan, result.clip(-1, 1))


def _unit_ranks(block: np.ndarray) -> np.ndarray:
    midpoint = rank_intervals(block, np.dtype(np.float64))[0]
    centred = np.where(midpoint == MISSING, 0, midpoint - 0.5)
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(1, keepdims=True))
