"""The middle steps: measure the pairs, find the graph, and test its edges."""

from dataclasses import replace

from ..graphs.graph import Graph
from ..graphs.greedy import forest_of, to_graph
from ..graphs.triangles import Pairs
from ..metrics.precomputed import Precomputed
from ..pairs.matrix import StrengthMatrix, measure_matrix
from ..pairs.streaming import Streamed, stream_significant, stream_strongest, thinned
from ..significance.base import IndependenceTest
from .problem import Problem

Strengths = StrengthMatrix | Streamed


def measure_pairs(problem: Problem) -> Strengths:
    metric, pairs, options = problem.metric, problem.pairs, problem.options
    if isinstance(metric, Precomputed):
        return StrengthMatrix(-metric.distances[pairs.leaders], pairs)
    if not problem.streamed or problem.test is None:
        return measure_matrix(metric, pairs, options.resources)
    if metric.on_host is not None:
        return thinned(measure_matrix(metric, pairs, options.resources))
    if options.prune == "fdr":
        return stream_significant(metric, pairs, options.resources, problem.test, options.alpha)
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
