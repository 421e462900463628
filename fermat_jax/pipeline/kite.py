"""KITE, step by step (Section 4 of the paper)."""

from typing import NamedTuple

import numpy as np

from ..graphs.graph import Graph
from ..tables import Table
from .bandwidth import with_tuned_bandwidth
from .problem import Options, Problem, prepare
from .pruning import prune
from .steps import Strengths, find_graph, measure_pairs, with_p_values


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
