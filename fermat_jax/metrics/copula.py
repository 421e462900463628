"""Copula mutual information (4.9), tile by tile."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..copula import kernels, quadrature, screening
from ..copula.moments import block_moments, pair_moments
from ..copula.ranks import Ranks
from ..significance.copula import CopulaTest
from ..tables import Table
from ..tables.ranks import MISSING, rank_intervals
from .base import Metric, measured, pad_rows

_EXACT_TILE = 64
# Screening repays its compile time from about 500 columns of 1,000 rows.
_SCREENING_WORK = 2**28
_SCREENING_ROWS = 100
# Above this share of doubtful pairs, a whole block is quicker than its pairs one by one.
_CROWDED = 0.1


class Settings(NamedTuple):
    modes: int
    grid: int
    floor: float
    ceiling: float | None
    gaps: bool
    min_shared: int
    screen: screening.Modes | None


class Columns(NamedTuple):
    ranks: Ranks
    weights: Any
    count: Any


class Copula(Metric):
    def __init__(
        self,
        table: Table,
        *,
        bandwidth: Any = None,
        kernel: str = "epanechnikov",
        floor: float = quadrature.FLOOR,
        ceiling: float | None = None,
        screen: bool | None = None,
    ) -> None:
        super().__init__(table)
        table.require_ordered("The copula metric")
        kernels.check_truncation(floor, ceiling)
        bandwidth = kernels.default_bandwidth(table.n) if bandwidth is None else bandwidth
        self.bandwidth = kernels.check_bandwidth(bandwidth, [(table.d,)])
        modes = kernels.mode_count(table.n, float(self.bandwidth.min()))
        weights = kernels.mode_weights(np.atleast_1d(self.bandwidth), modes, kernel, np)
        self.weights = np.broadcast_to(weights, (table.d, modes))
        if screen is None:
            screen = table.d**2 * table.n >= _SCREENING_WORK / (1 + 500 / table.n)
        plain = ceiling is None and floor <= 1e-3 and not self.bandwidth.ndim
        screen = screen and plain and table.n >= _SCREENING_ROWS
        self.settings: Settings = Settings(
            modes,
            kernels.grid_size(modes),
            float(floor),
            None if ceiling is None else float(ceiling),
            table.has_gaps,
            table.min_shared,
            screening.choose_modes(weights[0]) if screen else None,
        )
        self.largest_tile = 256 if screen else _EXACT_TILE

    def encode(self, block: np.ndarray, columns: np.ndarray) -> Columns:
        midpoint, width = rank_intervals(block, self.dtype)
        return Columns(
            Ranks(pad_rows(midpoint, MISSING), pad_rows(width, 0)),
            self.weights[columns].astype(self.dtype),
            np.full(len(columns), self.table.n, self.dtype),
        )

    @staticmethod
    def tile(settings: Settings, left: Columns, right: Columns, wanted: Array) -> Array:
        if settings.screen is None:
            values, doubtful = jnp.zeros(wanted.shape, left.weights.dtype), wanted
            return _redo_blocks(settings, left, right, values, doubtful, 0.0)[0]
        count = None if settings.gaps else left.count[0]
        values, trusted, counts = screening.screen(
            left.ranks, right.ranks, left.weights[0], settings.screen, count
        )
        values = measured(values, counts, settings.min_shared)
        doubtful = wanted & ~trusted & ~jnp.isnan(values)

        def redo() -> Array:
            rest = _redo_blocks(settings, left, right, values, doubtful, _CROWDED)
            return _redo_pairs(settings, left, right, *rest)

        return lax.cond(doubtful.any(), redo, lambda: values)

    def tile_bytes(self, size: int) -> float:
        modes, screen = self.settings.modes + 1, self.settings.screen
        exact, item = min(size, _EXACT_TILE), self.dtype.itemsize
        total: float = item * (3 * (exact * modes) ** 2 + 3 * max(2**16, self.settings.grid**2))
        total += 2 * exact * self.column_bytes(modes)
        if screen is not None:
            total += 4 * item * size**2 * screen.pairs + 2 * size * self.column_bytes(modes)
        return total

    def test(self) -> CopulaTest:
        return CopulaTest(self.table, self.weights)

    def advice(self) -> str:
        return " A wider bandwidth, up to 1, also needs less."


def _redo_blocks(
    settings: Settings, left: Columns, right: Columns, values: Array, doubtful: Array, share: float
) -> tuple[Array, Array]:
    """Compute in full each sub-block with more than ``share`` of its pairs in doubt."""
    shape = tuple(min(side, _EXACT_TILE) for side in values.shape)
    across, every = values.shape[1] // shape[1], range(1, settings.modes + 1)

    def visit(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        corner = index // across * shape[0], index % across * shape[1]
        old, doubt = (lax.dynamic_slice(array, corner, shape) for array in state)

        def compute() -> tuple[Array, Array]:
            a = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, corner[0], shape[0]), left)
            b = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, corner[1], shape[1]), right)
            count = None if settings.gaps else a.count[0]
            moments, counts = block_moments(a.ranks, b.ranks, every, every, count)
            weighted = moments * a.weights.T[:, None, :, None] * b.weights.T[None, :, None, :]
            new = measured(_information(settings, weighted), counts, settings.min_shared)
            # Trusted pairs keep their estimate, so that no value depends on its neighbours.
            return jnp.where(doubt, new, old), jnp.zeros_like(doubt)

        crowded = doubt.sum(dtype=jnp.int32) > int(share * doubt.size)
        new, doubt = lax.cond(crowded, compute, lambda: (old, doubt))
        return (
            lax.dynamic_update_slice(state[0], new, corner),
            lax.dynamic_update_slice(state[1], doubt, corner),
        )

    return lax.fori_loop(0, values.size // (shape[0] * shape[1]), visit, (values, doubtful))


def _redo_pairs(
    settings: Settings, left: Columns, right: Columns, values: Array, doubtful: Array
) -> Array:
    """Compute the doubtful pairs in full, a few at a time."""
    batch = min(16, max(1, 2**15 // left.ranks.midpoint.shape[1]), len(values))
    running = jnp.cumsum(doubtful.ravel(), dtype=jnp.int32)

    def visit(step: Array, values: Array) -> Array:
        nth = jnp.minimum(step * batch + jnp.arange(1, batch + 1, dtype=jnp.int32), running[-1])
        i, j = jnp.divmod(jnp.searchsorted(running, nth), values.shape[1])
        moments, _ = pair_moments(left.ranks.take(i), right.ranks.take(j), settings.modes)
        weighted = moments * left.weights[i].T[:, None] * right.weights[j].T[None, :]
        return values.at[i, j].set(_information(settings, weighted))

    return lax.fori_loop(jnp.int32(0), (running[-1] + batch - 1) // batch, visit, values)


def _information(settings: Settings, weighted: Array) -> Array:
    return quadrature.information(weighted, settings.grid, settings.floor, settings.ceiling)
