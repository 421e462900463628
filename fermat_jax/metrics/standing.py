"""A metric that gives the corrected scores of another one's pairs, for searches that keep no matrix."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..significance.base import Cutoff, IndependenceTest
from ..significance.null_correction import NullCorrection, Rule, where_finite
from .base import Metric
from .loops import shared_counts


class CorrectedSettings(NamedTuple):
    tile: Callable
    inner: Hashable
    rule: Rule
    is_information: bool


class Corrected(Metric):
    is_information = False  # A corrected score can be negative.

    def __init__(self, metric: Metric, correction: NullCorrection) -> None:
        super().__init__(metric.table)
        self.metric, self.known = metric, correction.columns.astype(metric.dtype)
        self.largest_tile, self.shared = metric.largest_tile, metric.shared
        self.arguments = metric.arguments
        self.settings: Any = CorrectedSettings(
            metric.tile, metric.settings, correction.rule, metric.is_information
        )

    def encode(self, block: np.ndarray, columns: np.ndarray) -> tuple:
        return self.metric.encode(block, columns), self.seen_words(columns), self.known[columns]

    @staticmethod
    def tile(
        settings: CorrectedSettings, left: Any, right: Any, wanted: Array, *shared: Array
    ) -> Array:
        (of_left, seen_left, a), (of_right, seen_right, b) = left, right
        values = settings.tile(settings.inner, of_left, of_right, wanted, *shared)
        if settings.is_information:
            values = jnp.where(values <= 0, -jnp.inf, values)
        rows = shared_counts(seen_left, seen_right).astype(values.dtype)
        return where_finite(settings.rule.score, values, rows, a.T[:, :, None], b.T[:, None], jnp)

    def tile_bytes(self, size: int) -> float:
        return self.metric.tile_bytes(size) + 4 * self.dtype.itemsize * size**2

    def advice(self) -> str:
        return self.metric.advice()


class CorrectedTest(NamedTuple):
    """A test of strengths, shown corrected scores."""

    test: IndependenceTest
    correction: NullCorrection
    threshold: Cutoff  # The strengths below which a p-value is of no interest, and is given as 1.

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        raw, p = self.correction.strength(i, j, strength), np.ones(len(i))
        k = np.flatnonzero(raw >= (self.threshold.left[i] * self.threshold.right[j]).sum(1))
        p[k] = self.test.p_values(i[k], j[k], raw[k])
        return p

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, self.correction.table.d)
