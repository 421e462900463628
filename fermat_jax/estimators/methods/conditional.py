"""ConditionalKITE, step by step."""

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..._runtime.checks import check_fraction, silenced, warn
from ...conditional.copies import Copies, find_copies
from ...conditional.directions import arrows_of
from ...conditional.evidence import require_evidence_room
from ...conditional.features import Features
from ...conditional.model import Model
from ...conditional.partial import partial_correlations
from ...conditional.ranking import CERTAIN, Ranking, ranking_of
from ...conditional.views import Views, views_of
from ...graphs.graph import Graph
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
from ..links import Links
from ..record import Record
from ..result import Fit, with_adjusted_p
from ..settings import Settings
from .problem import Problem, choose_pairs, explain_if_empty, measure, prepare


class WeighedPairs(NamedTuple):
    """Pairs of variables with the model's verdict on each, as arrays of one length."""

    source: np.ndarray  # The likelier cause, if there are arrows.
    target: np.ndarray
    mi: np.ndarray
    score: np.ndarray  # The graph keeps those above the log of ``sparsity``.
    probability: np.ndarray  # That the link is direct.
    direction: np.ndarray  # The probability that it runs from the source.
    partial: np.ndarray  # The partial correlation, or NaN.
    p_value: np.ndarray  # Of the pair alone.


def conditional_kite(
    settings: Settings,
    record: Record,
    table: Table,
    model: Model = Model(),  # noqa: B008  It is frozen.
) -> Fit:
    """Measure the pairs, weigh each variable's strongest ones given the others, and keep the best.

    The links are in the order of their mutual information.
    """
    least = least_score(settings)
    require_evidence_room(table.summary, model)
    arcs = arcs_of(settings, table)
    # The sampler would magnify the rounding of sums over rows.
    problem = prepare(settings, in_canonical_order(table))
    mi, copies = measure_without_copies(problem, model)
    usable, test = copies.usable(problem.ranks), cast(CopulaTest, problem.test)
    limit, seed = settings.resources.limit, settings.seed
    fitted = views_of(mi, _measurer(problem), usable, test, arcs, limit, seed, model)

    weighed = _weigh_copies(copies, problem, arcs)
    if fitted is not None:
        others = _weigh_candidates(*fitted, problem, arcs, least, model)
        weighed = weighed._replace(score=weighed.score + others.score.max(initial=0))
        weighed = WeighedPairs(*map(np.append, weighed, others))
    candidates = _as_graph(problem, weighed, mi)
    links = Links.of(candidates, candidates.attributes["score"] > least)
    explain_if_empty(problem, links, "see the likeliest pairs in the ranking")
    return problem.solved(record, mi, links)


def least_score(settings: Settings) -> float:
    """Check the two settings that size the graph, and return the score that an edge must exceed."""
    sparsity, fdr = settings.sparsity, settings.fdr
    if not isinstance(sparsity, numbers.Real) or not 0 < sparsity < math.inf:
        raise ValueError(f"sparsity must be a positive number; got {sparsity!r}.")
    if fdr is not None:
        check_fraction("fdr", fdr)
        if sparsity != 1:
            warn(
                f"sparsity={sparsity:g} moves the cut that fdr={fdr:g} sets, so that is no longer "
                "the expected share of false edges. Give only one of the two."
            )
    return math.log(sparsity)


def arcs_of(settings: Settings, table: Table) -> AllowedArcs:
    """Return the arcs that the regulators and the user's knowledge allow."""
    with silenced():  # Regulators that are not found are reported when the pairs are chosen.
        regulators = choose_pairs(table.names, settings.regulators).leaders
    return allowed_arcs(settings.knowledge, table.names, regulators, bool(settings.lags))


