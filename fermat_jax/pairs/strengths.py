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
    """The measured pairs.

    Dense ``values`` have one row for each leader and the table's columns, with -inf for a pair
    that can be no edge. Sparse ones are symmetric, and hold the pairs that a stream kept.
    """

    values: Matrix
    pairs: PairSet
    correction: NullCorrection | None = None
    found_edges: Pairs | None = None  # A stream finds the graph as it goes.

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Mutual information by column numbers, with 0 for a pair that was not kept."""
        return np.maximum(self.unclipped(i, j), 0)

    def unclipped(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Any metric's strengths, with -inf for a pair that was not kept."""
        if sparse.issparse(self.values):
            i, j = np.broadcast_arrays(i, j)
            kept = self.values[i.flatten(), j.flatten()].reshape(i.shape) if i.size else 0.0 * i
            return np.where(kept != 0, kept, -np.inf)
        place = np.argsort(self.pairs.order)
        row, other = np.minimum(place[i], place[j]), np.where(place[i] < place[j], j, i)
        is_measured = row < self.pairs.rows
        return np.where(is_measured, self.values[row * is_measured, other], -np.inf)

    def scores(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """The corrected scores of these pairs, if they had these strengths."""
        if self.correction is None:
            return strength
        return self.correction.of_listed(i.ravel(), j.ravel(), strength.ravel()).reshape(i.shape)

    def score_matrix(self) -> np.ndarray:
        """The corrected scores of dense values."""
        if self.correction is None:
            return self.values
        return _score_matrix(self.values, self.pairs, self.correction)

    def order(self, listed: Pairs) -> np.ndarray:
        """The positions of these pairs, from the first to be visited to the last."""
        scores = self.scores(listed.i, listed.j, -listed.distance)
        by_ends = np.argsort(listed.i.astype(np.int64) << 32 | listed.j, kind="stable")
        return by_ends[sort_rows(-scores[None, by_ends])[0][0]]

    def listed(self) -> Pairs:
        """Each pair once, in order."""
        if sparse.issparse(self.values):
            upper = sparse.triu(self.values, 1, "coo")
            found = Pairs(upper.row, upper.col, -upper.data)
        else:
            once = np.arange(self.pairs.rows)[:, None] < np.argsort(self.pairs.order)
            rows, columns = np.nonzero((self.values > -np.inf) & once)
            found = Pairs.of_strengths(self.pairs.order[rows], columns, self.values[rows, columns])
        return found.take(self.order(found))

    def triangle_free(self) -> Pairs:
        """The edges of Algorithm 2, in order."""
        if self.found_edges is not None:
            return self.found_edges
        rows, d = self.values.shape
        if rows == d:
            i, j, _ = triangle_free(self.score_matrix(), sign=-1)
            return Pairs(i, j, -self.values[i, j])
        every = self.listed()
        return every.take(triangle_free_among(every, d, self.pairs.leaders))


def dense_bytes(pairs: PairSet) -> int:
    """For dense :class:`Strengths` and the search for their graph."""
    return pairs.total * (_MATRIX_BYTES if pairs.rows == len(pairs.order) else _LIST_BYTES)


def measure_all(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest | None = None
) -> Strengths:
    """Every pair, in a dense matrix."""
    if isinstance(metric, Precomputed):
        return Strengths(-metric.distances[pairs.leaders], pairs)
    return of_matrix(strength_matrix(metric, pairs, resources), metric, pairs, test)


def of_matrix(
    values: np.ndarray, metric: Metric, pairs: PairSet, test: IndependenceTest | None
) -> Strengths:
    """From a :func:`strength_matrix`, which it takes over."""
    if metric.is_information:
        values[values <= 0] = -np.inf
    if pairs.rows < len(pairs.order):
        values = values[:, np.argsort(pairs.order)]
    return Strengths(values, pairs, _correction_for(metric, test))


def measure_streamed(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest, keep: Keep
) -> Strengths:
    """Only the pairs to ``keep``, in memory that grows with d and not with d²."""
    if metric.on_host is not None:
        return _as_if_streamed(measure_all(metric, pairs, resources, test))
    if (correction := _correction_for(metric, test)) is None:
        edges, values = search(metric, pairs, resources, test, keep)
        return Strengths(values, pairs, None, edges)
    # A stream keeps no matrix to correct, so it runs on scores, which are then turned back.
    if keep.alpha is not None:
        largest_p = fdr.largest_p_value(keep.alpha, metric.ranks.d, pairs.total)
        test = _TestOfScores(test, correction, test.cutoff(largest_p))
    (i, j, distance), scores = search(
        ScoringMetric(metric, correction), pairs, resources, test, keep
    )
    edges = Pairs(i, j, -correction.of_listed(i, j, -distance, inverse=True))
    scores = scores.tocoo()
    low, high = np.sort(scores.coords, axis=0)
    kept = correction.of_listed(low, high, scores.data, inverse=True)
    return Strengths(
        sparse.csr_array((kept, scores.coords), scores.shape), pairs, correction, edges
    )


def _correction_for(metric: Metric, test: IndependenceTest | None) -> NullCorrection | None:
    return null_correction(metric.ranks, metric.null_spectrum(), metric.is_information, test)


def _as_if_streamed(whole: Strengths) -> Strengths:
    """For a metric that gives all pairs at once: its graph, and as many pairs as a stream keeps."""
    d, edges = len(whole.pairs.order), whole.triangle_free()
    kept = Pairs.join([edges, whole.listed().take(slice(NEIGHBOURS * d))])
    return whole._replace(values=sparse_matrix(kept, d), found_edges=edges)


def _score_matrix(values: np.ndarray, pairs: PairSet, correction: NullCorrection) -> np.ndarray:
    """Of a square matrix, only the upper triangle is worked out."""
    scores, known = np.empty_like(values), correction.columns.T.astype(values.dtype)
    d = len(pairs.order)
    for strip in batches(pairs.rows, 1, _COUNTED_ROWS):
        first = strip.start if pairs.rows == d else 0
        leaders, given, into = pairs.leaders[strip], values[strip, first:], scores[strip, first:]
        counts = correction.ranks.shared_with(leaders, slice(first, None)).astype(values.dtype)
        for part in batches(len(leaders), d, CACHED_CELLS):
            sides = known[:, leaders[part], None], known[:, None, first:]
            into[part] = corrected(correction.rule, given[part], counts[part], *sides, np)
        if pairs.rows == d:
            scores[first:, strip] = into.T
    return scores


class _ScoringSettings(NamedTuple):
    tile: Callable
    inner: Hashable
    rule: Rule
    is_information: bool


class ScoringMetric(Metric):
    """Its tiles hold the corrected scores of another metric's pairs."""

    is_information = False  # A score can be negative.

    def __init__(self, metric: Metric, correction: NullCorrection) -> None:
        super().__init__(metric.ranks, metric.values)
        self.metric, self.known = metric, correction.columns.astype(metric.dtype)
        self.largest_tile, self.shared = metric.largest_tile, metric.shared
        self.arguments = metric.arguments
        scoring: Any = _ScoringSettings(
            metric.tile, metric.settings, correction.rule, metric.is_information
        )
        self.settings = scoring
        self.refinement = metric.refinement and scoring._replace(inner=metric.refinement)

    def encode(self, columns: np.ndarray) -> PyTree:
        return self.metric.encode(columns), self.seen_words(columns), self.known[columns]

    @staticmethod
    def tile(
        settings: _ScoringSettings, left: PyTree, right: PyTree, wanted: Array, *shared: Array
    ) -> Array:
        (of_left, seen_left, a), (of_right, seen_right, b) = left, right
        values = settings.tile(settings.inner, of_left, of_right, wanted, *shared)
        if settings.is_information:
            values = jnp.where(values <= 0, -jnp.inf, values)
        rows = shared_counts(seen_left, seen_right).astype(values.dtype)
        return corrected(settings.rule, values, rows, a.T[:, :, None], b.T[:, None], jnp)

    def tile_bytes(self, size: int) -> float:
        return self.metric.tile_bytes(size) + 4 * self.dtype.itemsize * size**2

    def advice(self) -> str:
        return self.metric.advice()


class _TestOfScores(NamedTuple):
    test: IndependenceTest
    correction: NullCorrection
    least: Cutoff  # The strengths below which a p-value is of no interest, and is given as 1.

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        plain, p = self.correction.of_listed(i, j, strength, inverse=True), np.ones(len(i))
        k = np.flatnonzero(plain >= (self.least.left[i] * self.least.right[j]).sum(1))
        p[k] = self.test.p_values(i[k], j[k], plain[k])
        return p

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, self.correction.ranks.d)
