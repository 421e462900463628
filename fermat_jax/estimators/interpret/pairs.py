"""One pair's explanation: what to hold fixed, and what that leaves."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._runtime.checks import joined
from ...conditional.partial import conditioning_sets, most_given
from ...graphs.graph import Graph, sources_first
from ...tables.ranks import spearman
from ..links import LinkRow, Links
from ..result import Fit, Series
from .explanation import Explanation, sentence_on_pair, sentence_on_rest
from .neighbours import lagged_ends, lagged_neighbours
from .reasons import conditional_reason, find_mediator, kites_reason, strengths_from, why_impossible
from .variables import (
    CHANCE,
    MODEL,
    Remainder,
    Variables,
    carried,
    remainder,
    variables_of_columns,
    variables_of_links,
)

# What explains a pair is sought among this many of each end's strongest neighbours,
_POOL = 24
# and is at most this many of them, since a longer list explains nothing to a reader.
_MOST_EXPLAINING = 6
# One pair that was asked about needs less evidence of a curve than one among thousands.
_OF_ONE_PAIR = replace(MODEL, departure_z=MODEL.significant_z, least_departure=0)
_NOTHING = np.empty(0, int)
# In ``Variables``, the pair is always the first two.
_PAIR = np.array([[0, 1]])


class Explained(NamedTuple):
    """An explanation, with what a picture of it needs."""

    explanation: Explanation
    scores: tuple[np.ndarray, ...] = ()  # Of a and b as [2, row], alone and given ``held_fixed``.
    held: Sequence[str] = ()  # The variables that are held fixed, as a sentence names them.


class _Question(NamedTuple):
    """A pair, and what is to be held fixed for it."""

    variables: Variables  # The pair first, and then those that may explain it.
    phrases: list[Hashable]  # How a sentence names each of them.
    link: LinkRow  # The fit's own figures for the pair, if it has any.
    alone: Remainder  # The pair's dependence with nothing held fixed.
    given: np.ndarray  # The features to hold fixed.
    is_dependent: bool  # Whether the pair alone stands out from chance.


def explain(fit: Fit, a: Hashable, b: Hashable) -> Explained:
    """Say why two variables, given by name or position, are joined or not."""
    names = fit.links.names
    i, j = fit.record.find_pair(names, a, b)
    links = fit.reported(fit.links.of_pair(i, j))
    if fit.graph.sources is not None and fit.series is None and links.is_kept.any():
        i, j = links.ends[0].tolist()
    if fit.ranks is not None:
        shared = fit.ranks.n if fit.series else fit.ranks.shared_rows(*np.c_[[i, j]])[0]
        if why := why_impossible(fit.ranks, i, j, shared):
            in_graph = bool(links.is_kept.any())
            return Explained(Explanation(names[i], names[j], in_graph, why, _text=why))
    if fit.series is None:
        return _explain_within_a_row(fit, i, j, links)
    return _explain_with_lags(fit, fit.series, i, j, links)


def _explain_within_a_row(fit: Fit, i: int, j: int, links: Links) -> Explained:
    """Explain a pair of a fit without lags. ``links`` has the pair's own link, if there is one."""
    graph, ranks, is_conditional = fit.graph, fit.ranks, fit.settings.is_conditional
    in_graph, ends = bool(links.is_kept.any()), np.sort([[i], [j]], 0)
    link = links.first_row() if in_graph or is_conditional else {}
    found = Explanation(graph.names[i], graph.names[j], in_graph, reason="")
    measured = strengths_from(fit, i, np.array([j]))
    strength = np.maximum(measured, 0) if graph.is_information else measured
    if fit.test is not None and np.isfinite(strength[0]):
        found = replace(found, p_value=float(fit.test.p_values(ends[0], ends[1], strength)[0]))
    weight = fit.debiased(ends[0], ends[1], strength) if graph.is_information else -strength
    found = replace(found, weight=float(weight[0]))
    found = replace(found, **_own_figures(link))
    mediator = None
    if not in_graph and not is_conditional:
        mediator = find_mediator(fit, i, j, measured, found.p_value)
    thirds = _NOTHING if mediator is None else np.array([mediator])
    if ranks is None:
        names, reason = [graph.names[k] for k in thirds], kites_reason(fit, i, j, link, mediator)
        return Explained(_in_words(replace(found, explained_by=names, reason=reason), fit))

    neighbours = [graph.edges[(graph.edges == k)[:, ::-1]] for k in (i, j)]
    if in_graph or is_conditional:
        thirds = np.concatenate([own if in_graph else own[:_POOL] for own in neighbours])
    columns = pd.unique(np.r_[i, j, thirds])
    variables, pool = variables_of_columns(ranks, columns), np.arange(2, len(columns))
    alone = remainder(variables, _NOTHING, _has_sign(variables, link))
    is_dependent = in_graph or np.fmin(found.p_value, alone.p_value) < CHANCE
    is_between = np.isin(columns, np.intersect1d(*neighbours))
    if in_graph:
        given = _given_for_edge(graph, variables, columns)
    elif is_conditional:
        given = _explaining(variables, pool[is_dependent | is_between[2:]], is_between)
    else:
        given = _features_of(variables, pool)
        # With no dependence to see, only a path in the graph counts, and no common effect.
        lessens = _lessens(alone, remainder(variables, given, alone.has_sign))
        if not (is_dependent or (is_between.any() and lessens)):
            given, mediator = _NOTHING, None
    if is_conditional:
        reason = conditional_reason(fit, i, j, link, in_graph)
    else:
        reason = kites_reason(fit, i, j, link, mediator)
    found = replace(found, spearman=float(spearman(ranks, *ends)[0]), reason=reason)
    question = _Question(
        variables=variables,
        phrases=variables.names,
        link=link,
        alone=alone,
        given=given,
        is_dependent=is_dependent,
    )
    return _answered(found, fit, question)


