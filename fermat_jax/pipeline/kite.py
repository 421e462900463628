"""KITE, step by step (Section 4 of the paper)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..graphs.graph import Graph
from ..graphs.greedy import forest_of
from ..metrics.base import Metric
from ..metrics.precomputed import Precomputed
from ..metrics.standing import Corrected, CorrectedTest
from ..pairs.dense import StrengthMatrix, measure_matrix
from ..pairs.streaming import Streamed, _reduced, as_strengths, stream_significant, stream_strongest
from ..significance import fdr
from ..significance.base import IndependenceTest
from ..tables import Table
from .pilot import with_tuned_bandwidth
from .problem import Options, Problem, prepare, weighted_graph, with_p_values
from .pruning import prune

Strengths = StrengthMatrix | Streamed


class Result(NamedTuple):
    problem: Problem
    strengths: Strengths
    unpruned: Graph
    graph: Graph
    objective: np.ndarray | None = None  # What a rule that holds rows out has maximised.


def kite(table: Table, options: Options, holdout: Table | None = None) -> Result:
    problem = prepare(table, options, holdout)
    if options.tunes_bandwidth:
        problem = with_tuned_bandwidth(problem)
    strengths = measure_pairs(problem)
    unpruned = find_graph(problem, strengths)
    tested = with_p_values(unpruned, problem.test)
    graph, objective = prune(problem, tested)
    return Result(problem, strengths, unpruned, graph, objective)


def measure_pairs(problem: Problem) -> Strengths:
    metric, pairs, options = problem.metric, problem.pairs, problem.options
    if isinstance(metric, Precomputed):
        return StrengthMatrix(-metric.distances[pairs.leaders], pairs)
    if not problem.streamed or problem.test is None:
        return measure_matrix(metric, pairs, options.resources, problem.correction)
    if metric.on_host is not None:
        return _reduced(measure_matrix(metric, pairs, options.resources, problem.correction))
    if problem.correction is None:
        return _stream(problem, metric, problem.test)
    threshold = problem.test.cutoff(
        fdr.largest_p_value(options.alpha, problem.table.d, pairs.total)
    )
    test = CorrectedTest(problem.test, problem.correction, threshold)
    return as_strengths(
        _stream(problem, Corrected(metric, problem.correction), test), problem.correction
    )


def _stream(problem: Problem, metric: Metric, test: IndependenceTest) -> Streamed:
    pairs, options = problem.pairs, problem.options
    if options.prune == "fdr":
        return stream_significant(metric, pairs, options.resources, test, options.alpha)
    return stream_strongest(metric, pairs, options.resources, options.prune)


def find_graph(problem: Problem, strengths: Strengths) -> Graph:
    """Algorithm 2, or for FDE Algorithm 1."""
    graph = weighted_graph(
        strengths.triangle_free(), problem.table.names, problem.metric.is_information
    )
    graph = replace(graph, regulators=problem.regulators)
    return forest_of(graph) if problem.options.forest_only else graph
