"""ConditionalKITE, step by step."""

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..._runtime.checks import check_fraction, silenced, warn
from ...conditional.copies import Copies, find_copies
from ...conditional.directions import Arrows, arrows_of
from ...conditional.evidence import require_evidence_room
from ...conditional.features import Features
from ...conditional.model import Model
from ...conditional.partial import partial_correlations
from ...conditional.ranking import CERTAIN, Ranking, ranking_of
from ...conditional.views import Views, views_of
from ...graphs.meaning import DIRECTION
from ...graphs.triangles import Pairs
from ...pairs.listed import listed_strengths
from ...pairs.significance.copula_null import CopulaTest
from ...pairs.streaming import Keep
from ...pairs.strengths import Strengths
from ...tables import Table
from ...tables.knowledge import AllowedArcs, allowed_arcs
from ...tables.order import in_canonical_order
from ...tables.ranks import spearman
from .problem import Options, Problem, Result, choose_pairs, explain_if_empty, measure, prepare
from .report import with_adjusted_p


def check_size_rule(sparsity: float, fdr: float | None) -> float | None:
    """Gives ``fdr``."""
    if not isinstance(sparsity, numbers.Real) or not 0 < sparsity < math.inf:
        raise ValueError(f"sparsity must be a positive number; got {sparsity!r}.")
    fdr = None if fdr is None else check_fraction("fdr", fdr)
    if fdr is not None and sparsity != 1:
        warn(
            f"sparsity={sparsity:g} moves the cut that fdr={fdr:g} sets, so that is no longer the "
            "expected share of false edges. Give only one of the two."
        )
    return fdr


def conditional_kite(
    table: Table,
    options: Options,
    sparsity: float = 1.0,
    fdr: float | None = None,
    model: Model = Model(),  # noqa: B008  It is frozen.
) -> Result:
    """``unpruned`` holds every ranked pair, the best first."""
    fdr, least = check_size_rule(sparsity, fdr), math.log(sparsity)
    require_evidence_room(table.summary, model)
    arcs = arcs_of(table, options)
    # The sampler would magnify the rounding of sums over rows.
    problem, table = prepare(in_canonical_order(table), options)
    mi, copies = measure_without_copies(problem, model)
    usable, test = copies.usable(problem.ranks), cast(CopulaTest, problem.test)
    limit, seed = options.resources.limit, options.seed
    fitted = views_of(mi, _measurer(problem), usable, test, arcs, limit, seed, model)

    found = _of_copies(copies, problem, arcs)
    if fitted is not None:
        others = _of_listed(*fitted, problem, arcs, fdr, least, model)
        found["score"] += others["score"].max(initial=0)
        found = {name: np.append(values, others[name]) for name, values in found.items()}
    sources = found.pop("source")
    if not options.has_arrows:
        del found[DIRECTION]
    pairs = Pairs.of_strengths(sources, found.pop("target"), found.pop("mi"))
    candidates = replace(
        problem.graph_of(pairs), attributes=found, sources=sources if options.has_arrows else None
    )
    candidates = with_adjusted_p(candidates.select(mi.order(pairs)), problem.pairs)
    graph = candidates.select(candidates.attributes["score"] > least)
    explain_if_empty(problem, graph, "see the likeliest pairs in the ranking")
    best_first = np.argsort(-candidates.attributes["score"], kind="stable")
    return Result(problem, table, mi, candidates.select(best_first), graph)


def arcs_of(table: Table, options: Options, has_lags: bool = False) -> AllowedArcs:
    with silenced():  # Regulators that are not found are reported when the pairs are chosen.
        regulators = choose_pairs(table.names, options.regulators).leaders
    return allowed_arcs(options.knowledge, table.names, regulators, has_lags)


def _measurer(problem: Problem) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return partial(listed_strengths, problem.metric, problem.options.resources)


def measure_without_copies(problem: Problem, model: Model) -> tuple[Strengths, Copies]:
    ranks, pairs, test = problem.ranks, problem.pairs, cast(CopulaTest, problem.test)
    if problem.is_streamed:  # Copies would fill the lists of neighbours, so they are found first.
        copies = find_copies(ranks, pairs, test, _measurer(problem), model)
        return measure(problem, Keep(left_out=~copies.usable(ranks))), copies
    mi = measure(problem, Keep())
    return mi, find_copies(ranks, pairs, test, mi.at, model)


def warn_of_doubts(views: Views, ranking: Ranking, fdr: float | None, model: Model) -> None:
    if views.directed.disagreement > model.chain_tolerance:
        warn(
            f"The sampler's chains disagree on {views.directed.disagreement:.0%} of the edges, so "
            "their probabilities depend on random_state. Near copies and strong hidden causes do "
            "this. Drop or adjust for those, or see which edges hold with edge_stability."
        )
    best = ranking.probability.max(initial=0)
    if fdr is not None and best > model.least_probability and ranking.score.max() <= 0:
        warn(
            f"No edge is sure enough for fdr={fdr:g}: the likeliest is direct with probability "
            f"{best:.4g}. Leave it out for the likeliest graph."
        )


def _of_copies(copies: Copies, problem: Problem, arcs: AllowedArcs) -> dict[str, np.ndarray]:
    """A required pair is among the listed ones."""
    a, b = copies.original, copies.copy
    ahead, back = arcs.allows(a, b), arcs.allows(b, a)
    found = {
        "source": np.where(ahead, a, b),
        "target": np.where(ahead, b, a),
        "mi": copies.mi,
        "score": np.full(len(a), CERTAIN),
        "probability": np.ones(len(a)),
        DIRECTION: np.where(ahead & back, 0.5, 1),
        "partial": spearman(problem.ranks, a, b),
        "p_value": copies.p_values,
    }
    is_kept = (ahead | back) & ~arcs.requires(a, b) & ~arcs.requires(b, a)
    return {name: values[is_kept] for name, values in found.items()}


def _of_listed(
    features: Features,
    views: Views,
    problem: Problem,
    arcs: AllowedArcs,
    fdr: float | None,
    least: float,
    model: Model,
) -> dict[str, np.ndarray]:
    """Only the pairs that score above ``least`` are edges, and have a partial correlation."""
    listed = views.listed
    which = np.flatnonzero(arcs.allows(listed.i, listed.j) | arcs.allows(listed.j, listed.i))
    i, j = listed.i[which], listed.j[which]
    is_required = arcs.requires(i, j) | arcs.requires(j, i)
    ranking = ranking_of(views, which, is_required, fdr, least, model)
    warn_of_doubts(views, ranking, fdr, model)
    if problem.options.has_arrows:
        ends, direction = arrows_of(views, arcs, np.c_[i, j], model)
        is_cause = np.broadcast_to([True, False], ends.shape)
    else:
        ends, direction = Arrows(np.c_[i, j], np.full(len(i), 0.5))
        is_cause = arcs.is_cause[ends]
    kept = np.argsort(-ranking.score, kind="stable")[: np.count_nonzero(ranking.score > least)]
    signs, test = np.full(len(i), np.nan), cast(CopulaTest, problem.test)
    signs[kept] = partial_correlations(
        features, views.evidence, test, ends[kept], is_cause[kept], model
    )
    return {
        "source": ends[:, 0],
        "target": ends[:, 1],
        "mi": listed.mi[which],
        "score": ranking.score,
        "probability": ranking.probability,
        DIRECTION: direction,
        "partial": signs,
        "p_value": listed.p_values[which],
    }
