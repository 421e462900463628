"""The step of each method that made a pair an edge or left it out, in a sentence."""

import numpy as np

from ...graphs.meaning import DIRECTION, SURE
from ...pairs.strips import NEIGHBOURS
from ...tables.knowledge import allowed_arcs
from ...tables.summary import ColumnSummary
from ..description import rule_in_words
from ..links import LinkRow
from ..result import Fit
from .explanation import shown_p, shown_probability
from .variables import MODEL

_NO_REGULATOR = "They are not joined: neither is a regulator."


def why_impossible(summary: ColumnSummary, i: int, j: int, shared: int) -> str:
    """Say why a pair with so many ``shared`` rows could not be measured, or nothing if it could."""
    if lost := [summary.names[k] for k in (i, j) if summary.uninformative[k]]:
        return f"No edge is possible: {lost[0]} is constant, or has too few values."
    if shared < summary.min_shared:
        pair = f"{summary.names[i]} and {summary.names[j]}"
        return f"No edge is possible: {pair} share {shared} rows, and need {summary.min_shared}."
    return ""


def strengths_from(fit: Fit, k: int, others: np.ndarray) -> np.ndarray:
    """Return one variable's strengths with others, measuring those that the fit did not keep.

    A pair that can be no edge has -inf, and one that cannot be measured again has NaN.
    """
    own = np.full(len(others), k)
    strengths = fit.measured.unclipped(own, others).astype(float)
    is_lacking, metric = np.isneginf(strengths), fit.settings.metric_name
    if is_lacking.any() and metric != "precomputed":
        options = {"screen": False} if metric == "copula" else {}  # It pays only for many pairs.
        again = fit.measure_again(own[is_lacking], others[is_lacking], **options)
        strengths[is_lacking] = np.nan if again is None else again
    return np.where(strengths <= 0, -np.inf, strengths) if fit.links.is_information else strengths


def _scores_from(fit: Fit, k: int, others: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Return the scores of those pairs, from the highest of which KITE visits them."""
    known = np.where(np.isnan(strengths), -np.inf, strengths)
    return fit.measured.scores(np.minimum(k, others), np.maximum(k, others), known)


def find_mediator(fit: Fit, i: int, j: int, strength: np.ndarray, p_value: float) -> int | None:
    """Return the third variable whose weaker tie to the two is strongest, if it rejects the pair.

    One that is weaker than every edge does not count, since pruning then came first, unless the
    pair would have passed the test.
    """
    graph, leaders, values = fit.graph, fit.measured.pairs.leaders, fit.measured.values
    if not graph.n_edges or not np.isin([i, j], leaders).any():
        return None
    thirds = np.arange(graph.n_nodes) if np.isin([i, j], leaders).all() else leaders
    thirds = np.setdiff1d(thirds, [i, j])
    weights = fit.links.kept().weights.astype(float) * (1 if graph.is_information else -1)
    weakest = fit.measured.scores(graph.edges[:, 0], graph.edges[:, 1], weights).min()
    settings, tests = fit.settings, fit.measured.pairs.total
    if settings.prunes_by_test and p_value * tests <= settings.alpha * (graph.n_edges + 1):
        weakest = -np.inf
    own, rounds = _scores_from(fit, i, np.array([j]), strength)[0], [thirds]
    if not isinstance(values, np.ndarray):  # A stream's own lists mostly have it, and are short.
        kept = np.intersect1d(thirds, values[[i, j]].nonzero()[1])
        rounds = [kept, thirds] if own >= weakest else [kept]
    for among in filter(len, rounds):
        scores = [_scores_from(fit, k, among, strengths_from(fit, k, among)) for k in (i, j)]
        reach = np.minimum(*scores)
        if reach.max() >= max(own, weakest) and reach.max() > -np.inf:
            return int(among[reach.argmax()])
    return None


def kites_reason(fit: Fit, i: int, j: int, edge: LinkRow, mediator: int | None) -> str:
    """Name the step of KITE or FDE that decided. ``edge`` is empty for a pair that is none."""
    method = fit.settings.method
    rule = f"{method} kept edges {rule_in_words(fit.settings)}"
    if edge:
        rival = "stronger path joins them" if method == "FDE" else "variable is closer to both"
        test = f" Here {shown_p('the adjusted p', edge['p_adjusted'])}." if fit.test else ""
        return f"They are joined: no {rival}, and {rule}.{test}"
    if not np.isin([i, j], fit.measured.pairs.leaders).any():
        return _NO_REGULATOR
    if mediator is not None:
        return (
            f"They are not joined: {fit.graph.names[mediator]} is closer to both than they are to "
            f"each other, and {method} keeps no such pair, whatever is left."
        )
    if method == "FDE":
        return f"They are not joined: a forest has no cycle, and {rule}."
    return f"They are not joined: {rule}, and this pair falls short."


def conditional_reason(fit: Fit, i: int, j: int, row: LinkRow, is_edge: bool) -> str:
    """Name the step of ConditionalKITE that decided. ``row`` is empty if it was no candidate."""
    graph, ends = fit.graph, (np.array([i, j]), np.array([j, i]))
    regulators = np.arange(graph.n_nodes) if graph.regulators is None else graph.regulators
    arcs = allowed_arcs(fit.settings.knowledge, graph.names, regulators, True)
    if is_edge and arcs.requires(*ends).any():
        return "They are joined because that arc was required."
    if not arcs.is_cause[[i, j]].any():
        return _NO_REGULATOR
    if not is_edge and not (arcs.by_rule(*ends) & ~arcs.forbids(*ends)).any():
        return "They are not joined: the tiers, roots or forbidden arcs allow neither direction."
    if not row:
        if fit.series is not None:
            return "They are not joined: this link was not among the strongest candidates."
        # A copy is listed with its original alone, and any other variable with all its partners.
        listed = fit.links
        for k in ends[0]:
            own = np.flatnonzero((listed.ends == k).any(1))
            if len(own) == 1 and listed.attributes.get("probability", listed.weights)[own[0]] == 1:
                original = graph.names[listed.ends[own[0]].sum() - k]
                copy = f"{graph.names[k]} is a copy of {original}"
                return f"They are not joined: {copy}, and so is joined to that alone."
        return f"They are not joined: neither is among the other's {NEIGHBOURS} strongest partners."
    if "probability" not in row:  # Version 0.2.0 had none.
        return f"They are {'' if is_edge else 'not '}joined, by their score of {row['score']:.1f}."
    direct = f"the link is direct with a probability {shown_probability(row['probability'])}"
    if not is_edge and row["probability"] > MODEL.least_probability:
        rule = f"edges were kept {rule_in_words(fit.settings)}"
        return f"They are not joined: {direct}, but {rule}, and this pair falls short."
    if not is_edge:
        return f"They are not joined: given all their likely neighbours, {direct}."
    if DIRECTION not in row:
        return f"They are joined: {direct}."
    cause = f"{row['source']} is the cause with a probability {shown_probability(row[DIRECTION])}"
    doubt = "" if row[DIRECTION] >= SURE else ", which is no sure arrow"
    return f"They are joined: {direct}. {cause}{doubt}."
