"""The default metric, copula mutual information (4.9), which chooses how its tiles are run."""

from functools import cached_property, lru_cache
from typing import Any, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.aliases import PyTree
from ..._runtime.checks import check_choice, check_flag
from ..._runtime.columns import Matrix
from ..._runtime.devices import VECTOR, pad_rows, padded_length
from ..._runtime.numerics import power_below
from ...copula import gaussian, kernels, quadrature
from ...copula.directions import Directions, directions_of
from ...copula.information import Resolution
from ...copula.intervals import MISSING, Intervals
from ...copula.screening import folded_resolution, refined_resolution, staircase_resolution
from ...copula.tile import Columns, CopulaSettings, copula_tile
from ...tables.ranks import Ranks
from ..debiasing import Debiasing, debiasing_of
from ..significance.base import NullSpectrum
from ..significance.copula_null import CopulaTest
from ..significance.eigenvalues import FeatureMoments, Spectra, moments_of_ties, spectra_of
from .adjusted_moments import moments_of_adjusted
from .base import Metric

# Screening may compile one more program. It starts where all pairs in full would take about half
# a second, counting a pair's integral as much as this many rows.
_SCREENING_WORK = 2**26
_INTEGRAL_ROWS = 500
# With fewer rows than this in a square of side h, chance fills the modes that screening leaves out.
# At the default bandwidth that is with under 24 rows.
_SCREENING_ROWS = 3
# Screening's coarse grid serves only a density that is hardly truncated.
_MOST_SCREENED_FLOOR = 1e-3
# Folded features are padded to a multiple of this many rows.
_FOLDED_STEP = 4
# The side of a tile with screening, whose features then take a tenth of its time, and without.
_SCREENED_TILE = 512
_TILE = 64
# The side of a block without screening, whose features then take a tenth of its time.
_BLOCK = 32
# Doubtful pairs are gathered in the smallest blocks that multiply at nearly full rate: right
# columns with up to this many features, and half as many left ones.
_GATHERED_FEATURES = 400
# A column in which two rows are tied with this chance has about half the directions.
_HEAVY_TIES = 0.15
# With fewer rows, products are too cheap for directions to pay.
_COSTLY_ROWS = 400


@lru_cache(maxsize=1)  # Each of a sweep's tables asks for the same again.
def _weights(bandwidths: tuple[float, ...], modes: int, kernel: str) -> np.ndarray:
    """Return the modes' weights on the host, as [bandwidth, mode]."""
    return kernels.mode_weights(np.array(bandwidths), modes, kernel, np)


