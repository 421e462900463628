"""Measuring the pairs, and the order in which the graph's algorithms visit them.

That order is by corrected score. The null correction is applied here and nowhere else: all that
comes in or goes out is a plain strength, unless it is called a score.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from .._runtime.aliases import PyTree
from .._runtime.columns import CACHED_CELLS, Matrix, batches
from ..copula.intervals import sort_rows
from ..copula.loops import shared_counts
from ..graphs.triangles import Pairs, triangle_free, triangle_free_among
from .metrics.base import Metric
from .metrics.custom import Precomputed
from .sets import PairSet
from .significance import fdr
from .significance.base import Cutoff, IndependenceTest
from .significance.null_correction import NullCorrection, Rule, corrected, null_correction
from .streaming import Keep, search, sparse_matrix
from .strips import NEIGHBOURS
from .tiles import Resources, strength_matrix

# Peak bytes per pair when the graph is built from a square matrix, and from a list of pairs.
_MATRIX_BYTES = 32
_LIST_BYTES = 128
# Shared rows are counted for this many leaders at a time: enough for a product at full rate.
_COUNTED_ROWS = 256


class Strengths(NamedTuple):
    """The strengths of a table's measured pairs, with the order in which they are visited.

    Dense ``values`` have one row for each leader and the table's columns, with -inf for a pair
    that can be no edge. Sparse ones are symmetric, and hold the pairs that a stream kept.
    """

    values: Matrix
    pairs: PairSet  # The pairs that were to be measured.
    correction: NullCorrection | None = None  # None if the strengths are comparable as they are.
    found_edges: Pairs | None = None  # The graph's edges, which a stream finds as it goes.

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return mutual information by column numbers, with 0 for a pair that was not kept."""
        return np.maximum(self.unclipped(i, j), 0)

    def unclipped(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return any metric's strengths by column numbers, with -inf for a pair not kept."""
        if sparse.issparse(self.values):
            i, j = np.broadcast_arrays(i, j)
            kept = self.values[i.flatten(), j.flatten()].reshape(i.shape) if i.size else 0.0 * i
            return np.where(kept != 0, kept, -np.inf)
        place = np.argsort(self.pairs.order)
        row = np.minimum(place[i], place[j])
        other = np.where(place[i] < place[j], j, i)
        is_measured = row < self.pairs.rows
        return np.where(is_measured, self.values[np.where(is_measured, row, 0), other], -np.inf)

    def scores(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """Return the corrected scores that these pairs would have at these strengths."""
        if self.correction is None:
            return strength
        return self.correction.of_listed(i.ravel(), j.ravel(), strength.ravel()).reshape(i.shape)

    def score_matrix(self) -> np.ndarray:
        """Return the corrected scores of dense values, in their shape."""
        if self.correction is None:
            return self.values
        return _score_matrix(self.values, self.pairs, self.correction)

    def order(self, listed: Pairs) -> np.ndarray:
        """Return the positions of these pairs, from the first to be visited to the last.

        The highest score comes first, and ties go to the lower column numbers.
        """
        scores = self.scores(listed.i, listed.j, -listed.distance)
        by_ends = np.argsort(listed.i.astype(np.int64) << 32 | listed.j, kind="stable")
        (by_score,), _ = sort_rows(-scores[None, by_ends])
        return by_ends[by_score]

    def listed(self) -> Pairs:
        """Return each kept pair once, in the order in which they are visited."""
        if sparse.issparse(self.values):
            upper = sparse.triu(self.values, 1, "coo")
            kept = Pairs(upper.row, upper.col, -upper.data)
        else:
            once = np.arange(self.pairs.rows)[:, None] < np.argsort(self.pairs.order)
            rows, columns = np.nonzero((self.values > -np.inf) & once)
            kept = Pairs.of_strengths(self.pairs.order[rows], columns, self.values[rows, columns])
        return kept.take(self.order(kept))

    def triangle_free(self) -> Pairs:
        """Return the edges of Algorithm 2, the triangle-free graph, in order."""
        if self.found_edges is not None:
            return self.found_edges
        rows, d = self.values.shape
        if rows == d:
            i, j, _ = triangle_free(self.score_matrix(), sign=-1)
            return Pairs(i, j, -self.values[i, j])
        every = self.listed()
        return every.take(triangle_free_among(every, d, self.pairs.leaders))


def dense_bytes(pairs: PairSet) -> int:
    """Return the peak memory of dense :class:`Strengths` and of the search for their graph."""
    return pairs.total * (_MATRIX_BYTES if pairs.rows == len(pairs.order) else _LIST_BYTES)


def measure_all(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest | None = None
) -> Strengths:
    """Measure every pair, and keep them all in a dense matrix."""
    if isinstance(metric, Precomputed):
        return Strengths(values=-metric.distances[pairs.leaders], pairs=pairs)
    return of_matrix(strength_matrix(metric, pairs, resources), metric, pairs, test)


def of_matrix(
    values: np.ndarray, metric: Metric, pairs: PairSet, test: IndependenceTest | None
) -> Strengths:
    """Make :class:`Strengths` of a :func:`strength_matrix`, which may be changed in place."""
    if metric.is_information:
        values[values <= 0] = -np.inf
    if pairs.rows < len(pairs.order):
        values = values[:, np.argsort(pairs.order)]
    return Strengths(values=values, pairs=pairs, correction=_correction_for(metric, test))


def measure_streamed(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest, keep: Keep
) -> Strengths:
    """Measure every pair but hold only those to ``keep``, in memory that grows with d, not d²."""
    if metric.on_host is not None:
        return _as_if_streamed(measure_all(metric, pairs, resources, test))
    correction = _correction_for(metric, test)
    if correction is None:
        edges, values = search(metric, pairs, resources, test, keep)
        return Strengths(values=values, pairs=pairs, found_edges=edges)
    # A stream keeps no matrix to correct, so it runs on scores, which are then turned back.
    if keep.alpha is not None:
        largest_p = fdr.largest_p_value(keep.alpha, metric.ranks.d, pairs.total)
        test = _TestOfScores(test=test, correction=correction, least=test.cutoff(largest_p))
    streamed = search(ScoringMetric(metric, correction), pairs, resources, test, keep)
    i, j, distance = streamed.edges
    edges = Pairs(i, j, -correction.of_listed(i, j, -distance, inverse=True))
    scores = streamed.values.tocoo()
    low, high = np.sort(scores.coords, axis=0)
    kept = correction.of_listed(low, high, scores.data, inverse=True)
    values = sparse.csr_array((kept, scores.coords), scores.shape)
    return Strengths(values=values, pairs=pairs, correction=correction, found_edges=edges)


def _correction_for(metric: Metric, test: IndependenceTest | None) -> NullCorrection | None:
    """Return the metric's null correction, or None if its pairs are comparable as they are."""
    return null_correction(metric.ranks, metric.null_spectrum(), metric.is_information, test)


def _as_if_streamed(whole: Strengths) -> Strengths:
    """Keep only the graph and as many pairs as a stream would, of a metric that cannot be tiled."""
    d = len(whole.pairs.order)
    edges = whole.triangle_free()
    kept = Pairs.join([edges, whole.listed().take(slice(NEIGHBOURS * d))])
    return whole._replace(values=sparse_matrix(kept, d), found_edges=edges)


def _score_matrix(values: np.ndarray, pairs: PairSet, correction: NullCorrection) -> np.ndarray:
    """Correct a dense matrix, a few rows at a time. A square one's upper triangle is mirrored."""
    d = len(pairs.order)
    is_square = pairs.rows == d
    scores = np.empty_like(values)
    traits = correction.columns.T.astype(values.dtype)
    for rows in batches(pairs.rows, 1, _COUNTED_ROWS):
        columns = slice(rows.start if is_square else 0, None)
        leaders = pairs.leaders[rows]
        given, into = values[rows, columns], scores[rows, columns]
        counts = correction.ranks.shared_with(leaders, columns).astype(values.dtype)
        for part in batches(len(leaders), d, CACHED_CELLS):
            sides = traits[:, leaders[part], None], traits[:, None, columns]
            into[part] = corrected(correction.rule, given[part], counts[part], *sides, np)
        if is_square:
            scores[columns, rows] = into.T
    return scores


class _ScoringSettings(NamedTuple):
    """All that the tile of a :class:`ScoringMetric` treats as static."""

    tile: Callable  # The inner metric's tile.
    inner: Hashable  # That tile's own settings.
    rule: Rule  # How a strength becomes a score.
    is_information: bool  # Whether the inner strengths are mutual information, where 0 is no edge.


class ScoringMetric(Metric):
    """A metric whose tiles hold the corrected scores of another metric's pairs."""

    is_information = False  # A score can be negative.

    def __init__(self, metric: Metric, correction: NullCorrection) -> None:
        super().__init__(metric.ranks, metric.values)
        self.metric = metric
        self.traits = correction.columns.astype(metric.dtype)
        self.largest_tile = metric.largest_tile
        self.shared = metric.shared
        self.arguments = metric.arguments
        self.settings: Any = _ScoringSettings(
            tile=metric.tile,
            inner=metric.settings,
            rule=correction.rule,
            is_information=metric.is_information,
        )
        if metric.refinement is not None:
            self.refinement: Any = self.settings._replace(inner=metric.refinement)

    def encode(self, columns: np.ndarray) -> PyTree:
        return self.metric.encode(columns), self.seen_words(columns), self.traits[columns]

    @staticmethod
    def tile(
        settings: _ScoringSettings, left: PyTree, right: PyTree, wanted: Array, *shared: Array
    ) -> Array:
        left_columns, left_seen, left_traits = left
        right_columns, right_seen, right_traits = right
        values = settings.tile(settings.inner, left_columns, right_columns, wanted, *shared)
        if settings.is_information:
            values = jnp.where(values <= 0, -jnp.inf, values)
        rows = shared_counts(left_seen, right_seen).astype(values.dtype)
        a, b = left_traits.T[:, :, None], right_traits.T[:, None]
        return corrected(settings.rule, values, rows, a, b, jnp)

    def tile_bytes(self, size: int) -> float:
        return self.metric.tile_bytes(size) + 4 * self.dtype.itemsize * size**2

    def advice(self) -> str:
        return self.metric.advice()


class _TestOfScores(NamedTuple):
    """A test of independence that takes corrected scores, and turns them back into strengths."""

    test: IndependenceTest  # The test of plain strengths.
    correction: NullCorrection  # That which made the scores.
    least: Cutoff  # The strengths below which a p-value is of no interest, and is given as 1.

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        plain = self.correction.of_listed(i, j, strength, inverse=True)
        p = np.ones(len(i))
        k = np.flatnonzero(plain >= (self.least.left[i] * self.least.right[j]).sum(1))
        p[k] = self.test.p_values(i[k], j[k], plain[k])
        return p

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, self.correction.ranks.d)
