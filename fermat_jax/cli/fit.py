"""``fermat-jax fit``. It calls the pipeline itself, since the estimators load scikit-learn."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fermat_jax as fj

from .._runtime.checks import check_count, listed
from .._runtime.devices import running_on
from ..graphs import export
from ..graphs.graph import Graph, as_graph, text_summary, write_graph
from ..pairs.tiles import Resources
from ..pipeline import report
from ..pipeline.inputs import read_more, warn_of_rows_and_codes
from ..pipeline.kite import FOREST, kite
from ..pipeline.problem import Options
from ..tables import Table
from . import common

_ESTIMATORS = {"kite": "KITE", "conditional": "ConditionalKITE", "fde": "FDE"}
_INPUTS = ("file", "metadata", "holdout", "groups", "truth", "regulators", *common.LISTS_OF_COLUMNS)
_SETTINGS = "metric bandwidth kernel prune alpha sparsity fdr factors dense memory_limit tile"
_METRIC_SETTINGS = ("ranks", "max_levels")
_NOT_TAKEN = {
    "kite": ("sparsity", "fdr"),
    "conditional": ("metric", "prune", "alpha", "dense", *_METRIC_SETTINGS),
    "fde": ("sparsity", "fdr", "dense"),
}
_TWINS = {"fdr": "alpha", "alpha": "fdr"}

#: A graph, and how to get the ranking behind it.
Found = tuple[Graph, Callable[[], pd.DataFrame]]


def run(options: Namespace) -> None:
    inputs = [getattr(options, name) for name in _INPUTS]
    is_page = export.is_page(options.plot or "")
    page, picture = (options.plot, None) if is_page else (None, options.plot)
    common.check_outputs([options.output, options.ranking, page], picture, inputs)
    format = export.choose_format(options.output or "", options.format)
    common.separator_for(options.ranking)
    _check_combination(options)
    settings = _settings(options)
    metric = settings.get("metric", _defaults(options).metric)
    selection = common.read_variables(options, metric, settings["regulators"])
    table = selection.table
    groups = dict(common.read_pairs(options.groups, selection.names)) if options.groups else None
    truth = (
        as_graph(common.read_pairs(options.truth, table.names), table.names)
        if options.truth
        else None
    )

    with running_on():
        graph, ranking = (_fit if options.stability is None else _refit)(table, options, settings)

    with common.open_output(options.output) as stream:
        write_graph(graph, stream, format, options.output or "")
    common.say(options, f"{table.n:,} samples; {text_summary(graph)}")
    if high := [f"{name} = {level}" for name, level in table.high_levels.items()]:
        common.say(options, f"In signs, the high levels are {listed(high)}.")
    if truth is not None:
        common.say(
            options,
            "precision {:.3f}, recall {:.3f}, F1 {:.3f}".format(*fj.edge_scores(graph, truth)),
        )
    if options.ranking:
        common.write_table(ranking(), options.ranking)
    if page:
        graph.explore(groups=groups, title=Path(options.file).name).save(page)
    if picture:
        fj.plot.graph(graph, groups=groups, truth=truth, path=picture)


def _check_combination(options: Namespace) -> None:
    if options.consensus is not None and (
        options.stability is None or not 0 <= options.consensus <= 1
    ):
        raise ValueError("--consensus takes a share from 0 to 1, and needs --stability.")
    if options.holdout and (options.stability is not None or options.method == "conditional"):
        raise ValueError("--holdout cannot be combined with --stability or --method conditional.")
    if options.stability is not None:
        from ..estimators.stability import MOST_SUBSAMPLES

        check_count("--stability", options.stability, most=MOST_SUBSAMPLES)
    if options.groups and not options.plot:
        raise ValueError("--groups colours the picture, so it needs --plot.")
    if options.groups and not Path(options.groups).expanduser().exists():
        raise ValueError(
            f"{options.groups}: no such file. --groups takes a file with rows of: variable, group. "
            "To adjust for groups of samples, use --covariates."
        )


def _settings(options: Namespace) -> dict[str, Any]:
    """The flags that were given, as the arguments of the method's estimator."""
    if refused := common.given(options, *_NOT_TAKEN[options.method]):
        flag = next(iter(refused)).replace("_", "-")
        hint = f" For a false discovery rate, use --{_TWINS[flag]}." if flag in _TWINS else ""
        raise ValueError(f"--{flag} does not apply to --method {options.method}.{hint}")
    settings = common.given(options, *_SETTINGS.split())
    if settings.get("prune") == "none":
        settings["prune"] = None
    if options.method != "conditional":
        settings["metric_params"] = common.given(options, *_METRIC_SETTINGS)
        settings["random_state"] = options.seed
    regulators = common.read_names(options.regulators)
    return settings | {"regulators": regulators, "progress": common.progress(options)}


def _defaults(options: Namespace) -> Options:
    return FOREST if options.method == "fde" else Options()


def _fit(table: Table, options: Namespace, settings: dict[str, Any]) -> Found:
    resources = Resources(options.memory_limit, options.tile, settings["progress"])
    shared = {name: value for name, value in settings.items() if name in Options._fields}
    chosen = _defaults(options)._replace(**shared, seed=options.seed, resources=resources)
    warn_of_rows_and_codes(table)
    if options.method == "conditional":
        from ..pipeline.conditional import conditional_kite

        result = conditional_kite(table, chosen, **common.given(options, "sparsity", "fdr"))
    else:
        result = kite(table, chosen, _held_out(table, options))
    problem = result.problem
    graph = report.with_signs(result.graph, problem.ranks)

    def ranking() -> pd.DataFrame:
        ranked = result.unpruned
        if options.method != "conditional":
            is_information, correction = problem.metric.is_information, result.strengths.correction
            listed = report.listed_pairs(
                report.shown_matrix(result), problem.pairs, is_information, correction
            )
            ranked = report.tested_pairs(
                listed, graph.names, is_information, problem.pairs, problem.test
            )
        return report.ranking_table(ranked, None, problem.ranks, graph)

    return graph, ranking


def _held_out(table: Table, options: Namespace) -> Table | None:
    if not options.holdout:
        return None
    rows = common.read_samples(options.holdout, options)
    return read_more(rows, table, np.arange(table.d), table.d, _ESTIMATORS[options.method])


def _refit(table: Table, options: Namespace, settings: dict[str, Any]) -> Found:
    model = getattr(fj, _ESTIMATORS[options.method])(**settings)
    stability = fj.edge_stability(
        model,
        table,
        subsamples=options.stability,
        random_state=options.seed,
        progress=settings["progress"],
    )
    return stability.consensus(*common.given(options, "consensus").values()), stability.to_frame
