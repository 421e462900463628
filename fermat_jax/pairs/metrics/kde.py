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
    grid: int
    kernel: str
    min_shared: int


class Kde(Metric):
    """Each sample is spread over a grid by the reflected kernel, which leaves a table of counts."""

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
            default_bandwidth(ranks.n) if bandwidth is None else bandwidth, []
        )
        grid = 16 * max(2, math.ceil(4 / self.bandwidth / 16))
        self.settings: KdeSettings = KdeSettings(grid, kernel, ranks.min_shared)

    def encode(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = np.nan_to_num(unit_range(dense_columns(self.values, columns)), nan=-1).astype(
            self.dtype
        )
        return pad_rows(scaled, -1), np.full(len(columns), self.bandwidth, self.dtype)

    @staticmethod
    def tile(
        settings: KdeSettings, left: tuple[Array, Array], right: tuple[Array, Array], wanted: Array
    ) -> Array:
        def spread(x: Array) -> Array:
            weights = reflected_kernel(x, left[1][0], settings.grid, settings.kernel)
            return jnp.where(x[None] < 0, 0, weights / (left[1][0] * settings.grid))

        counts = cross_sums(left[0], right[0], spread)
        mi = information_of_counts(counts, jnp)
        return measured(mi, counts.sum((0, 1)) + 0.5, settings.min_shared)

    def tile_bytes(self, size: int) -> float:
        return table_bytes(self, size, self.settings.grid)

    def null_spectrum(self) -> NullSpectrum:
        """Taken from uniform columns, which fill the grid and so have the largest null."""
        squares = mode_weights(self.bandwidth, self.settings.grid, self.settings.kernel, np) ** 2
        return NullSpectrum(squares[0], squares.sum(), squares @ squares, {})

    def advice(self) -> str:
        return " A wider bandwidth, up to 1, also needs less."


def default_bandwidth(n: int) -> float:
    return 0.5 * n**-0.25


def reflected_kernel(x: Array, bandwidth: Array | float, grid: int, kernel: str) -> Array:
    """On a new first axis: the kernel at the grid's midpoints, mirrored at 0 and 1, times h."""
    points = ((jnp.arange(grid, dtype=x.dtype) + 0.5) / grid).reshape((-1,) + (1,) * x.ndim)
    a, b, c = (
        _SHAPES[kernel](jnp.maximum(1 - jnp.abs(points - image[None]) / bandwidth, 0))
        for image in (x, -x, 2 - x)
    )
    return a + b + c


def entropies(values: Matrix) -> np.ndarray:
    """The marginal entropy (4.12) of each column, in the column's own units."""
    grid, h, found = 128, default_bandwidth(values.shape[0]), []
    for block in dense_blocks(values):
        spans = np.fmax.reduce(block, 1).astype(float) - np.fmin.reduce(block, 1).astype(float)
        for column, span in zip(unit_range(block), spans, strict=True):
            x = jnp.asarray(np.nan_to_num(column, nan=-3), jnp.float32)
            mass = np.asarray(reflected_kernel(x, h, grid, "epanechnikov").sum(1), float)
            mass = mass[mass > 0] / max(mass.sum(), 1e-30)
            found.append(np.log(span) - mass @ np.log(mass * grid) if span > 0 else 0)
    return np.array(found)
