"""Conditional ranks: for each cell, the interval from F(x⁻ | covariates) to F(x | covariates).

Given a few groups, they are the ranks within each. Given numbers, they come from a model of each
column, which is fitted on the device in three steps.

1. A monotone transform on which the covariates' effects add up. A strong effect distorts a
   column's normal scores: its noise is squeezed where the values are sparse. A piecewise linear
   transform undoes that, by making a normal linear model as likely as it can be.
2. A latent normal variable, whose mean and log spread are functions of the covariates. A tied
   value only says which interval that variable lies in, as in an ordinal probit model.
3. Small monotone moves of the resulting ranks, until their first cosine modes have mean 0 at any
   value of the covariates. These mend what the second step's shape gets wrong.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._runtime.columns import batches
from ..._runtime.devices import columns_per_batch, in_batches, pad_rows
from ..._runtime.memory import require_memory
from ..._runtime.numerics import einsum
from ...copula.intervals import MISSING, Intervals, rank_intervals
from ...copula.moments import features, sin2pi
from .. import Table
from ..ranks import Ranks, conditional_record
from .design import Projection, design_of

# The pieces meet at these normal scores, so that each holds at least a fortieth of the rows.
_KNOTS = np.array([-np.inf, -2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2, np.inf], np.float32)
_NEWTON_STEPS = 30
# Each slope is drawn towards that of plain scores, as if by this many more rows.
_PRIOR_ROWS = 2
# With a larger chance that two rows are tied, the values are too coarse to show a transform.
_MOST_TIES = 0.1
# Stopping early also keeps a column with a few non-zeros from being fitted exactly.
_LATENT_ROUNDS = 8
# The number of small moves in the third step.
_MOVES = 3
# Higher modes have too little weight for their means to make an edge.
_MOVED_MODES = 4
# No normal score lies further out, so it stands for infinity.
_FAR = 30.0
# An interval narrower than this, in standard deviations, is taken as its midpoint.
_NARROW = 0.02
# Normal scores are estimates, so the covariates never explain one completely.
_LEAST_SPREAD = 0.01
_ROOT_TWO_PI = 2.5066283


def adjusted(ranks: Ranks, covariates: Table) -> Ranks:
    """Turn plain ranks into ranks that are conditional on the covariates."""
    design = design_of(covariates)
    require_memory(8 * ranks.n * ranks.d, "The conditional ranks", "Choose fewer columns.")
    midpoints, widths = np.empty((2, ranks.d, ranks.n), np.float32)
    if design.groups is None:
        _fill_by_model(Intervals(midpoints, widths), ranks, design.basis)
    else:
        for part in batches(ranks.d, ranks.n):
            midranks = ranks.midranks(np.arange(ranks.d)[part])
            midpoints[part], widths[part] = _within_groups(midranks, design.groups)
    codes = ranks.categories.by_column()
    return conditional_record(Intervals(midpoints, widths), design.basis, codes, ranks.names)


def _fill_by_model(into: Intervals, ranks: Ranks, basis: np.ndarray) -> None:
    """Write every column's conditional ranks ``into`` these arrays, a batch at a time."""
    on_device = jax.device_put(pad_rows(basis, 0))

    def adjust(columns: np.ndarray) -> tuple[()]:
        midpoint, width = ranks.intervals(columns, np.float32)
        inverses = None
        if ranks.has_missing:
            inverses = Projection(basis, midpoint != MISSING).all_inverses()
        plain = Intervals(pad_rows(midpoint, MISSING), pad_rows(width, 0))
        modelled = _modelled(plain, Regression(basis=on_device, inverses=inverses), ranks.n)
        for whole, part in zip(into, jax.device_get(modelled), strict=True):
            whole[columns] = part[:, : ranks.n]
        return ()

    # Columns that need no transform are kept together, which spares their batches that step.
    in_batches(adjust, columns_per_batch(ranks.n), np.argsort(ranks.ties, kind="stable"))


def _within_groups(midranks: np.ndarray, groups: np.ndarray) -> Intervals:
    """Rank within each group. An untied cell keeps a width, so that each group is uniform."""
    midpoint, width = np.empty((2, *midranks.shape), np.float32)
    for rows in np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1]):
        middle, share = rank_intervals(midranks[:, rows], np.float32)
        seen = middle != MISSING
        midpoint[:, rows] = middle
        width[:, rows] = seen * np.maximum(share, 1 / np.maximum(seen.sum(1, keepdims=True), 1))
    return Intervals(midpoint, width)


