"""What smoothing does to the information of a Gaussian copula, by a small quadrature on the host.

Information I is written as the squared correlation that would give it, r² = 1 - exp(-2 I). On that
scale smoothing is nearly a product: a weak pair keeps the share b_i b_j of its r², where a column's
*retention* b is the share of its normal score's variance that the kernel leaves. A strong pair
keeps up to a quarter more, which a short polynomial follows.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, xlogy

from . import quadrature
from .intervals import Intervals, cosine_features
from .kernels import grid_size, mode_weights

# The curve bends most near its top, so the correlations at which it is worked out crowd there.
_CORRELATIONS = np.array([0.3, 0.55, 0.72, 0.84, 0.91, 0.95, 0.975, 0.99, 0.997])
_DEGREE = 4
# Curves are worked out for up to so many bandwidths, and those between are interpolated.
_MOST_KNOTS = 8
# Normal scores are taken up to here, at no fewer points than follow the narrowest of those ridges.
_FURTHEST, _FEWEST_POINTS = 4.5, 160
# The k-th cosine of Φ(z) turns about 1.25 k times as fast as cos z, and so needs this many points.
_POINTS_PER_MODE = 4


class Curves(NamedTuple):
    """The way back from smoothed values, for each two of some bandwidths.

    With x as the smoothed r² over b_i b_j, the true r² is x (1 + c₁ x + c₂ x² + ...).
    """

    coefficients: np.ndarray  # c₁, c₂ and so on, as [bandwidth, bandwidth, power].
    top: np.ndarray  # The x of two copies, as [bandwidth, bandwidth].


def retention(weights: np.ndarray) -> np.ndarray:
    """Return b for the modes' ``weights``, which are on the last axis."""
    scores, features = _normal_grid(weights.shape[-1])
    density = np.exp(-(scores**2) / 2)
    return weights**2 @ (features @ (scores * density / density.sum())) ** 2


def retention_by_strength(bandwidths: np.ndarray, modes: int, kernel: str) -> np.ndarray:
    """Return by column its factor in what is left of a weak pair's r², and of a copy's."""
    weights = mode_weights(bandwidths, modes, kernel, np)
    knots, shares = knots_of(bandwidths)
    top = curves_of(knots, modes, kernel).top.diagonal() @ shares
    return retention(weights)[:, None] * np.column_stack([np.ones(len(top)), np.sqrt(top)])


def knots_of(bandwidths: np.ndarray) -> tuple[tuple[float, ...], np.ndarray]:
    """Choose the bandwidths that get curves, and weigh them for each of these as [knot, column].

    The first is always 0.
    """
    knots = np.unique(bandwidths[bandwidths > 0])
    if len(knots) > _MOST_KNOTS:
        knots = np.geomspace(knots[0], knots[-1], _MOST_KNOTS)
    knots = np.append(0, knots)
    shares = np.array([np.interp(bandwidths, knots, unit) for unit in np.eye(len(knots))])
    return tuple(knots.tolist()), shares


@lru_cache(maxsize=8)
def curves_of(bandwidths: tuple[float, ...], modes: int, kernel: str) -> Curves:
    """Return the curves of these bandwidths. A bandwidth of 0 stands for no smoothing."""
    weights = mode_weights(np.array(bandwidths), modes, kernel, np)
    scores, features = _normal_grid(modes)
    moments = np.array([features @ _cell_chances(scores, r) @ features.T for r in _CORRELATIONS])
    on_grid = quadrature.basis(range(1, modes + 1), grid_size(modes), float) * weights[:, None]
    kept = retention(weights)
    coefficients = np.empty((len(weights), len(weights), _DEGREE))
    top = np.empty((len(weights), len(weights)))
    for a, b in zip(*np.triu_indices(len(weights)), strict=True):
        density = np.maximum(1 + on_grid[a] @ moments @ on_grid[b].T, quadrature.FLOOR)
        x = -np.expm1(-2 * xlogy(density, density).mean((1, 2))) / (kept[a] * kept[b])
        powers = x[:, None] ** np.arange(1, _DEGREE + 1)
        fitted = np.linalg.lstsq(powers, _CORRELATIONS**2 / x - 1, rcond=None)[0]
        coefficients[a, b] = coefficients[b, a] = fitted
        top[a, b] = top[b, a] = x[-1] / _CORRELATIONS[-1] ** 2
    return Curves(coefficients=coefficients, top=top)


def _normal_grid(modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced normal scores, and the cosine features of their ranks by mode."""
    scores = np.linspace(-_FURTHEST, _FURTHEST, max(_FEWEST_POINTS, _POINTS_PER_MODE * modes))
    return scores, cosine_features(Intervals(ndtr(scores), None), range(1, modes + 1))


def _cell_chances(scores: np.ndarray, correlation: float) -> np.ndarray:
    """Return the bivariate normal distribution on the grid of these scores."""
    a, b = scores[:, None], scores
    density = np.exp(-(a**2 + b**2 - 2 * correlation * a * b) / (2 * (1 - correlation**2)))
    return density / density.sum()
