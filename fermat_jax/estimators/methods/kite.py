"""KITE, step by step (Section 4 of the paper)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import check_fraction, is_whole, warn
from ...graphs.graph import Graph
from ...graphs.greedy import forest_of
from ...pairs.significance.base import Cutoff, IndependenceTest
from ...pairs.stacks import start_measuring
from ...pairs.streaming import Keep
from ...pairs.strengths import Strengths, measure_all, of_matrix
from ...tables import Table
from .held_out import HOLDOUT_RULES, cut_at_best_forest, split_for_density
from .problem import (
    Options,
    Problem,
    Result,
    explain_if_empty,
    measure,
    prepare,
    significant,
    with_p_values,
)
from .report import with_adjusted_p

#: What makes KITE into the forest density estimator.
FOREST = Options(metric="kde", prune="holdout", dense=True, forest_only=True)

# Evenly spaced edges of the pilot forest. More would barely move one shared bandwidth.
_TUNED_EDGES = 48
_PILOT_ALPHA = 0.05


def kite(table: Table, options: Options, holdout: Table | None = None) -> Result:
    if isinstance(options.bandwidth, str) and options.bandwidth == "cv":
        options = options._replace(bandwidth=None, tunes_bandwidth=True)
    table, held_out = _split_for_pruning(table, options, holdout)
    problem, table = prepare(table, options)
    if options.tunes_bandwidth:
        problem = with_tuned_bandwidth(problem)
    return _graph_from(problem, table, measure(problem, _to_keep(options)), held_out)


def start_on_each(tables: list[Table], options: Options) -> Callable[[], list[Result]]:
    """The same for small tables, which share a call to the device. No row can be held out.

    It gives the function that builds the graphs, so the caller is free while the device works.
    """
    prepared = [prepare(_split_for_pruning(table, options, None)[0], options) for table in tables]
    matrices = start_measuring([problem.metric for problem, _ in prepared], options.resources)
    return lambda: [
        _graph_from(problem, table, of_matrix(matrix, problem.metric, problem.pairs, problem.test))
        for (problem, table), matrix in zip(prepared, matrices(), strict=True)
    ]


def _graph_from(
    problem: Problem, table: Table, strengths: Strengths, held_out: Table | None = None
) -> Result:
    unpruned = problem.graph_of(strengths.triangle_free())  # Algorithm 2
    if problem.options.forest_only:
        unpruned = forest_of(unpruned)  # Algorithm 1
    tested = with_p_values(unpruned, problem.test)
    if held_out is None:
        graph, objective = prune(problem, tested), None
    else:
        graph, objective = cut_at_best_forest(problem, tested, table, held_out)
    graph = with_adjusted_p(graph, problem.pairs)
    return Result(problem, table, strengths, unpruned, graph, objective)


def _to_keep(options: Options) -> Keep:
    return Keep(first=int(options.prune)) if is_whole(options.prune) else Keep(options.alpha)


def _split_for_pruning(
    table: Table, options: Options, holdout: Table | None
) -> tuple[Table, Table | None]:
    """The rows to fit, and those that the rule of pruning scores, if it is of that kind."""
    check_fraction("alpha", options.alpha)
    rule = options.prune
    if options.alpha != Options().alpha and not (isinstance(rule, str) and rule == "fdr"):
        warn(f'alpha={options.alpha:g} has no effect, since it is used only with prune="fdr".')
    if isinstance(rule, str) and rule in HOLDOUT_RULES:
        return split_for_density(table, options, holdout)
    if not (
        rule is None or (isinstance(rule, str) and rule == "fdr") or (is_whole(rule) and rule >= 0)
    ):
        raise ValueError(
            f'prune must be "fdr", "holdout", "paper", a number of edges or None; got {rule!r}.'
        )
    if holdout is not None:
        raise ValueError('holdout= is used only with prune="holdout" or prune="paper".')
    return table, None


def prune(problem: Problem, graph: Graph) -> Graph:
    """By a rule that holds no rows out."""
    rule = problem.options.prune
    if rule != "fdr":
        return graph.select(slice(rule))
    if problem.test is None:
        warn(
            "A precomputed matrix gives no p-values, so the graph is not pruned. Pass a number "
            "of edges or None as prune, or a function as metric to get a permutation test."
        )
        return graph
    graph = significant(graph, problem.options.alpha, problem.pairs)
    way_out = 'keep the strongest edges untested with prune=100, or try metric="gaussian"'
    explain_if_empty(problem, graph, way_out)
    return graph


class PilotTest(NamedTuple):
    """Tests every pair at the default bandwidth, whatever strength it is shown.

    A bandwidth tuned on the strongest pairs makes those pairs look stronger, so a test at that
    bandwidth would find edges in noise.
    """

    test: IndependenceTest
    pilot: Strengths

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        return self.test.p_values(i, j, self.pilot.at(i, j))

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, len(self.pilot.pairs.order))


def with_tuned_bandwidth(problem: Problem) -> Problem:
    """Tuned on the significant edges of a pilot forest. Without any, the default stands."""
    from ..tuning import tune_bandwidth

    options, ranks = problem.options, problem.ranks
    if options.metric != "copula" or problem.test is None:
        raise ValueError('bandwidth="cv" works only with metric="copula".')
    pilot = measure_all(problem.metric, problem.pairs, options.resources)
    tested = with_p_values(problem.graph_of(pilot.triangle_free()), problem.test)
    forest = forest_of(significant(tested, _PILOT_ALPHA, problem.pairs)).edges
    forest = forest[~np.isin(forest, ranks.categories.columns).any(1)]
    bandwidth = None
    if len(forest):
        spaced = np.linspace(0, len(forest) - 1, min(len(forest), _TUNED_EDGES)).round().astype(int)
        used, edges = np.unique(forest[spaced], return_inverse=True)
        x = ranks.midranks(used).T.astype(problem.metric.dtype)
        tuned = tune_bandwidth(x, edges=edges.reshape(-1, 2), kernel=options.kernel)
        bandwidth = float(tuned.bandwidth)
    metric = options.metric_on(ranks, problem.metric.values, bandwidth)
    return problem._replace(metric=metric, test=PilotTest(problem.test, pilot))
