"""One pair's explanation: what to hold fixed, and what that leaves."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...conditional.partial import conditioning_sets, most_given
from ...graphs.graph import Graph, sources_first
from ...tables.ranks import spearman
from ..description import joined
from .explanation import Explanation, of_the_pair, of_the_rest
from .fits import Fit, LaggedFit, Row, find_pair, row_of
from .reasons import conditional_reason, find_mediator, kites_reason, why_impossible
from .variables import (
    CHANCE,
    MODEL,
    Remainder,
    Variables,
    carried,
    of_columns,
    of_links,
    remainder,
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
    explanation: Explanation
    #: For a picture: the scores of a and b as [2, row], alone and given ``held_fixed``.
    scores: tuple[np.ndarray, ...] = ()
    held: Sequence[str] = ()  # As a sentence names them.


def explain(fit: Fit | LaggedFit, a: Hashable, b: Hashable) -> Explained:
    i, j = find_pair(fit.graph.names, fit.record, a, b)
    return _of_series(fit, i, j) if isinstance(fit, LaggedFit) else _of_rows(fit, i, j)


def _of_rows(fit: Fit, i: int, j: int) -> Explained:
    graph, ranks, edge = fit.graph, fit.ranks, row_of(fit.graph, i, j)
    if edge and graph.sources is not None and edge["source"] != graph.names[i]:
        i, j = j, i
    ends, row = np.sort([[i], [j]], 0), edge or row_of(fit.candidates, i, j)
    found = Explanation(graph.names[i], graph.names[j], bool(edge), "")
    if ranks is not None and (why := why_impossible(ranks, i, j, ranks.shared_rows(*ends)[0])):
        return Explained(replace(found, reason=why, _text=why))
    measured = fit.strengths_of(i, np.array([j]))
    strength = np.maximum(measured, 0) if graph.is_information else measured
    if fit.test is not None and np.isfinite(strength[0]):
        found = replace(found, p_value=float(fit.test.p_values(ends[0], ends[1], strength)[0]))
    found = replace(found, weight=float(strength[0] if graph.is_information else -strength[0]))
    found = replace(found, **_own_figures(row))
    mediator = None if edge or fit.candidates else find_mediator(fit, i, j, measured, found.p_value)
    thirds = _NOTHING if mediator is None else np.array([mediator])
    if ranks is None:
        names, reason = [graph.names[k] for k in thirds], kites_reason(fit, i, j, edge, mediator)
        return Explained(_written(replace(found, explained_by=names, reason=reason), fit))

    near = [graph.edges[(graph.edges == k)[:, ::-1]] for k in (i, j)]
    if edge or fit.candidates:
        thirds = np.concatenate([own if edge else own[:_POOL] for own in near])
    columns = pd.unique(np.r_[i, j, thirds])
    variables, pool = of_columns(ranks, columns), np.arange(2, len(columns))
    alone = remainder(variables, _NOTHING, _has_sign(variables, row))
    is_dependent = bool(edge) or np.fmin(found.p_value, alone.p_value) < CHANCE
    is_between = np.isin(columns, np.intersect1d(*near))
    if edge:
        given = _given_for_edge(graph, variables, columns)
    elif fit.candidates:
        given = _explaining(variables, pool[is_dependent | is_between[2:]], is_between)
    else:
        given = _features_of(variables, pool)
        # With no dependence to see, only a path in the graph counts, and no common effect.
        lessens = _lessens(alone, remainder(variables, given, alone.has_sign))
        if not (is_dependent or (is_between.any() and lessens)):
            given, mediator = _NOTHING, None
    if fit.candidates:
        reason = conditional_reason(fit, i, j, row, bool(edge))
    else:
        reason = kites_reason(fit, i, j, edge, mediator)
    found = replace(found, spearman=float(spearman(ranks, *ends)[0]), reason=reason)
    return _completed(found, fit, variables, variables.names, row, alone, given, is_dependent)


def _of_series(fit: LaggedFit, i: int, j: int) -> Explained:
    """Of the pair's first link in the graph, or else of its strongest lag and direction."""
    ends, names, summary = fit.ends(), fit.graph.names, fit.series.table.summary
    if why := why_impossible(summary, i, j, summary.n):
        return Explained(Explanation(names[i], names[j], False, why, _text=why))
    own = ends[(np.sort(ends[:, :2]) == sorted((i, j))).all(1) & fit.is_kept]
    lags = range(fit.series.steps.lags + 1)
    every = np.array([[*pair, lag] for pair in ((j, i), (i, j)) for lag in lags])

    def z_of(link: np.ndarray) -> float:
        tried = of_links(fit.series, link[None])
        return remainder(tried, _NOTHING, _has_sign(tried, {})).z

    link = own[0] if len(own) else max(every, key=z_of)
    effect, cause, lag = link.tolist()
    others = ends[fit.is_kept] if len(own) else fit.neighbours()
    others = others[(others[:, 0] == effect) & (others != link).any(1)]
    variables = of_links(fit.series, np.vstack([link, others]))
    is_same = (ends == link).all(1) | (ends == [cause, effect, 0]).all(1) & (lag == 0)
    row: Row = next(iter(fit.links[is_same].to_dict("records")), {})
    reason = conditional_reason(fit, cause, effect, row, bool(len(own)))
    if more := [f"{names[c]} → {names[e]} at lag {k}" for e, c, k in own[1:]]:
        reason += f" The graph also has {joined(more)}."
    alone = remainder(variables, _NOTHING, _has_sign(variables, row))
    best = min(2 * len(every) * alone.p_value, 1)  # It is the best of every link, in two forms.
    found = Explanation(names[cause], names[effect], bool(len(own)), reason, p_value=best, lag=lag)
    pool, is_dependent = 2 + np.arange(len(others)), found.in_graph or best < CHANCE
    if found.in_graph:
        given = _features_of(variables, pool)
    else:
        given = _explaining(variables, pool[: len(pool) * is_dependent], np.zeros(len(pool) + 2))
    phrases = [*variables.names[:2], *(f"{names[c]} at lag {k}" for _, c, k in others)]
    found = replace(found, **_own_figures(row))
    explained = _completed(found, fit, variables, phrases, row, alone, given, is_dependent)
    return explained._replace(scores=tuple(part[::-1] for part in explained.scores))


