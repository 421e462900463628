"""Which products of two columns' features a screening tier takes.

A column's weighted features have a covariance with eigenvalues λ, along its *directions*. Without
ties those are the modes, and λ = w². Ties leave far fewer: a column of two values has one.

In those directions, a pair's density has the coefficients √(λ_a μ_b) R[a, b], where R is a
correlation. So a product that is left out can hold no more than λ_a μ_b / 2 nats.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.aliases import AnyArray
from ..significance.eigenvalues import FeatureMoments

#: No product with a larger λ μ is left out. Each is then worth under 0.7 of the absolute tolerance,
#: and so is all of the default kernel's second side lobe.
NEGLIGIBLE = 0.037**2
# Chance makes R as large as 1 / √n, and few rows make a product cheap. So between these numbers of
# rows, the least λ μ that is taken falls in proportion.
_ROWS = 250, 1500
# In units of 1 / h, the end of the default kernel's first side lobe.
_REACH = 2.3
# With missing values c can be negative, and the kink where it is truncated needs more points.
_FOR_MISSING = 4


class Risk(NamedTuple):
    """The largest error seen in planted pairs is about

    of_low ∬ max(low - c, 0)^power + of_roughness Σ (1 - |w|)⁴ A² + of_ties × ties × information,

    with the smaller weight w of each coefficient A. log c is steep where c is near 0, and the modes
    with small weights, like the edges of tied groups, have harmonics that are left out.
    """

    low: float
    power: int
    of_low: float
    of_roughness: float
    of_ties: float


class Plan(NamedTuple):
    modes: tuple[int, ...]  # The largest weight first.
    lengths: tuple[int, ...]  # Each is multiplied by so many of the first.
    least: float  # The λ μ above which a product is taken.
    grid: int  # Points per axis.
    risk: Risk


def square(weights: np.ndarray, bandwidth: float, has_missing: bool) -> Plan:
    """The middle tier: all products of the leading modes, on a grid that has c³ about exact."""
    modes = _modes(weights, round(_REACH / bandwidth))
    grid = max(len(modes) + 2, math.ceil(1.4 * len(modes))) + _FOR_MISSING * has_missing
    return Plan(modes, (len(modes),) * len(modes), 0, grid, Risk(0, 1, 8.5, 0.09, 0.028))


def staircase(weights: np.ndarray, bandwidth: float, n: int, has_missing: bool) -> Plan:
    """The quick tier: the products that a weak pair needs, on a grid that has c² just exact."""
    modes, share = _modes(weights, int(_REACH / bandwidth)), float(np.clip(n, *_ROWS)) / _ROWS[1]
    squares = weights[np.subtract(modes, 1)] ** 2
    lengths = (np.outer(squares, squares) > share * NEGLIGIBLE).sum(1).tolist()
    lengths = [length for length in lengths if length] or [1]
    grid = len(modes) + 1 + _FOR_MISSING * has_missing
    risk = Risk(0.15, 2, 2.2, 0.45 * math.sqrt(share), 0)
    return Plan(modes[: len(lengths)], tuple(lengths), share * NEGLIGIBLE, grid, risk)


def _modes(weights: np.ndarray, fewest: int) -> tuple[int, ...]:
    squares = weights**2
    reach = np.flatnonzero(squares * squares.max() > NEGLIGIBLE).max(initial=0) + 1
    return tuple((np.argsort(-squares[: max(reach, fewest)], kind="stable") + 1).tolist())


class Directions(NamedTuple):
    """As [column, direction, ...], the largest variance first."""

    variances: AnyArray
    vectors: AnyArray  # [..., mode], for the modes of the plan.
    means: AnyArray | None  # Conditional ranks are not exactly uniform.


def directions_of(
    plan: Plan, weights: np.ndarray, tied: FeatureMoments, needs_means: bool
) -> Directions:
    """``weights`` has a row for each column. What ``tied`` leaves out is as without ties."""
    reach, modes = max(plan.modes), np.subtract(plan.modes, 1)
    known = min(reach, tied.means.shape[1])
    covariances = weights[:, :reach, None] ** 2 * np.eye(reach)
    covariances[tied.columns, :known, :known] = tied.covariances[:, :known, :known]
    means = np.zeros((len(weights), reach))
    means[tied.columns, :known] = tied.means[:, :known]
    eigenvalues, eigenvectors = np.linalg.eigh(covariances[:, modes][:, :, modes])
    variances, vectors = eigenvalues[:, ::-1], eigenvectors.mT[:, ::-1]
    means = np.einsum("cak,ck->ca", vectors, means[:, modes])
    found = variances.astype(np.float32), vectors.astype(np.float32)
    return Directions(*found, means.astype(np.float32) if needs_means else None)
