"""Screening: the coarse resolution that serves nearly every pair, and which pairs need more.

A moment is a correlation, so the product of modes k and l holds at most w_k² w_l² / 2 nats in a
weak pair. In a strong or a rough pair the logarithm mixes the modes, and no such bound holds. The
figures here that find those pairs were measured, and ``scripts/studies/tolerance.py`` checks them.
"""

import math
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.numerics import einsum
from .information import Resolution
from .moments import Staircase

#: A screened value is within this many nats, plus this share of itself, of the literal estimate.
ABSOLUTE_TOLERANCE = 1e-3
RELATIVE_TOLERANCE = 5e-3
#: A mode is left out if its w² times that of the first is below this. It then holds under 0.7 of
#: the absolute tolerance, as does all of the default kernel's second side lobe.
NEGLIGIBLE = 0.037**2
#: Of the other modes, a product is taken if its w_k² w_l² is above this.
LEAST_PRODUCT = NEGLIGIBLE / 2
# Chance makes a moment as large as 1 / √n, and few rows make a product cheap. So below this many
# rows, the least product falls in proportion.
_MANY_ROWS = 700
# Each step of a staircase is a matrix product of its own, which should not be narrow.
_MOST_STEPS = 4

# In units of 1 / h: the end of the default kernel's first side lobe, and the modes that a
# noise-free oscillating pair needs.
_REACH = 2.3
_REFINED_REACH = 3.2
# A refined pair leaves out only the products of the later side lobes with each other.
_LEAST_REFINED_PRODUCT = 1e-5
_LEAST_REFINED_GRID = 16
# More points than modes make the integral of c² exact, and these many more that of c log c close.
_POINTS_PER_MODE = 1.2
_REFINED_POINTS_PER_MODE = 1.3
# Gaps can make c negative, and the kink where it is truncated needs more points.
_POINTS_FOR_GAPS = 2
# Folding takes more products than a staircase, which a table of more rows does not repay.
_MOST_FOLDED_ROWS = 300
# A folded pair is never found rough, so its grid must serve any pair. These do, if their points are
# no further apart than h over this reach. On 9 points a wave of three half-periods does not, since
# they miss all its crests.
_FOLDED_GRIDS = 8, 10
_FOLDED_REACH = 2.38
# With no more rows than these, chance makes any density uneven enough to need the finer grid.
_FEW_ROWS = 32
_FEW_ADJUSTED_ROWS = 64
# Modes beyond the grid's own cost no product once folded. Strong pairs need so many.
_FOLDED_FURTHER_MODES = 2

# A pair is refined if its roughness is this far above what chance gives,
_MOST_ROUGHNESS = 0.25
# or if it has so few rows that chance alone gives this much.
_MOST_BY_CHANCE = 0.75
# A smaller weight is at a zero of the kernel, where dividing by it would magnify rounding.
_LEAST_WEIGHT = 0.01
# Rounding errors cancel over distinct values, but add up within a tied group: to this many times
# the operands' relative precision.
_ROUNDING_IN_TIES = 3.6


def folded_resolution(
    bandwidth: float, n: int, is_adjusted: bool, operand: str
) -> Resolution | None:
    """Return a folded resolution for n rows, or None if the rows are too many or h is too narrow.

    It holds only for the default kernel, and a table without gaps.
    """
    grids = [grid for grid in _FOLDED_GRIDS if grid * bandwidth >= _FOLDED_REACH]
    if n > _MOST_FOLDED_ROWS or not grids:
        return None
    few_rows = _FEW_ADJUSTED_ROWS if is_adjusted else _FEW_ROWS
    grid = min(grids) if n > few_rows else max(grids)
    resolution = Resolution.of_first(grid + _FOLDED_FURTHER_MODES, grid)
    return resolution._replace(is_folded=True, operand=operand)


