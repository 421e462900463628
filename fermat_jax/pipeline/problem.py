"""The first step: a table and the user's options become a checked problem."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._runtime.checks import check_fraction, is_whole, silenced, warn
from .._runtime.memory import available_bytes, require_memory
from ..density import continuous
from ..density.discrete import CategoricalForest
from ..density.forest import ForestDensity
from ..graphs.graph import Graph
from ..graphs.greedy import to_graph
from ..graphs.triangles import Pairs
from ..metrics.base import Metric
from ..metrics.precomputed import Precomputed
from ..metrics.registry import make_metric
from ..pairs import streaming
from ..pairs.dense import dense_bytes, strengths
from ..pairs.sets import PairSet
from ..pairs.tiles import Resources
from ..significance.base import IndependenceTest
from ..significance.null_correction import NullCorrection
from ..significance.permutations import PermutationTest, Shuffler
from ..tables import Table
from ..tables.selection import find_columns, split
from .inputs import for_metric, needs_adjusting

_HOLDOUT_RULES = ("holdout", "paper")
# This many pairs are kept whatever the memory limit, which is then meant for the tiles.
_FEW_PAIRS = 10**6


class Options(NamedTuple):
    """KITE's arguments. ``forest_only`` makes it FDE."""

    metric: Any = "copula"
    bandwidth: Any = None
    kernel: str = "epanechnikov"
    metric_params: dict[str, Any] | None = None
    regulators: Any = None
    prune: Any = "fdr"
    alpha: float = 0.05
    holdout_fraction: float = 0.5
    dense: bool | None = None
    seed: int = 0
    factors: int = 0
    forest_only: bool = False
    resources: Resources = Resources()

    @property
    def tunes_bandwidth(self) -> bool:
        return isinstance(self.bandwidth, str) and self.bandwidth == "cv"

    def metric_on(self, table: Table, bandwidth: Any) -> Metric:
        if isinstance(self.metric, Precomputed):
            return self.metric
        return make_metric(table, self.metric, bandwidth, self.kernel, **(self.metric_params or {}))


class Problem(NamedTuple):
    options: Options
    table: Table  # The rows to fit, as the metric reads them.
    held_out: Table | None
    pairs: PairSet
    metric: Metric
    test: IndependenceTest | None  # A precomputed matrix has none.
    streamed: bool = False
    correction: NullCorrection | None = None

    @property
    def regulators(self) -> np.ndarray | None:
        return None if self.options.regulators is None else self.pairs.leaders

    @property
    def density(self) -> type[ForestDensity]:
        if self.metric.is_discrete:
            return CategoricalForest
        return (
            continuous.OneBandwidthForest if self.options.forest_only else continuous.KernelForest
        )


def prepare(table: Table, options: Options, holdout: Table | None = None) -> Problem:
    """All that can be refused is refused here, before any pair is measured."""
    _check_pruning(options, holdout)
    _check_adjusting(table, options)
    if options.prune in _HOLDOUT_RULES:
        table, holdout = split(table, holdout, options.holdout_fraction, options.seed)
        continuous.require_room(table.n + holdout.n, table.d)
    pairs = choose_pairs(table, options.regulators)
    table = for_metric(table, options.metric, options.factors)
    holdout = holdout and replace(holdout, unordered=table.unordered)
    metric = options.metric_on(table, None if options.tunes_bandwidth else options.bandwidth)
    if isinstance(metric, Precomputed):
        _check_precomputed(metric, options)
        return Problem(options, table, holdout, pairs, metric, None)
    table.warn_of_uninformative()
    streamed = _must_stream(pairs, options)
    test = metric.test() or _permutation_test(metric, options)
    return Problem(
        options, table, holdout, pairs, metric, test, streamed, _correction(metric, test)
    )