def _own_figures(row: Row) -> dict:
    """The fit's figures stand, so that an explanation agrees with the table of edges."""
    return {name: row[name] for name in ("weight", "p_value", "probability") if name in row}


def _has_sign(variables: Variables, row: Row) -> bool:
    """The fit also gives one to a link that looks nonlinear alone, and is linear given the rest."""
    return bool(variables.shapes(_PAIR, _OF_ONE_PAIR)[1][0] or np.isfinite(row.get("partial", nan)))


def _given_for_edge(graph: Graph, variables: Variables, columns: np.ndarray) -> np.ndarray:
    """The features that the fit's own ``partial`` is given, which are of no copy of an end."""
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
    """Each gives its normal score, or all its features if a line cannot follow it to an end."""
    pairs = np.c_[np.tile([0, 1], len(thirds)), thirds.repeat(2)]
    is_whole = np.any(variables.shapes(pairs)[0].reshape(-1, 2), 1)
    return np.concatenate([_NOTHING, *map(variables.rows, thirds, is_whole)])


def _lessens(before: Remainder, after: Remainder) -> bool:
    return after.z < before.z or after.p_value > CHANCE


def _explaining(variables: Variables, pool: np.ndarray, is_between: np.ndarray) -> np.ndarray:
    """The features of the few variables that the pair's dependence runs through.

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


def _completed(
    found: Explanation,
    fit: Fit | LaggedFit,
    variables: Variables,
    phrases: list[Hashable],
    row: Row,
    alone: Remainder,
    given: np.ndarray,
    is_dependent: bool,
) -> Explained:
    """With the pair's shape, and what ``given`` leaves. ``phrases`` name the variables."""
    has_sign, held = alone.has_sign, pd.unique(variables.features.columns[given])
    left = remainder(variables, given, has_sign, row.get("partial", nan))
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
    rest = of_the_rest(found, named, left.p_value > CHANCE, _lessens(alone, left))
    found = _written(found, fit, alone.correlation > 0, rest)
    return Explained(found, (alone.residuals, left.residuals), named)


def setting_of(fit: Fit | LaggedFit, found: Explanation) -> str:
    """What even the pair's own figures are given."""
    if isinstance(fit, LaggedFit):
        return f"Given the past of {found.b}"
    return "After adjusting" if fit.ranks and fit.ranks.is_adjusted else "By themselves"


def _written(
    found: Explanation, fit: Fit | LaggedFit, rises: bool = True, rest: str = ""
) -> Explanation:
    high = fit.record["high_levels"]
    signs = [f"{name} = {high[name]}" for name in (found.a, found.b) if name in high]
    said = (
        of_the_pair(found, setting_of(fit, found), bool(fit.graph.is_information), rises),
        f"In signs, {joined(signs)} counts as high." * (bool(signs) and found.has_sign),
        rest,
        found.reason,
    )
    return replace(found, _text=" ".join(filter(None, said)))