def staircase_resolution(
    weights: np.ndarray, bandwidth: float, n: int, has_missing: bool, operand: str
) -> Resolution:
    """Return the coarse resolution for n rows, from the weights of the full resolution's modes."""
    needed = np.flatnonzero((weights * weights[0]) ** 2 > NEGLIGIBLE).max(initial=0) + 1
    reach = max(int(needed), int(_REACH / bandwidth))
    grid = max(reach + 2, math.ceil(_POINTS_PER_MODE * reach))
    if has_missing:
        grid += _POINTS_FOR_GAPS
    least = LEAST_PRODUCT * min(n / _MANY_ROWS, 1)
    resolution = _with_staircase(tuple(weights[:reach]), least, _MOST_STEPS, grid)
    return resolution._replace(operand=operand)


@lru_cache(maxsize=16)  # Each of a sweep's tables asks for the same again.
def _with_staircase(
    weights: tuple[float, ...], least: float, most_steps: int, grid: int
) -> Resolution:
    """Return a resolution that takes every product with w_k² w_l² above ``least``.

    Its modes come with the largest weight first, and those in no product are left out.
    """
    order = np.argsort(-np.abs(weights), kind="stable")
    staircase = _staircase(np.square(weights)[order], least, most_steps)
    tallest_step = staircase[0][0]
    modes = order[:tallest_step] + 1
    return Resolution(modes=tuple(modes.tolist()), grid=grid, staircase=staircase)


def _staircase(squares: np.ndarray, least: float, most_steps: int) -> tuple[tuple[int, int], ...]:
    """Return (height, width) steps that cover each product of the falling squares above ``least``.

    The modes are cut into groups, and two groups are multiplied if their first modes need it. So
    the staircase is symmetric, and a pair has the same value whichever column is on the left.
    """
    heights = (np.outer(squares, squares) > least).sum(1)
    count = max(int(heights[0]), 1)

    def steps(cuts: list[int]) -> tuple[tuple[int, int], ...]:
        widths = np.diff([0, *cuts, count])
        firsts = squares[[0, *cuts]]
        heights = np.maximum((np.outer(firsts, firsts) > least) @ widths, 1)
        return tuple(zip(heights.tolist(), widths.tolist(), strict=True))

    cuts = sorted(set(heights.tolist()) - {0, count})
    while len(cuts) >= most_steps:  # Drop the cut whose loss adds the fewest products.
        fewer = [cuts[:k] + cuts[k + 1 :] for k in range(len(cuts))]
        cuts = min(fewer, key=lambda cuts: sum(map(math.prod, steps(cuts))))
    return steps(cuts)


def refined_resolution(weights: np.ndarray, bandwidth: float, has_missing: bool) -> Resolution:
    """Return the resolution for the pairs that are left in doubt. With gaps, it is the full one."""
    if has_missing:
        return Resolution.of_first(len(weights))
    reach = math.ceil(_REFINED_REACH / bandwidth)
    grid = max(_LEAST_REFINED_GRID, math.ceil(_REFINED_POINTS_PER_MODE * reach))
    return _with_staircase(tuple(weights[:reach]), _LEAST_REFINED_PRODUCT, _MOST_STEPS - 1, grid)


def is_rough(coefficients: Staircase, counts: Array, weights: Array) -> Array:
    """Return whether smoothing takes much from each pair's moments, as from a near copy or a wave.

    Its *roughness* is Σ (1 - |w_k w_l|)² C[k, l]². If that is large, so are the harmonics that lie
    beyond the coarse resolution.
    """
    sizes = jnp.maximum(jnp.abs(weights), _LEAST_WEIGHT)
    both = sizes[:, None] * sizes[None, :]
    roughness = by_chance = jnp.zeros((), weights.dtype)
    start = 0
    for step in coefficients:
        kept = both[: len(step), start : start + step.shape[2]]
        roughness += einsum("kl,kalb->ab", (1 / kept - 1) ** 2, step**2)
        by_chance += ((1 - kept) ** 2).sum() / jnp.maximum(counts, 1)
        start += step.shape[2]
    return (roughness - by_chance > _MOST_ROUGHNESS) | (by_chance > _MOST_BY_CHANCE)


def is_spoiled_by_rounding(nats: Array, ties: Array, operand: str | None) -> Array:
    """Return whether rounding the features to ``operand`` could take each pair out of tolerance.

    ``ties`` is the sum over a pair's two columns of the chance that two rows are tied.
    """
    error = _ROUNDING_IN_TIES * float(jnp.finfo(operand).eps) * ties * nats
    return error > ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * nats