def _correction(metric: Metric, test: IndependenceTest) -> NullCorrection | None:
    """For a metric of unknown scale, the shuffles tell how far noise reaches."""
    if isinstance(test, PermutationTest) and test.by_rows is not None:
        return NullCorrection(metric.table, test.by_rows, np.zeros((metric.table.d, 1)))
    return metric.correction()


def choose_pairs(table: Table, regulators: Any) -> PairSet:
    if regulators is None:
        return PairSet.among(table.d)
    return PairSet.touching(find_columns(table.names, regulators, "regulators"), table.d)


def _check_pruning(options: Options, holdout: Table | None) -> None:
    check_fraction("alpha", options.alpha)
    rule = options.prune
    named = isinstance(rule, str) and rule in ("fdr", *_HOLDOUT_RULES)
    if not (named or rule is None or (is_whole(rule) and rule >= 0)):
        raise ValueError(
            f'prune must be "fdr", "holdout", "paper", a number of edges or None; got {rule!r}.'
        )
    if holdout is not None and rule not in _HOLDOUT_RULES:
        raise ValueError('holdout= is used only with prune="holdout" or prune="paper".')


def _check_adjusting(table: Table, options: Options) -> None:
    if options.prune in _HOLDOUT_RULES and needs_adjusting(table, options.factors):
        raise ValueError(
            f'prune="{options.prune}" scores a density, which cannot adjust for covariates, '
            'library_size or factors. Use prune="fdr" or a number of edges.'
        )


def _check_precomputed(metric: Precomputed, options: Options) -> None:
    if options.prune in _HOLDOUT_RULES and not metric.has_samples:
        raise ValueError(f"prune={options.prune!r} needs samples. Pass the matrix as metric=.")
    if options.prune == "fdr":
        warn(
            "A precomputed matrix gives no p-values, so the graph is not pruned. Pass a number "
            "of edges or None as prune, or a function as metric to get a permutation test."
        )


def all_pairs_fit(pairs: PairSet, resources: Resources) -> bool:
    return pairs.total < _FEW_PAIRS or dense_bytes(pairs) <= min(resources.limit, available_bytes())


def _must_stream(pairs: PairSet, options: Options) -> bool:
    can_stream = not options.tunes_bandwidth and (options.prune == "fdr" or is_whole(options.prune))
    if options.dense is False and not can_stream:
        raise ValueError('dense=False needs a fixed bandwidth, and prune="fdr" or a number.')
    dense = all_pairs_fit(pairs, options.resources) if options.dense is None else options.dense
    if can_stream and not dense:
        streaming.require_room(pairs)
        return True
    require_memory(
        dense_bytes(pairs),
        f"Keeping all {pairs.total:,} pairs",
        'Use prune="fdr" or a number of edges, which keep only the pairs that matter, or choose '
        "fewer columns or a list of regulators.",
    )
    return False


@silenced()
def _permutation_test(metric: Metric, options: Options) -> PermutationTest:
    def measure(shuffled: Table) -> np.ndarray:
        same_metric = copy.copy(metric)
        same_metric.table = shuffled
        return strengths(same_metric, PairSet.among(shuffled.d), options.resources)

    # P-values that are only reported need not reach as far as those that prune.
    draws = metric.null_draws // (1 if options.prune == "fdr" else 10)
    # A tile may hold a column many times over. A function of the whole table sees each once.
    tiled = metric.on_host is None
    shuffler = Shuffler(metric.table, measure, np.random.default_rng(options.seed), tiled)
    return PermutationTest(shuffler, draws, metric.is_information)


def weighted_graph(edges: Pairs, names: list, is_information: bool) -> Graph:
    graph = to_graph(edges, names)
    return replace(graph, weights=-graph.weights, is_information=True) if is_information else graph


def with_p_values(graph: Graph, test: IndependenceTest | None) -> Graph:
    if test is None:
        return graph
    strength = graph.weights if graph.is_information else -graph.weights
    p_values = test.p_values(graph.edges[:, 0], graph.edges[:, 1], strength)
    return replace(graph, attributes={"p_value": p_values})