class Copula(Metric):
    """The mutual information of a kernel estimate of each pair's copula density.

    The options are those of ``fj.mutual_information``. A small table is measured in one pass at
    the full resolution. A large one is *screened*: a coarse pass serves nearly every pair, and a
    second refines those that it leaves in doubt. ``passes`` holds the settings of each.
    """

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
        debias: bool = True,
    ) -> None:
        super().__init__(ranks, values)
        self.kernel, self.debias = kernel, check_flag("debias", debias)
        if operand is not None:
            check_choice("operand", operand, ("float32", "float16", "bfloat16"))
            self.batching = self.batching._replace(operand=operand)
        kernels.check_truncation(floor, ceiling)
        bandwidth = kernels.default_bandwidth(ranks.n) if bandwidth is None else bandwidth
        self.bandwidth = kernels.check_bandwidth(bandwidth, [(ranks.d,)])
        modes = kernels.mode_count(ranks.n, float(self.bandwidth.min()))
        check_choice("kernel", kernel, kernels.KERNELS)
        weights = _weights(tuple(self.bandwidth.ravel().tolist()), modes, kernel)
        self.weights = np.broadcast_to(weights, (ranks.d, modes))  # w_k, as [column, mode].

        if isinstance(screen, str):
            check_choice("screen", screen, ("quick",))
        is_large = ranks.d**2 * (ranks.n + _INTEGRAL_ROWS) >= _SCREENING_WORK
        can_screen = (
            ceiling is None
            and floor <= _MOST_SCREENED_FLOOR
            and not self.bandwidth.ndim
            and ranks.n * float(self.bandwidth) ** 2 >= _SCREENING_ROWS
        )
        screen = can_screen and (is_large if screen is None else screen)
        full = CopulaSettings(
            resolution=Resolution.of_first(modes),
            floor=float(floor),
            ceiling=None if ceiling is None else float(ceiling),
            has_missing=ranks.has_missing,
            is_adjusted=ranks.is_adjusted,
            min_shared=ranks.min_shared,
            batching=self.batching,
            block=self._widened(_BLOCK, _BLOCK),
        )
        self.passes = self._screening(full, kernel, float(self.bandwidth)) if screen else (full,)
        self.settings: Any = self.passes[0]
        self.refinement: Any = self.passes[1] if screen else None
        self.largest_tile = _SCREENED_TILE if screen else _TILE
        if is_large:  # Even a tall, narrow table then has tiles for several cores.
            half = -(-ranks.d // 2)
            half = half if half <= _TILE else -(-half // VECTOR) * VECTOR
            self.largest_tile = min(self.largest_tile, half)

    def _screening(
        self, full: CopulaSettings, kernel: str, bandwidth: float
    ) -> tuple[CopulaSettings, ...]:
        """Return the settings for all pairs, and those for the pairs that these leave in doubt."""
        n = padded_length(self.ranks.n)
        weights = self.weights[0]  # A screened table has one bandwidth.
        operand = self.batching.operand
        coarse = full._replace(block=(self.batching.screened_block,) * 2, screens=True)
        folded = folded_resolution(bandwidth, n, full.is_adjusted, operand)
        if folded and kernel == "epanechnikov" and not full.has_missing:
            rows = -(-self.ranks.n // _FOLDED_STEP) * _FOLDED_STEP
            coarse = coarse._replace(resolution=folded, folded_rows=rows)
        else:
            staircase = staircase_resolution(weights, bandwidth, n, full.has_missing, operand)
            coarse = coarse._replace(resolution=staircase)
        refined = refined_resolution(weights, bandwidth, full.has_missing)
        width = power_below(_GATHERED_FEATURES / len(refined.modes))
        # An accelerator waits at each block, and a wider one wastes no more pairs.
        gathered = self._widened(-(-width // 2), width * self.batching.block_widening)
        return coarse, full._replace(resolution=refined, block=gathered, refines=True)

    def _widened(self, height: int, width: int) -> tuple[int, int]:
        """Return the shape of a block on this device, from the shape that suits a CPU."""
        return height * self.batching.block_widening, width * self.batching.block_widening

    @cached_property
    def _directions(self) -> Directions | None:
        """The columns' directions, or None if they would save less than they cost."""
        ranks, first = self.ranks, self.passes[0]
        if not first.screens or ranks.n < _COSTLY_ROWS or np.median(ranks.ties) <= _HEAVY_TIES:
            return None
        modes, tied = first.resolution.modes, self._moments
        return directions_of(
            modes, self.weights, tied.columns, tied.covariances, first.centres_pairs
        )

    def encode(self, columns: np.ndarray) -> PyTree:
        midpoint, width = self.ranks.intervals(columns, self.dtype)
        return Columns(
            cells=Intervals(pad_rows(midpoint, MISSING), pad_rows(width, 0)),
            weights=self.weights[columns].astype(self.dtype),
            count=np.full(len(columns), self.ranks.n, self.dtype),
            ties=self.ranks.ties[columns].astype(self.dtype),
            directions=jax.tree.map(lambda part: part[columns], self._directions),
        )

    def tile_bytes(self, size: int) -> float:
        """Return the working memory for a tile's larger pass, since they run one after another."""
        n = padded_length(self.ranks.n)

        def working_values(settings: CopulaSettings) -> float:
            height, width = (min(size, side) for side in settings.block)
            modes = len(settings.resolution.modes) + 1
            grid = settings.resolution.grid
            folded = size * grid * n if settings.resolution.is_folded else 0
            by_column = 2 * modes * settings.rows_at_a_time(n, width)
            if height < size:  # A block that is part of its tile has a copy of its ranks.
                by_column += 2 * n
            by_pair = 3 * modes**2 + 2 * grid**2
            return 3 * folded + (height + width) * by_column + height * width * by_pair

        cells = 4 * size * n  # Midpoints and widths, on both sides.
        return self.dtype.itemsize * (cells + 8 * size**2 + max(map(working_values, self.passes)))

    @cached_property
    def _moments(self) -> FeatureMoments:
        """The moments of the tied or adjusted columns' features."""
        if self.ranks.basis is None:
            return moments_of_ties(self.ranks, self.weights)
        return moments_of_adjusted(self.ranks, self.ranks.basis, self.weights)

    @cached_property
    def _spectra(self) -> Spectra:
        """What each column brings to the null distribution."""
        return spectra_of(self.ranks, self.weights, self._moments)

    def test(self) -> CopulaTest:
        return CopulaTest(ranks=self.ranks, spectra=self._spectra)

    def null_spectrum(self) -> NullSpectrum:
        codes = self.ranks.categories.by_column()
        return NullSpectrum(
            largest=self._spectra.leading[:, 0],
            trace=self._spectra.trace,
            power=self._spectra.power,
            level_counts={k: np.bincount(row[row >= 0]) for k, row in codes.items()},
            retention=self._retention(),
        )

    def _retention(self) -> np.ndarray | None:
        """Return each column's shares of a weak and of a strong r², if bandwidths differ."""
        bandwidths = cast(np.ndarray, self.bandwidth)
        if not np.ptp(bandwidths):
            return None
        own = np.where(self.ranks.categories.levels > 0, 0, bandwidths)
        return gaussian.retention_by_strength(own, self.weights.shape[1], self.kernel)

    def debiasing(self) -> Debiasing | None:
        if not self.debias:
            return None
        return debiasing_of(
            self.test(), self.weights, cast(np.ndarray, self.bandwidth), self.kernel
        )

    def advice(self) -> str:
        return " A wider bandwidth, up to 1, also needs less."
