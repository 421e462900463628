"""``fermat-jax fit``."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fermat_jax as fj

from .._runtime.checks import check_count
from .._runtime.devices import running_on
from ..graphs.convert import ENDS, as_graph
from ..graphs.graph import Graph
from ..pipeline import report
from ..pipeline.inputs import read, read_more, warn_of_rows_and_codes
from ..tables import Table
from ..tables.facts import with_facts
from ..tables.grouping import find_labels
from ..tables.series import clock_of, differenced
from . import common, outputs
from .method import imply_method, method_of, options_of, settings_of

_ESTIMATORS = {"kite": "KITE", "conditional": "ConditionalKITE", "fde": "FDE"}


class Found(NamedTuple):
    graph: Graph
    ranking: Callable[[], pd.DataFrame]
    links: pd.DataFrame | None = None  # Of a series.


def run(options: Namespace) -> None:
    imply_method(options)
    outputs.check(options)
    _check_combination(options)
    settings = settings_of(options)
    selection = read(common.read_samples(options.file, options), common.roles(options) | settings)
    table, groups = selection.table, outputs.node_groups(options, selection.names)
    if selection.knowledge.is_given:
        settings |= selection.knowledge._asdict()
    truth = None
    if options.truth:
        truth = pd.DataFrame(common.read_pairs(options.truth, table.names), columns=ENDS)
        as_graph(truth, table.names)  # An unknown name is refused before the fit.

    fit = _refit if options.stability is not None else _fit_series if options.lags else _fit
    with running_on():
        graph, ranking, links = fit(table, options, settings)

    outputs.write_edges(options, graph, table, links)
    outputs.say_hubs(options, graph, "Hubs, with their numbers of edges")
    if truth is not None:
        scores = "precision {:.3f}, recall {:.3f}, F1 {:.3f}".format
        common.say(options, scores(*fj.edge_scores(graph, truth, directed=False)))
        if graph.sources is not None:
            common.say(options, "With arrows: " + scores(*fj.edge_scores(graph, truth)))
    if options.ranking:
        common.write_table(ranking(), options.ranking)
    outputs.write_nodes_and_picture(options, graph, groups, truth)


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


def _fit(table: Table, options: Namespace, settings: dict[str, Any]) -> Found:
    warn_of_rows_and_codes(table)
    method = method_of(options, settings)
    result = method(table, holdout=_held_out(table, options)) if options.holdout else method(table)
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

    return Found(graph, ranking)


def _fit_series(table: Table, options: Namespace, settings: dict[str, Any]) -> Found:
    from ..pipeline.series import lagged_links

    warn_of_rows_and_codes(table, has_lags=True)
    size = common.given(options, "sparsity", "fdr")
    links = lagged_links(table, options_of(options, settings), options.lags, **size)
    return Found(links.graph(links.is_kept), links.ranking, links.kept())


def _held_out(table: Table, options: Namespace) -> Table:
    source = common.read_samples(options.holdout, options)
    rows = read_more(source, table, np.arange(table.d), table.d, _ESTIMATORS[options.method])
    if options.runs is not None:
        labels = find_labels(options.runs, with_facts(source, [options.runs]), "runs")[0]
        rows = replace(rows, clock=clock_of(labels))
    return differenced(rows, source) if options.difference else rows


def _refit(table: Table, options: Namespace, settings: dict[str, Any]) -> Found:
    model = getattr(fj, _ESTIMATORS[options.method])(**settings)
    stability = fj.edge_stability(
        model,
        table,
        subsamples=options.stability,
        random_state=options.seed,
        progress=settings["progress"],
    )
    consensus = stability.consensus(*common.given(options, "consensus").values())
    return Found(consensus, stability.to_frame)
