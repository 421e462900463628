"""Copula mutual information (4.9), tile by tile."""

from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._runtime.aliases import PyTree
from .._runtime.checks import check_choice
from .._runtime.columns import Matrix
from .._runtime.devices import CHUNK_ROWS, pad_rows, padded_length
from .._runtime.numerics import power_above, power_below
from ..copula import kernels, quadrature
from ..kernel.adjusted_moments import moments_of_adjusted
from ..kernel.plan import Directions, Plan, directions_of, square, staircase
from ..kernel.products import Columns, rows_at_a_time
from ..kernel.tile import CopulaSettings, copula_tile
from ..ranks.intervals import MISSING, Intervals
from ..ranks.record import Ranks
from ..significance.base import NullSpectrum
from ..significance.copula_null import CopulaTest
from ..significance.eigenvalues import FeatureMoments, Spectra, moments_of_ties, spectra_of
from .base import Metric

# Screening may compile two more programs. It starts where all pairs in full would take about half
# a second, counting a pair's integral as much as this many rows.
_SCREENING_WORK = 2**26
_INTEGRAL_ROWS = 500
# With fewer rows than this in a square of side h, chance fills the modes that screening leaves out.
# At the default bandwidth that is with under 24 rows.
_SCREENING_ROWS = 3
# A tile's features then take a tenth of its time.
_SCREENED_TILE = 512
_TILE = 64
# The side of a block without screening, whose features then take a tenth of its time.
_BLOCK = 32
# Doubtful pairs are gathered in the smallest blocks that multiply at nearly full rate: right
# columns with up to this many features, and half as many left ones.
_GATHERED_FEATURES = 400
# A column in which two rows are tied with this chance has about half the directions.
_HEAVY_TIES = 0.15
# With fewer rows, products are too cheap for directions to pay, or for the rounding of bfloat16,
# which so few rows do not average out.
_COSTLY_ROWS = 400


@lru_cache(maxsize=1)  # Each of a sweep's tables asks for the same again.
def _weights(bandwidths: tuple[float, ...], modes: int, kernel: str) -> np.ndarray:
    return kernels.mode_weights(np.array(bandwidths), modes, kernel, np)


