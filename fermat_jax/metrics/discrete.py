"""Mutual information of categories, from their table of counts, and the G-test."""

from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import chdtrc, chdtri

from .._checks import check_count
from ..copula.moments import cross_sums
from ..tables import Table
from .base import Metric, measured, pad_rows


class Settings(NamedTuple):
    levels: int
    min_shared: int


class Discrete(Metric):
    is_discrete = True

    def __init__(self, table: Table, *, max_levels: int = 32) -> None:
        super().__init__(table)
        max_levels = check_count("max_levels", max_levels, 2)
        summary = np.array([_summary(row) for block in table.blocks() for row in block])
        self.levels, self.inverse_shares, fractional = summary.T
        text = np.isin(np.arange(table.d), list(table.levels))
        thin = ~text & (fractional > 0) & (self.levels > np.maximum(2, table.survey.observed / 3))
        for refused, cause, way_out in (
            (thin, "looks continuous", "Use the default copula metric or bin it (pandas.qcut)."),
            (
                self.levels > max_levels,
                f"has more levels than max_levels = {max_levels}",
                "Leave it out if it is an id; otherwise merge rare levels or raise max_levels.",
            ),
        ):
            if refused.any():
                first = refused.argmax()
                raise ValueError(
                    f"Discrete metrics need a few categories, but {table.named(refused)} {cause} "
                    f"({self.levels[first]:,.0f} distinct values in {table.n:,} rows). {way_out}"
                )
        table.require_finite("A discrete metric")
        self.settings: Settings = Settings(max(2, int(self.levels.max())), table.min_shared)

    def encode(self, block: np.ndarray, columns: np.ndarray) -> np.ndarray:
        codes = [np.searchsorted(np.unique(row), row) for row in block]
        return pad_rows(np.where(np.isnan(block), -1, codes).astype(self.dtype), -1)

    @staticmethod
    def tile(settings: Settings, left: Array, right: Array, wanted: Array) -> Array:
        counts = joint_counts(left, right, settings.levels)
        return measured(table_information(counts), counts.sum((0, 1)), settings.min_shared)

    def tile_bytes(self, size: int) -> float:
        return table_bytes(self, size, self.settings.levels)

    def null(self) -> Any:
        return GTest(self.table, self.levels, self.inverse_shares)


def _summary(column: np.ndarray) -> tuple[int, float, bool]:
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    fractional = values.dtype.kind == "f" and bool((values != np.round(values)).any())
    return len(values), float((counts.sum() / counts).sum()), fractional


def table_bytes(metric: Metric, size: int, side: int) -> float:
    """Working memory for a tile of ``side`` × ``side`` tables."""
    return 5 * metric.dtype.itemsize * (size * side) ** 2 + 2 * size * metric.column_bytes(2 * side)


def joint_counts(left: Array, right: Array, levels: int) -> Array:
    def one_hot(codes: Array) -> Array:
        each = jnp.arange(levels, dtype=codes.dtype)[:, None, None]
        return (codes[None] == each).astype(codes.dtype)

    return cross_sums(left, right, one_hot)


def table_information(counts: Any, xp: Any = jnp) -> Any:
    """Σ p log(p / (p_row p_column)) over the first two axes, with ``xp`` as jnp or np."""
    joint = counts / xp.maximum(counts.sum((0, 1), keepdims=True), 1e-30)
    product = joint.sum(1, keepdims=True) * joint.sum(0, keepdims=True)
    seen = (joint > 0) & (product > 0)
    ratio = xp.where(seen, joint / xp.where(seen, product, 1), 1)
    return xp.maximum((joint * xp.log(ratio)).sum((0, 1)), 0)


class GTest:
    """2 n MI against χ², with Williams's correction for thinly filled tables."""

    def __init__(self, table: Table, levels: np.ndarray, inverse_shares: np.ndarray) -> None:
        self.table, self.inverse_shares = table, inverse_shares
        self.degrees = np.maximum(levels - 1, 1).astype(int)

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        n = np.maximum(self.table.shared_rows(i, j), 1)
        degrees = self.degrees[i] * self.degrees[j]
        thinness = np.maximum((self.inverse_shares[i] - 1) * (self.inverse_shares[j] - 1), 0)
        return chdtrc(degrees, 2 * n * np.maximum(strength, 0) / (1 + thinness / (6 * n * degrees)))

    def cutoff(self, rows: np.ndarray, columns: np.ndarray, p: float) -> np.ndarray:
        quantiles = chdtri(self._distinct[0][:, None] * self._distinct[0], p) / (2 * self.table.n)
        return quantiles[np.ix_(self._distinct[1][rows], self._distinct[1][columns])]

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.degrees, return_inverse=True)