class Regression(NamedTuple):
    """The device's form of :class:`design.Projection`, for columns whose rows are padded."""

    basis: Array  # The covariates' orthonormal functions, as [function, row].
    inverses: Array | np.ndarray | None  # With missing values: ``Projection.all_inverses()``.

    def fitted(self, values: Array, seen: Array) -> Array:
        """Return the least-squares fit of values [..., column, row], with 0 where not seen."""
        seen = jnp.broadcast_to(seen, values.shape)
        coefficients = einsum("...cn,pn->...cp", values * seen, self.basis)
        if self.inverses is not None:
            coefficients = einsum("cpq,...cq->...cp", self.inverses, coefficients)
        return einsum("...cp,pn->...cn", coefficients, self.basis) * seen


def _modelled(plain: Intervals, regression: Regression, rows: int) -> Intervals:
    """Run the three steps on a batch of columns, of whose padded rows so many are real."""
    is_fine = plain.width.sum(1) < _MOST_TIES * (plain.midpoint != MISSING).sum(1)
    slopes = np.ones((len(is_fine), len(_KNOTS) - 1), np.float32)
    if is_fine.any():
        gram, counts = jax.device_get(ramp_products(plain.midpoint, regression))
        slopes[is_fine] = _likeliest_slopes(gram[is_fine].astype(float), counts[is_fine])
    return conditional_ranks(plain, slopes, regression, np.float32(rows))


@jax.jit
def conditional_ranks(
    plain: Intervals, slopes: Array, regression: Regression, rows: Array
) -> Intervals:
    """Run steps 2 and 3, on the scale that the ``slopes`` of the first step give."""
    seen = (plain.midpoint != MISSING).astype(jnp.float32)
    centre = jnp.where(seen > 0, plain.midpoint, 0.5)
    half = plain.width / 2
    # Rounding must not leave the outermost ends just inside the range.
    margin = 0.25 / rows

    def score(side: Array) -> Array:
        """Transform the lower or upper end of each interval, for a ``side`` of -1 or 1."""
        end = centre + side * half
        normal = _normal_score(jnp.where(end < margin, 0, jnp.where(end > 1 - margin, 1, end)))
        pieces = (slopes[:, k, None] * _ramp(normal, k) for k in range(slopes.shape[1]))
        return reduce(jnp.add, pieces)

    fitted = partial(regression.fitted, seen=seen)
    ends = _given_latent_model(lax.map(score, np.array([-1, 1], np.float32)), seen, fitted)
    low, high = lax.fori_loop(0, _MOVES, lambda _, ends: _moved(ends, fitted), ends)
    return Intervals(jnp.where(seen > 0, (low + high) / 2, MISSING), jnp.maximum(high - low, 0))


def _normal_score(u: Array) -> Array:
    """Return Φ⁻¹(u), with a large number in place of infinity."""
    return (math.sqrt(2) * lax.erf_inv(2 * u - 1)).clip(-_FAR, _FAR)


def _normal_cdf(z: Array) -> Array:
    """Return Φ(z), which is exact far into the left tail."""
    return lax.erfc(-z * math.sqrt(0.5)) / 2


