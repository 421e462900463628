"""Conditional ranks given numbers, from a model of each column in three steps.

1. A monotone transform on which the covariates' effects add up. A strong effect distorts a
   column's normal scores: its noise is squeezed where the values are sparse. A piecewise linear
   transform undoes that, by making a normal linear model as likely as it can be.
2. A latent normal variable, whose mean and log spread are functions of the covariates. A tied
   value only says which interval that variable lies in, as in an ordinal probit model.
3. Small monotone moves of the resulting ranks, until their first cosine modes have mean 0 at any
   value of the covariates. These mend what the second step's shape gets wrong.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..ranks.cosines import cosine_features
from ..ranks.intervals import Intervals
from .projection import Projection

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


def modelled_ends(ends: np.ndarray, project: Projection) -> np.ndarray:
    """From the ends of each cell's rank interval, as [end, column, row], to conditional ones."""
    ends = _given_latent_model(ends, project)
    for _ in range(_MOVES):
        ends = _moved(ends, project)
    return ends


def _given_latent_model(ends: np.ndarray, project: Projection) -> np.ndarray:
    scores = _transformed(ndtri(ends).clip(-_FAR, _FAR), ends, project)
    mean, spread = np.zeros_like(scores[0]), np.ones_like(scores[0])
    count = np.maximum(project.seen.sum(1, keepdims=True), 1).astype(np.float32)
    for _ in range(_LATENT_ROUNDS):
        first, second = _truncated_moments((scores - mean) / spread)
        known = 1 - (second - first**2)  # The share of a cell's variance that its value settles.
        direction = project(spread * first)
        step = (direction**2).sum(1) / np.maximum((known * direction**2).sum(1), 1e-12)
        shift = np.minimum(step, 20)[:, None] * direction
        shift = shift.clip(-5 * spread, 5 * spread)
        mean += shift
        moved = shift / spread
        second += known * moved * (moved - 2 * first)
        second = np.maximum(second, 0)
        level = np.maximum((second * project.seen).sum(1, keepdims=True) / count, 1e-6)
        change = project(np.minimum(second / level, 9) - 1).clip(-1, 1) / 2
        spread = np.maximum(spread * np.sqrt(level) * np.exp(0.7 * change), _LEAST_SPREAD)
    return ndtr((scores - mean) / spread)


def _truncated_moments(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """E[e] and E[e²] for a standard normal e between the two ends."""
    low, high = ends
    nearest = np.minimum(np.maximum(low, 0), high)  # np.clip(0, ...) would give float64.
    if (high - low).max() < _NARROW:
        return nearest, nearest**2
    # Far tails are exact only on the left, so intervals on the right are mirrored.
    sign = np.where(low + high > 0, np.float32(-1), np.float32(1))
    mirrored = ndtr(sign * ends)
    mass = np.abs(mirrored[1] - mirrored[0])
    density = np.exp(-0.5 * np.minimum(ends**2, 150)) / (_ROOT_TWO_PI * np.maximum(mass, 1e-20))
    is_point = (high - low < _NARROW) | (mass < 1e-20)
    first = np.where(is_point, nearest, density[0] - density[1])
    return first, np.where(is_point, nearest**2, 1 + low * density[0] - high * density[1])


def _moved(ends: np.ndarray, project: Projection) -> np.ndarray:
    """Through the distribution function of the ranks' own density, as a short cosine series."""
    modes = range(1, _MOVED_MODES + 1)
    angles = np.float32(np.pi) * np.array(modes, np.float32)[:, None, None]
    means = project(cosine_features(Intervals(ends.mean(0), ends[1] - ends[0]), modes, amplitude=2))
    # With coefficients that add up to at most 1 in size, the density is never negative.
    means /= np.maximum(np.abs(means).sum(0), 1)
    return (ends + (means / angles * np.sin(angles * ends[:, None])).sum(1)).clip(0, 1)


def _transformed(scores: np.ndarray, ends: np.ndarray, project: Projection) -> np.ndarray:
    """``scores`` are those of the rank intervals' ``ends``, both as [end, column, row]."""
    is_fine = (ends[1] - ends[0]).sum(1) < _MOST_TIES * project.seen.sum(1)
    if not is_fine.any():
        return scores
    middle = ndtri(ends.mean(0))
    ramps = _ramps(middle) * project.seen
    residuals = (ramps - project(ramps)).swapaxes(0, 1)
    low, high = _KNOTS[:-1, None, None], _KNOTS[1:, None, None]
    rows = ((middle > low) & (middle <= high) & project.seen).sum(2).T
    slopes = _likeliest_slopes((residuals @ residuals.mT).astype(float), rows)
    slopes = np.where(is_fine[:, None], slopes, 1).astype(np.float32)
    return np.stack([np.einsum("ck,kcn->cn", slopes, _ramps(side)) for side in scores])


def _ramps(scores: np.ndarray) -> np.ndarray:
    """On a new first axis, how far each score goes from 0 within each piece."""
    low, high = _KNOTS[:-1, None, None], _KNOTS[1:, None, None]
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