def _explain_with_lags(fit: Fit, series: Series, i: int, j: int, links: Links) -> Explained:
    """Explain the pair's first link in the graph, or else its strongest lag and direction."""
    names, kept = fit.links.names, lagged_ends(links.kept())
    in_graph, lags = bool(len(kept)), range(series.steps.lags + 1)
    every = np.array([[*pair, lag] for pair in ((j, i), (i, j)) for lag in lags])

    def z_of(ends: np.ndarray) -> float:
        tried = variables_of_links(series, ends[None])
        return remainder(tried, _NOTHING, _has_sign(tried, {})).z

    chosen = kept[0] if in_graph else max(every, key=z_of)
    effect, cause, lag = chosen.tolist()
    others = lagged_ends(fit.links.kept()) if in_graph else lagged_neighbours(fit.links)
    others = others[(others[:, 0] == effect) & (others != chosen).any(1)]
    variables = variables_of_links(series, np.vstack([chosen, others]))
    is_chosen = (links.lags == lag) & ((links.ends[:, 0] == cause) | (lag == 0))
    link = links.select(is_chosen).first_row()
    reason = conditional_reason(fit, cause, effect, link, in_graph)
    if more := [f"{names[c]} → {names[e]} at lag {k}" for e, c, k in kept[1:]]:
        reason += f" The graph also has {joined(more)}."
    alone = remainder(variables, _NOTHING, _has_sign(variables, link))
    p_value = min(2 * len(every) * alone.p_value, 1)  # It is the best of every link, in two forms.
    found = Explanation(names[cause], names[effect], in_graph, reason, p_value=p_value, lag=lag)
    pool, is_dependent = 2 + np.arange(len(others)), in_graph or p_value < CHANCE
    if in_graph:
        given = _features_of(variables, pool)
    else:
        given = _explaining(variables, pool if is_dependent else _NOTHING, np.zeros(len(pool) + 2))
    question = _Question(
        variables=variables,
        phrases=[*variables.names[:2], *(f"{names[c]} at lag {k}" for _, c, k in others)],
        link=link,
        alone=alone,
        given=given,
        is_dependent=is_dependent,
    )
    explained = _answered(replace(found, **_own_figures(link)), fit, question)
    # The variables began with the effect, and an explanation begins with the cause.
    return explained._replace(scores=tuple(part[::-1] for part in explained.scores))


def _own_figures(link: LinkRow) -> dict:
    """Take the fit's figures, so that an explanation agrees with the table of edges."""
    return {name: link[name] for name in ("weight", "p_value", "probability") if name in link}


def _has_sign(variables: Variables, link: LinkRow) -> bool:
    """Whether the pair is monotone, or has a sign in the fit since it is so given the rest."""
    is_monotone = variables.shapes(_PAIR, _OF_ONE_PAIR)[1][0]
    return bool(is_monotone or np.isfinite(link.get("partial", nan)))


def _given_for_edge(graph: Graph, variables: Variables, columns: np.ndarray) -> np.ndarray:
    """Return the features that the fit's own ``partial`` is given, but for copies of an end."""
    copies = columns[2:][variables.determine(0)[2:] | variables.determine(1)[2:]]
    is_near = np.isin(graph.edges, columns[:2]).any(1) & ~np.isin(graph.edges, copies).any(1)
    near = graph.select(np.flatnonzero(is_near))
    scores = near.attributes.get("score", np.zeros(near.n_edges))
    ends = sources_first(near)[np.argsort(-scores, stable=True)]
    is_cause = np.broadcast_to([True, graph.sources is None], ends.shape)
    if graph.sources is None and graph.regulators is not None:
        is_cause = np.isin(ends, graph.regulators)
    edges = pd.Index(columns).get_indexer(ends.ravel()).reshape(-1, 2)
    is_whole = variables.shapes(edges)[0][:, None]
    most = most_given(variables.n, variables.used - 1, MODEL)
    given = conditioning_sets(variables.features, edges, is_cause, is_whole, most)
    own = given[edges.max(1) == 1][0]
    return own[own >= 0]


