"""The cosine features of ranks, on which the copula estimate and all its uses are built."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.aliases import AnyArray
from .intervals import Intervals


class Trigonometry(NamedTuple):
    """The two elementary functions that a feature needs. A device has quicker ones than NumPy's."""

    cos_pi: Callable[[AnyArray, AnyArray], AnyArray]  # cos(πku), from k and u.
    times_sinc: Callable[[AnyArray, AnyArray], AnyArray]  # y sin(πx) / πx, from y and x.


_NUMPY = Trigonometry(lambda k, u: np.cos(np.pi * k * u), lambda y, x: y * np.sinc(x))


def cosine_features(
    ranks: Intervals,
    modes: Sequence[int],
    amplitude: float | np.ndarray = 2**0.5,
    functions: Trigonometry = _NUMPY,
) -> AnyArray:
    """The mean of φ_k(u) = √2 cos(πku) over each interval, with the modes k on a new first axis.

    Intervals whose ``width`` is None are points, which halves the work.
    """
    k = np.asarray(modes, ranks.midpoint.dtype).reshape((-1,) + (1,) * ranks.midpoint.ndim)
    values = amplitude * functions.cos_pi(k, ranks.midpoint[None])
    return (
        values if ranks.width is None else functions.times_sinc(values, k * ranks.width[None] / 2)
    )
