"""Metrics from the contingency table of two categories: mutual information, and distance (2.9)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._runtime.checks import check_count
from ..._runtime.columns import Matrix, dense_blocks
from ..._runtime.devices import pad_rows
from ..._runtime.linalg import singular_values
from ...copula.moments import cross_sums
from ...copula.tile import measured
from ...tables.ranks import Ranks
from ..significance.base import NullSpectrum
from ..significance.classical import GTest, information_of_counts
from .base import Metric


class CountSettings(NamedTuple):
    """All that a tile of contingency tables treats as static."""

    levels: int  # The side of every table, which is the most levels of any column.
    min_shared: int  # A pair with fewer shared rows gives NaN.


class Discrete(Metric):
    """The plug-in mutual information of two columns, each of whose distinct values is a level."""

    is_discrete = True

    def __init__(self, ranks: Ranks, values: Matrix, *, max_levels: int = 32) -> None:
        super().__init__(ranks, values)
        max_levels = check_count("max_levels", max_levels, 2)
        self.levels = np.array(list(map(len, ranks.value_counts(np.arange(ranks.d)))))
        has_fractions = np.concatenate([_has_fractions(block) for block in dense_blocks(values)])
        self._refuse(
            has_fractions & (self.levels > np.maximum(2, ranks.observed / 3)),
            cause="looks continuous",
            way_out="Use the default copula metric or bin it (pandas.qcut).",
        )
        self._refuse(
            self.levels > max_levels,
            cause=f"has more levels than max_levels = {max_levels}",
            way_out="Leave it out if it is an id; otherwise merge rare levels or raise max_levels.",
        )
        ranks.require_finite("A discrete metric")
        self.settings: CountSettings = CountSettings(
            levels=max(2, int(self.levels.max())), min_shared=ranks.min_shared
        )

    def _refuse(self, is_unfit: np.ndarray, cause: str, way_out: str) -> None:
        """Raise an error that names the marked columns, if there are any."""
        if is_unfit.any():
            levels = self.levels[is_unfit.argmax()]
            raise ValueError(
                f"Discrete metrics need a few categories, but {self.ranks.named(is_unfit)} {cause} "
                f"({levels:,} distinct values in {self.ranks.n:,} rows). {way_out}"
            )

    def encode(self, columns: np.ndarray) -> np.ndarray:
        return pad_rows(self.ranks.value_codes(columns).astype(self.dtype), -1)

    @staticmethod
    def tile(settings: CountSettings, left: Array, right: Array, wanted: Array) -> Array:
        counts = joint_counts(left, right, settings.levels)
        return measured(information_of_counts(counts, jnp), counts.sum((0, 1)), settings.min_shared)

    def tile_bytes(self, size: int) -> float:
        return table_bytes(self, size, self.settings.levels)

    def test(self) -> GTest:
        level_counts = self.ranks.value_counts(np.arange(self.ranks.d))
        inverse_shares = np.array([(counts.sum() / counts).sum() for counts in level_counts])
        degrees = np.maximum(self.levels - 1, 1)
        return GTest(
            ranks=self.ranks,
            degrees=degrees,
            inverse_shares=inverse_shares,
            recounts=not self.is_information,
        )

    def null_spectrum(self) -> NullSpectrum:
        level_counts = dict(enumerate(self.ranks.value_counts(np.arange(self.ranks.d))))
        degrees = self.levels - 1  # Each has the eigenvalue 1.
        return NullSpectrum(largest=1.0, trace=degrees, power=degrees, level_counts=level_counts)


def _has_fractions(block: np.ndarray) -> np.ndarray:
    """Return whether each column of a [column, row] block has a value that is not whole."""
    if block.dtype.kind != "f":
        return np.zeros(len(block), bool)
    return (np.floor(block) < block).any(1)


def table_bytes(metric: Metric, size: int, side: int) -> float:
    """Return the working memory for a tile in which each pair has a ``side`` × ``side`` table."""
    return 5 * metric.dtype.itemsize * (size * side) ** 2 + 2 * size * metric.column_bytes(2 * side)


def joint_counts(left: Array, right: Array, levels: int) -> Array:
    """Return each pair's contingency table, as [left level, right level, left, right column]."""

    def one_hot(codes: Array) -> Array:
        each = jnp.arange(levels, dtype=codes.dtype)[:, None, None]
        return (codes[None] == each).astype(codes.dtype)

    return cross_sums(left, right, one_hot)


class InformationDistance(Discrete):
    """The information distance: -Σ log σ over the singular values of P_ij / √(p_i p_j).

    With equal numbers of levels this is (2.9) with an absolute determinant. Otherwise the table
    has as many singular values as the smaller number of levels. A singular table gives +∞.
    """

    is_information = False

    @staticmethod
    def tile(settings: CountSettings, left: Array, right: Array, wanted: Array) -> Array:
        counts = joint_counts(left, right, settings.levels).transpose(2, 3, 0, 1)
        rows, columns = counts.sum(3, keepdims=True), counts.sum(2, keepdims=True)
        values = singular_values(counts / jnp.sqrt(jnp.maximum(rows * columns, 1)))
        used = jnp.minimum(*((side > 0).sum((2, 3), dtype=jnp.int32) for side in (rows, columns)))
        kept = jnp.arange(settings.levels, dtype=jnp.int32)[None, None, :] < used[:, :, None]
        values = jnp.where(values > 4 * np.finfo(values.dtype).eps, jnp.minimum(values, 1), 0)
        strength = jnp.where(used > 1, jnp.log(jnp.where(kept, values, 1)).sum(2), -jnp.inf)
        return measured(strength, counts.sum((2, 3)), settings.min_shared)