def _given_latent_model(scores: Array, seen: Array, fitted: Callable[[Array], Array]) -> Array:
    """Turn each cell's interval of scores, as [end, column, row], into conditional ranks.

    This is step 2. It fits the latent variable's mean and spread in rounds like EM's, and applies
    their normal distribution function to both ends.
    """
    count = jnp.maximum(seen.sum(1, keepdims=True), 1)

    def improved(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, spread = state
        first, second = _truncated_moments((scores[0] - mean) / spread, (scores[1] - mean) / spread)
        # The mean takes a bounded Newton step along the fit of the expected residuals.
        known = 1 - (second - first**2)  # The share of a cell's variance that its value settles.
        direction = fitted(spread * first)
        step = (direction**2).sum(1) / jnp.maximum((known * direction**2).sum(1), 1e-12)
        shift = (jnp.minimum(step, 20)[:, None] * direction).clip(-5 * spread, 5 * spread)
        # The log spread then follows the fit of the expected squares about the new mean.
        moved = shift / spread
        second = jnp.maximum(second + known * moved * (moved - 2 * first), 0)
        level = jnp.maximum((second * seen).sum(1, keepdims=True) / count, 1e-6)
        change = fitted(jnp.minimum(second / level, 9) - 1).clip(-1, 1) / 2
        new_spread = spread * jnp.sqrt(level) * jnp.exp(0.7 * change)
        return mean + shift, jnp.maximum(new_spread, _LEAST_SPREAD)

    mean, spread = lax.fori_loop(0, _LATENT_ROUNDS, improved, (0 * seen, jnp.ones_like(seen)))
    return _normal_cdf((scores - mean[None]) / spread[None])


def _truncated_moments(low: Array, high: Array) -> tuple[Array, Array]:
    """Return E[e] and E[e²] for a standard normal e between the two ends."""
    nearest = jnp.minimum(jnp.maximum(low, 0), high)
    # Intervals on the right are mirrored, to where Φ is exact.
    mass = _normal_cdf(jnp.minimum(high, -low)) - _normal_cdf(jnp.minimum(low, -high))
    scale = 1 / (_ROOT_TWO_PI * jnp.maximum(mass, 1e-20))
    at_low, at_high = (scale * jnp.exp(-0.5 * jnp.minimum(end**2, 150)) for end in (low, high))
    is_point = (high - low < _NARROW) | (mass < 1e-20)
    first = jnp.where(is_point, nearest, at_low - at_high)
    return first, jnp.where(is_point, nearest**2, 1 + low * at_low - high * at_high)


def _moved(ends: Array, fitted: Callable[[Array], Array]) -> Array:
    """Make one move of step 3, on the intervals' ends as [end, column, row].

    It applies the distribution function of the ranks' own conditional density, which is taken as a
    short cosine series.
    """
    cells = Intervals(midpoint=(ends[0] + ends[1]) / 2, width=ends[1] - ends[0])
    modes = range(1, _MOVED_MODES + 1)
    means = fitted(features(cells, modes, math.sqrt(2)))
    # With coefficients that add up to at most 1 in size, the density is never negative.
    size = jnp.maximum(sum(jnp.abs(mean) for mean in means), 1)
    move = sum((means[k - 1] / (math.pi * k * size))[None] * sin2pi(k / 2 * ends) for k in modes)
    return (ends + move).clip(0, 1)


@jax.jit
def ramp_products(midpoint: Array, regression: Regression) -> tuple[Array, Array]:
    """Return what step 1 needs by column: its ramps' residual Gram matrix, and their counts.

    The transform is a sum of ramps, one for each piece, times their slopes. The counts are the
    numbers of rows in those pieces.
    """
    seen = (midpoint != MISSING).astype(jnp.float32)
    scores = _normal_score(jnp.where(seen > 0, midpoint, 0.5))[None]
    low, high = _KNOTS[:-1, None, None], _KNOTS[1:, None, None]
    ramps = _ramp(scores, np.arange(len(low))[:, None, None]) * seen[None]
    residuals = ramps - regression.fitted(ramps, seen)
    rows = jnp.where((scores > low) & (scores <= high), seen[None], 0).sum(2)
    return einsum("kcn,lcn->ckl", residuals, residuals), rows.T


def _ramp(scores: Array, piece: int | np.ndarray) -> Array:
    """Return how far each score goes from 0 within one piece."""
    low, high = _KNOTS[piece], _KNOTS[piece + 1]
    return scores.clip(low, high) - np.clip(np.float32(0), low, high)


def _likeliest_slopes(gram: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Minimise ½ s·gram·s - Σ rows log s for each column, by Newton's method.

    That is the negative log-likelihood of the slopes s, with the transform's Jacobian. The result
    is scaled to a mean of 1.
    """
    identity = np.eye(rows.shape[1])
    variance = np.maximum(gram.sum((1, 2)) / np.maximum(rows.sum(1), 1), 1e-6)
    gram = gram / variance[:, None, None] + _PRIOR_ROWS * identity
    rows = rows + _PRIOR_ROWS
    slopes = np.ones(rows.shape)
    for _ in range(_NEWTON_STEPS):
        gradient = (gram @ slopes[..., None])[..., 0] - rows / slopes
        step = np.linalg.solve(gram + identity * (rows / slopes**2)[:, None], gradient[..., None])
        slopes = np.maximum(slopes - step[..., 0], slopes / 2)
    return slopes / np.average(slopes, 1, rows, keepdims=True)
