"""A series as a table whose columns include its own past, with each variable's own held fixed.

Of d variables, node k d + v is variable v at lag k. Each node has two forms. Its *level* is its
features. Its *innovation* is what its own past leaves of those, which for a price is its return.
A missing value's level is the last one that was seen, and its innovation is 0.

A variable's *own past* is its last values and a fading mean of all its earlier ones. That mean
stands for the run's own level, and unlike the whole run's it knows nothing of the future (Nickell
1981).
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
from .features import FeatureBlocks, Features, numeric_features
from .local import padded_nodes
from .model import Model
from .orthonormal import orthonormal, spanning

#: The places on the first axis of ``Past.stack``.
LEVEL, INNOVATION, OWN_PAST = range(3)

# A direction of a variable's own past with less variance than this is only rounding. It is so
# small, and in double precision, because a slow series' lags are nearly alike.
_COLLINEAR = 1e-9


class Steps(NamedTuple):
    """Where the rows of a series stand in their runs. The rows are in the order of their clock."""

    present: np.ndarray  # The rows that have all their lags. Only they are modelled.
    starts: np.ndarray  # By row: the first row of its run.
    lags: int  # The longest lag.

    @classmethod
    def of(cls, clock: np.ndarray, lags: int) -> "Steps":
        """Find the steps from a table's sorted ``clock``."""
        is_unbroken = clock[lags:] - clock[: max(len(clock) - lags, 0)] == lags
        return cls(
            present=lags + np.flatnonzero(is_unbroken),
            starts=np.searchsorted(clock, clock - clock % RUN),
            lags=lags,
        )


class Past(NamedTuple):
    """The blocks of every variable at every lag, on the present rows."""

    #: [form, lag, variable, feature, row], with the variables and the rows padded. The form
    #: ``OWN_PAST`` is an orthonormal basis, which is cut into blocks that belong to no one lag.
    stack: np.ndarray
    d: int  # The number of variables,
    n: int  # and of present rows, without the padding.
    free: np.ndarray  # By variable: its rows, less the degrees of freedom of its own past.
    predictable: np.ndarray  # By variable: the share of its variance that its own past explains.

    def places(self, form: int, nodes: np.ndarray) -> np.ndarray:
        """Return where these nodes' blocks are, once the stack's first three axes are joined."""
        lag, variable = np.divmod(nodes, self.d)
        _, lags, width = self.stack.shape[:3]
        return (form * lags + lag) * width + variable


def past_bytes(d: int, size: int, steps: Steps) -> int:
    """Return the memory that a stack with blocks of ``size`` takes, on the host and the device."""
    floats = 3 * (steps.lags + 1) * padded_nodes(d) * size * len(steps.present)
    return 2 * 4 * floats


