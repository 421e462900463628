"""Keeping the strengths of all pairs in one matrix."""

from typing import NamedTuple

import numpy as np

from .._runtime.memory import require_memory
from ..graphs.triangles import Pairs, triangle_free, triangle_free_among
from ..metrics.base import Metric
from ..significance.null_correction import NullCorrection, where_finite
from .sets import PairSet
from .tiles import Resources, tiles

# Peak bytes per pair when the graph is built from a square matrix, and from a list of pairs.
_MATRIX_BYTES = 32
_LIST_BYTES = 128
# Corrected scores are worked out for this many pairs at a time, which stay in a CPU's cache.
_CACHED_PAIRS = 2**16
# Shared rows are counted for this many leaders at a time: enough for a product at full rate.
_COUNTED_ROWS = 256


class StrengthMatrix(NamedTuple):
    """One row for each leader, and the table's columns. A pair that can be no edge has -inf."""

    values: np.ndarray
    pairs: PairSet
    correction: NullCorrection | None = None

    def scores(self) -> "StrengthMatrix":
        """The same pairs, with the values that order them."""
        if self.correction is None:
            return self
        return StrengthMatrix(_scores(self.values, self.pairs, self.correction), self.pairs)

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Mutual information by column numbers, with 0 for a pair that was not measured."""
        place = np.argsort(self.pairs.order)
        row, other = np.minimum(place[i], place[j]), np.where(place[i] < place[j], j, i)
        measured = row < self.pairs.rows
        return np.where(measured, np.maximum(self.values[row * measured, other], 0), 0)

    def listed(self) -> Pairs:
        """Each measured pair once, in the order of their corrected scores."""
        once = np.arange(self.pairs.rows)[:, None] < np.argsort(self.pairs.order)
        rows, columns = np.nonzero((self.values > -np.inf) & once)
        strength = self.values[rows, columns]
        return by_score(
            Pairs.of_strengths(self.pairs.order[rows], columns, strength), self.correction
        )

    def triangle_free(self) -> Pairs:
        rows, d = self.values.shape
        if rows == d:
            i, j, _ = triangle_free(-self.scores().values)
            return Pairs(i, j, -self.values[i, j])
        listed = self.listed()
        return listed.take(triangle_free_among(listed, d))


def score_order(pairs: Pairs, correction: NullCorrection | None) -> np.ndarray:
    strength = -pairs.distance
    score = strength if correction is None else correction.score(pairs.i, pairs.j, strength)
    return np.lexsort((pairs.j, pairs.i, -score))


def by_score(pairs: Pairs, correction: NullCorrection | None) -> Pairs:
    return pairs.take(score_order(pairs, correction))


def _scores(values: np.ndarray, pairs: PairSet, correction: NullCorrection) -> np.ndarray:
    found, known = np.empty_like(values), correction.columns.T.astype(values.dtype)
    is_square, step = pairs.rows == len(pairs.order), max(1, _CACHED_PAIRS // len(pairs.order))
    for top in range(0, pairs.rows, _COUNTED_ROWS):
        strip, first = slice(top, top + _COUNTED_ROWS), top if is_square else 0
        leaders, given, into = pairs.leaders[strip], values[strip, first:], found[strip, first:]
        counts = correction.table.shared_with(leaders, slice(first, None)).astype(values.dtype)
        for start in range(0, len(leaders), step):
            part = slice(start, start + step)
            sides = known[:, leaders[part], None], known[:, None, first:]
            into[part] = where_finite(correction.rule.score, given[part], counts[part], *sides, np)
        if is_square:
            found[first:, strip] = into.T
    return found


def dense_bytes(pairs: PairSet) -> int:
    """For a :class:`StrengthMatrix` and the search for its graph."""
    return pairs.total * (_MATRIX_BYTES if pairs.rows == len(pairs.order) else _LIST_BYTES)


def measure_matrix(
    metric: Metric, pairs: PairSet, resources: Resources, correction: NullCorrection | None = None
) -> StrengthMatrix:
    values = strengths(metric, pairs, resources)
    if metric.is_information:
        values[values <= 0] = -np.inf
    if pairs.rows < len(pairs.order):
        values = values[:, np.argsort(pairs.order)]
    return StrengthMatrix(values, pairs, correction)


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
