"""ConditionalKITE with lags, step by step."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ..._runtime.checks import check_count, warn
from ..._runtime.memory import require_memory
from ...conditional.directions import arrows_of
from ...conditional.features import blocks_of, features_of
from ...conditional.lagged import lagged_partials, lagged_views
from ...conditional.model import Model
from ...conditional.partial import orientations
from ...conditional.past import Steps, lagged_guides, past_bytes, past_of
from ...conditional.ranking import Ranking, ranking_of
from ...conditional.views import Views
from ...graphs.graph import Graph
from ...graphs.meaning import DIRECTION
from ...pairs.significance import fdr as rates
from ...tables import Table
from ...tables.adjust.design import design_of
from ...tables.adjust.factors import hidden_factors
from ...tables.covariates import with_known_covariates
from ...tables.knowledge import AllowedArcs
from ...tables.levels import with_two_valued_as_categories
from ...tables.ranks import rank
from ...tables.series import RUN, with_clock
from ..inputs import count_of_factors, together
from .conditional import arcs_of, check_size_rule, warn_of_doubts
from .problem import Options, choose_pairs

_VALUES = ("weight", "score", "probability", DIRECTION, "partial", "p_value")
# Fewer rows than this for each feature of a variable's own past would leave little to explain.
_ROWS_PER_HELD = 2


class Series(NamedTuple):
    """All that the model starts from."""

    table: Table  # Its rows are in the order of time.
    steps: Steps
    basis: np.ndarray  # The covariates' orthonormal functions on the present rows. It spans 1.


class Links(NamedTuple):
    """Every link that was looked at, those from the past first, and each kind by its score."""

    ends: np.ndarray  # The variables, as (cause, effect).
    values: dict[str, np.ndarray]
    is_kept: np.ndarray
    names: list[Hashable]
    regulators: np.ndarray | None
    series: Series

    def ranking(self) -> pd.DataFrame:
        names = pd.Index(self.names, tupleize_cols=False)
        ends = {"source": names[self.ends[:, 0]], "target": names[self.ends[:, 1]]}
        return pd.DataFrame(ends | self.values | {"in_graph": self.is_kept})

    def kept(self) -> pd.DataFrame:
        return self.ranking()[self.is_kept].drop(columns="in_graph")

    def graph(self, which: np.ndarray) -> Graph:
        """One edge for each pair: the first of these links. Feedback leaves it no sure arrow."""
        ends, values = self.ends[which], {name: v[which] for name, v in self.values.items()}
        pair = pd.factorize(np.sort(ends, axis=1) @ [len(self.names), 1])[0]
        first = np.unique(pair, return_index=True)[1]
        is_back = (ends[:, 0] != ends[first[pair], 0]) & (values["lag"] > 0) & self.is_kept[which]
        values[DIRECTION][first[pair[is_back]]] = 0.5
        weights, attributes = values.pop("weight"), {k: v[first] for k, v in values.items()}
        return Graph(ends[first], weights[first], self.names, attributes, self.regulators, True)


def lagged_links(
    table: Table,
    options: Options,
    lags: int,
    sparsity: float = 1.0,
    fdr: float | None = None,
    model: Model = Model(),  # noqa: B008  It is frozen.
) -> Links:
    fdr, least = check_size_rule(sparsity, fdr), math.log(sparsity)
    arcs = arcs_of(table, options, has_lags=True)
    pairs = choose_pairs(table.names, options.regulators)
    if options.bandwidth is not None or options.kernel != Options().kernel:
        warn("With lags no density is estimated, so bandwidth and kernel have no effect.")
    table = with_two_valued_as_categories(with_known_covariates(with_clock(table)))
    table = table.take_rows(np.argsort(cast(np.ndarray, table.clock)))
    steps = _steps(table, check_count("lags", lags, most=RUN // 2), model)
    ranks = rank(table)
    ranks.warn_of_uninformative()
    covariates = table.covariates
    if count := count_of_factors(options.factors):
        covariates = together(covariates, *hidden_factors([(ranks, covariates)], count))
    basis, n = _basis(covariates, steps), len(steps.present)

    features = features_of(ranks, model)
    guides = partial(lagged_guides, features, lags, model=model)
    blocks = blocks_of(features, ranks.categories.levels, guides, model)
    past = past_of(blocks, ranks, steps, basis, model)
    per_row, limit = n / (n - len(basis) + 1), options.resources.limit
    found = lagged_views(past, blocks, ranks, arcs, per_row, limit, options.seed, model)

    ends, values, tests = np.empty((0, 2), int), dict.fromkeys(_VALUES, np.empty(0)), 1
    if found is not None:
        views, by_node, tests = found
        ends, values = _of_candidates(views, by_node, table.d, fdr, least, model)
    lag, ends = ends[:, 0] // table.d, ends % table.d
    signs = orientations(blocks.values[:, 0], np.arange(table.d), ranks, np.arange(table.d))
    has_order = (ranks.categories.levels[ends] <= 2).all(1)
    values["partial"] = np.where(has_order, values["partial"] * signs[ends].prod(1), np.nan)
    values = {"lag": lag, **values, "p_adjusted": rates.adjust(values["p_value"], tests)}
    is_kept = values["score"] > least
    order = np.lexsort((-values["score"], lag == 0, ~is_kept))
    values = {name: column[order] for name, column in values.items()}
    regulators = None if options.regulators is None else pairs.leaders
    series = Series(replace(table, covariates=None, set_aside=None), steps, basis)
    return Links(ends[order], values, is_kept[order], table.names, regulators, series)


def _steps(table: Table, lags: int, model: Model) -> Steps:
    """All that can be refused is refused here."""
    clock = cast(np.ndarray, table.clock)
    steps, lengths = Steps.of(clock, lags), np.unique(clock // RUN, return_counts=True)[1]
    size = model.contrasts if table.unordered else model.number_features
    needed, short = _ROWS_PER_HELD * size * (lags + 1), lengths[lengths <= lags]
    if len(steps.present) < needed or 2 * short.sum() > table.n:
        runs = f"{len(lengths):,} runs of {lengths.min():,} to {lengths.max():,}"
        raise ValueError(
            f"The series is too short for lags={lags}: in {runs if len(lengths) > 1 else table.n} "
            f"rows, only {len(steps.present):,} have so many steps before them. It needs "
            f"{needed:,} of those, and most rows in runs that are longer than the lags. Use fewer "
            "lags, or longer runs."
        )
    if len(short):
        warn(f"Left out {len(short):,} of {len(lengths):,} runs: too short for lags={lags}.")
    job = f"A fit of {table.d:,} series with lags={lags}"
    require_memory(past_bytes(table.d, size, steps), job, "Use fewer lags or columns.")
    return steps


def _basis(covariates: Table | None, steps: Steps) -> np.ndarray:
    """The covariates count at every lag, since they moved the past too."""
    n = len(steps.present)
    if covariates is None:
        return np.full((1, n), n**-0.5, np.float32)
    parts = [now := covariates.take_rows(steps.present)]
    for lag in range(1, steps.lags + 1):
        then = covariates.take_rows(steps.present - lag)
        new = [
            k
            for k in range(now.d)
            if not _follows(*(t.block(np.array([k]))[0] for t in (now, then)))
        ]
        names: list[Hashable] = [f"{now.names[k]} at lag {lag}" for k in new]
        parts += [replace(then.take_columns(np.array(new)), names=names)] if new else []
    return design_of(together(*parts)).basis


def _follows(now: np.ndarray, then: np.ndarray) -> bool:
    """Whether a covariate's past adds nothing to its present, as with a month or the time."""
    pairs, values = np.unique([now, then], axis=1), len(np.unique(now))
    return pairs.shape[1] == values and (2 * values <= len(now) or (np.diff(pairs[1]) > 0).all())


def _of_candidates(
    views: Views, arcs: AllowedArcs, d: int, fdr: float | None, least: float, model: Model
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Links within a row are often far stronger, so those from the past are ranked apart."""
    listed, parts = views.listed, []
    is_allowed = arcs.allows(listed.i, listed.j) | arcs.allows(listed.j, listed.i)
    is_required = arcs.requires(listed.i, listed.j) | arcs.requires(listed.j, listed.i)
    kinds = [np.flatnonzero(is_allowed & kind) for kind in (listed.j >= d, listed.j < d)]
    for which in kinds:
        parts.append(ranking_of(views, which, is_required[which], fdr, least, model))
    ranking, which = Ranking(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(kinds)
    warn_of_doubts(views, ranking, fdr, model)
    ends, direction = arrows_of(views, arcs, np.c_[listed.i, listed.j][which], model)
    signs, is_kept = np.full(len(which), np.nan), ranking.score > least
    signs[is_kept] = lagged_partials(views, ends[is_kept], model)
    values = listed.mi[which], ranking.score, ranking.probability, direction, signs
    return ends, dict(zip(_VALUES, (*values, listed.p_values[which]), strict=True))