class Copula(Metric):
    tile: Any = staticmethod(copula_tile)

    def __init__(
        self,
        ranks: Ranks,
        values: Matrix,
        *,
        bandwidth: ArrayLike | None = None,
        kernel: str = "epanechnikov",
        floor: float = quadrature.FLOOR,
        ceiling: float | None = None,
        screen: bool | str | None = None,
        operand: str | None = None,
    ) -> None:
        super().__init__(ranks, values)
        if operand is not None:
            check_choice("operand", operand, ("float32", "float16", "bfloat16"))
            self.batching = self.batching._replace(operand=operand)
        if self.batching.operand == "bfloat16" and ranks.n < _COSTLY_ROWS:
            self.batching = self.batching._replace(operand="float32")
        kernels.check_truncation(floor, ceiling)
        bandwidth = kernels.default_bandwidth(ranks.n) if bandwidth is None else bandwidth
        self.bandwidth = kernels.check_bandwidth(bandwidth, [(ranks.d,)])
        modes = kernels.mode_count(ranks.n, float(self.bandwidth.min()))
        check_choice("kernel", kernel, kernels.KERNELS)
        weights = _weights(tuple(self.bandwidth.ravel().tolist()), modes, kernel)
        self.weights = np.broadcast_to(weights, (ranks.d, modes))
        is_large = ranks.d**2 * (ranks.n + _INTEGRAL_ROWS) >= _SCREENING_WORK
        plain = ceiling is None and floor <= 1e-3 and not self.bandwidth.ndim
        plain = plain and ranks.n * float(self.bandwidth) ** 2 >= _SCREENING_ROWS
        if isinstance(screen, str):
            check_choice("screen", screen, ("quick",))
        screen = plain and (is_large if screen is None else screen)
        full = CopulaSettings(
            modes,
            float(floor),
            None if ceiling is None else float(ceiling),
            ranks.has_missing,
            ranks.is_adjusted,
            ranks.min_shared,
            self.batching,
            self._widened(_BLOCK, _BLOCK),
        )
        self.tiers = self._screening_tiers(full, float(self.bandwidth)) if screen else [full]
        if screen == "quick":
            del self.tiers[1]
        self.settings: Any = self.tiers[0]
        self.later_tiers = tuple(self.tiers[1:])
        self.largest_tile = _SCREENED_TILE if screen else _TILE
        if is_large:  # Even a tall, narrow table then has tiles for several cores.
            half = -(-ranks.d // 2)
            half = half if half <= _TILE else power_above(half)
            self.largest_tile = min(self.largest_tile, half)

    def _screening_tiers(self, full: CopulaSettings, bandwidth: float) -> list[CopulaSettings]:
        ranks, shape = self.ranks, (self.weights[0], bandwidth)
        plan = staircase(*shape, padded_length(ranks.n), ranks.has_missing)
        quick = full._replace(plan=plan, block=(self.batching.quick_block,) * 2)

        def gathered(plan: Plan | None) -> CopulaSettings:
            width = power_below(_GATHERED_FEATURES / (len(plan.modes) if plan else full.modes))
            # An accelerator waits at each block, and a wider one wastes no more pairs.
            block = self._widened(-(-width // 2), width * self.batching.block_widening)
            return full._replace(plan=plan, block=block, gathers=True)

        return [quick, gathered(square(*shape, ranks.has_missing)), gathered(None)]

    def _widened(self, height: int, width: int) -> tuple[int, int]:
        return height * self.batching.block_widening, width * self.batching.block_widening

    @cached_property
    def _directions(self) -> Directions | None:
        """None if they would save less than it costs to find and apply them."""
        ranks, plan = self.ranks, self.tiers[0].plan
        if not plan or ranks.n < _COSTLY_ROWS or np.median(ranks.ties) <= _HEAVY_TIES:
            return None
        needs_means = ranks.is_adjusted and not ranks.has_missing
        return directions_of(plan, self.weights, self._moments, needs_means)

    def encode(self, columns: np.ndarray) -> PyTree:
        midpoint, width = self.ranks.intervals(columns, self.dtype)
        return Columns(
            Intervals(pad_rows(midpoint, MISSING), pad_rows(width, 0)),
            self.weights[columns].astype(self.dtype),
            np.full(len(columns), self.ranks.n, self.dtype),
            self.ranks.ties[columns].astype(self.dtype),
            jax.tree.map(lambda part: part[columns], self._directions),
        )

    def tile_bytes(self, size: int) -> float:
        """The tiers run one after another."""
        n = padded_length(self.ranks.n)

        def block_values(tier: CopulaSettings) -> float:
            height, width = (min(size, side) for side in tier.block)
            if tier.plan is None:
                modes, rows = tier.modes + 1, min(n, 2 * CHUNK_ROWS)
                by_pair = 3 * modes**2 + 6 * kernels.grid_size(tier.modes)
            else:
                modes, rows = len(tier.plan.modes) + 1, rows_at_a_time(n, width, self.batching)
                by_pair = 3 * modes**2
            copies = 2 * n * (height < size)  # Of the cells of a block that is not the tile.
            return height * width * by_pair + (height + width) * (2 * modes * rows + copies)

        cells = 4 * size * n  # Midpoints and widths, on both sides.
        return self.dtype.itemsize * (cells + 8 * size**2 + max(map(block_values, self.tiers)))

    @cached_property
    def _moments(self) -> FeatureMoments:
        if self.ranks.basis is None:
            return moments_of_ties(self.ranks, self.weights)
        return moments_of_adjusted(self.ranks, self.ranks.basis, self.weights)

    @cached_property
    def _spectra(self) -> Spectra:
        return spectra_of(self.ranks, self.weights, self._moments)

    def test(self) -> CopulaTest:
        return CopulaTest(self.ranks, self._spectra)

    def null_spectrum(self) -> NullSpectrum:
        spectra, codes = self._spectra, self.ranks.categories.by_column()
        counts = {k: np.bincount(row[row >= 0]) for k, row in codes.items()}
        return NullSpectrum(spectra.leading[:, 0], spectra.trace, spectra.power, counts)

    def advice(self) -> str:
        return " A wider bandwidth, up to 1, also needs less."
