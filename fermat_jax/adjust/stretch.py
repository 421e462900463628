"""The monotone transform of a column on which the covariates' effects add up.

A strong effect bends a column's normal scores: its noise is squeezed where the values are sparse.
Each column is stretched back, piece by piece, to make a normal linear model as likely as it can be.
"""

import numpy as np
from scipy.special import ndtri

from ..tables.projection import Projection

# The pieces meet at these normal scores, so that each holds at least a fortieth of the rows.
_KNOTS = np.array([-np.inf, -2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2, np.inf], np.float32)
_ROUNDS = 30
# Each slope is drawn towards that of plain scores, as if by this many more rows.
_PRIOR_ROWS = 2
# With a larger chance that two rows are tied, the values are too coarse to show a transform.
_MOST_TIES = 0.1


def stretched(scores: np.ndarray, ends: np.ndarray, project: Projection) -> np.ndarray:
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
    for _ in range(_ROUNDS):
        gradient = (gram @ slopes[..., None])[..., 0] - rows / slopes
        step = np.linalg.solve(gram + identity * (rows / slopes**2)[:, None], gradient[..., None])
        slopes = np.maximum(slopes - step[..., 0], slopes / 2)
    return slopes / np.average(slopes, 1, rows, keepdims=True)