def past_of(
    blocks: FeatureBlocks, ranks: Ranks, steps: Steps, basis: np.ndarray, model: Model
) -> Past:
    """Work out every variable's levels, innovations and own past, from its block on all rows.

    ``basis`` has the covariates' orthonormal functions on the present rows, and spans the constant.
    """
    d, size, _ = blocks.values.shape
    present, lags = steps.present, steps.lags
    n = len(present)
    rows = np.arange(ranks.n)
    stack = np.zeros((3, lags + 1, padded_nodes(d), size, padded_length(n)), np.float32)
    unpadded = stack[:, :, :d, :, :n]
    free, predictable = np.zeros((2, d))
    rows_by_lag = present - np.arange(lags + 1)[:, None]

    def at_each_lag(values: np.ndarray) -> np.ndarray:
        """Turn [variable, feature, row] into [lag, feature, variable, present row]."""
        return values[:, :, rows_by_lag].transpose(2, 1, 0, 3)

    def as_blocks(by_lag: np.ndarray) -> np.ndarray:
        """Take the covariates out of that, and make it orthonormal blocks as in the stack."""
        adjusted = (by_lag - by_lag @ basis.T @ basis).swapaxes(1, 2).reshape(-1, size, n)
        return orthonormal(adjusted, model).reshape(lags + 1, -1, size, n)

    def fill(part: slice) -> None:
        # A gap takes the last value that its run has seen, or 0 if there is none yet.
        seen = np.unpackbits(ranks.seen[part], 1, ranks.n).view(bool)
        last_seen = np.maximum.accumulate(np.where(seen, rows, -1), 1)
        is_known = last_seen >= steps.starts
        values = np.take_along_axis(blocks.values[part], last_seen[:, None], 2) * is_known[:, None]
        levels = at_each_lag(values)
        means = _fading_means(values, rows - steps.starts, 1 - 1 / model.memory)

        # The history is [variable, block, feature, row]: the present, the lags and the fading mean.
        is_used = seen[:, present] & is_known[:, present - 1]
        history = np.vstack([levels, means[None, :, :, present - 1].swapaxes(1, 2)]) * is_used
        history = (history - Projection(basis, is_used)(history)).transpose(2, 0, 1, 3)
        now = history[:, 0]
        own_past = spanning(history[:, 1:].reshape(len(history), -1, n), _COLLINEAR)
        slopes = now @ own_past.mT
        residuals = now - slopes @ own_past
        if len(basis) > 1:
            # The curves of a sum are no sum of curves, so the fitted score's are held fixed too.
            fitted = ndtr((levels[0, 0] - residuals[:, 0]) * np.sqrt(seen.sum(1, keepdims=True)))
            bends = numeric_features(np.where(is_used, fitted, MISSING), basis, model)[:, 1:]
            bends = spanning(bends - bends @ own_past.mT @ own_past, _COLLINEAR)
            residuals -= residuals @ bends.mT @ bends
        innovations = np.zeros_like(values)
        innovations[:, :, present] = residuals

        predictable[part] = (slopes[:, 0] ** 2).sum(1) / ((now[:, 0] ** 2).sum(1) + _COLLINEAR)
        free[part] = is_used.sum(1) * (1 - (len(basis) - 1) / n) - own_past.any(2).sum(1)
        unpadded[LEVEL, :, part] = as_blocks(levels)
        unpadded[INNOVATION, :, part] = as_blocks(at_each_lag(innovations))
        unpadded[INNOVATION, 0, part] *= is_used[:, None]
        unpadded[OWN_PAST, :, part] = own_past.reshape(-1, lags + 1, size, n).swapaxes(0, 1)

    map_on_cores(fill, batches(d, ranks.n * (lags + 1), CACHED_CELLS))
    return Past(stack=stack, d=d, n=n, free=free.clip(0), predictable=predictable)


def _fading_means(values: np.ndarray, ages: np.ndarray, decay: float) -> np.ndarray:
    """Return each run's mean so far, in which a value k steps back has the weight decayᵏ.

    The rows are on the last axis, and ``ages`` counts each row's steps from the start of its run.
    """
    sums = values.astype(float)
    reach = 1
    while reach <= ages.max() and decay**reach > _COLLINEAR:  # Each pass doubles the reach.
        sums[..., reach:] += decay**reach * sums[..., :-reach] * (ages[reach:] >= reach)
        reach *= 2
    return sums * (1 - decay) / (1 - decay ** (ages + 1))


def lagged_guides(features: Features, lags: int, k: int, model: Model) -> list[np.ndarray]:
    """Return the guides by which :func:`blocks_of` chooses the contrasts of category k in a series.

    They are the columns that go best with it, earlier or later, moved into step with it.
    """
    if features.sizes[k] <= model.contrasts + 1:  # It keeps all its contrasts.
        return []
    shifts = np.arange(-lags, lags + 1)
    crosses = (np.roll(features.of(k), shift, 1) @ features.values.T for shift in shifts)
    shared = np.stack([np.bincount(features.columns, (cross**2).sum(0)) for cross in crosses])
    shared[lags, k] = 0  # That is the category itself, with no shift.
    best = np.argsort(-shared.ravel(), kind="stable")[: model.contrast_guides]
    places, columns = np.unravel_index(best, shared.shape)
    return [
        np.roll(features.of(column), -shift, 1)
        for shift, column in zip(shifts[places], columns, strict=True)
    ]
