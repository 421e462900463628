"""KITE, step by step (Section 4 of the paper). FDE is the same, but keeps only a forest."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..._runtime.checks import check_fraction, warn
from ...graphs.graph import Graph
from ...graphs.greedy import forest_of
from ...pairs.significance import fdr
from ...pairs.significance.base import Cutoff, IndependenceTest
from ...pairs.stacks import start_measuring
from ...pairs.streaming import Keep
from ...pairs.strengths import Strengths, measure_all, of_matrix
from ...tables import Table
from ..links import Links
from ..record import Record
from ..result import Fit, with_p_values
from ..settings import Settings
from .held_out import cut_at_best_forest, split_for_density
from .problem import Problem, explain_if_empty, measure, prepare

# Evenly spaced edges of the pilot forest. More would barely move one shared bandwidth.
_TUNED_EDGES = 48
_PILOT_ALPHA = 0.05


def kite(settings: Settings, record: Record, table: Table, held_out: Table | None = None) -> Fit:
    """Rank the table, measure its pairs, build the triangle-free graph, and prune it."""
    _check_pruning(settings, held_out)
    if settings.prunes_by_holdout:
        table, held_out = split_for_density(settings, table, held_out)
    problem = prepare(settings, table)
    if settings.tunes_bandwidth:
        problem = with_tuned_bandwidth(problem)
    keep = Keep(settings.alpha)
    if settings.prunes_by_count:
        keep = Keep(first=int(cast(int, settings.prune)))
    return _from_strengths(problem, record, measure(problem, keep), held_out)


def start_on_each(
    settings: Settings, records: list[Record], tables: list[Table]
) -> Callable[[], list[Fit]]:
    """Take the same steps for small tables, which are measured together. No row is held out."""
    _check_pruning(settings, None)
    problems = [prepare(settings, table) for table in tables]
    matrices = start_measuring([problem.metric for problem in problems], settings.resources)

    def finish() -> list[Fit]:
        fits = []
        for problem, record, matrix in zip(problems, records, matrices(), strict=True):
            strengths = of_matrix(matrix, problem.metric, problem.pairs, problem.test)
            fits.append(_from_strengths(problem, record, strengths))
        return fits

    return finish


def _from_strengths(
    problem: Problem, record: Record, strengths: Strengths, held_out: Table | None = None
) -> Fit:
    """Build the graph of the measured pairs, test its edges, and prune it."""
    graph = problem.graph_of(strengths.triangle_free())  # Algorithm 2
    if problem.settings.method == "FDE":
        graph = forest_of(graph)  # Algorithm 1
    graph = with_p_values(graph, problem.test)
    if held_out is None:
        is_kept, objective = prune(problem, graph), None
    else:
        is_kept, objective = cut_at_best_forest(problem, graph, held_out)
    links = _with_adjusted_p(Links.of(graph, is_kept), problem.pairs.total)
    if problem.settings.prunes_by_test and problem.test is not None:
        way_out = 'keep the strongest edges untested with prune=100, or try metric="gaussian"'
        explain_if_empty(problem, links, way_out)
    return problem.solved(record, strengths, links, objective)


def _check_pruning(settings: Settings, held_out: Table | None) -> None:
    check_fraction("alpha", settings.alpha)
    if settings.alpha != Settings.alpha and not settings.prunes_by_test:
        warn(f'alpha={settings.alpha:g} has no effect, since it is used only with prune="fdr".')
    if settings.prunes_by_holdout:
        return
    if not (settings.prune is None or settings.prunes_by_test or settings.prunes_by_count):
        raise ValueError(
            'prune must be "fdr", "holdout", "paper", a number of edges or None; got '
            f"{settings.prune!r}."
        )
    if held_out is not None:
        raise ValueError('holdout= is used only with prune="holdout" or prune="paper".')


def prune(problem: Problem, graph: Graph) -> np.ndarray:
    """Return which edges stay, by a rule that holds no rows out."""
    settings = problem.settings
    if settings.prunes_by_count:
        return np.arange(graph.n_edges) < cast(int, settings.prune)
    if settings.prunes_by_test:
        if problem.test is not None:
            return _are_significant(problem, graph, settings.alpha)
        warn(
            "A precomputed matrix gives no p-values, so the graph is not pruned. Pass a number "
            "of edges or None as prune, or a function as metric to get a permutation test."
        )
    return np.ones(graph.n_edges, bool)


def _are_significant(problem: Problem, graph: Graph, alpha: float) -> np.ndarray:
    return fdr.discoveries(graph.attributes["p_value"], alpha, graph.n_nodes, problem.pairs.total)


def _with_adjusted_p(links: Links, tests: int) -> Links:
    """Adjust the p-values of the kept links, which alone count as discoveries."""
    if "p_value" not in links.attributes:
        return links
    p_values = links.attributes["p_value"]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[links.is_kept] = fdr.adjust(p_values[links.is_kept], tests)
    return replace(links, attributes=links.attributes | {"p_adjusted": adjusted})


class PilotTest(NamedTuple):
    """Tests every pair at the default bandwidth, whatever strength it is shown.

    A bandwidth tuned on the strongest pairs makes those pairs look stronger, so a test at that
    bandwidth would find edges in noise.
    """

    test: IndependenceTest
    pilot: Strengths  # All pairs at the default bandwidth.

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        return self.test.p_values(i, j, self.pilot.at(i, j))

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, len(self.pilot.pairs.order))


def with_tuned_bandwidth(problem: Problem) -> Problem:
    """Tune the bandwidth on the significant edges of a pilot forest, if it has any."""
    from ..tuning import tune_bandwidth

    settings, ranks = problem.settings, problem.ranks
    if settings.metric_name != "copula" or problem.test is None:
        raise ValueError('bandwidth="cv" works only with metric="copula".')
    pilot = measure_all(problem.metric, problem.pairs, settings.resources)
    tested = with_p_values(problem.graph_of(pilot.triangle_free()), problem.test)
    forest = forest_of(tested.select(_are_significant(problem, tested, _PILOT_ALPHA))).edges
    forest = forest[~np.isin(forest, ranks.categories.columns).any(1)]
    bandwidth = None
    if len(forest):
        spaced = np.linspace(0, len(forest) - 1, min(len(forest), _TUNED_EDGES)).round().astype(int)
        used, edges = np.unique(forest[spaced], return_inverse=True)
        x = ranks.midranks(used).T.astype(problem.metric.dtype)
        tuned = tune_bandwidth(x, edges=edges.reshape(-1, 2), kernel=settings.kernel)
        bandwidth = float(tuned.bandwidth)
    metric = settings.metric_on(ranks, problem.metric.values, bandwidth)
    return problem._replace(metric=metric, test=PilotTest(problem.test, pilot))
