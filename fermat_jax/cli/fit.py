"""``fermat-jax fit``."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import fermat_jax as fj

from .._runtime.checks import check_count
from .._runtime.devices import running_on
from ..graphs.convert import as_graph
from ..graphs.graph import Graph
from ..pipeline import report
from ..pipeline.inputs import read, read_more, warn_of_rows_and_codes
from ..tables import Table
from ..tables.series import differenced
from . import common, outputs
from .method import method_of, settings_of

_ESTIMATORS = {"kite": "KITE", "conditional": "ConditionalKITE", "fde": "FDE"}

#: A graph, and how to get the ranking behind it.
Found = tuple[Graph, Callable[[], pd.DataFrame]]


def run(options: Namespace) -> None:
    outputs.check(options)
    _check_combination(options)
    settings = settings_of(options)
    selection = read(common.read_samples(options.file, options), common.roles(options) | settings)
    table, groups = selection.table, outputs.node_groups(options, selection.names)
    truth = None
    if options.truth:
        truth = as_graph(common.read_pairs(options.truth, table.names), table.names)

    with running_on():
        graph, ranking = (_fit if options.stability is None else _refit)(table, options, settings)

    outputs.write_edges(options, graph, table)
    outputs.say_hubs(options, graph, "Hubs, with their numbers of edges")
    if truth is not None:
        scores = fj.edge_scores(graph, truth)
        common.say(options, "precision {:.3f}, recall {:.3f}, F1 {:.3f}".format(*scores))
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

    return graph, ranking


def _held_out(table: Table, options: Namespace) -> Table:
    source = common.read_samples(options.holdout, options)
    rows = read_more(source, table, np.arange(table.d), table.d, _ESTIMATORS[options.method])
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
    return stability.consensus(*common.given(options, "consensus").values()), stability.to_frame
