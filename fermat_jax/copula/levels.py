"""Mutual information of pairs with a category, whose features are the indicators of its levels.

The information is a sum over levels. So the levels of a block's columns are laid end to end and
taken a fixed number at a time, and each column costs in proportion to its own levels.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import xlogy

from .._runtime.aliases import AnyArray
from .._runtime.devices import CHUNK_ROWS
from .._runtime.numerics import einsum
from . import quadrature
from .intervals import Intervals
from .moments import features, sum_over_rows


class Coded(NamedTuple):
    """A block of columns as codes of levels. An ordered column has no levels."""

    #: Each cell's level as [column, row], with -1 for a missing value.
    codes: AnyArray
    #: Each column's number of levels.
    levels: AnyArray
    #: After adjusting: each indicator's regression on the basis, as [column, level, function].
    slopes: AnyArray | None


class LevelSettings(NamedTuple):
    """What the loops over levels treat as static."""

    step: int  # The number of levels that are taken at a time.
    has_missing: bool  # Whether any cell of the table is missing.
    dtype: np.dtype  # The float type of the sums.


class _Levels(NamedTuple):
    """The levels of one step. A spare one, which fills up the step, matches no row or column."""

    owner: Array  # As [level, column]: 1 for the column that the level belongs to, and else 0.
    code: Array  # Each level's code within that column.
    codes: Array  # As [level, row]: that column's codes.
    slopes: AnyArray | None  # As [level, function]: the level's part of ``Coded.slopes``.


def with_categories(
    settings: LevelSettings, left: Coded, right: Coded, basis: Array | None
) -> Array:
    """Return Σ p log(p / (p_row p_column)) for each left category with each right one.

    The result is [left column, right column], with 0 where either is ordered. After adjusting,
    ``basis`` holds the functions of the covariates as [function, row].
    """

    def left_terms(a: _Levels) -> Array:
        def right_terms(b: _Levels) -> Array:
            def product(
                left_codes: Array, right_codes: Array, basis: Array | None
            ) -> list[list[Array]]:
                return _products(
                    _level_features(settings, a, left_codes, basis),
                    _level_features(settings, b, right_codes, basis),
                )

            sums = sum_over_rows(product, a.codes, b.codes, basis)
            # sums[p][q] pairs the left level's feature p with the right level's feature q.
            count = jnp.maximum(sums[0][0], 1)
            shares = sums[1][0] / count * (sums[0][1] / count)
            covariance = sums[-1][-1] / count - sums[-1][0] / count * (sums[0][-1] / count)
            # The shares are p_row p_column, so c is p / (p_row p_column).
            excess = covariance / jnp.where(shares > 0, shares, jnp.inf)
            c = jnp.maximum(1 + excess, 0)
            return einsum("ab,bj->aj", shares * (xlogy(c, c) - excess), b.owner)

        return _sum_over_levels(settings, right_terms, right, (settings.step, len(right.levels)))

    return _by_left_column(settings, left_terms, left, len(right.levels))


def with_numbers(
    settings: LevelSettings,
    left: Coded,
    right: Intervals,
    weights: Array,
    basis: Array | None,
    integrand: Callable[[Array], Array],
    grid: int,
) -> Array:
    """Return the information of each left category with each right column of numbers.

    It is Σ over the levels of p ∫ c log c, where p is a level's share of the rows and c is the
    density of the right column's ranks within it. ``weights`` are [right column, mode].
    """
    width, modes = weights.shape

    def expanded(cells: Intervals | Array) -> Array:
        """Return the features as [mode × column, row], unless they have been made already."""
        if not isinstance(cells, Intervals):
            return cells
        return features(cells, range(modes + 1)).reshape((modes + 1) * width, -1)

    # Features that fit in one chunk of rows are made once, for all levels.
    cells = expanded(right) if right.midpoint.shape[1] <= 2 * CHUNK_ROWS else right
    phi = quadrature.basis(range(1, modes + 1), grid, weights.dtype)

    def left_terms(a: _Levels) -> Array:
        def product(
            codes: Array, cells: Intervals | Array, basis: Array | None
        ) -> list[list[Array]]:
            return _products(_level_features(settings, a, codes, basis), [expanded(cells)])

        sums = sum_over_rows(product, a.codes, cells, basis)
        # Each is [level, mode, right column], and its mode 0 is a sum over the shared rows alone.
        seen, members, *residuals = (part.reshape(-1, modes + 1, width) for (part,) in sums)
        centred = residuals[0] if residuals else members
        count = jnp.maximum(seen[:, :1], 1)
        covariance = centred[:, 1:] - centred[:, :1] * (seen[:, 1:] / count)
        moments = covariance / jnp.where(members[:, :1] > 0, members[:, :1], jnp.inf)
        excess = einsum("gk,akj->agj", phi, moments * weights.T[None])
        return (members[:, :1] / count)[:, 0] * integrand(excess).mean(1)

    return _by_left_column(settings, left_terms, left, width)


def _by_left_column(
    settings: LevelSettings, level_terms: Callable, left: Coded, width: int
) -> Array:
    """Add up terms of [left level, right column] over the levels of each left column."""

    def column_terms(a: _Levels) -> Array:
        return einsum("ai,aj->ij", a.owner, level_terms(a))

    return jnp.maximum(_sum_over_levels(settings, column_terms, left, (len(left.levels), width)), 0)


def _sum_over_levels(
    settings: LevelSettings, term: Callable, block: Coded, shape: tuple[int, int]
) -> Array:
    """Add up ``term``, which gives an array of this shape, over the steps of a block's levels."""
    ends = jnp.cumsum(block.levels, dtype=jnp.int32)

    def add_step(index: Array, total: Array) -> Array:
        starts = ends - block.levels
        place = index * settings.step + jnp.arange(settings.step, dtype=jnp.int32)
        owner = (place[:, None] < ends[None]) & (place[:, None] >= starts[None])
        column = owner.argmax(1)
        code = jnp.where(owner.any(1), place - starts[column], -2)  # Not even a gap has -2.
        slopes = None if block.slopes is None else block.slopes[column, jnp.maximum(code, 0)]
        levels = _Levels(
            owner=owner.astype(settings.dtype), code=code, codes=block.codes[column], slopes=slopes
        )
        return total + term(levels)

    steps = (ends[-1] + settings.step - 1) // settings.step
    return lax.fori_loop(jnp.int32(0), steps, add_step, jnp.zeros(shape, settings.dtype))


def _level_features(
    settings: LevelSettings, levels: _Levels, codes: Array, basis: Array | None
) -> list[Array]:
    """Return the levels' features, each as [level, row].

    The first says whether the level's column is observed, and without missing values one row says
    that for all levels. The second is the level's indicator. After adjusting, a third is what the
    covariates leave of that indicator.
    """
    seen = ((codes if settings.has_missing else codes[:1]) >= 0).astype(settings.dtype)
    members = (codes == levels.code.astype(codes.dtype)[:, None]).astype(settings.dtype)
    if basis is None or levels.slopes is None:
        return [seen, members]
    return [seen, members, members - seen * einsum("ap,pn->an", levels.slopes, basis)]


def _products(left: list[Array], right: list[Array]) -> list[list[Array]]:
    """Return the sums over the rows of each left feature times each right one."""
    return [[einsum("an,bn->ab", a, b) for b in right] for a in left]
