"""The middle steps: measure the pairs, find the graph, and test its edges."""

from dataclasses import replace

from ..graphs.graph import Graph
from ..graphs.greedy import forest_of, to_graph
from ..graphs.triangles import Pairs
from ..metrics.base import Metric
from ..metrics.precomputed import Precomputed
from ..metrics.standing import Standing, StandingTest
from ..pairs.matrix import StrengthMatrix, measure_matrix
from ..pairs.streaming import Streamed, as_strengths, stream_significant, stream_strongest, thinned
from ..significance import fdr
from ..significance.base import IndependenceTest
from .problem import Problem

Strengths = StrengthMatrix | Streamed


def measure_pairs(problem: Problem) -> Strengths:
    metric, pairs, options = problem.metric, problem.pairs, problem.options
    if isinstance(metric, Precomputed):
        return StrengthMatrix(-metric.distances[pairs.leaders], pairs)
    if not problem.streamed or problem.test is None:
        return measure_matrix(metric, pairs, options.resources, problem.handicap)
    if metric.on_host is not None:
        return thinned(measure_matrix(metric, pairs, options.resources, problem.handicap))
    if problem.handicap is None:
        return _stream(problem, metric, problem.test)
    bar = problem.test.cutoff(fdr.largest_p_value(options.alpha, problem.table.d, pairs.total))
    test = StandingTest(problem.test, problem.handicap, bar)
    return as_strengths(
        _stream(problem, Standing(metric, problem.handicap), test), problem.handicap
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


def weighted_graph(edges: Pairs, names: list, is_information: bool) -> Graph:
    graph = to_graph(edges, names)
    return replace(graph, weights=-graph.weights, is_information=True) if is_information else graph


def with_p_values(graph: Graph, test: IndependenceTest | None) -> Graph:
    if test is None:
        return graph
    strength = graph.weights if graph.is_information else -graph.weights
    p_values = test.p_values(graph.edges[:, 0], graph.edges[:, 1], strength)
    return replace(graph, attributes={"p_value": p_values})
