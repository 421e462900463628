"""The cosine features of ranks, on which the copula estimate and all its uses are built."""

from collections.abc import Sequence

import numpy as np

from .intervals import Intervals


def cosine_features(
    ranks: Intervals, modes: Sequence[int], amplitude: float | np.ndarray = 2**0.5
) -> np.ndarray:
    """The mean of φ_k(u) = √2 cos(πku) over each interval, with the modes k on a new first axis.

    Intervals whose ``width`` is None are points. A device has ``copula.moments.features``.
    """
    k = np.asarray(modes, ranks.midpoint.dtype).reshape((-1,) + (1,) * ranks.midpoint.ndim)
    values = amplitude * np.cos(np.pi * k * ranks.midpoint[None])
    return values if ranks.width is None else values * np.sinc(k * ranks.width[None] / 2)
