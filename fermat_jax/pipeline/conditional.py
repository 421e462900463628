"""ConditionalKITE, step by step."""

import math
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from .._runtime.checks import warn
from ..conditional.copies import Copies, find_copies
from ..conditional.evidence import Evidence, gather, require_room
from ..conditional.nearest import nearest_neighbours
from ..conditional.ranking import ranking_of, threshold_for_fdr
from ..graphs.graph import Graph
from ..graphs.triangles import Pairs
from ..metrics.copula import Copula
from ..metrics.standing import Corrected
from ..pairs.dense import measure_matrix, score_order
from ..pairs.listed import listed_strengths
from ..pairs.streaming import as_strengths, stream_nearest
from ..tables import Table
from .inputs import for_metric
from .kite import Result, Strengths
from .problem import Options, Problem, all_pairs_fit, choose_pairs
from .pruning import explain_if_empty
from .report import with_adjusted_p


class Gathered(NamedTuple):
    problem: Problem
    mi: Strengths
    copies: Copies
    evidence: Evidence | None  # None if no two columns but copies have any information.


def conditional_kite(table: Table, options: Options, sparsity: float, fdr: float | None) -> Result:
    """``unpruned`` holds every ranked pair."""
    problem, mi, copies, evidence = gather_evidence(table, options)
    ranked, threshold = ranking_of(evidence, copies)
    if fdr is not None and len(ranked.log_odds):
        _explain_if_none_is_sure(expit(ranked.log_odds.max()), expit(threshold), fdr)
        threshold = threshold_for_fdr(ranked.log_odds, fdr)
    attributes = {
        "score": ranked.log_odds - threshold,
        "probability": expit(ranked.log_odds),
        "p_value": ranked.p_values,
    }
    i, j, distance = pairs = Pairs.of_strengths(ranked.i, ranked.j, ranked.mi)
    edges, names = np.column_stack([i, j]).astype(np.int64), problem.table.names
    candidates = Graph(edges, -distance.astype(float), names, attributes, problem.regulators, True)
    candidates = candidates.select(score_order(pairs, problem.correction))
    candidates = with_adjusted_p(candidates, problem.pairs)
    graph = candidates.select(candidates.attributes["score"] > math.log(sparsity))
    explain_if_empty(problem, graph, "see the likeliest pairs in the ranking")
    return Result(problem, mi, candidates, graph)


def _explain_if_none_is_sure(best: float, usual_threshold: float, fdr: float) -> None:
    if usual_threshold < best < 1 - fdr:
        warn(
            f"No edge is sure enough for fdr={fdr:g}: the likeliest is direct with probability "
            f"{best:.2f}. Leave it out for the likeliest graph."
        )


def gather_evidence(table: Table, options: Options) -> Gathered:
    pairs, resources = choose_pairs(table, options.regulators), options.resources
    require_room(table)
    table = for_metric(table, options.metric, options.factors)
    metric = cast(Copula, options.metric_on(table, options.bandwidth))
    table.warn_of_uninformative()
    test, correction, streamed = (
        metric.test(),
        metric.correction(),
        not all_pairs_fit(pairs, resources),
    )
    mi: Strengths
    if streamed:
        copies = find_copies(pairs, test, partial(listed_strengths, metric, resources))
        ordering = metric if correction is None else Corrected(metric, correction)
        mi = stream_nearest(ordering, pairs, resources, ~copies.usable(table))
        mi = mi if correction is None else as_strengths(mi, correction)
    else:
        mi = measure_matrix(metric, pairs, resources, correction)
        copies = find_copies(pairs, test, mi.at)
    nearest = nearest_neighbours(mi, pairs, correction, copies.usable(table))
    evidence = gather(nearest, test, pairs.total) if nearest.real.any() else None
    return Gathered(
        Problem(options, table, None, pairs, metric, test, streamed, correction),
        mi,
        copies,
        evidence,
    )