def _features_of(variables: Variables, thirds: np.ndarray) -> np.ndarray:
    """Return each third variable's normal score, or all its features if its tie is no line."""
    pairs = np.c_[np.tile([0, 1], len(thirds)), thirds.repeat(2)]
    is_whole = np.any(variables.shapes(pairs)[0].reshape(-1, 2), 1)
    return np.concatenate([_NOTHING, *map(variables.rows, thirds, is_whole)])


def _lessens(before: Remainder, after: Remainder) -> bool:
    """Whether holding more fixed has weakened the dependence, or left only chance."""
    return after.z < before.z or after.p_value > CHANCE


def _explaining(variables: Variables, pool: np.ndarray, is_between: np.ndarray) -> np.ndarray:
    """Return the features of the few variables that the pair's dependence runs through.

    Each step takes the one that carries the most, until only chance is left. One that is between
    the two in the graph is ahead by a standard error. A common effect would add dependence, and is
    passed over, as is a variable that carries under half a standard error.
    """
    offered, given = {k: _features_of(variables, np.array([k])) for k in pool}, _NOTHING
    left = remainder(variables, given, _has_sign(variables, {}))
    for _ in range(_MOST_EXPLAINING):
        sizes = {k: variables.n**0.5 * carried(variables, own, given) for k, own in offered.items()}
        sizes = {k: size + is_between[k] for k, size in sizes.items()}
        for k in sorted(sizes, key=lambda k: -sizes[k]):
            if sizes[k] > 0.5:
                after = remainder(variables, np.r_[given, offered[k]], left.has_sign)
                if _lessens(left, after):
                    given, left = np.r_[given, offered.pop(k)], after
                    break
        else:
            break
        if left.z < MODEL.sign_z:
            break
    return given


def _answered(found: Explanation, fit: Fit, question: _Question) -> Explained:
    """Add the pair's shape, the dependence that is left given the others, and the sentences."""
    variables, phrases, link, alone, given, is_dependent = question
    has_sign, held = alone.has_sign, pd.unique(variables.features.columns[given])
    left = remainder(variables, given, has_sign, link.get("partial", nan))
    is_nonlinear, is_monotone = variables.shapes(_PAIR)[0][0], _has_sign(variables, {})
    shape = "monotone" if is_nonlinear and not variables.levels[:2].any() else "linear"
    # Mutual information also sees waves and rings that are outside the span of the features.
    if not is_monotone or (is_dependent and alone.p_value > CHANCE):
        shape = "categorical" if (variables.levels[:2] > 2).any() else "non-monotone"
    is_clear = is_dependent and (alone.p_value < CHANCE or not found.p_value > CHANCE**2)
    names = list(dict.fromkeys(variables.names[k] for k in held))
    found = replace(
        found,
        shape=shape if is_clear else "none",
        explained_by=[] if found.in_graph else names,
        held_fixed=names,
        partial=float(left.correlation),
        partial_low=float(left.low),
        partial_high=float(left.high),
        has_sign=has_sign,
    )
    named = [str(phrases[k]) for k in held]
    rest = sentence_on_rest(found, named, left.p_value > CHANCE, _lessens(alone, left))
    found = _in_words(found, fit, alone.correlation > 0, rest)
    return Explained(found, (alone.residuals, left.residuals), named)


def setting_of(fit: Fit, found: Explanation) -> str:
    """Say what even the pair's own figures are given."""
    if fit.series is not None:
        return f"Given the past of {found.b}"
    return "After adjusting" if fit.ranks and fit.ranks.is_adjusted else "By themselves"


def _in_words(found: Explanation, fit: Fit, rises: bool = True, rest: str = "") -> Explanation:
    """Write the sentences: the pair alone, what is left of it (``rest``), and the reason."""
    high = fit.record.high_levels
    sentences = [sentence_on_pair(found, setting_of(fit, found), fit.links.is_information, rises)]
    signs = [f"{name} = {high[name]}" for name in (found.a, found.b) if name in high]
    if signs and found.has_sign:
        sentences.append(f"In signs, {joined(signs)} counts as high.")
    return replace(found, _text=" ".join(filter(None, [*sentences, rest, found.reason])))
