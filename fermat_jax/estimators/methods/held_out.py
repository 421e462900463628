"""Scoring new rows: the forest density of a table, and the two rules that prune by such rows."""

from dataclasses import replace

import numpy as np
from scipy.special import entr

from ..._runtime.memory import require_memory
from ...graphs.graph import Graph
from ...graphs.greedy import forest_edges
from ...pairs.metrics import kde
from ...pairs.metrics.custom import Distances
from ...pairs.metrics.registry import make_metric
from ...pairs.sets import PairSet
from ...pairs.strengths import measure_all
from ...tables import Table
from ...tables.order import canonical_order
from ...tables.precision import warn_of_rounding
from ...tables.ranks import rank
from ...tables.selection import split_rows
from ...tables.series import places_in_time
from ..density import CategoricalForest, ForestDensity, KernelForest, first_touches
from ..inputs import needs_adjusting
from ..settings import Settings
from .problem import Problem

# About six float64 copies of the table are alive at once.
_BYTES_PER_CELL = 48


def forest_density(
    settings: Settings, table: Table, forest: Graph, is_discrete: bool
) -> ForestDensity:
    """Build the density (4.15) of a table on a forest. FDE's has one bandwidth for all nodes."""
    x = density_columns(table, is_discrete)
    if is_discrete:
        return CategoricalForest(x, forest)
    warn_of_rounding(table.values, table.names, x.dtype, "The forest density")
    return KernelForest(x, forest, table.summary, settings.method == "FDE")


def density_columns(table: Table, is_discrete: bool) -> np.ndarray:
    """Return the columns as a density takes them, in rows, or say why it cannot."""
    if is_discrete:
        table.summary.require_complete("The forest distribution")
        return table.block(np.arange(table.d))
    table.summary.require_complete("The forest density")
    table.summary.require_finite("The forest density")
    require_density_room(table.n, table.d)
    return table.block(np.arange(table.d)).astype(float)


def require_density_room(rows: int, columns: int) -> None:
    needed = _BYTES_PER_CELL * rows * columns
    require_memory(needed, "The forest density", "Use fewer rows or columns.")


def split_for_density(
    settings: Settings, table: Table, holdout: Table | None
) -> tuple[Table, Table]:
    """Return the rows to fit and those to score, once it is clear that the rule can be used."""
    if needs_adjusting(settings, table):
        raise ValueError(
            f'prune="{settings.prune}" scores a density, which cannot adjust for covariates, '
            'library_size or factors. Use prune="fdr" or a number of edges.'
        )
    if isinstance(settings.metric, Distances) and not settings.metric.has_samples:
        raise ValueError(f"prune={settings.prune!r} needs samples. Pass the matrix as metric=.")
    table, holdout = split_rows_of(settings, table, holdout)
    require_density_room(table.n + holdout.n, table.d)
    return table, holdout


def split_rows_of(settings: Settings, table: Table, holdout: Table | None) -> tuple[Table, Table]:
    """Hold rows out, unless those are given. The draw ignores the order of independent rows."""
    if holdout is not None:
        return table, holdout
    kept, held = split_rows(table.n, settings.holdout_fraction, settings.seed)
    if table.is_serial:
        # Scattered rows would be known from their neighbours, so the last are held.
        earlier, later = np.split(np.argsort(places_in_time(table)), [len(kept)])
        return table.take_rows(earlier), table.take_rows(later)
    order = canonical_order(table)
    return table.take_rows(np.sort(order[kept])), table.take_rows(np.sort(order[held]))


def cut_at_best_forest(
    problem: Problem, graph: Graph, held_out: Table
) -> tuple[np.ndarray, np.ndarray]:
    """Return which edges stay, and the rule's objective with 0, 1, ... forest edges.

    The last step with the best forest is the one just before the next forest edge.
    """
    held_out = replace(held_out, unordered=problem.table.unordered)
    positions, is_discrete = forest_edges(graph), problem.metric.is_discrete
    forest = graph.select(positions)
    if problem.settings.prune == "holdout":
        density = forest_density(problem.settings, problem.table, forest, is_discrete)
        objective = density.path(density_columns(held_out, is_discrete))
    else:
        objective = _papers_objective(problem, held_out, forest.edges)
    best = np.flatnonzero(objective == objective.max())[-1]
    next_forest_edge = np.append(positions, graph.n_edges)[best]
    return np.arange(graph.n_edges) < next_forest_edge, objective


def _papers_objective(problem: Problem, held_out: Table, edges: np.ndarray) -> np.ndarray:
    """Return (5.1): the edges' held-out information, less the entropy of the nodes they touch."""
    held_out.summary.require_finite('prune="paper"')
    held_out.require_rows()
    ranks, values, is_discrete = rank(held_out), held_out.values, problem.metric.is_discrete
    if problem.metric.is_information:
        metric = problem.settings.metric_on(ranks, values, problem.metric.bandwidth)
    else:
        metric = make_metric(ranks, values, "discrete" if is_discrete else "copula")
    mi = measure_all(metric, PairSet.among(ranks.d), problem.settings.resources).at(*edges.T)
    entropies = np.empty(ranks.d) if is_discrete else kde.entropies(values)
    categories = np.arange(ranks.d) if is_discrete else ranks.categories.columns
    level_counts = ranks.value_counts(categories)
    entropies[categories] = [entr(counts / counts.sum()).sum() for counts in level_counts]
    return np.append(0, np.cumsum(mi - first_touches(edges, entropies)))
