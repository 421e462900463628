"""ConditionalKITE, step by step."""

import math
from functools import partial
from typing import cast

import numpy as np

from ..conditional.evidence import Evidence, Scored, rank_columns, require_room
from ..graphs.graph import Graph
from ..metrics.copula import Copula
from ..pairs.listed import listed_strengths
from ..pairs.streaming import stream_nearest
from ..tables import Table
from .kite import Result
from .problem import Options, Problem, all_pairs_fit, choose_pairs
from .report import with_adjusted_p
from .steps import Strengths, find_graph, measure_pairs, with_p_values
from .table import for_metric


def conditional_kite(table: Table, options: Options, sparsity: float) -> Result:
    """``unpruned`` holds every candidate."""
    problem, evidence = gather_evidence(table, options)
    scored = evidence.score()
    if problem.table.unordered:
        scored = with_categories(scored, problem, evidence.mi)
    edges, scores, weights, p_values = scored
    attributes = {"score": scores, "p_value": p_values}
    candidates = Graph(edges, weights, table.names, attributes, problem.regulators, True)
    i, j = edges.T
    standing = problem.handicap.standing(i, j, weights) if problem.handicap else weights
    strongest_first = np.lexsort((j, i, -standing))
    candidates = with_adjusted_p(candidates.select(strongest_first), problem.pairs)
    graph = candidates.select(candidates.attributes["score"] > math.log(sparsity))
    return Result(problem, evidence.mi, candidates, graph)


def gather_evidence(table: Table, options: Options) -> tuple[Problem, Evidence]:
    pairs = choose_pairs(table, options.regulators)
    require_room(table)
    table = for_metric(table, options.metric, options.factors)
    metric = cast(Copula, options.metric_on(table, options.bandwidth))
    table.warn_of_dead_columns()
    test, resources, handicap = metric.test(), options.resources, metric.handicap()
    streamed = not all_pairs_fit(pairs, resources)
    problem = Problem(options, table, None, pairs, metric, test, streamed, handicap)
    mi: Strengths
    if streamed:
        measure = partial(listed_strengths, metric, resources)
        ranked = rank_columns(metric.dtype, pairs, test, measure)
        if handicap is None:
            mi = stream_nearest(metric, pairs, resources, ~ranked.usable)
        else:
            mi = measure_pairs(problem)
    else:
        mi = measure_pairs(problem)
        ranked = rank_columns(metric.dtype, pairs, test, mi.at)
    return problem, Evidence(ranked, mi, test, pairs.total, handicap)


def with_categories(scored: Scored, problem: Problem, mi: Strengths) -> Scored:
    """Pairs with a category follow KITE's rule, and a category is a witness against the others.

    Such a pair's score is the log of how far its adjusted p-value is below KITE's default rate.
    """
    categories = sorted(problem.table.unordered)
    graph = with_adjusted_p(with_p_values(find_graph(problem, mi), problem.test), problem.pairs)
    graph = graph.select(np.isin(graph.edges, categories).any(1))
    scores = np.log(problem.options.alpha / np.maximum(graph.attributes["p_adjusted"], 1e-300))
    (i, j), explained = scored.edges.T, np.zeros(len(scored.edges), bool)

    def standing(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return problem.handicap.standing(a, b, mi.at(a, b)) if problem.handicap else mi.at(a, b)

    for k in np.intersect1d(categories, graph.edges):
        witness = np.full(len(i), k)
        explained |= np.minimum(standing(i, witness), standing(j, witness)) > standing(i, j)
    scored = scored._replace(
        scores=np.where(explained, np.minimum(scored.scores, -1), scored.scores)
    )
    others = graph.edges, scores, graph.weights, graph.attributes["p_value"]
    return Scored(*map(np.concatenate, zip(scored, others, strict=True)))
