"""A series as a table whose columns include its own past, with each variable's own held fixed.

Of d variables, node k d + v is variable v at lag k. Each node has two forms. Its *level* is its
features. Its *innovation* is what its own past leaves of those, which for a price is its return.
A missing value's level is the last one that was seen, and its innovation is 0.

A variable's own past is its last values and a fading mean of all its earlier ones. That mean stands
for the run's own level, and unlike the whole run's it knows nothing of the future (Nickell 1981).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.devices import padded_length
from .._runtime.threads import map_on_cores
from ..copula.intervals import MISSING
from ..tables.adjust.design import Projection
from ..tables.ranks import Ranks
from ..tables.series import RUN
from .features import Blocks, Features, of_numbers, orthonormal
from .local import padded_nodes
from .model import Model

# A direction of a variable's own past with less variance than this is only rounding.
_COLLINEAR = 1e-9


class Steps(NamedTuple):
    """Of rows that are in the order of their clock."""

    present: np.ndarray  # The rows that have all their lags.
    starts: np.ndarray  # By row: the first of its run.
    lags: int

    @classmethod
    def of(cls, clock: np.ndarray, lags: int) -> "Steps":
        present = lags + np.flatnonzero(clock[lags:] - clock[: max(len(clock) - lags, 0)] == lags)
        return cls(present, np.searchsorted(clock, clock - clock % RUN), lags)


class Past(NamedTuple):
    """``stack`` is [form, lag, variable, feature, row], padded. The third form is the own past."""

    stack: np.ndarray
    d: int
    n: int
    free: np.ndarray  # By variable: its rows, less the degrees of freedom of its own past.
    predictable: np.ndarray  # By variable: the share of its variance that its own past explains.

    def places(self, form: int, nodes: np.ndarray) -> np.ndarray:
        """Among the stack's blocks."""
        (lag, variable), (_, lags, width) = np.divmod(nodes, self.d), self.stack.shape[:3]
        return (form * lags + lag) * width + variable


def past_bytes(d: int, size: int, steps: Steps) -> int:
    """The stack, on the host and on the device."""
    return 2 * 4 * 3 * (steps.lags + 1) * padded_nodes(d) * size * len(steps.present)


def past_of(blocks: Blocks, ranks: Ranks, steps: Steps, basis: np.ndarray, model: Model) -> Past:
    """``basis`` has the covariates' orthonormal functions on the present rows, and spans 1."""
    (d, size, _), (present, starts, lags) = blocks.values.shape, steps
    n, rows, (free, predictable) = len(present), np.arange(ranks.n), np.zeros((2, d))
    stack = np.zeros((3, lags + 1, padded_nodes(d), size, padded_length(n)), np.float32)
    shifted = present - np.arange(lags + 1)[:, None]

    def enter(part: slice) -> None:
        seen = np.unpackbits(ranks.seen[part], 1, ranks.n).view(bool)
        last = np.maximum.accumulate(np.where(seen, rows, -1), 1)
        is_known = last >= starts
        values = np.take_along_axis(blocks.values[part], last[:, None], 2) * is_known[:, None]
        means = _fading_means(values, rows - starts, 1 - 1 / model.memory)
        levels = values[:, :, shifted].transpose(2, 1, 0, 3)  # [lag, feature, variable, row]

        is_used = seen[:, present] & is_known[:, present - 1]
        own = np.vstack([levels, means[None, :, :, present - 1].swapaxes(1, 2)]) * is_used
        own = (own - Projection(basis, is_used)(own)).transpose(2, 0, 1, 3)
        held = _spanning(own[:, 1:].reshape(len(own), -1, n))
        slopes = own[:, 0] @ held.mT
        left = own[:, 0] - slopes @ held
        if len(basis) > 1:
            # The curves of a sum are no sum of curves, so the fitted score's are held fixed too.
            fitted = ndtr((levels[0, 0] - left[:, 0]) * np.sqrt(seen.sum(1, keepdims=True)))
            bends = of_numbers(np.where(is_used, fitted, MISSING), basis, model)[:, 1:]
            bends = _spanning(bends - bends @ held.mT @ held)
            left -= left @ bends.mT @ bends
        innovations = np.zeros_like(values)
        innovations[:, :, present] = left
        predictable[part] = (slopes[:, 0] ** 2).sum(1) / ((own[:, 0, 0] ** 2).sum(1) + _COLLINEAR)
        free[part] = is_used.sum(1) * (1 - (len(basis) - 1) / n) - held.any(2).sum(1)

        into = stack[:, :, :d, :, :n]
        for form, x in enumerate((levels, innovations[:, :, shifted].transpose(2, 1, 0, 3))):
            x = (x - x @ basis.T @ basis).swapaxes(1, 2).reshape(-1, size, n)
            into[form, :, part] = orthonormal(x, model).reshape(lags + 1, -1, size, n)
        into[1, 0, part] *= is_used[:, None]
        into[2, :, part] = held.reshape(-1, lags + 1, size, n).swapaxes(0, 1)

    map_on_cores(enter, batches(d, ranks.n * (lags + 1), CACHED_CELLS))
    return Past(stack, d, n, free.clip(0), predictable)


def _fading_means(values: np.ndarray, ages: np.ndarray, decay: float) -> np.ndarray:
    """Of each run so far, in which a value k steps back has the weight decayᵏ."""
    sums, reach = values.astype(float), 1
    while reach <= ages.max() and decay**reach > _COLLINEAR:  # Each pass doubles the reach.
        sums[..., reach:] += decay**reach * sums[..., :-reach] * (ages[reach:] >= reach)
        reach *= 2
    return sums * (1 - decay) / (1 - decay ** (ages + 1))


def _spanning(features: np.ndarray) -> np.ndarray:
    """Orthonormal ones with the same span, or 0. A slow series' lags need double precision."""
    variances, vectors = np.linalg.eigh(features @ features.mT)
    scales = np.where(variances > _COLLINEAR, variances, np.inf) ** -0.5
    return (vectors * scales[:, None]).mT @ features


def lagged_guides(features: Features, lags: int, k: int, model: Model) -> list[np.ndarray]:
    """The features that go best with a category's, earlier or later, moved into step with them."""
    if features.sizes[k] <= model.contrasts + 1:  # It keeps all its contrasts.
        return []
    shifts = np.arange(-lags, lags + 1)
    crosses = (np.roll(features.of(k), shift, 1) @ features.values.T for shift in shifts)
    shared = np.stack([np.bincount(features.columns, (cross**2).sum(0)) for cross in crosses])
    shared[lags, k] = 0
    best = np.argsort(-shared.ravel(), kind="stable")[: model.contrast_guides]
    places, columns = np.unravel_index(best, shared.shape)
    return [np.roll(features.of(v), -s, 1) for s, v in zip(shifts[places], columns, strict=True)]
