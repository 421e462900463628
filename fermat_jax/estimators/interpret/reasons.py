"""The step of each method that made a pair an edge or left it out, in a sentence."""

import numpy as np

from ...graphs.meaning import DIRECTION, SURE
from ...pairs.strips import NEIGHBOURS
from ...tables.knowledge import Knowledge, allowed_arcs
from ...tables.summary import ColumnSummary
from ..description import rule_of
from .explanation import shown_p, shown_probability
from .fits import Fit, LaggedFit, Row
from .variables import MODEL

_NO_REGULATOR = "They are not joined: neither is a regulator."


def why_impossible(summary: ColumnSummary, i: int, j: int, shared: int) -> str:
    """Empty if the pair, which has so many ``shared`` rows, could be measured."""
    if lost := [summary.names[k] for k in (i, j) if summary.uninformative[k]]:
        return f"No edge is possible: {lost[0]} is constant, or has too few values."
    if shared < summary.min_shared:
        pair = f"{summary.names[i]} and {summary.names[j]}"
        return f"No edge is possible: {pair} share {shared} rows, and need {summary.min_shared}."
    return ""


def find_mediator(fit: Fit, i: int, j: int, strength: np.ndarray, p_value: float) -> int | None:
    """The third variable whose weaker tie to the two is strongest, if it rejects the pair.

    One that is weaker than every edge does not count, since pruning then came first, unless the
    pair would have passed the test.
    """
    graph, leaders, values = fit.graph, fit.strengths.pairs.leaders, fit.strengths.values
    if not graph.n_edges or not np.isin([i, j], leaders).any():
        return None
    thirds = np.arange(graph.n_nodes) if np.isin([i, j], leaders).all() else leaders
    thirds = np.setdiff1d(thirds, [i, j])
    weights = graph.weights.astype(float) * (1 if graph.is_information else -1)
    weakest = fit.strengths.scores(graph.edges[:, 0], graph.edges[:, 1], weights).min()
    settings, tests = fit.record["settings"], fit.strengths.pairs.total
    if settings["prune"] == "fdr" and p_value * tests <= settings["alpha"] * (graph.n_edges + 1):
        weakest = -np.inf
    own, rounds = fit.scores_of(i, np.array([j]), strength)[0], [thirds]
    if not isinstance(values, np.ndarray):  # A stream's own lists mostly have it, and are short.
        kept = np.intersect1d(thirds, values[[i, j]].nonzero()[1])
        rounds = [kept, thirds] if own >= weakest else [kept]
    for among in filter(len, rounds):
        reach = np.minimum(*(fit.scores_of(k, among, fit.strengths_of(k, among)) for k in (i, j)))
        if reach.max() >= max(own, weakest) and reach.max() > -np.inf:
            return int(among[reach.argmax()])
    return None


def kites_reason(fit: Fit, i: int, j: int, edge: Row, mediator: int | None) -> str:
    method = fit.record["method"]
    rule = f"{method} kept edges {rule_of(fit.record)}"
    if edge:
        rival = "stronger path joins them" if method == "FDE" else "variable is closer to both"
        test = f" Here {shown_p('the adjusted p', edge['p_adjusted'])}." if fit.test else ""
        return f"They are joined: no {rival}, and {rule}.{test}"
    if not np.isin([i, j], fit.strengths.pairs.leaders).any():
        return _NO_REGULATOR
    if mediator is not None:
        return (
            f"They are not joined: {fit.graph.names[mediator]} is closer to both than they are to "
            f"each other, and {method} keeps no such pair, whatever is left."
        )
    if method == "FDE":
        return f"They are not joined: a forest has no cycle, and {rule}."
    return f"They are not joined: {rule}, and this pair falls short."


def conditional_reason(fit: Fit | LaggedFit, i: int, j: int, row: Row, is_edge: bool) -> str:
    graph, ends = fit.graph, (np.array([i, j]), np.array([j, i]))
    regulators = np.arange(graph.n_nodes) if graph.regulators is None else graph.regulators
    arcs = allowed_arcs(Knowledge(**fit.record["knowledge"]), graph.names, regulators, True)
    if is_edge and arcs.requires(*ends).any():
        return "They are joined because that arc was required."
    if not arcs.is_cause[[i, j]].any():
        return _NO_REGULATOR
    if not is_edge and not (arcs.by_rule(*ends) & ~arcs.forbids(*ends)).any():
        return "They are not joined: the tiers, roots or forbidden arcs allow neither direction."
    if not row:
        if isinstance(fit, LaggedFit):
            return "They are not joined: this link was not among the strongest candidates."
        # A copy is listed with its original alone, and any other variable with all its partners.
        listed = fit.candidates or graph
        for k in ends[0]:
            own = np.flatnonzero((listed.edges == k).any(1))
            if len(own) == 1 and listed.attributes.get("probability", listed.weights)[own[0]] == 1:
                original = graph.names[listed.edges[own[0]].sum() - k]
                copy = f"{graph.names[k]} is a copy of {original}"
                return f"They are not joined: {copy}, and so is joined to that alone."
        return f"They are not joined: neither is among the other's {NEIGHBOURS} strongest partners."
    if "probability" not in row:  # Version 0.2.0 had none.
        return f"They are {'' if is_edge else 'not '}joined, by their score of {row['score']:.1f}."
    direct = f"the link is direct with a probability {shown_probability(row['probability'])}"
    if not is_edge and row["probability"] > MODEL.least_probability:
        rule = f"edges were kept {rule_of(fit.record)}"
        return f"They are not joined: {direct}, but {rule}, and this pair falls short."
    if not is_edge:
        return f"They are not joined: given all their likely neighbours, {direct}."
    if DIRECTION not in row:
        return f"They are joined: {direct}."
    cause = f"{row['source']} is the cause with a probability {shown_probability(row[DIRECTION])}"
    doubt = ", which is no sure arrow" * (row[DIRECTION] < SURE)
    return f"They are joined: {direct}. {cause}{doubt}."
