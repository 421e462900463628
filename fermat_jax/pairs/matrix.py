"""Keeping the strengths of all pairs in one matrix."""

from typing import NamedTuple

import numpy as np

from .._memory import require_memory
from ..graphs.triangles import Pairs, triangle_free, triangle_free_among
from ..metrics.base import Metric
from .pair_set import PairSet
from .tiles import Resources, tiles

# Peak bytes per pair when the graph is built from a square matrix, and from a list of pairs.
_MATRIX_BYTES = 32
LIST_BYTES = 128


class StrengthMatrix(NamedTuple):
    """One row for each leader, and the table's columns. A pair that can be no edge has -inf."""

    values: np.ndarray
    pairs: PairSet

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Mutual information by column numbers, with 0 for a pair that was not measured."""
        place = np.argsort(self.pairs.order)
        row, other = np.minimum(place[i], place[j]), np.where(place[i] < place[j], j, i)
        measured = row < self.pairs.rows
        return np.where(measured, np.maximum(self.values[row * measured, other], 0), 0)

    def listed(self) -> Pairs:
        """Each measured pair once, strongest first."""
        once = np.arange(self.pairs.rows)[:, None] < np.argsort(self.pairs.order)
        rows, columns = np.nonzero((self.values > -np.inf) & once)
        strength = self.values[rows, columns]
        return Pairs.of_strengths(self.pairs.order[rows], columns, strength).ordered()

    def triangle_free(self) -> Pairs:
        rows, d = self.values.shape
        if rows == d:
            return triangle_free(-self.values)
        listed = self.listed()
        return listed.take(triangle_free_among(listed, d))


def dense_bytes(pairs: PairSet) -> int:
    """For a :class:`StrengthMatrix` and the search for its graph."""
    return pairs.total * (_MATRIX_BYTES if pairs.rows == len(pairs.order) else LIST_BYTES)


def measure_matrix(metric: Metric, pairs: PairSet, resources: Resources) -> StrengthMatrix:
    values = strengths(metric, pairs, resources)
    if metric.is_information:
        values[values <= 0] = -np.inf
    if pairs.rows < len(pairs.order):
        values = values[:, np.argsort(pairs.order)]
    return StrengthMatrix(values, pairs)


def strengths(metric: Metric, pairs: PairSet, resources: Resources) -> np.ndarray:
    """The strengths in the set's own order, with -inf for pairs that were not measured."""
    shape = pairs.rows, len(pairs.order) - pairs.start
    require_memory(
        shape[0] * shape[1] * metric.dtype.itemsize,
        f"A {shape[0]:,} × {shape[1]:,} matrix",
        "Choose fewer columns or a list of regulators, or fit KITE, which keeps only the pairs "
        "that matter.",
    )
    matrix = np.full(shape, -np.inf, metric.dtype)
    for tile in tiles(metric, pairs, resources):
        rows, columns, values = tile.rows, tile.columns, tile.strengths
        place = matrix[rows, columns.start - pairs.start : columns.stop - pairs.start]
        np.maximum(place, values, out=place)
        if columns.start < pairs.rows:
            mirror = matrix[columns, rows]
            np.maximum(mirror, values.T[: len(mirror)], out=mirror)
    return matrix
