"""What a column brings to the null distribution: the eigenvalues of its features' covariance."""

from typing import NamedTuple

import numpy as np

from .._runtime.columns import batches
from .._runtime.threads import map_on_cores
from ..adjust.projection import residual_indicators
from ..ranks.cosines import cosine_features
from ..ranks.intervals import MISSING, Intervals
from ..ranks.record import Ranks

_LEADING = 4
# Ties lower the k-th eigenvalue by about k² times the sum of their groups' cubed shares.
_SLIGHT_TIES = 1e-4
# The modes after the last one of this weight hold under a hundredth of the trace.
_LEAST_WEIGHT = 0.05
# That of a row in a group of two. A row alone in its group has no variance left to scale.
_MOST_LEVERAGE = 0.5


class Spectra(NamedTuple):
    """One row per column."""

    leading: np.ndarray  # The largest eigenvalues.
    trace: np.ndarray  # The sum of all of them,
    power: np.ndarray  # and of their squares.
    rare: np.ndarray  # The share of ones in a 0/1 variable as skewed as the leading eigenfunction.
    discreteness: np.ndarray  # From 0 without ties to 1 for two values.
    #: After adjusting: how the features' variance follows the covariates. The product of two
    #: columns' profiles is the factor by which their statistic exceeds that of shuffled rows.
    profile: np.ndarray | None = None


class _Spectrum(NamedTuple):
    values: np.ndarray
    rare: float = 0.5
    discreteness: float = 0


def spectra_of(ranks: Ranks, weights: np.ndarray) -> Spectra:
    # Without ties the features are orthonormal, and the eigenvalues are the squared weights.
    squares, d = weights**2, ranks.d
    leading = -np.sort(-squares, axis=1)[:, :_LEADING]
    whole = Spectra(leading, squares.sum(1), (squares**2).sum(1), np.full(d, 0.5), np.zeros(d))
    if ranks.basis is None:
        others = _of_tied_columns(ranks, weights)
        others |= {k: _of_category(row) for k, row in ranks.categories.by_column().items()}
    else:
        others, profile = _of_adjusted_columns(ranks, ranks.basis, weights)
        whole = whole._replace(profile=profile)
    for k, (values, whole.rare[k], whole.discreteness[k]) in others.items():
        whole.leading[k] = -np.sort(-np.append(values, np.zeros(_LEADING)))[: leading.shape[1]]
        whole.trace[k], whole.power[k] = values.sum(), values @ values
    return whole


def _of_category(codes: np.ndarray) -> _Spectrum:
    counts = np.bincount(codes[codes >= 0], minlength=1)
    if len(counts) == 2:
        return _Spectrum(np.ones(1), counts.min() / counts.sum(), 1)
    return _Spectrum(np.ones(len(counts) - 1))


def _of_tied_columns(ranks: Ranks, weights: np.ndarray) -> dict[int, _Spectrum]:
    found, ordered = {}, np.flatnonzero(ranks.categories.levels == 0)
    for part in batches(len(ordered), ranks.n):
        columns = ordered[part]
        squared_widths = (ranks.intervals(columns).width ** 2).sum(1)
        tied = columns[squared_widths > _SLIGHT_TIES * ranks.observed[columns]]
        for k, counts in zip(tied, ranks.value_counts(tied), strict=True):
            cuts = np.append(0, counts.cumsum()) / counts.sum()
            shares = np.diff(cuts)
            features = weighted_features(cuts[:-1] + shares / 2, shares, weights[k])
            found[k] = _spectrum(features, shares, float(shares @ shares))
    return found


def _of_adjusted_columns(
    ranks: Ranks, basis: np.ndarray, weights: np.ndarray
) -> tuple[dict[int, _Spectrum], np.ndarray]:
    categories, found = ranks.categories, {}
    leverage, profile = (basis**2).sum(0), np.zeros((ranks.d, len(basis)))
    modes = np.flatnonzero(np.abs(weights).max(0) > _LEAST_WEIGHT).max(initial=0) + 1

    def describe(k: int) -> None:
        (midpoint,), (width,) = ranks.intervals(np.array([k]), np.float32)
        seen = midpoint != MISSING
        shares = np.full(seen.sum(), 1 / max(seen.sum(), 1), np.float32)
        if categories.levels[k]:
            features = _residual_contrasts(categories.indicators(k), basis)
            found[k] = _Spectrum(_spectrum(features, shares, 0).values)
        else:
            widths = width[seen]
            features = weighted_features(
                midpoint[seen], widths, weights[k, :modes].astype(np.float32)
            )
            features -= features @ shares[:, None]
            found[k] = _spectrum(features, shares, shares @ widths)
        variance = np.ones(ranks.n, np.float32)
        variance[seen] = (features**2).sum(0) / max(found[k].values.sum(), 1e-30)
        # Fitting takes this share of a row's freedom, and more where other rows are missing.
        taken = np.minimum(leverage / seen.mean(), _MOST_LEVERAGE)
        profile[k] = basis @ (variance / np.sqrt(ranks.n * (1 - taken)))

    map_on_cores(describe, np.flatnonzero(~ranks.uninformative).tolist())
    return found, profile


def _residual_contrasts(indicators: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """On the observed rows: what the covariates leave of each level, over the root of its share."""
    residuals = residual_indicators(indicators, basis)[:, ~np.isnan(indicators[0])]
    return residuals / np.sqrt(np.nanmean(indicators, 1, keepdims=True))


def weighted_features(midpoint: np.ndarray, width: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """w_k times the mean of φ_k over each interval, with a row for each mode."""
    modes = range(1, len(weights) + 1)
    return cosine_features(Intervals(midpoint, width), modes, 2**0.5 * weights[:, None])


def _spectrum(features: np.ndarray, shares: np.ndarray, ties: float) -> _Spectrum:
    """For centred features that take each value with these shares. ``ties`` is the mean width."""
    values, vectors = np.linalg.eigh((features * shares) @ features.T)
    skew = float(shares @ (vectors[:, -1] @ features) ** 3) / max(float(values[-1]), 1e-30) ** 1.5
    rare = 0.5 - 0.5 * abs(skew) / np.sqrt(skew**2 + 4)
    discreteness = min(1, ties / (rare**2 + (1 - rare) ** 2))
    return _Spectrum(np.maximum(values, 0).astype(float), rare, discreteness)
