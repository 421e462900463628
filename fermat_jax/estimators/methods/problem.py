"""What the methods do first: prepare the ranks, the metric and the test, and measure the pairs."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._runtime.aliases import ColumnChoice
from ..._runtime.checks import silenced, warn
from ..._runtime.memory import available_bytes, require_memory
from ...graphs.graph import Graph
from ...graphs.greedy import to_graph
from ...graphs.triangles import Pairs
from ...pairs.metrics.base import Metric
from ...pairs.metrics.custom import Distances, Precomputed
from ...pairs.sets import PairSet
from ...pairs.significance.base import IndependenceTest
from ...pairs.significance.permutations import PermutationTest, Shuffler
from ...pairs.streaming import Keep, require_streaming_room
from ...pairs.strengths import Strengths, dense_bytes, measure_all, measure_streamed
from ...pairs.tiles import strength_matrix
from ...tables import Table
from ...tables.order import canonical_order
from ...tables.ranks import Ranks, rank
from ...tables.selection import find_columns
from ..inputs import ranked
from ..links import Links
from ..record import Record, labels_of
from ..result import Fit
from ..settings import Settings

# This many pairs are kept whatever the memory limit, which is then meant for the tiles.
_FEW_PAIRS = 10**6
# With fewer rows, even two columns in the same order may not stand out among thousands of pairs.
_FEW_ROWS = 25


class Problem(NamedTuple):
    """A table that is ready for its pairs to be measured."""

    settings: Settings
    table: Table  # The rows as they were ranked.
    ranks: Ranks
    pairs: PairSet  # Those that are to be measured.
    metric: Metric
    test: IndependenceTest | None  # A precomputed matrix has none.
    is_streamed: bool  # Whether only the pairs that can matter to the graph are kept.

    def graph_of(self, edges: Pairs) -> Graph:
        regulators = None if self.settings.regulators is None else self.pairs.leaders
        return to_graph(edges, self.ranks.names, self.metric.is_information, regulators)

    def solved(
        self,
        record: Record,
        strengths: Strengths,
        links: Links,
        objective: np.ndarray | None = None,
    ) -> Fit:
        """Return the fit that these links make. It takes over the memory of the strengths."""
        settings, has_samples = self.settings, True
        if isinstance(settings.metric, Distances):
            has_samples = settings.metric.has_samples
            settings = replace(settings, metric="precomputed")
        return Fit(
            settings=settings,
            record=record._replace(labels=labels_of(self.table)),
            links=links,
            table=self.table if has_samples else None,
            ranks=self.ranks if has_samples else None,
            strengths=_as_reported(strengths, self.metric.is_information),
            test=self.test,
            debiasing=self.metric.debiasing(),
            bandwidth=self.metric.bandwidth,
            is_discrete=self.metric.is_discrete,
            objective=objective,
        )


def prepare(settings: Settings, table: Table) -> Problem:
    """Rank the table and bind the metric to it. All that can be refused is refused here."""
    pairs = choose_pairs(table.names, settings.regulators)
    table, ranks = ranked(settings, table)
    bandwidth = None if settings.tunes_bandwidth else settings.bandwidth
    metric = settings.metric_on(ranks, table.values, bandwidth)
    test, is_streamed = None, False
    if not isinstance(metric, Precomputed):
        ranks.warn_of_uninformative(ranks.is_adjusted)
        is_streamed = _must_stream(settings, pairs)
        test = metric.test() or _permutation_test(settings, metric, table)
    return Problem(
        settings=settings,
        table=table,
        ranks=ranks,
        pairs=pairs,
        metric=metric,
        test=test,
        is_streamed=is_streamed,
    )


def measure(problem: Problem, keep: Keep) -> Strengths:
    """Measure every pair. If the problem is streamed, only those to ``keep`` come back."""
    metric, pairs, resources = problem.metric, problem.pairs, problem.settings.resources
    if problem.is_streamed and problem.test is not None:
        return measure_streamed(metric, pairs, resources, problem.test, keep)
    return measure_all(metric, pairs, resources, problem.test)


def choose_pairs(names: list[Hashable], regulators: ColumnChoice | None) -> PairSet:
    """Return all pairs, or those that touch a regulator."""
    if regulators is None:
        return PairSet.among(len(names))
    return PairSet.touching(find_columns(names, regulators, "regulators"), len(names))


def explain_if_empty(problem: Problem, links: Links, way_out: str) -> None:
    """Warn of an empty graph from few rows, which can hide any dependence."""
    if not links.is_kept.any() and problem.ranks.n < _FEW_ROWS:
        warn(
            f"The graph has no edge: in {problem.ranks.n} rows, none of the "
            f"{problem.pairs.total:,} pairs stands out from chance. Choose fewer columns, as with "
            f"most_variable=, or {way_out}."
        )


def _must_stream(settings: Settings, pairs: PairSet) -> bool:
    """Decide whether to keep all pairs, and refuse a job that fits in memory neither way."""
    is_cut_early = settings.prunes_by_test or settings.prunes_by_count
    can_stream = is_cut_early and not settings.tunes_bandwidth
    if settings.dense is False and not can_stream:
        raise ValueError('dense=False needs a fixed bandwidth, and prune="fdr" or a number.')
    is_dense = _all_pairs_fit(settings, pairs) if settings.dense is None else settings.dense
    if can_stream and not is_dense:
        require_streaming_room(pairs)
        return True
    require_memory(
        dense_bytes(pairs),
        f"Keeping all {pairs.total:,} pairs",
        'Use prune="fdr" or a number of edges, which keep only the pairs that matter, or choose '
        "fewer columns or a list of regulators.",
    )
    return False


def _all_pairs_fit(settings: Settings, pairs: PairSet) -> bool:
    if pairs.total < _FEW_PAIRS:
        return True
    return dense_bytes(pairs) <= min(settings.resources.limit, available_bytes())


@silenced()
def _permutation_test(settings: Settings, metric: Metric, table: Table) -> PermutationTest:
    """Draw the null distribution of a metric that has no formula for it, from shuffled columns."""

    def measure_shuffled(values: np.ndarray, names: list[Hashable]) -> np.ndarray:
        same_metric = copy.copy(metric)
        same_metric.ranks, same_metric.values = rank(Table(values, names)), values
        return strength_matrix(same_metric, PairSet.among(len(names)), settings.resources)

    # P-values that are only reported need not reach as far as those that prune.
    draws = metric.null_draws if settings.prunes_by_test else metric.null_draws // 10
    # A tile may hold a column many times over. A function of the whole table sees each once.
    is_tiled = metric.on_host is None
    random, order = np.random.default_rng(settings.seed), canonical_order(table)
    shuffler = Shuffler(metric.ranks, metric.values, measure_shuffled, random, is_tiled, order)
    return PermutationTest.drawn(shuffler, draws, metric.is_information)


def _as_reported(strengths: Strengths, is_information: bool) -> Strengths:
    """In place, give a dense matrix a zero diagonal, and 0 for information that can be no edge."""
    values, pairs = strengths.values, strengths.pairs
    if isinstance(values, np.ndarray):
        values[np.arange(pairs.rows), pairs.leaders] = 0
        if is_information:
            np.maximum(values, 0, out=values)
    return strengths._replace(found_edges=None)
