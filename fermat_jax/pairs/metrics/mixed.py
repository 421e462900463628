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
from ...copula.levels import Coded, Layout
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
    numbers: CopulaSettings
    layout: Layout | None
    has_numbers: bool


class MixedColumns(NamedTuple):
    numbers: Columns
    coded: Coded
    seen: PyTree


class Mixed(Copula):
    """Two categories give the information of their counts. A category and a number give that of a
    kernel estimate within each level.
    """

    def __init__(self, ranks: Ranks, values: Matrix, **options: Any) -> None:
        super().__init__(ranks, values, **options)
        step = max(_FEWEST_LEVELS, power_above(int(self.ranks.categories.levels.sum())))
        layout = Layout(min(step, _LEVELS * self.batching.widening), ranks.has_missing, self.dtype)
        self.settings = MixedSettings(self.settings, layout, len(ranks.unordered) < ranks.d)
        # Only pairs of numbers are ever refined.
        self.refinement = self.refinement and MixedSettings(self.refinement, None, True)
        self.is_discrete = not self.settings.has_numbers
        if ranks.basis is not None:
            self.shared = (pad_rows(ranks.basis.astype(self.dtype), 0),)

    def encode(self, columns: np.ndarray) -> MixedColumns:
        numbers, counts = super().encode(columns), self.ranks.categories.levels[columns]
        codes = np.full((len(columns), self.ranks.n), -1, np.int16)
        codes[counts > 0] = self.ranks.categories.codes_of(columns[counts > 0])
        numbers.cells.midpoint[counts > 0], numbers.cells.width[counts > 0] = MISSING, 0
        coded = Coded(pad_rows(codes, -1), counts, self._slopes(columns))
        return MixedColumns(numbers, coded, self.seen_words(columns))

    def _slopes(self, columns: np.ndarray) -> np.ndarray | None:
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
        if settings.layout is None:
            return values
        side = _BLOCK * settings.numbers.batching.widening
        measure = partial(_category_block, settings, settings.layout, basis)
        return jnp.where(
            ordered, values, over_blocks(measure, left, right, wanted & ~ordered, (side, side))
        )

    def tile_bytes(self, size: int) -> float:
        n, step = padded_length(self.ranks.n), self.settings.layout.step
        functions = sum(map(len, self.shared))
        held = (
            2 * size * (n + 2 * functions * int(self.ranks.categories.levels.max())) + functions * n
        )
        rows = step * (n + 8 * min(n, 2 * CHUNK_ROWS))
        integrals = 4 * step * max(min(size, _BLOCK) * grid_size(self.weights.shape[1]), 4 * step)
        return super().tile_bytes(size) + self.dtype.itemsize * (held + rows + integrals)


def _category_block(
    settings: MixedSettings, layout: Layout, basis: Array | None, a: MixedColumns, b: MixedColumns
) -> Array:
    """A pair has at most one of the three terms."""
    values, counts = (
        levels.with_categories(layout, a.coded, b.coded, basis),
        shared_counts(a.seen, b.seen),
    )
    if not settings.has_numbers:
        return measured(values, counts, settings.numbers.min_shared)
    numbers = settings.numbers
    integrand = partial(quadrature.integrand, floor=numbers.floor, ceiling=numbers.ceiling)

    def with_numbers(one: MixedColumns, other: MixedColumns) -> Array:
        ranks, weights = other.numbers.cells, other.numbers.weights

        def measure() -> Array:
            return levels.with_numbers(
                layout, one.coded, ranks, weights, basis, integrand, grid_size(weights.shape[1])
            )

        is_due = (one.coded.levels > 0).any() & (other.coded.levels == 0).any()
        nothing = jnp.zeros((len(one.seen), len(other.seen)), values.dtype)
        return lax.cond(is_due, measure, lambda: nothing)

    values += with_numbers(a, b) + with_numbers(b, a).T
    return measured(values, counts, numbers.min_shared)
