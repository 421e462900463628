"""The default metric on a table with unordered categories."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._runtime.aliases import PyTree
from ..._runtime.columns import Matrix
from ..._runtime.devices import CHUNK_ROWS, pad_rows, padded_length
from ..._runtime.numerics import power_above
from ...copula import levels, quadrature
from ...copula.intervals import MISSING
from ...copula.kernels import grid_size
from ...copula.levels import Coded, LevelSettings
from ...copula.loops import over_blocks, shared_counts
from ...copula.tile import Columns, CopulaSettings, copula_tile, measured
from ...tables.adjust.design import Projection
from ...tables.ranks import Ranks
from .copula import Copula

# Levels in one product: enough for it to run at full rate on a CPU.
_LEVELS = 128
_FEWEST_LEVELS = 16
# Columns in one block, whose levels are taken together.
_BLOCK = 64


class MixedSettings(NamedTuple):
    """All that one pass over a mixed tile treats as static."""

    numbers: CopulaSettings  # The settings for the pairs of two numbers.
    categories: LevelSettings | None  # Those for the other pairs, or None if the pass skips them.
    has_numbers: bool  # Whether any column of the table is ordered.


class MixedColumns(NamedTuple):
    """One side of a mixed tile, in which each column has both forms and uses one."""

    numbers: Columns  # A category's ranks are all missing here.
    coded: Coded  # An ordered column has no levels here.
    seen: PyTree  # From ``Metric.seen_words``.


class Mixed(Copula):
    """Copula mutual information, extended to the pairs that have an unordered category.

    Two categories give the information of their counts. A category and a number give that of a
    kernel estimate within each level.
    """

    def __init__(self, ranks: Ranks, values: Matrix, **options: Any) -> None:
        super().__init__(ranks, values, **options)
        all_levels = max(_FEWEST_LEVELS, power_above(int(ranks.categories.levels.sum())))
        categories = LevelSettings(
            step=min(all_levels, _LEVELS * self.batching.widening),
            has_missing=ranks.has_missing,
            dtype=self.dtype,
        )
        has_numbers = len(ranks.unordered) < ranks.d
        self.settings = MixedSettings(
            numbers=self.settings, categories=categories, has_numbers=has_numbers
        )
        if self.refinement is not None:  # Only pairs of numbers are ever refined.
            self.refinement = MixedSettings(
                numbers=self.refinement, categories=None, has_numbers=True
            )
        self.is_discrete = not has_numbers
        if ranks.basis is not None:
            self.shared = (pad_rows(ranks.basis.astype(self.dtype), 0),)

    def encode(self, columns: np.ndarray) -> MixedColumns:
        level_counts = self.ranks.categories.levels[columns]
        is_category = level_counts > 0
        numbers = super().encode(columns)
        numbers.cells.midpoint[is_category] = MISSING
        numbers.cells.width[is_category] = 0
        codes = np.full((len(columns), self.ranks.n), -1, np.int16)
        codes[is_category] = self.ranks.categories.codes_of(columns[is_category])
        coded = Coded(codes=pad_rows(codes, -1), levels=level_counts, slopes=self._slopes(columns))
        return MixedColumns(numbers=numbers, coded=coded, seen=self.seen_words(columns))

    def _slopes(self, columns: np.ndarray) -> np.ndarray | None:
        """Regress each level's indicator on the covariates' basis, for ``Coded.slopes``."""
        if self.ranks.basis is None:
            return None
        basis, counts = self.ranks.basis, self.ranks.categories.levels
        slopes = np.zeros((len(columns), power_above(int(counts.max())), len(basis)), self.dtype)
        for place in np.flatnonzero(counts[columns]):
            members = self.ranks.categories.indicators(columns[place])
            project = Projection(basis, ~np.isnan(members[:1]))
            slopes[place, : len(members)] = project.coefficients(members[:, None])[:, 0]
        return slopes

    @staticmethod
    def tile(
        settings: MixedSettings,
        left: MixedColumns,
        right: MixedColumns,
        wanted: Array,
        basis: Array | None = None,
    ) -> Array:
        ordered = (left.coded.levels == 0)[:, None] & (right.coded.levels == 0)[None, :]
        values = jnp.zeros(wanted.shape, left.numbers.weights.dtype)
        if settings.has_numbers:
            sides = left.numbers, right.numbers
            values = copula_tile(settings.numbers, *sides, wanted & ordered)
        if settings.categories is None:
            return values
        side = _BLOCK * settings.numbers.batching.widening
        measure = partial(_category_block, settings, settings.categories, basis)
        with_category = over_blocks(measure, left, right, wanted & ~ordered, (side, side))
        return jnp.where(ordered, values, with_category)

    def tile_bytes(self, size: int) -> float:
        n = padded_length(self.ranks.n)
        step = self.settings.categories.step
        functions = sum(map(len, self.shared))
        slopes = 2 * functions * int(self.ranks.categories.levels.max())
        held = 2 * size * (n + slopes) + functions * n  # Both sides' codes, and the basis.
        rows = step * (n + 8 * min(n, 2 * CHUNK_ROWS))
        integrals = 4 * step * max(min(size, _BLOCK) * grid_size(self.weights.shape[1]), 4 * step)
        return super().tile_bytes(size) + self.dtype.itemsize * (held + rows + integrals)


def _category_block(
    settings: MixedSettings,
    level_settings: LevelSettings,
    basis: Array | None,
    a: MixedColumns,
    b: MixedColumns,
) -> Array:
    """Return the information of a block's pairs that have a category, and 0 for the others.

    It is a sum of three terms, of which a pair has at most one: two categories, a category on the
    left, and a category on the right.
    """
    values = levels.with_categories(level_settings, a.coded, b.coded, basis)
    counts = shared_counts(a.seen, b.seen)
    if not settings.has_numbers:
        return measured(values, counts, settings.numbers.min_shared)
    numbers = settings.numbers
    integrand = partial(quadrature.integrand, floor=numbers.floor, ceiling=numbers.ceiling)

    def with_numbers(one: MixedColumns, other: MixedColumns) -> Array:
        ranks, weights = other.numbers.cells, other.numbers.weights

        def measure() -> Array:
            return levels.with_numbers(
                level_settings,
                one.coded,
                ranks,
                weights,
                basis,
                integrand,
                grid_size(weights.shape[1]),
            )

        is_due = (one.coded.levels > 0).any() & (other.coded.levels == 0).any()
        nothing = jnp.zeros((len(one.seen), len(other.seen)), values.dtype)
        return lax.cond(is_due, measure, lambda: nothing)

    values += with_numbers(a, b) + with_numbers(b, a).T
    return measured(values, counts, numbers.min_shared)
