"""Conditional ranks: for each cell, the interval from F(x⁻ | covariates) to F(x | covariates).

Conditional ranks given numbers, from a model of each column in three steps, on the device.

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
    """Conditional ranks, from plain ones."""
    design = design_of(covariates)
    require_memory(8 * ranks.n * ranks.d, "The conditional ranks", "Choose fewer columns.")
    midpoints, widths = np.empty((2, ranks.d, ranks.n), np.float32)
    if design.groups is None:
        _fill_by_model(Intervals(midpoints, widths), ranks, design.basis)
    else:
        for part in batches(ranks.d, ranks.n):
            midpoints[part], widths[part] = _within_groups(
                ranks.midranks(np.arange(ranks.d)[part]), design.groups
            )
    codes = ranks.categories.by_column()
    return conditional_record(Intervals(midpoints, widths), design.basis, codes, ranks.names)


def _fill_by_model(into: Intervals, ranks: Ranks, basis: np.ndarray) -> None:
    on_device = jax.device_put(pad_rows(basis, 0))

    def adjust(columns: np.ndarray) -> tuple[()]:
        midpoint, width = ranks.intervals(columns, np.float32)
        inverses = (
            Projection(basis, midpoint != MISSING).all_inverses() if ranks.has_missing else None
        )
        plain = Intervals(pad_rows(midpoint, MISSING), pad_rows(width, 0))
        found = modelled(plain, Regression(on_device, inverses), ranks.n)
        for whole, part in zip(into, jax.device_get(found), strict=True):
            whole[columns] = part[:, : ranks.n]
        return ()

    # Columns that need no transform are kept together, which spares their batches that step.
    in_batches(adjust, columns_per_batch(ranks.n), np.argsort(ranks.ties, kind="stable"))


def _within_groups(midranks: np.ndarray, groups: np.ndarray) -> Intervals:
    """An untied cell keeps its share of the group as its width, so each group is uniform."""
    midpoint, width = np.empty((2, *midranks.shape), np.float32)
    for rows in np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1]):
        middle, share = rank_intervals(midranks[:, rows], np.float32)
        seen = middle != MISSING
        midpoint[:, rows] = middle
        width[:, rows] = seen * np.maximum(share, 1 / np.maximum(seen.sum(1, keepdims=True), 1))
    return Intervals(midpoint, width)


class Regression(NamedTuple):
    """As :class:`projection.Projection`, for a batch of columns whose rows are padded."""

    basis: Array
    inverses: Array | np.ndarray | None  # By column, if any value is missing.

    def fitted(self, values: Array, seen: Array) -> Array:
        """For values as [..., column, row]. It is 0 where they are missing."""
        found = einsum("...cn,pn->...cp", values * _like(seen, values), self.basis)
        if self.inverses is not None:
            found = einsum("cpq,...cq->...cp", self.inverses, found)
        return einsum("...cp,pn->...cn", found, self.basis) * _like(seen, values)


def _like(seen: Array, values: Array) -> Array:
    return jnp.broadcast_to(seen, values.shape)


def modelled(plain: Intervals, regression: Regression, rows: int) -> Intervals:
    """Conditional ranks from plain ones, for a batch of columns with so many real ``rows``."""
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
    """Steps 2 and 3, on the scale that the ``slopes`` of the first step give."""
    seen = (plain.midpoint != MISSING).astype(jnp.float32)
    centre, half = jnp.where(seen > 0, plain.midpoint, 0.5), plain.width / 2
    # Rounding must not leave the outermost ends just inside the range.
    margin = 0.25 / rows

    def score(side: Array) -> Array:
        end = centre + side * half
        found = _normal_score(jnp.where(end < margin, 0, jnp.where(end > 1 - margin, 1, end)))
        return reduce(
            jnp.add, (slopes[:, k, None] * _ramp(found, k) for k in range(slopes.shape[1]))
        )

    fitted = partial(regression.fitted, seen=seen)
    ends = _given_latent_model(lax.map(score, np.array([-1, 1], np.float32)), seen, fitted)
    low, high = lax.fori_loop(0, _MOVES, lambda _, ends: _moved(ends, fitted), ends)
    return Intervals(jnp.where(seen > 0, (low + high) / 2, MISSING), jnp.maximum(high - low, 0))


def _normal_score(u: Array) -> Array:
    return (math.sqrt(2) * lax.erf_inv(2 * u - 1)).clip(-_FAR, _FAR)


def _below(z: Array) -> Array:
    """Φ, which is exact far into the left tail."""
    return lax.erfc(-z * math.sqrt(0.5)) / 2


def _given_latent_model(scores: Array, seen: Array, fitted: Callable[[Array], Array]) -> Array:
    """From the ends of each cell's interval as scores, [end, column, row], to conditional ranks."""
    count = jnp.maximum(seen.sum(1, keepdims=True), 1)

    def improved(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, spread = state
        first, second = _truncated_moments((scores[0] - mean) / spread, (scores[1] - mean) / spread)
        known = 1 - (second - first**2)  # The share of a cell's variance that its value settles.
        direction = fitted(spread * first)
        step = (direction**2).sum(1) / jnp.maximum((known * direction**2).sum(1), 1e-12)
        shift = (jnp.minimum(step, 20)[:, None] * direction).clip(-5 * spread, 5 * spread)
        moved = shift / spread
        second = jnp.maximum(second + known * moved * (moved - 2 * first), 0)
        level = jnp.maximum((second * seen).sum(1, keepdims=True) / count, 1e-6)
        change = fitted(jnp.minimum(second / level, 9) - 1).clip(-1, 1) / 2
        return mean + shift, jnp.maximum(
            spread * jnp.sqrt(level) * jnp.exp(0.7 * change), _LEAST_SPREAD
        )

    mean, spread = lax.fori_loop(0, _LATENT_ROUNDS, improved, (0 * seen, jnp.ones_like(seen)))
    return _below((scores - mean[None]) / spread[None])


def _truncated_moments(low: Array, high: Array) -> tuple[Array, Array]:
    """E[e] and E[e²] for a standard normal e between the two ends."""
    nearest = jnp.minimum(jnp.maximum(low, 0), high)
    # Intervals on the right are mirrored, to where Φ is exact.
    mass = _below(jnp.minimum(high, -low)) - _below(jnp.minimum(low, -high))
    scale = 1 / (_ROOT_TWO_PI * jnp.maximum(mass, 1e-20))
    at_low, at_high = (scale * jnp.exp(-0.5 * jnp.minimum(end**2, 150)) for end in (low, high))
    is_point = (high - low < _NARROW) | (mass < 1e-20)
    first = jnp.where(is_point, nearest, at_low - at_high)
    return first, jnp.where(is_point, nearest**2, 1 + low * at_low - high * at_high)


def _moved(ends: Array, fitted: Callable[[Array], Array]) -> Array:
    """Through the distribution function of the ranks' own density, as a short cosine series."""
    cells, modes = Intervals((ends[0] + ends[1]) / 2, ends[1] - ends[0]), range(1, _MOVED_MODES + 1)
    means = fitted(features(cells, modes, math.sqrt(2)))
    # With coefficients that add up to at most 1 in size, the density is never negative.
    size = jnp.maximum(sum(jnp.abs(mean) for mean in means), 1)
    move = sum((means[k - 1] / (math.pi * k * size))[None] * sin2pi(k / 2 * ends) for k in modes)
    return (ends + move).clip(0, 1)


@jax.jit
def ramp_products(midpoint: Array, regression: Regression) -> tuple[Array, Array]:
    """By column: the products of the ramps' residuals, and the number of rows in each piece."""
    seen = (midpoint != MISSING).astype(jnp.float32)
    scores = _normal_score(jnp.where(seen > 0, midpoint, 0.5))[None]
    low, high = _KNOTS[:-1, None, None], _KNOTS[1:, None, None]
    ramps = _ramp(scores, np.arange(len(low))[:, None, None]) * seen[None]
    residuals = ramps - regression.fitted(ramps, seen)
    rows = jnp.where((scores > low) & (scores <= high), seen[None], 0).sum(2)
    return einsum("kcn,lcn->ckl", residuals, residuals), rows.T


def _ramp(scores: Array, piece: int | np.ndarray) -> Array:
    """How far each score goes from 0 within a piece."""
    low, high = _KNOTS[piece], _KNOTS[piece + 1]
    return scores.clip(low, high) - np.clip(np.float32(0), low, high)


def _likeliest_slopes(gram: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The minimum of ½ s·gram·s - Σ rows log s for each column, scaled to a mean of 1."""
    identity = np.eye(rows.shape[1])
    variance = np.maximum(gram.sum((1, 2)) / np.maximum(rows.sum(1), 1), 1e-6)
    gram, rows = gram / variance[:, None, None] + _PRIOR_ROWS * identity, rows + _PRIOR_ROWS
    slopes = np.ones(rows.shape)
    for _ in range(_NEWTON_STEPS):
        gradient = (gram @ slopes[..., None])[..., 0] - rows / slopes
        step = np.linalg.solve(gram + identity * (rows / slopes**2)[:, None], gradient[..., None])
        slopes = np.maximum(slopes - step[..., 0], slopes / 2)
    return slopes / np.average(slopes, 1, rows, keepdims=True)
