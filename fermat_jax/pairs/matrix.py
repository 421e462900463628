"""Keeping the strengths of all pairs in one matrix."""

from typing import NamedTuple

import numpy as np

from .._memory import require_memory
from ..graphs.triangles import Pairs, triangle_free, triangle_free_among
from ..metrics.base import Metric
from ..significance.handicaps import Handicap, where_finite
from .pair_set import PairSet
from .tiles import Resources, tiles

# Peak bytes per pair when the graph is built from a square matrix, and from a list of pairs.
_MATRIX_BYTES = 32
_LIST_BYTES = 128
# Standings are worked out for this many pairs at a time, which stay in a CPU's cache.
_CACHED_PAIRS = 2**16
# Shared rows are counted for this many leaders at a time: enough for a product at full rate.
_COUNTED_ROWS = 256


class StrengthMatrix(NamedTuple):
    """One row for each leader, and the table's columns. A pair that can be no edge has -inf."""

    values: np.ndarray
    pairs: PairSet
    handicap: Handicap | None = None

    def standings(self) -> "StrengthMatrix":
        """The same pairs, with the values that order them."""
        if self.handicap is None:
            return self
        return StrengthMatrix(_standings(self.values, self.pairs, self.handicap), self.pairs)

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Mutual information by column numbers, with 0 for a pair that was not measured."""
        place = np.argsort(self.pairs.order)
        row, other = np.minimum(place[i], place[j]), np.where(place[i] < place[j], j, i)
        measured = row < self.pairs.rows
        return np.where(measured, np.maximum(self.values[row * measured, other], 0), 0)

    def listed(self) -> Pairs:
        """Each measured pair once, in the order of their standings."""
        once = np.arange(self.pairs.rows)[:, None] < np.argsort(self.pairs.order)
        rows, columns = np.nonzero((self.values > -np.inf) & once)
        strength = self.values[rows, columns]
        return by_standing(
            Pairs.of_strengths(self.pairs.order[rows], columns, strength), self.handicap
        )

    def triangle_free(self) -> Pairs:
        rows, d = self.values.shape
        if rows == d:
            i, j, _ = triangle_free(-self.standings().values)
            return Pairs(i, j, -self.values[i, j])
        listed = self.listed()
        return listed.take(triangle_free_among(listed, d))


def standing_order(pairs: Pairs, handicap: Handicap | None) -> np.ndarray:
    strength = -pairs.distance
    standing = strength if handicap is None else handicap.standing(pairs.i, pairs.j, strength)
    return np.lexsort((pairs.j, pairs.i, -standing))


def by_standing(pairs: Pairs, handicap: Handicap | None) -> Pairs:
    return pairs.take(standing_order(pairs, handicap))


def _standings(values: np.ndarray, pairs: PairSet, handicap: Handicap) -> np.ndarray:
    found, known = np.empty_like(values), handicap.columns.T.astype(values.dtype)
    is_square, step = pairs.rows == len(pairs.order), max(1, _CACHED_PAIRS // len(pairs.order))
    for top in range(0, pairs.rows, _COUNTED_ROWS):
        strip, first = slice(top, top + _COUNTED_ROWS), top if is_square else 0
        leaders, given, into = pairs.leaders[strip], values[strip, first:], found[strip, first:]
        counts = handicap.table.shared_with(leaders, slice(first, None)).astype(values.dtype)
        for start in range(0, len(leaders), step):
            part = slice(start, start + step)
            sides = known[:, leaders[part], None], known[:, None, first:]
            into[part] = where_finite(handicap.rule.standing, given[part], counts[part], *sides, np)
        if is_square:
            found[first:, strip] = into.T
    return found


def dense_bytes(pairs: PairSet) -> int:
    """For a :class:`StrengthMatrix` and the search for its graph."""
    return pairs.total * (_MATRIX_BYTES if pairs.rows == len(pairs.order) else _LIST_BYTES)


def measure_matrix(
    metric: Metric, pairs: PairSet, resources: Resources, handicap: Handicap | None = None
) -> StrengthMatrix:
    values = strengths(metric, pairs, resources)
    if metric.is_information:
        values[values <= 0] = -np.inf
    if pairs.rows < len(pairs.order):
        values = values[:, np.argsort(pairs.order)]
    return StrengthMatrix(values, pairs, handicap)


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
