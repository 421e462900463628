"""ConditionalKITE with lags, step by step."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..._runtime.checks import check_count, note, warn
from ..._runtime.memory import require_memory
from ...conditional.directions import arrows_of
from ...conditional.features import blocks_of, features_of
from ...conditional.lagged import lagged_partials, lagged_views
from ...conditional.model import Model
from ...conditional.partial import orientations
from ...conditional.past import Steps, lagged_guides, past_bytes, past_of
from ...conditional.ranking import Ranking, ranking_of
from ...conditional.views import Views
from ...graphs.meaning import DIRECTION
from ...pairs.significance import fdr as rates
from ...tables import Table
from ...tables.adjust.design import design_of
from ...tables.adjust.factors import hidden_factors
from ...tables.covariates import with_known_covariates
from ...tables.knowledge import AllowedArcs
from ...tables.levels import with_two_valued_as_categories
from ...tables.ranks import Ranks, rank
from ...tables.series import RUN, with_clock
from ..inputs import together
from ..links import Links
from ..record import Record
from ..result import Fit, Series
from ..settings import Settings
from .conditional import arcs_of, least_score, warn_of_doubts
from .problem import choose_pairs

_ATTRIBUTES = ("score", "probability", DIRECTION, "partial", "p_value")
# Fewer rows than this for each feature of a variable's own past would leave little to explain.
_ROWS_PER_HELD = 2


def lagged_kite(
    settings: Settings,
    record: Record,
    table: Table,
    model: Model = Model(),  # noqa: B008  It is frozen.
) -> Fit:
    """Weigh the links within a row and from earlier rows, each given its target's own past."""
    least, arcs = least_score(settings), arcs_of(settings, table)
    pairs = choose_pairs(table.names, settings.regulators)
    is_smoothed = settings.bandwidth is not None or settings.kernel != Settings.kernel
    if is_smoothed or settings.metric_params:
        warn("With lags no density is estimated, so the metric's options have no effect.")
    series, ranks = _prepare(settings, table, model)

    features = features_of(ranks, model)
    guides = partial(lagged_guides, features, settings.lags, model=model)
    blocks = blocks_of(features, ranks.categories.levels, guides, model)
    past = past_of(blocks, ranks, series.steps, series.basis, model)
    rows = len(series.steps.present)
    per_row, limit = rows / (rows - len(series.basis) + 1), settings.resources.limit
    fitted = lagged_views(past, blocks, ranks, arcs, per_row, limit, settings.seed, model)

    # The model has a node for each variable at each lag, numbered lag × d + variable.
    nodes, weights, tests = np.empty((0, 2), int), np.empty(0), 1
    attributes = dict.fromkeys(_ATTRIBUTES, np.empty(0))
    if fitted is not None:
        views, arcs_by_node, tests = fitted
        nodes, weights, attributes = _weigh_candidates(
            views, arcs_by_node, table.d, settings.fdr, least, model
        )
    ends, variables = nodes % table.d, np.arange(table.d)
    signs = orientations(blocks.values[:, 0], variables, ranks, variables)[ends].prod(1)
    has_order = (ranks.categories.levels[ends] <= 2).all(1)
    attributes["partial"] = np.where(has_order, attributes["partial"] * signs, np.nan)
    attributes["p_adjusted"] = rates.adjust(attributes["p_value"], tests)
    links = Links(
        ends=ends,
        lags=nodes[:, 0] // table.d,
        weights=weights,
        attributes=attributes,
        is_kept=attributes["score"] > least,
        names=table.names,
        regulators=None if settings.regulators is None else pairs.leaders,
        is_information=True,
        longest_lag=int(settings.lags),
    )
    return Fit(
        settings=settings,
        record=record,
        links=links.best_first(),
        table=series.table,
        ranks=ranks,
        series=series,
    )


def _prepare(settings: Settings, table: Table, model: Model) -> tuple[Series, Ranks]:
    """Put the rows in the order of time, rank them, and turn the covariates into a basis."""
    table = with_two_valued_as_categories(with_known_covariates(with_clock(table)))
    table = table.take_rows(np.argsort(cast(np.ndarray, table.clock)))
    steps = _steps(table, check_count("lags", settings.lags, most=RUN // 2), model)
    ranks = rank(table)
    ranks.warn_of_uninformative()
    covariates = table.covariates
    if count := settings.factor_count:
        covariates = together(covariates, *hidden_factors([(ranks, covariates)], count))
    variables = replace(table, covariates=None)
    return Series(table=variables, steps=steps, basis=_basis(covariates, steps)), ranks


def _steps(table: Table, lags: int, model: Model) -> Steps:
    """Find the rows that have all their lags, and refuse a series that is too short or large."""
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
        note(f"Left out {len(short):,} of {len(lengths):,} runs: too short for lags={lags}.")
    job = f"A fit of {table.d:,} series with lags={lags}"
    require_memory(past_bytes(table.d, size, steps), job, "Use fewer lags or columns.")
    return steps


def _basis(covariates: Table | None, steps: Steps) -> np.ndarray:
    """Return orthonormal functions of the covariates at all lags, since they moved the past too."""
    n = len(steps.present)
    if covariates is None:
        return np.full((1, n), n**-0.5, np.float32)
    now = covariates.take_rows(steps.present)
    parts = [now]
    for lag in range(1, steps.lags + 1):
        then = covariates.take_rows(steps.present - lag)
        columns = np.arange(now.d)
        both = zip(now.block(columns), then.block(columns), strict=True)
        new = [k for k, (present, earlier) in enumerate(both) if not _follows(present, earlier)]
        names: list[Hashable] = [f"{now.names[k]} at lag {lag}" for k in new]
        if new:
            parts.append(replace(then.take_columns(np.array(new)), names=names))
    return design_of(together(*parts)).basis


def _follows(now: np.ndarray, then: np.ndarray) -> bool:
    """Whether a covariate's past adds nothing to its present, as with a month or the time."""
    pairs, values = np.unique([now, then], axis=1), len(np.unique(now))
    return pairs.shape[1] == values and (2 * values <= len(now) or (np.diff(pairs[1]) > 0).all())


def _weigh_candidates(
    views: Views, arcs: AllowedArcs, d: int, fdr: float | None, least: float, model: Model
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Return the allowed candidates' nodes, with the cause first, their weights and attributes.

    Links within a row are often far stronger, so those from the past are ranked apart.
    """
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
    attributes = {
        "score": ranking.score,
        "probability": ranking.probability,
        DIRECTION: direction,
        "partial": signs,
        "p_value": listed.p_values[which],
    }
    return ends, listed.mi[which], attributes
