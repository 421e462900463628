"""ConditionalKITE, step by step."""

import math
from typing import cast

import numpy as np

from ..conditional.evidence import Evidence, require_room
from ..graphs.graph import Graph
from ..metrics.copula import Copula
from ..pairs.matrix import measure_matrix
from ..tables import Table
from .kite import Result
from .problem import Options, Problem, choose_pairs
from .report import with_adjusted_p


def conditional_kite(table: Table, options: Options, sparsity: float) -> Result:
    """``unpruned`` holds every candidate."""
    problem, evidence = gather_evidence(table, options)
    edges, scores, p_values = evidence.score()
    weights = evidence.mi.at(*edges.T).astype(float)
    attributes = {"score": scores, "p_value": p_values}
    candidates = Graph(edges, weights, table.names, attributes, problem.regulators, True)
    strongest_first = np.lexsort((edges[:, 1], edges[:, 0], -weights))
    candidates = with_adjusted_p(candidates.select(strongest_first), problem.pairs)
    graph = candidates.select(candidates.attributes["score"] > math.log(sparsity))
    return Result(problem, evidence.mi, candidates, graph)


def gather_evidence(table: Table, options: Options) -> tuple[Problem, Evidence]:
    metric = cast(Copula, options.metric_on(table, options.bandwidth))
    pairs = choose_pairs(table, options.regulators)
    require_room(table, pairs)
    table.warn_of_dead_columns()
    evidence = Evidence(metric, measure_matrix(metric, pairs, options.resources))
    return Problem(options, table, None, pairs, metric, evidence.test), evidence
