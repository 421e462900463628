"""Copula mutual information (4.9), tile by tile."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.aliases import PyTree
from .._runtime.columns import Matrix
from .._runtime.numerics import power_above
from ..copula import kernels, quadrature, rounded, screening
from ..copula.moments import CHUNK_ROWS
from ..ranks.intervals import MISSING, Intervals
from ..ranks.record import Ranks
from ..significance.base import NullSpectrum
from ..significance.copula_null import CopulaTest
from ..significance.eigenvalues import Spectra, spectra_of
from .base import Metric, pad_rows, padded_length
from .copula_tile import BLOCK, QUICK_BLOCK, Columns, CopulaSettings, copula_tile

# Screening is slow to compile. It starts where all pairs in full would take about half a second,
# counting a pair's integral as much as this many rows.
_SCREENING_WORK = 2**26
_INTEGRAL_ROWS = 500
# With fewer rows, chance alone makes most pairs too rough to trust.
_SCREENING_ROWS = 30
# A tile's features then take a tenth of its time.
_SCREENED_TILE = 512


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
        screen: bool | None = None,
    ) -> None:
        super().__init__(ranks, values)
        kernels.check_truncation(floor, ceiling)
        bandwidth = kernels.default_bandwidth(ranks.n) if bandwidth is None else bandwidth
        self.bandwidth = kernels.check_bandwidth(bandwidth, [(ranks.d,)])
        modes = kernels.mode_count(ranks.n, float(self.bandwidth.min()))
        weights = kernels.mode_weights(np.atleast_1d(self.bandwidth), modes, kernel, np)
        self.weights = np.broadcast_to(weights, (ranks.d, modes))
        is_large = ranks.d**2 * (ranks.n + _INTEGRAL_ROWS) >= _SCREENING_WORK
        plain = ceiling is None and floor <= 1e-3 and not self.bandwidth.ndim
        screen = (is_large if screen is None else screen) and plain and ranks.n >= _SCREENING_ROWS
        self.numbers = CopulaSettings(
            modes,
            kernels.grid_size(modes),
            float(floor),
            None if ceiling is None else float(ceiling),
            ranks.has_missing or ranks.is_adjusted,
            ranks.min_shared,
            screening.choose_modes(weights[0], float(self.bandwidth)) if screen else None,
            self.batching,
        )
        self.settings: Any = self.numbers
        self.largest_tile = _SCREENED_TILE if screen else BLOCK
        if is_large:  # Even a tall, narrow table then has tiles for several cores.
            half = -(-ranks.d // 2)
            half = half if half <= BLOCK else power_above(half)
            self.largest_tile = min(self.largest_tile, half)

    def encode(self, columns: np.ndarray) -> PyTree:
        midpoint, width = self.ranks.intervals(columns, self.dtype)
        observed = np.maximum(self.ranks.observed[columns], 1)
        return Columns(
            Intervals(pad_rows(midpoint, MISSING), pad_rows(width, 0)),
            self.weights[columns].astype(self.dtype),
            np.full(len(columns), self.ranks.n, self.dtype),
            (width.sum(1) / observed).astype(self.dtype),
        )

    def tile_bytes(self, size: int) -> float:
        settings, item, n = self.numbers, self.dtype.itemsize, padded_length(self.ranks.n)

        def tier_bytes(modes: int, products: int, block: int) -> float:
            side = min(size, block * self.batching.widening)
            grid = kernels.grid_size(modes) ** 2
            integrals = min(side**2 * grid, max(self.batching.values, grid))
            features = 2 * side * (2 * modes + 2) * min(n, 2 * CHUNK_ROWS)
            return item * (3 * (side**2 * products + 2 * integrals) + features)

        tiers = [tier_bytes(settings.modes, (settings.modes + 1) ** 2, BLOCK)]
        held = 8 * item * size**2 + 2 * size * self.column_bytes()
        if settings.screen is not None:
            modes, parts = len(settings.screen.middle), settings.screen.quick
            products = sum((len(rows) + 1) * (len(columns) + 1) for rows, columns in parts)
            tiers.append(tier_bytes(modes, products, QUICK_BLOCK))
            held += 4 * size * (modes + 1) * n * (n <= rounded.MOST_KEPT_ROWS)
        # The tiers run one after another, and the middle one is smaller than the full one.
        return held + max(tiers)

    @cached_property
    def _spectra(self) -> Spectra:
        return spectra_of(self.ranks, self.weights)

    def test(self) -> CopulaTest:
        return CopulaTest(self.ranks, self._spectra)

    def null_spectrum(self) -> NullSpectrum:
        spectra, codes = self._spectra, self.ranks.categories.by_column()
        counts = {k: np.bincount(row[row >= 0]) for k, row in codes.items()}
        return NullSpectrum(spectra.leading[:, 0], spectra.trace, spectra.power, counts)

    def advice(self) -> str:
        return " A wider bandwidth, up to 1, also needs less."
