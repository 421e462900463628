"""ConditionalKITE, step by step."""

import math
import numbers
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from .._runtime.checks import check_fraction, warn
from ..conditional.copies import Copies, find_copies
from ..conditional.evidence import Evidence, gather, require_evidence_room
from ..conditional.nearest import nearest_neighbours
from ..conditional.ranking import ranking_of, threshold_for_fdr
from ..graphs.triangles import Pairs
from ..pairs.listed import listed_strengths
from ..pairs.streaming import Keep
from ..pairs.strengths import Strengths
from ..significance.copula_null import CopulaTest
from ..tables import Table
from .problem import Options, Problem, Result, explain_if_empty, measure, prepare
from .report import with_adjusted_p


class Gathered(NamedTuple):
    problem: Problem
    table: Table
    mi: Strengths
    copies: Copies
    evidence: Evidence | None  # None if no two columns but copies have any information.


def conditional_kite(
    table: Table, options: Options, sparsity: float = 1.0, fdr: float | None = None
) -> Result:
    """``unpruned`` holds every ranked pair, the best first."""
    if not isinstance(sparsity, numbers.Real) or not 0 < sparsity < math.inf:
        raise ValueError(f"sparsity must be a positive number; got {sparsity!r}.")
    fdr = None if fdr is None else check_fraction("fdr", fdr)
    problem, table, mi, copies, evidence = gather_evidence(table, options)
    ranked, threshold = ranking_of(evidence, copies)
    if fdr is not None and len(ranked.log_odds):
        _explain_if_none_is_sure(expit(ranked.log_odds.max()), expit(threshold), fdr)
        threshold = threshold_for_fdr(ranked.log_odds, fdr)
    attributes = {
        "score": ranked.log_odds - threshold,
        "probability": expit(ranked.log_odds),
        "p_value": ranked.p_values,
    }
    pairs = Pairs.of_strengths(ranked.i, ranked.j, ranked.mi)
    candidates = replace(problem.graph_of(pairs), attributes=attributes).select(mi.order(pairs))
    candidates = with_adjusted_p(candidates, problem.pairs)
    graph = candidates.select(candidates.attributes["score"] > math.log(sparsity))
    explain_if_empty(problem, graph, "see the likeliest pairs in the ranking")
    best_first = np.argsort(-candidates.attributes["score"], kind="stable")
    return Result(problem, table, mi, candidates.select(best_first), graph)


def _explain_if_none_is_sure(best: float, usual_threshold: float, fdr: float) -> None:
    if usual_threshold < best < 1 - fdr:
        warn(
            f"No edge is sure enough for fdr={fdr:g}: the likeliest is direct with probability "
            f"{best:.2f}. Leave it out for the likeliest graph."
        )


def gather_evidence(table: Table, options: Options) -> Gathered:
    require_evidence_room(table.summary)
    problem, table = prepare(table, options)
    ranks, pairs, test = problem.ranks, problem.pairs, cast(CopulaTest, problem.test)
    if problem.is_streamed:  # Copies would fill the lists of neighbours, so they are found first.
        measure_listed = partial(listed_strengths, problem.metric, options.resources)
        copies = find_copies(ranks, pairs, test, measure_listed)
        mi = measure(problem, Keep(left_out=~copies.usable(ranks)))
    else:
        mi = measure(problem, Keep())
        copies = find_copies(ranks, pairs, test, mi.at)
    nearest = nearest_neighbours(mi, copies.usable(ranks))
    evidence = gather(nearest, test, pairs.total) if nearest.real.any() else None
    return Gathered(problem, table, mi, copies, evidence)
