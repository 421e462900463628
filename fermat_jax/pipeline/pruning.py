"""The last step: the rules for cutting a graph back."""

import numpy as np
from scipy.special import entr

from .._runtime.checks import is_whole, warn
from ..density.forest import first_touches
from ..graphs.graph import Graph
from ..graphs.greedy import forest_edges
from ..metrics import kde
from ..metrics.registry import make_metric
from ..pairs.dense import measure_matrix
from ..pairs.sets import PairSet
from ..significance import fdr
from ..tables import Table
from .problem import Problem

# With fewer rows, even two columns in the same order may not stand out among thousands of pairs.
_FEW_ROWS = 25


def prune(problem: Problem, graph: Graph) -> tuple[Graph, np.ndarray | None]:
    """The graph that is left, and for a held-out rule its objective with 0, 1, ... forest edges."""
    rule = problem.options.prune
    if problem.held_out is not None:
        return _cut_at_best_forest(problem, problem.held_out, graph)
    if is_whole(rule):
        return graph.select(slice(rule)), None
    if rule == "fdr" and problem.test is not None:
        graph = significant(graph, problem.options.alpha, problem.pairs)
        way_out = 'keep the strongest edges untested with prune=100, or try metric="gaussian"'
        explain_if_empty(problem, graph, way_out)
    return graph, None


def explain_if_empty(problem: Problem, graph: Graph, way_out: str) -> None:
    """Few rows can hide any dependence, so an empty graph then says little about the variables."""
    if not graph.n_edges and problem.table.n < _FEW_ROWS:
        warn(
            f"The graph has no edge: in {problem.table.n} rows, none of the "
            f"{problem.pairs.total:,} pairs stands out from chance. Choose fewer columns, as with "
            f"most_variable=, or {way_out}."
        )


def significant(graph: Graph, alpha: float, pairs: PairSet) -> Graph:
    p_values = graph.attributes["p_value"]
    return graph.select(fdr.discoveries(p_values, alpha, graph.n_nodes, pairs.total))


def _cut_at_best_forest(problem: Problem, held: Table, graph: Graph) -> tuple[Graph, np.ndarray]:
    """The last step with the best forest is the one just before the next forest edge."""
    positions = forest_edges(graph)
    forest = graph.select(positions)
    if problem.options.prune == "holdout":
        objective = problem.density(problem.table, forest).path(held)
    else:
        objective = _papers_objective(problem, held, forest.edges)
    best = np.flatnonzero(objective == objective.max())[-1]
    next_forest_edge = np.append(positions, graph.n_edges)[best]
    return graph.select(slice(next_forest_edge)), objective


def _papers_objective(problem: Problem, held: Table, edges: np.ndarray) -> np.ndarray:
    """(5.1): the held-out information of the edges, less the entropy of the nodes they touch."""
    held.require_finite('prune="paper"')
    discrete = problem.metric.is_discrete
    if problem.metric.is_information:
        metric = problem.options.metric_on(held, problem.metric.bandwidth)
    else:
        metric = make_metric(held, "discrete" if discrete else "copula")
    mi = measure_matrix(metric, PairSet.among(held.d), problem.options.resources).at(*edges.T)
    entropies = _discrete_entropies(held) if discrete else kde.entropies(held)
    if categories := sorted(held.unordered):
        entropies[categories] = _discrete_entropies(held.take_columns(np.array(categories)))
    return np.append(0, np.cumsum(mi - first_touches(edges, entropies)))


def _discrete_entropies(table: Table) -> np.ndarray:
    columns = (row[~np.isnan(row)] for block in table.blocks() for row in block)
    return np.array([entr(np.unique(x, return_counts=True)[1] / len(x)).sum() for x in columns])
