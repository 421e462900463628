"""Information of pairs with a category, whose features are the indicators of its levels.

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
    """A block of columns. An ordered one has no levels."""

    codes: AnyArray  # [column, row], with -1 for a missing value.
    levels: AnyArray
    slopes: (
        AnyArray | None
    )  # If adjusted: [column, level, function], of each indicator on the basis.


class Layout(NamedTuple):
    step: int  # Levels taken at a time.
    has_missing: bool
    dtype: np.dtype


class _Levels(NamedTuple):
    """One step's levels. A spare one matches no row and no column."""

    owner: Array  # [level, column], 1 for the column that it belongs to.
    code: Array
    codes: Array  # Those of its column.
    slopes: AnyArray | None


def with_categories(layout: Layout, left: Coded, right: Coded, basis: Array | None) -> Array:
    """Σ p log(p / (p_row p_column)) for each left category with each right one, and else 0."""

    def of_left(a: _Levels) -> Array:
        def of_right(b: _Levels) -> Array:
            def product(of_a: Array, of_b: Array, basis: Array | None) -> list[list[Array]]:
                return _products(_rows(layout, a, of_a, basis), _rows(layout, b, of_b, basis))

            sums = sum_over_rows(product, a.codes, b.codes, basis)
            count = jnp.maximum(sums[0][0], 1)
            shares = sums[1][0] / count * (sums[0][1] / count)
            covariance = sums[-1][-1] / count - sums[-1][0] / count * (sums[0][-1] / count)
            excess = covariance / jnp.where(shares > 0, shares, jnp.inf)
            c = jnp.maximum(1 + excess, 0)
            return einsum("ab,bj->aj", shares * (xlogy(c, c) - excess), b.owner)

        return _sum_over_levels(layout, of_right, right, (layout.step, len(right.levels)))

    return _by_left_column(layout, of_left, left, len(right.levels))


def with_numbers(
    layout: Layout,
    left: Coded,
    right: Intervals,
    weights: Array,
    basis: Array | None,
    integrand: Callable[[Array], Array],
    grid: int,
) -> Array:
    """Σ over levels of p ∫ c log c, where c is the density of a right column's ranks in a level."""
    width, modes = weights.shape

    def expanded(cells: Intervals | Array) -> Array:
        if not isinstance(cells, Intervals):
            return cells
        return features(cells, range(modes + 1)).reshape((modes + 1) * width, -1)

    # Features that fit in one chunk of rows are made once, for all levels.
    cells = expanded(right) if right.midpoint.shape[1] <= 2 * CHUNK_ROWS else right
    phi = quadrature.basis(range(1, modes + 1), grid, weights.dtype)

    def of_left(a: _Levels) -> Array:
        def product(
            codes: Array, cells: Intervals | Array, basis: Array | None
        ) -> list[list[Array]]:
            return _products(_rows(layout, a, codes, basis), [expanded(cells)])

        sums = sum_over_rows(product, a.codes, cells, basis)
        seen, members, *residuals = (part.reshape(-1, modes + 1, width) for (part,) in sums)
        centred = residuals[0] if residuals else members
        count = jnp.maximum(seen[:, :1], 1)
        covariance = centred[:, 1:] - centred[:, :1] * (seen[:, 1:] / count)
        moments = covariance / jnp.where(members[:, :1] > 0, members[:, :1], jnp.inf)
        excess = einsum("gk,akj->agj", phi, moments * weights.T[None])
        return (members[:, :1] / count)[:, 0] * integrand(excess).mean(1)

    return _by_left_column(layout, of_left, left, width)


def _by_left_column(layout: Layout, of_levels: Callable, left: Coded, width: int) -> Array:
    def of_columns(a: _Levels) -> Array:
        return einsum("ai,aj->ij", a.owner, of_levels(a))

    return jnp.maximum(_sum_over_levels(layout, of_columns, left, (len(left.levels), width)), 0)


def _sum_over_levels(layout: Layout, term: Callable, block: Coded, shape: tuple[int, int]) -> Array:
    ends = jnp.cumsum(block.levels, dtype=jnp.int32)

    def add(index: Array, total: Array) -> Array:
        place = index * layout.step + jnp.arange(layout.step, dtype=jnp.int32)
        owner = (place[:, None] < ends[None]) & (place[:, None] >= (ends - block.levels)[None])
        column = owner.argmax(1)
        code = jnp.where(owner.any(1), place - (ends - block.levels)[column], -2)
        slopes = None if block.slopes is None else block.slopes[column, jnp.maximum(code, 0)]
        return total + term(_Levels(owner.astype(layout.dtype), code, block.codes[column], slopes))

    steps = (ends[-1] + layout.step - 1) // layout.step
    return lax.fori_loop(jnp.int32(0), steps, add, jnp.zeros(shape, layout.dtype))


def _rows(layout: Layout, levels: _Levels, codes: Array, basis: Array | None) -> list[Array]:
    """Whether each level's column is observed, its indicator, and what the covariates leave of it.

    Without missing values one row says the first for all levels.
    """
    seen = ((codes if layout.has_missing else codes[:1]) >= 0).astype(layout.dtype)
    members = (codes == levels.code.astype(codes.dtype)[:, None]).astype(layout.dtype)
    if basis is None or levels.slopes is None:
        return [seen, members]
    return [seen, members, members - seen * einsum("ap,pn->an", levels.slopes, basis)]


def _products(left: list[Array], right: list[Array]) -> list[list[Array]]:
    return [[einsum("an,bn->ab", a, b) for b in right] for a in left]