def measure_without_copies(problem: Problem, model: Model) -> tuple[Strengths, Copies]:
    """Measure the pairs, and find the columns that only repeat another one's ranks."""
    ranks, pairs, test = problem.ranks, problem.pairs, cast(CopulaTest, problem.test)
    if problem.is_streamed:  # Copies would fill the lists of neighbours, so they are found first.
        copies = find_copies(ranks, pairs, test, _measurer(problem), model)
        return measure(problem, Keep(left_out=~copies.usable(ranks))), copies
    mi = measure(problem, Keep())
    return mi, find_copies(ranks, pairs, test, mi.at, model)


def warn_of_doubts(views: Views, ranking: Ranking, fdr: float | None, model: Model) -> None:
    """Warn if the sampler has not settled, or if ``fdr`` leaves out every likely edge."""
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


def _measurer(problem: Problem) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return the function that measures two lists of columns, pair by pair."""
    return partial(listed_strengths, problem.metric, problem.settings.resources)


def _as_graph(problem: Problem, weighed: WeighedPairs, mi: Strengths) -> Graph:
    """Return a graph of all the weighed pairs, in the order of their mutual information."""
    attributes = weighed._asdict()
    sources = attributes.pop("source")
    pairs = Pairs.of_strengths(sources, attributes.pop("target"), attributes.pop("mi"))
    if not problem.settings.has_arrows:
        sources = None
        del attributes[DIRECTION]
    graph = replace(problem.graph_of(pairs), attributes=attributes, sources=sources)
    return with_adjusted_p(graph.select(mi.order(pairs)), problem.pairs)


def _weigh_copies(copies: Copies, problem: Problem, arcs: AllowedArcs) -> WeighedPairs:
    """Join each copy to its original for certain. A required pair is left to the candidates."""
    a, b = copies.original, copies.copy
    may_lead, may_follow = arcs.allows(a, b), arcs.allows(b, a)
    weighed = WeighedPairs(
        source=np.where(may_lead, a, b),
        target=np.where(may_lead, b, a),
        mi=copies.mi,
        score=np.full(len(a), CERTAIN),
        probability=np.ones(len(a)),
        direction=np.where(may_lead & may_follow, 0.5, 1),
        partial=spearman(problem.ranks, a, b),
        p_value=copies.p_values,
    )
    is_listed = (may_lead | may_follow) & ~arcs.requires(a, b) & ~arcs.requires(b, a)
    return WeighedPairs(*(values[is_listed] for values in weighed))


def _weigh_candidates(
    features: Features,
    views: Views,
    problem: Problem,
    arcs: AllowedArcs,
    least: float,
    model: Model,
) -> WeighedPairs:
    """Rank the allowed candidates. Only those that score above ``least`` get a sign."""
    listed, fdr = views.listed, problem.settings.fdr
    which = np.flatnonzero(arcs.allows(listed.i, listed.j) | arcs.allows(listed.j, listed.i))
    i, j = listed.i[which], listed.j[which]
    is_required = arcs.requires(i, j) | arcs.requires(j, i)
    ranking = ranking_of(views, which, is_required, fdr, least, model)
    warn_of_doubts(views, ranking, fdr, model)
    if problem.settings.has_arrows:
        ends, direction = arrows_of(views, arcs, np.c_[i, j], model)
        is_cause = np.broadcast_to([True, False], ends.shape)
    else:
        ends, direction = np.c_[i, j], np.full(len(i), 0.5)
        is_cause = arcs.is_cause[ends]
    kept = np.argsort(-ranking.score, kind="stable")[: np.count_nonzero(ranking.score > least)]
    signs, test = np.full(len(i), np.nan), cast(CopulaTest, problem.test)
    signs[kept] = partial_correlations(
        features, views.evidence, test, ends[kept], is_cause[kept], model
    )
    return WeighedPairs(
        source=ends[:, 0],
        target=ends[:, 1],
        mi=listed.mi[which],
        score=ranking.score,
        probability=ranking.probability,
        direction=direction,
        partial=signs,
        p_value=listed.p_values[which],
    )
