"""Changing the type of numbers without merging any of them."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.checks import listed, warn
from .._runtime.columns import Matrix, dense_blocks

EXACT_INTEGERS = 2**53
# Rounding matters once its step is above this share of a column's standard deviation.
_COARSE_STEP = 0.01


def lossless_dtype(arrays: Sequence[np.ndarray]) -> np.dtype:
    """Return the float type in which :func:`as_floats` keeps the values of all these arrays."""
    if any(map(_has_long_integers, arrays)):
        return np.dtype(np.longdouble)
    return np.result_type(np.float32, *{array.dtype for array in arrays})


def _has_long_integers(array: np.ndarray) -> bool:
    whole = array.dtype.kind in "iu" and array.size > 0
    return whole and max(int(array.max()), -int(array.min())) > EXACT_INTEGERS


def as_floats(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the values as floats, in which distinct integers stay distinct and in order.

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


def warn_of_rounding(
    values: Matrix, names: Sequence[Hashable], dtype: DTypeLike, user: str
) -> None:
    """Warn of columns whose differences ``dtype`` rounds away. ``user`` names what works in it."""
    is_coarse = np.concatenate(
        [_too_coarse(block, np.dtype(dtype)) for block in dense_blocks(values)]
    )
    if is_coarse.any():
        warn(
            f"{user} works in {dtype}, which rounds away the differences within "
            f"{listed(names[k] for k in np.flatnonzero(is_coarse).tolist())}. Subtract a "
            "typical value from each column and scale it to about 1."
        )


def _too_coarse(block: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return which rows vary, but by too little for their size or outside ``dtype``'s range."""
    finite = np.ma.masked_invalid(block.astype(np.result_type(np.float64, block.dtype)))
    size, limits = np.abs(finite).max(1), np.finfo(dtype)
    relative_spread = (finite / size[:, None]).std(1)
    # Most measures of dependence square the values.
    out_of_range = (size > np.sqrt(limits.max)) | (size < np.sqrt(limits.tiny))
    varies = np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1)
    return varies & (out_of_range | (limits.eps > _COARSE_STEP * relative_spread)).filled(False)
