"""Gaussian mutual information, -½ log(1 - ρ²) (Example 2.5)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._runtime.columns import Matrix, dense_columns, standardised, unit_range
from ..._runtime.devices import pad_rows
from ...copula.intervals import normal_scores
from ...copula.moments import cross_sums
from ...copula.tile import measured
from ...tables.ranks import Ranks
from ..significance.base import NullSpectrum
from ..significance.classical import CorrelationTest
from .base import Metric


class GaussianSettings(NamedTuple):
    has_missing: bool
    min_shared: int


class Gaussian(Metric):
    """With ``ranks``, ρ is the correlation of normal scores."""

    largest_tile = 512

    def __init__(self, record: Ranks, values: Matrix, *, ranks: bool = False) -> None:
        super().__init__(record, values)
        record.require_ordered("The gaussian metric")
        if not ranks:
            record.require_finite("The gaussian metric")
        self.uses_ranks = ranks
        self.settings = GaussianSettings(record.has_missing, record.min_shared)

    def encode(self, columns: np.ndarray) -> np.ndarray:
        if self.uses_ranks:
            x = standardised(normal_scores(self.ranks.intervals(columns)))
        else:
            x = standardised(unit_range(dense_columns(self.values, columns)))
        x /= np.sqrt(np.maximum(self.ranks.observed[columns, None], 1))
        return pad_rows(x.astype(self.dtype), np.nan)

    @staticmethod
    def tile(settings: GaussianSettings, left: Array, right: Array, wanted: Array) -> Array:
        tiny = np.finfo(left.dtype).eps
        if not settings.has_missing:
            rho = cross_sums(left, right, lambda x: jnp.nan_to_num(x)[None])[0, 0]
            return -0.5 * jnp.log1p(-jnp.minimum(rho**2, 1 - tiny))

        def powers(x: Array) -> Array:
            return jnp.nan_to_num(jnp.stack([(x == x).astype(x.dtype), x, x * x]))

        sums = cross_sums(left, right, powers)
        n = jnp.maximum(sums[0, 0], 1)
        covariance = sums[1, 1] - sums[1, 0] * sums[0, 1] / n
        a, b = sums[2, 0] - sums[1, 0] ** 2 / n, sums[0, 2] - sums[0, 1] ** 2 / n
        varies = (a > 100 * tiny * sums[2, 0]) & (b > 100 * tiny * sums[0, 2])
        squared = jnp.where(varies, covariance**2 / (a * b), 0)
        return measured(-0.5 * jnp.log1p(-jnp.minimum(squared, 1 - tiny)), n, settings.min_shared)

    def tile_bytes(self, size: int) -> float:
        return 30 * self.dtype.itemsize * size**2 + 2 * size * self.column_bytes(3)

    def test(self) -> CorrelationTest:
        return CorrelationTest(self.ranks)

    def null_spectrum(self) -> NullSpectrum:
        return NullSpectrum(1.0, 1.0, 1.0, {})
