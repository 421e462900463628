"""Autocorrelations down the rows, and the effective sample size that they leave a pair.

For two unrelated columns, dependence between rows multiplies the variance of a correlation by
1 + 2 Σ ρ_i(τ) ρ_j(τ), over the lags τ (Bartlett 1935). That holds for a series, a season or stacked
subjects alike, so nothing has to say which it is. Each column has two features here: its normal
score, and the size of that, which follows a changing spread.
"""

import numpy as np
from scipy.special import ndtri

from .._runtime.columns import CACHED_CELLS, batches

# Lags count up to this share of the rows, which holds three quarters of a season's factor.
LONGEST_LAG = 0.5
# Beyond this share they are mostly noise. Two related columns have that noise in common, so it is
# shrunk, or it would count against their link.
_NEAR_LAG, _LEAST_NEAR = 0.1, 5
# A conditional rank can round to 0 or 1, where the normal score is infinite.
_EDGE = 1e-6


def unit_features(features: np.ndarray) -> np.ndarray:
    """Centre features along their last axis and give them a length of 1, with 0 for NaN."""
    seen = ~np.isnan(features)
    filled = np.where(seen, features, 0).astype(np.float32)
    count = np.maximum(seen.sum(-1, keepdims=True), 1).astype(np.float32)
    centred = (filled - filled.sum(-1, keepdims=True) / count) * seen
    length = np.linalg.norm(centred, axis=-1, keepdims=True)
    # What centring leaves of a constant is only rounding.
    return centred / np.where(length > 1e-4 * np.sqrt(count), length, np.inf)


def level_and_spread(midranks: np.ndarray) -> np.ndarray:
    """Return the two features of [column, row] ranks as [column, feature, row], with their NaN."""
    scores = ndtri(midranks.clip(_EDGE, 1 - _EDGE))
    return np.stack([scores, np.abs(scores)], 1)


def commonest_levels(codes: np.ndarray) -> np.ndarray:
    """Return a category's two features, the indicators of its commonest levels. -1 is missing."""
    commonest = np.argsort(-np.bincount(codes[codes >= 0], minlength=2), stable=True)[:2]
    return np.where(codes < 0, np.nan, codes == commonest[:, None])


def lagged_products(values: np.ndarray, lags: int) -> np.ndarray:
    """Return Σ x[t] x[t + τ] along the last axis, for τ from 1 to ``lags``."""
    needed = int(values.shape[-1] + lags)
    length = min(k << ((needed - 1) // k).bit_length() for k in (1, 3, 5))  # These are quick.
    spectrum = np.fft.rfft(values, length)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, length)[..., 1 : lags + 1]


def autocorrelations(features: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return ρ(τ) of [column, feature, row] values, whose rows stand at these ``places`` in time.

    Where rows are missing or absent, fewer pairs of them are τ apart. Each ρ(τ) is then weighted
    by the root of their share, so that the product of two columns' counts that share once.
    """
    span = places.max() + 1
    lags = max(int(LONGEST_LAG * span), 1)
    in_time = np.zeros((*features.shape[:2], span), np.float32)
    in_time[..., places] = unit_features(features)
    products = lagged_products(in_time, lags)
    is_seen = ~np.isnan(features[:, :1])
    if span == len(places) and is_seen.all():
        pairs, rows = span - np.arange(1, lags + 1), span
    else:
        in_time[:, :1, places] = is_seen
        pairs, rows = lagged_products(in_time[:, :1], lags), is_seen.sum(2, keepdims=True)
    return _denoised((products * np.sqrt(rows / np.maximum(pairs, 1))).astype(np.float32), span)


def _denoised(by_lag: np.ndarray, span: int) -> np.ndarray:
    """Shrink the far lags by the share of their squares that chance explains, in place.

    Each has a variance of about (1 + 2 Σ ρ²) / n. A season stands far above that.
    """
    near, far = np.split(by_lag, [max(int(_NEAR_LAG * span), _LEAST_NEAR)], -1)
    by_chance = (1 + 2 * np.vecdot(near, near)) * far.shape[-1] / span
    share = 1 - by_chance / np.maximum(np.vecdot(far, far), 1e-30)
    far *= np.sqrt(np.maximum(share, 0))[..., None]
    return by_lag


def variance_factors(by_column: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return Bartlett's factor as [pair, feature of i, feature of j]. It is at least 1."""
    sums = np.empty((len(i), 2, 2))
    for part in batches(len(i), by_column[0].size, 4 * CACHED_CELLS):
        sums[part] = by_column[i[part]] @ by_column[j[part]].mT
    return np.maximum(1 + 2 * sums, 1)
