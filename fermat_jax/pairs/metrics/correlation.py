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
    """All that a tile of correlations treats as static."""

    has_missing: bool  # Whether each pair must be centred and scaled on its own shared rows.
    min_shared: int  # A pair with fewer shared rows gives NaN.


class Gaussian(Metric):
    """The mutual information of a bivariate normal with each pair's Pearson correlation ρ.

    With the option ``ranks``, ρ is the correlation of normal scores.
    """

    largest_tile = 512

    def __init__(self, record: Ranks, values: Matrix, *, ranks: bool = False) -> None:
        super().__init__(record, values)
        record.require_ordered("The gaussian metric")
        if not ranks:
            record.require_finite("The gaussian metric")
        self.uses_ranks = ranks
        self.settings = GaussianSettings(
            has_missing=record.has_missing, min_shared=record.min_shared
        )

    def encode(self, columns: np.ndarray) -> np.ndarray:
        """Return centred columns of unit length, whose products are correlations."""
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

        sums = cross_sums(left, right, powers)  # sums[p, q] is Σ x^p y^q over the shared rows.
        n = jnp.maximum(sums[0, 0], 1)
        covariance = sums[1, 1] - sums[1, 0] * sums[0, 1] / n
        left_spread = sums[2, 0] - sums[1, 0] ** 2 / n
        right_spread = sums[0, 2] - sums[0, 1] ** 2 / n
        varies = (left_spread > 100 * tiny * sums[2, 0]) & (right_spread > 100 * tiny * sums[0, 2])
        squared = jnp.where(varies, covariance**2 / (left_spread * right_spread), 0)
        return measured(-0.5 * jnp.log1p(-jnp.minimum(squared, 1 - tiny)), n, settings.min_shared)

    def tile_bytes(self, size: int) -> float:
        return 30 * self.dtype.itemsize * size**2 + 2 * size * self.column_bytes(3)

    def test(self) -> CorrelationTest:
        return CorrelationTest(self.ranks)

    def null_spectrum(self) -> NullSpectrum:
        return NullSpectrum(largest=1.0, trace=1.0, power=1.0, level_counts={})
