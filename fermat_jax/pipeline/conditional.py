"""ConditionalKITE, step by step."""

import math
from functools import partial
from typing import cast

import numpy as np

from ..conditional.evidence import Evidence, rank_columns, require_room
from ..graphs.graph import Graph
from ..metrics.copula import Copula
from ..pairs.listed import listed_strengths
from ..pairs.matrix import measure_matrix
from ..pairs.streaming import stream_nearest
from ..tables import Table
from .kite import Result
from .problem import Options, Problem, all_pairs_fit, choose_pairs
from .report import with_adjusted_p
from .steps import Strengths


def conditional_kite(table: Table, options: Options, sparsity: float) -> Result:
    """``unpruned`` holds every candidate."""
    problem, evidence = gather_evidence(table, options)
    edges, scores, weights, p_values = evidence.score()
    attributes = {"score": scores, "p_value": p_values}
    candidates = Graph(edges, weights, table.names, attributes, problem.regulators, True)
    strongest_first = np.lexsort((edges[:, 1], edges[:, 0], -weights))
    candidates = with_adjusted_p(candidates.select(strongest_first), problem.pairs)
    graph = candidates.select(candidates.attributes["score"] > math.log(sparsity))
    return Result(problem, evidence.mi, candidates, graph)


def gather_evidence(table: Table, options: Options) -> tuple[Problem, Evidence]:
    metric = cast(Copula, options.metric_on(table, options.bandwidth))
    pairs = choose_pairs(table, options.regulators)
    require_room(table)
    table.warn_of_dead_columns()
    test, resources = metric.test(), options.resources
    streamed = not all_pairs_fit(pairs, resources)
    mi: Strengths
    if streamed:
        ranked = rank_columns(
            metric.dtype, pairs, test, partial(listed_strengths, metric, resources)
        )
        mi = stream_nearest(metric, pairs, resources, ~ranked.usable)
    else:
        mi = measure_matrix(metric, pairs, resources)
        ranked = rank_columns(metric.dtype, pairs, test, mi.at)
    problem = Problem(options, table, None, pairs, metric, test, streamed)
    return problem, Evidence(ranked, mi, test, pairs.total)
