"""Each column's few directions of variance, and which products of two columns' are worth taking.

A column's weighted features w_k φ_k have a covariance with eigenvalues λ. Without ties its
directions are the modes, and λ = w². Ties leave far fewer: a column of two values has one.

In those directions, a pair's density has the coefficients √(λ_a μ_b) R[a, b], where R is a
correlation. So a product that is left out can hold no more than λ_a μ_b / 2 nats.
"""

import math
from itertools import product
from typing import NamedTuple

import jax
import numpy as np

from .._runtime.aliases import AnyArray
from ..copula.quadrature import basis
from ..significance.eigenvalues import FeatureMoments

#: Products with a smaller λ μ are left out. Each is worth under 0.7 of the absolute tolerance, and
#: so is all of the default kernel's second side lobe.
NEGLIGIBLE = 0.037**2
#: Directions with a smaller λ add so little to c that their series, ½ Σ coefficient², will do.
CORE = 0.1**2
# A wave near the kernel's first zero has its harmonic in the second side lobe, and loses that too:
# about this much, times the variance of its partner's second direction, which is the first's⁴.
_HARMONIC = 0.025**2


class Products(NamedTuple):
    """What any column needs at most, since ties lower every eigenvalue."""

    modes: tuple[int, ...]  # The directions of a column without ties, the largest first.
    core: int  # So many leading directions are also integrated on a grid.
    pairs: tuple[tuple[int, int], ...]  # Of directions: core × core by rows, and then the others.

    @classmethod
    def of(cls, weights: np.ndarray) -> "Products":
        squares = weights**2
        reach = np.flatnonzero(squares * squares.max() > NEGLIGIBLE).max(initial=1) + 1
        order = np.argsort(-squares[:reach], kind="stable")
        variances = squares[order]
        core = max(2, int((variances > CORE).sum()))
        worthwhile = np.argwhere(is_needed(variances[:, None], variances[None, :])).tolist()
        pairs = [
            *product(range(core), range(core)),
            *((a, b) for a, b in worthwhile if max(a, b) >= core),
        ]
        return cls(tuple((order[: np.max(pairs) + 1] + 1).tolist()), core, tuple(pairs))


class Directions(NamedTuple):
    """As [column, direction, ...]."""

    variances: AnyArray
    means: AnyArray  # Conditional ranks are not exactly uniform.
    roughness: AnyArray  # Near 0 for modes with weights near 1, and else near 1.
    on_grid: AnyArray  # [..., point], for the core.
    #: [..., mode]: their weighted sums of the cosine features. None if they are the modes.
    loadings: AnyArray | None


def directions_of(
    products: Products, weights: np.ndarray, tied: FeatureMoments | None, d: int
) -> Directions:
    """For all ``d`` columns. Those that are not ``tied`` have the modes."""
    count, reach = len(products.modes), max(products.modes)
    weights, modes = weights[:reach], np.subtract(products.modes, 1)
    no_ties = np.empty(0, int), np.empty((0, reach)), np.empty((0, reach, reach))
    columns, means, covariances = tied[:3] if tied else no_ties
    eigenvalues, eigenvectors = np.linalg.eigh(covariances[:, :reach, :reach])
    # The first entry stands for every column without ties.
    variances = np.vstack([weights[modes] ** 2, eigenvalues[:, : -count - 1 : -1]])
    vectors = np.vstack(
        [np.diag(np.sign(weights))[None, modes], eigenvectors[:, :, : -count - 1 : -1].mT]
    )
    means = np.vstack([np.zeros(reach), means[:, :reach]])
    # A tied column's leading directions hold some of every mode, and need a finer grid.
    grid = coarse_grid(max(products.modes[: products.core]))
    grid = max(grid, reach + 1) if len(columns) else grid
    found = Directions(
        variances=variances,
        means=np.einsum("cak,ck->ca", vectors, means),
        roughness=vectors**2 @ (1 - np.abs(weights)) ** 4,
        on_grid=vectors[:, : products.core] @ basis(range(1, reach + 1), grid, float).T,
        loadings=vectors * weights if len(columns) else None,
    )
    which = np.zeros(d, int)
    which[columns] = 1 + np.arange(len(columns))
    return jax.tree.map(lambda part: part.astype(np.float32)[which], found)


def coarse_grid(modes: int) -> int:
    """Points per axis. Half as many again as the modes have about the cube of a density exact."""
    return max(modes + 2, math.ceil(1.4 * modes))


def is_needed(left: AnyArray, right: AnyArray) -> AnyArray:
    """Whether the product of directions with these variances is taken."""
    harmonic = _HARMONIC * (left**4 + right**4)
    return (left * right + harmonic > NEGLIGIBLE) | ((left > CORE) & (right > CORE))
