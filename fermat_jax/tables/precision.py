"""Changing the type of numbers without merging any of them."""

from collections.abc import Sequence

import numpy as np

EXACT_INTEGERS = 2**53


def lossless_dtype(arrays: Sequence[np.ndarray]) -> np.dtype:
    """The float type for :func:`as_floats` to put these arrays in."""
    if any(map(_has_long_integers, arrays)):
        return np.dtype(np.longdouble)
    return np.result_type(np.float32, *{array.dtype for array in arrays})


def _has_long_integers(array: np.ndarray) -> bool:
    whole = array.dtype.kind in "iu" and array.size > 0
    return whole and max(int(array.max()), -int(array.min())) > EXACT_INTEGERS


def as_floats(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The values as floats, in which distinct integers stay distinct and in order.

    On Windows and Apple silicon ``longdouble`` is only float64. Integers that it would merge then
    take consecutive floats.
    """
    if dtype.itemsize > 8 or not _has_long_integers(array):
        return array.astype(dtype, copy=False)
    distinct, places = np.unique(array, return_inverse=True)
    # The bits of a positive float count up with its value, so neighbours differ by 1.
    bits = np.abs(distinct.astype(np.float64)).view(np.int64)
    counted = np.where(distinct < 0, -bits, bits)
    steps = np.arange(len(distinct))
    counted = np.maximum.accumulate(counted - steps) + steps
    return (np.sign(counted) * np.abs(counted).view(np.float64))[places].reshape(array.shape)


def unit_range(block: np.ndarray) -> np.ndarray:
    """Each row moved and scaled onto [0, 1] at its own precision, keeping NaN."""
    if block.dtype.kind in "iu":  # Subtracting first is exact, even where it wraps around.
        block = block.astype(np.uint64) - block.min(1, keepdims=True).astype(np.uint64)
    block = block.astype(np.result_type(np.float64, block.dtype))
    low, high = np.fmin.reduce(block, 1)[:, None] / 2, np.fmax.reduce(block, 1)[:, None] / 2
    return ((block / 2 - low) / np.where(high > low, high - low, 1)).astype(np.float64)
