"""What both estimators do first: prepare the ranks, the metric and the test, and measure pairs."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.aliases import ColumnChoice
from ..._runtime.checks import is_whole, silenced, warn
from ..._runtime.columns import Matrix
from ..._runtime.memory import available_bytes, require_memory
from ...graphs.graph import Graph
from ...graphs.greedy import to_graph
from ...graphs.triangles import Pairs
from ...pairs.metrics.base import Metric
from ...pairs.metrics.custom import Precomputed
from ...pairs.metrics.registry import MetricChoice, make_metric
from ...pairs.sets import PairSet
from ...pairs.significance import fdr
from ...pairs.significance.base import IndependenceTest
from ...pairs.significance.permutations import PermutationTest, Shuffler
from ...pairs.streaming import Keep, require_streaming_room
from ...pairs.strengths import Strengths, dense_bytes, measure_all, measure_streamed
from ...pairs.tiles import Resources, strength_matrix
from ...tables import Table
from ...tables.knowledge import Knowledge
from ...tables.order import canonical_order
from ...tables.ranks import Ranks, rank
from ...tables.selection import find_columns
from ..inputs import ranked

# This many pairs are kept whatever the memory limit, which is then meant for the tiles.
_FEW_PAIRS = 10**6
# With fewer rows, even two columns in the same order may not stand out among thousands of pairs.
_FEW_ROWS = 25


class Options(NamedTuple):
    """An estimator's arguments. ``forest_only`` makes KITE into FDE."""

    metric: MetricChoice = "copula"
    bandwidth: ArrayLike | None = None
    tunes_bandwidth: bool = False
    kernel: str = "epanechnikov"
    metric_params: dict[str, Any] | None = None
    regulators: ColumnChoice | None = None
    prune: str | int | None = "fdr"
    alpha: float = 0.05
    holdout_fraction: float = 0.5
    dense: bool | None = None
    seed: int = 0
    factors: int = 0
    forest_only: bool = False
    resources: Resources = Resources()
    directed: bool = False
    knowledge: Knowledge = Knowledge()

    @property
    def has_arrows(self) -> bool:
        return self.directed or self.knowledge.is_given

    def metric_on(self, ranks: Ranks, values: Matrix, bandwidth: ArrayLike | None) -> Metric:
        options = self.metric_params or {}
        return make_metric(ranks, values, self.metric, bandwidth, self.kernel, **options)


class Problem(NamedTuple):
    options: Options
    ranks: Ranks
    pairs: PairSet
    metric: Metric
    test: IndependenceTest | None  # A precomputed matrix has none.
    is_streamed: bool

    @property
    def regulators(self) -> np.ndarray | None:
        return None if self.options.regulators is None else self.pairs.leaders

    def graph_of(self, edges: Pairs) -> Graph:
        return to_graph(edges, self.ranks.names, self.metric.is_information, self.regulators)


class Result(NamedTuple):
    """What an estimator stores."""

    problem: Problem
    table: Table  # The rows that were fitted.
    strengths: Strengths
    unpruned: Graph
    graph: Graph
    objective: np.ndarray | None = None  # What a rule that holds rows out has maximised.


def prepare(table: Table, options: Options) -> tuple[Problem, Table]:
    """All that can be refused is refused here, before any pair is measured.

    The table comes back as it was ranked, for the forest density, which needs the values.
    """
    pairs = choose_pairs(table.names, options.regulators)
    table, ranks = ranked(table, options.metric, options.factors)
    metric = options.metric_on(ranks, table.values, options.bandwidth)
    if isinstance(metric, Precomputed):
        return Problem(options, ranks, pairs, metric, None, is_streamed=False), table
    ranks.warn_of_uninformative(ranks.is_adjusted)
    is_streamed = _must_stream(pairs, options)
    test = metric.test() or _permutation_test(metric, table, options)
    return Problem(options, ranks, pairs, metric, test, is_streamed), table


def measure(problem: Problem, keep: Keep) -> Strengths:
    """All pairs, or only those to ``keep`` if the problem is streamed."""
    metric, pairs, resources = problem.metric, problem.pairs, problem.options.resources
    if problem.is_streamed and problem.test is not None:
        return measure_streamed(metric, pairs, resources, problem.test, keep)
    return measure_all(metric, pairs, resources, problem.test)


def choose_pairs(names: list[Hashable], regulators: ColumnChoice | None) -> PairSet:
    if regulators is None:
        return PairSet.among(len(names))
    return PairSet.touching(find_columns(names, regulators, "regulators"), len(names))


def _all_pairs_fit(pairs: PairSet, resources: Resources) -> bool:
    return pairs.total < _FEW_PAIRS or dense_bytes(pairs) <= min(resources.limit, available_bytes())


def _must_stream(pairs: PairSet, options: Options) -> bool:
    can_stream = not options.tunes_bandwidth and (options.prune == "fdr" or is_whole(options.prune))
    if options.dense is False and not can_stream:
        raise ValueError('dense=False needs a fixed bandwidth, and prune="fdr" or a number.')
    dense = _all_pairs_fit(pairs, options.resources) if options.dense is None else options.dense
    if can_stream and not dense:
        require_streaming_room(pairs)
        return True
    require_memory(
        dense_bytes(pairs),
        f"Keeping all {pairs.total:,} pairs",
        'Use prune="fdr" or a number of edges, which keep only the pairs that matter, or choose '
        "fewer columns or a list of regulators.",
    )
    return False


@silenced()
def _permutation_test(metric: Metric, table: Table, options: Options) -> PermutationTest:
    def measure_shuffled(values: np.ndarray, names: list[Hashable]) -> np.ndarray:
        same_metric = copy.copy(metric)
        same_metric.ranks, same_metric.values = rank(Table(values, names)), values
        return strength_matrix(same_metric, PairSet.among(len(names)), options.resources)

    # P-values that are only reported need not reach as far as those that prune.
    draws = metric.null_draws // (1 if options.prune == "fdr" else 10)
    # A tile may hold a column many times over. A function of the whole table sees each once.
    is_tiled, random = metric.on_host is None, np.random.default_rng(options.seed)
    order = canonical_order(table)
    shuffler = Shuffler(metric.ranks, metric.values, measure_shuffled, random, is_tiled, order)
    return PermutationTest.drawn(shuffler, draws, metric.is_information)


def with_p_values(graph: Graph, test: IndependenceTest | None) -> Graph:
    if test is None:
        return graph
    strength = graph.weights if graph.is_information else -graph.weights
    p_values = test.p_values(graph.edges[:, 0], graph.edges[:, 1], strength)
    return replace(graph, attributes={"p_value": p_values})


def significant(graph: Graph, alpha: float, pairs: PairSet) -> Graph:
    p_values = graph.attributes["p_value"]
    return graph.select(fdr.discoveries(p_values, alpha, graph.n_nodes, pairs.total))


def explain_if_empty(problem: Problem, graph: Graph, way_out: str) -> None:
    """Few rows can hide any dependence, so an empty graph then says little about the variables."""
    if not graph.n_edges and problem.ranks.n < _FEW_ROWS:
        warn(
            f"The graph has no edge: in {problem.ranks.n} rows, none of the "
            f"{problem.pairs.total:,} pairs stands out from chance. Choose fewer columns, as with "
            f"most_variable=, or {way_out}."
        )
