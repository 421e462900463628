"""Mutual information of categories, from their table of counts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.checks import check_count
from ..copula.moments import cross_sums
from ..significance.classical import GTest, information_of_counts, level_codes
from ..significance.null_correction import NullCorrection, for_information
from ..tables import Table
from .base import Metric, measured, pad_rows


class CountSettings(NamedTuple):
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
        thin = ~text & (fractional > 0) & (self.levels > np.maximum(2, table.summary.observed / 3))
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
        self.settings: CountSettings = CountSettings(
            max(2, int(self.levels.max())), table.min_shared
        )

    def encode(self, block: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return pad_rows(level_codes(block).astype(self.dtype), -1)

    @staticmethod
    def tile(settings: CountSettings, left: Array, right: Array, wanted: Array) -> Array:
        counts = joint_counts(left, right, settings.levels)
        return measured(information_of_counts(counts, jnp), counts.sum((0, 1)), settings.min_shared)

    def tile_bytes(self, size: int) -> float:
        return table_bytes(self, size, self.settings.levels)

    def test(self) -> Any:
        return GTest(self.table, self.levels, self.inverse_shares)

    def correction(self) -> NullCorrection | None:
        return for_information(self.table, 1.0, self.levels - 1, self.levels - 1, self._counts())

    def _counts(self) -> dict[int, np.ndarray]:
        columns = (row[~np.isnan(row)] for block in self.table.blocks() for row in block)
        return {k: np.unique(column, return_counts=True)[1] for k, column in enumerate(columns)}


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
