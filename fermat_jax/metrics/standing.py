"""A metric that gives the standings of another one's pairs, for searches that keep no matrix."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..significance.base import Cutoff, IndependenceTest
from ..significance.handicaps import Handicap, Rule, where_finite
from .base import Metric
from .loops import shared_counts


class Settings(NamedTuple):
    tile: Callable
    inner: Hashable
    rule: Rule
    is_information: bool


class Standing(Metric):
    is_information = False  # A standing can be negative.

    def __init__(self, metric: Metric, handicap: Handicap) -> None:
        super().__init__(metric.table)
        self.metric, self.known = metric, handicap.columns.astype(metric.dtype)
        self.largest_tile, self.shared = metric.largest_tile, metric.shared
        self.arguments = metric.arguments
        self.settings: Any = Settings(
            metric.tile, metric.settings, handicap.rule, metric.is_information
        )

    def encode(self, block: np.ndarray, columns: np.ndarray) -> tuple:
        return self.metric.encode(block, columns), self.seen_words(columns), self.known[columns]

    @staticmethod
    def tile(settings: Settings, left: Any, right: Any, wanted: Array, *shared: Array) -> Array:
        (of_left, seen_left, a), (of_right, seen_right, b) = left, right
        values = settings.tile(settings.inner, of_left, of_right, wanted, *shared)
        if settings.is_information:
            values = jnp.where(values <= 0, -jnp.inf, values)
        rows = shared_counts(seen_left, seen_right).astype(values.dtype)
        return where_finite(
            settings.rule.standing, values, rows, a.T[:, :, None], b.T[:, None], jnp
        )

    def tile_bytes(self, size: int) -> float:
        return self.metric.tile_bytes(size) + 4 * self.dtype.itemsize * size**2

    def advice(self) -> str:
        return self.metric.advice()


class StandingTest(NamedTuple):
    """A test of strengths, shown standings."""

    test: IndependenceTest
    handicap: Handicap
    bar: Cutoff  # The strengths below which a p-value is of no interest, and is given as 1.

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        raw, p = self.handicap.strength(i, j, strength), np.ones(len(i))
        k = np.flatnonzero(raw >= (self.bar.left[i] * self.bar.right[j]).sum(1))
        p[k] = self.test.p_values(i[k], j[k], raw[k])
        return p

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, self.handicap.table.d)
