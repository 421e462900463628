"""ConditionalKITE, step by step."""

import math
import numbers
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from .._runtime.checks import check_fraction, warn
from ..conditional.copies import Copies, find_copies
from ..conditional.evidence import require_evidence_room
from ..conditional.model import Model
from ..conditional.partial import partial_correlations
from ..conditional.ranking import Ranking, ranking_of
from ..conditional.views import Views, views_of
from ..graphs.triangles import Pairs
from ..pairs.listed import listed_strengths
from ..pairs.streaming import Keep
from ..pairs.strengths import Strengths
from ..ranks.spearman import spearman
from ..significance.copula_null import CopulaTest
from ..tables import Table
from ..tables.order import in_canonical_order
from .problem import Options, Problem, Result, explain_if_empty, measure, prepare
from .report import with_adjusted_p

# A copy is joined to its original with this much more than the best score, and than the threshold.
_CERTAIN = 20.0


def conditional_kite(
    table: Table,
    options: Options,
    sparsity: float = 1.0,
    fdr: float | None = None,
    model: Model = Model(),  # noqa: B008  It is frozen.
) -> Result:
    """``unpruned`` holds every ranked pair, the best first."""
    if not isinstance(sparsity, numbers.Real) or not 0 < sparsity < math.inf:
        raise ValueError(f"sparsity must be a positive number; got {sparsity!r}.")
    fdr = None if fdr is None else check_fraction("fdr", fdr)
    if fdr is not None and sparsity != 1:
        warn(
            f"sparsity={sparsity:g} moves the cut that fdr={fdr:g} sets, so that is no longer the "
            "expected share of false edges. Give only one of the two."
        )
    require_evidence_room(table.summary, model)
    # The sampler would magnify the rounding of sums over rows.
    problem, table = prepare(in_canonical_order(table), options)
    mi, copies = measure_without_copies(problem, model)
    usable, test = copies.usable(problem.ranks), cast(CopulaTest, problem.test)
    views = views_of(mi, usable, test, options.resources.limit, options.seed, model)

    found = _of_copies(copies, problem)
    if views is not None:
        ranking = ranking_of(views, fdr, model)
        _warn_of_doubts(views, ranking, fdr, model)
        others = _of_listed(views, ranking, problem.pairs.leaders, math.log(sparsity), model)
        found["score"] += max(others["score"].max(), 0)
        found = {name: np.append(values, others[name]) for name, values in found.items()}
    pairs = Pairs.of_strengths(found.pop("i"), found.pop("j"), found.pop("mi"))
    candidates = replace(problem.graph_of(pairs), attributes=found).select(mi.order(pairs))
    candidates = with_adjusted_p(candidates, problem.pairs)
    graph = candidates.select(candidates.attributes["score"] > math.log(sparsity))
    explain_if_empty(problem, graph, "see the likeliest pairs in the ranking")
    best_first = np.argsort(-candidates.attributes["score"], kind="stable")
    return Result(problem, table, mi, candidates.select(best_first), graph)


def measure_without_copies(problem: Problem, model: Model) -> tuple[Strengths, Copies]:
    ranks, pairs, test = problem.ranks, problem.pairs, cast(CopulaTest, problem.test)
    if problem.is_streamed:  # Copies would fill the lists of neighbours, so they are found first.
        measure_listed = partial(listed_strengths, problem.metric, problem.options.resources)
        copies = find_copies(ranks, pairs, test, measure_listed, model)
        return measure(problem, Keep(left_out=~copies.usable(ranks))), copies
    mi = measure(problem, Keep())
    return mi, find_copies(ranks, pairs, test, mi.at, model)


def _warn_of_doubts(views: Views, ranking: Ranking, fdr: float | None, model: Model) -> None:
    if views.directed.disagreement > model.chain_tolerance:
        warn(
            f"The sampler's chains disagree on {views.directed.disagreement:.0%} of the edges, so "
            "their probabilities depend on random_state. Near copies and strong hidden causes do "
            "this. Drop or adjust for those, or see which edges hold with edge_stability."
        )
    best = ranking.probability.max()
    if fdr is not None and best > model.least_probability and ranking.score.max() <= 0:
        warn(
            f"No edge is sure enough for fdr={fdr:g}: the likeliest is direct with probability "
            f"{best:.4g}. Leave it out for the likeliest graph."
        )


def _of_copies(copies: Copies, problem: Problem) -> dict[str, np.ndarray]:
    return {
        "i": copies.original,
        "j": copies.copy,
        "mi": copies.mi,
        "score": np.full(len(copies.mi), _CERTAIN),
        "probability": np.ones(len(copies.mi)),
        "partial": spearman(problem.ranks, copies.original, copies.copy),
        "p_value": copies.p_values,
    }


def _of_listed(
    views: Views, ranking: Ranking, causes: np.ndarray, least: float, model: Model
) -> dict[str, np.ndarray]:
    """Only the pairs that score above ``least`` are edges, and have a partial correlation."""
    listed, scores = views.listed, ranking.score
    kept = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > least)]
    edges, signs = np.c_[listed.i[kept], listed.j[kept]], np.full(len(scores), np.nan)
    signs[kept] = partial_correlations(views.features, views.evidence, edges, causes, model)
    return {
        "i": listed.i,
        "j": listed.j,
        "mi": listed.mi,
        "score": scores,
        "probability": ranking.probability,
        "partial": signs,
        "p_value": listed.p_values,
    }
