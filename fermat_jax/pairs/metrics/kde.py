"""The kernel estimate of mutual information, (4.10) and (4.11), on data rescaled to [0, 1]."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..._runtime.checks import check_choice
from ..._runtime.columns import Matrix, dense_blocks, dense_columns, unit_range
from ..._runtime.devices import pad_rows
from ...copula.kernels import check_bandwidth, mode_weights
from ...copula.moments import cross_sums
from ...copula.tile import measured
from ...tables.ranks import Ranks
from ..significance.base import NullSpectrum
from ..significance.classical import information_of_counts
from .base import Metric
from .contingency import table_bytes

# Each kernel as a function of 1 - |t|.
_SHAPES = {
    "epanechnikov": lambda s: 3 / 4 * s * (2 - s),
    "biweight": lambda s: 15 / 16 * (s * (2 - s)) ** 2,
    "triangular": lambda s: s,
}


class KdeSettings(NamedTuple):
    """All that a tile of kernel estimates treats as static."""

    grid: int  # The number of points per axis.
    kernel: str  # The kernel's name.
    min_shared: int  # A pair with fewer shared rows gives NaN.


class Kde(Metric):
    """The mutual information of a kernel density estimate of each pair's rescaled values.

    Each sample is spread over a grid by the reflected kernel, which leaves a table of counts.
    """

    largest_tile = 16

    def __init__(
        self,
        ranks: Ranks,
        values: Matrix,
        *,
        bandwidth: ArrayLike | None = None,
        kernel: str = "epanechnikov",
    ) -> None:
        super().__init__(ranks, values)
        ranks.require_ordered("The kde metric")
        ranks.require_finite("The kde metric")
        check_choice("kernel", kernel, _SHAPES)
        self.bandwidth = check_bandwidth(
            _usual_bandwidth(ranks.n) if bandwidth is None else bandwidth, []
        )
        grid = 16 * max(2, math.ceil(4 / self.bandwidth / 16))
        self.settings: KdeSettings = KdeSettings(
            grid=grid, kernel=kernel, min_shared=ranks.min_shared
        )

    def encode(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values on [0, 1], with -1 where missing, and the bandwidth for each column."""
        scaled = np.nan_to_num(unit_range(dense_columns(self.values, columns)), nan=-1)
        bandwidths = np.full(len(columns), self.bandwidth, self.dtype)
        return pad_rows(scaled.astype(self.dtype), -1), bandwidths

    @staticmethod
    def tile(
        settings: KdeSettings, left: tuple[Array, Array], right: tuple[Array, Array], wanted: Array
    ) -> Array:
        left_values, bandwidths = left
        right_values, _ = right

        def spread(x: Array) -> Array:
            h = bandwidths[0]
            weights = reflected_kernel(x, h, settings.grid, settings.kernel)
            return jnp.where(x[None] < 0, 0, weights / (h * settings.grid))

        counts = cross_sums(left_values, right_values, spread)
        mi = information_of_counts(counts, jnp)
        # A row adds only about 1 to its table, so the total is rounded to the nearest count.
        return measured(mi, counts.sum((0, 1)) + 0.5, settings.min_shared)

    def tile_bytes(self, size: int) -> float:
        return table_bytes(self, size, self.settings.grid)

    def null_spectrum(self) -> NullSpectrum:
        """Return the spectrum of uniform columns, which fill the grid and have the largest null."""
        squares = mode_weights(self.bandwidth, self.settings.grid, self.settings.kernel, np) ** 2
        return NullSpectrum(
            largest=squares[0], trace=squares.sum(), power=squares @ squares, level_counts={}
        )

    def advice(self) -> str:
        return " A wider bandwidth, up to 1, also needs less."


def _usual_bandwidth(n: int) -> float:
    """Return the default bandwidth for n rows, as a share of a column's range."""
    return 0.5 * n**-0.25


def reflected_kernel(x: Array, bandwidth: Array | float, grid: int, kernel: str) -> Array:
    """Return h times the kernel around each x, mirrored at 0 and 1.

    It is taken at the grid's midpoints, which make a new first axis.
    """
    points = ((jnp.arange(grid, dtype=x.dtype) + 0.5) / grid).reshape((-1,) + (1,) * x.ndim)
    a, b, c = (
        _SHAPES[kernel](jnp.maximum(1 - jnp.abs(points - image[None]) / bandwidth, 0))
        for image in (x, -x, 2 - x)
    )
    return a + b + c


def entropies(values: Matrix) -> np.ndarray:
    """Return the marginal entropy (4.12) of each column, in the column's own units."""
    grid = 128
    h = _usual_bandwidth(values.shape[0])
    by_column = []
    for block in dense_blocks(values):
        spans = np.fmax.reduce(block, 1).astype(float) - np.fmin.reduce(block, 1).astype(float)
        for column, span in zip(unit_range(block), spans, strict=True):
            x = jnp.asarray(
                np.nan_to_num(column, nan=-3), jnp.float32
            )  # No kernel reaches from -3.
            mass = np.asarray(reflected_kernel(x, h, grid, "epanechnikov").sum(1), float)
            mass = mass[mass > 0] / max(mass.sum(), 1e-30)
            by_column.append(np.log(span) - mass @ np.log(mass * grid) if span > 0 else 0)
    return np.array(by_column)
