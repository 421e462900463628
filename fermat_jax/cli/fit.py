"""``fermat-jax fit``."""

import sys
from argparse import Namespace
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fermat_jax as fj

from .._runtime.checks import check_count, silenced
from .._runtime.devices import running_on
from ..estimators.description import Record, described, described_refits
from ..estimators.inputs import read, read_more, warn_of_rows_and_codes
from ..estimators.methods import report
from ..graphs.convert import ENDS, as_graph
from ..graphs.graph import Graph
from ..pairs.strengths import Strengths
from ..tables import Table
from ..tables.covariates import with_facts
from ..tables.grouping import find_labels
from ..tables.series import clock_of, differenced
from . import common, outputs
from .method import ESTIMATORS, imply_method, method_of, options_of, record_for, settings_of


class Found(NamedTuple):
    graph: Graph
    ranking: Callable[[], pd.DataFrame]
    links: pd.DataFrame | None  # Of a series.
    explain: Callable[[Hashable, Hashable], str]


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

    record = record_for(options, settings, selection)
    pairs = [_pair(text, table, record) for text in options.explain or ()]

    fit = _refit if options.stability is not None else _fit_series if options.lags else _fit
    with running_on():
        graph, ranking, links, why = fit(table, options, settings, record)
        explanations = [why(*pair) for pair in pairs]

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
    # Sentences would spoil a table, so they leave standard output to one that is there.
    is_taken = "-" in (options.output or "-", options.ranking, options.nodes)
    for text in explanations:
        print(text, file=sys.stderr if is_taken else sys.stdout)


def _pair(text: str, table: Table, record: Record) -> tuple[Hashable, Hashable]:
    """A name may hold commas too. An unknown one is refused before the fit."""
    from ..estimators.interpret.fits import find_pair

    splits = [(text[:k].strip(), text[k + 1 :].strip()) for k in range(len(text)) if text[k] == ","]
    if not splits:
        raise ValueError(f"--explain takes two names with a comma between them; got {text!r}.")
    known = set(map(str, table.names))
    i, j = find_pair(table.names, record, *max(splits, key=lambda pair: len(known & set(pair))))
    return table.names[i], table.names[j]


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


def _fit(table: Table, options: Namespace, settings: dict[str, Any], record: Record) -> Found:
    warn_of_rows_and_codes(table)
    method = method_of(options, settings)
    result = method(table, holdout=_held_out(table, options)) if options.holdout else method(table)
    problem = result.problem
    ranks, pairs, metric, test = problem.ranks, problem.pairs, problem.metric, problem.test
    graph = described(report.with_signs(result.graph, ranks), record, metric.bandwidth)
    candidates = result.unpruned if options.method == "conditional" else None

    @cache
    def strengths() -> Strengths:
        shown = report.shown_matrix(result)
        return report.strengths_of(shown, pairs, metric.is_information, result.strengths.correction)

    def ranking() -> pd.DataFrame:
        ranked = candidates or report.tested_pairs(
            report.listed_pairs(strengths()), graph.names, metric.is_information, pairs, test
        )
        return report.ranking_table(ranked, None, ranks, graph)

    def why(a: Hashable, b: Hashable) -> str:
        from ..estimators.interpret.fits import Fit, Measure
        from ..estimators.interpret.pairs import explain

        chosen = problem.options
        measure = Measure(chosen.metric, metric.values, metric.bandwidth, chosen.resources)
        fit = Fit(graph, record, ranks, strengths(), test, candidates, measure)
        return str(explain(fit, a, b).explanation)

    return Found(graph, ranking, None, why)


def _fit_series(
    table: Table, options: Namespace, settings: dict[str, Any], record: Record
) -> Found:
    from ..estimators.interpret.fits import LaggedFit
    from ..estimators.interpret.pairs import explain
    from ..estimators.methods.series import lagged_links

    warn_of_rows_and_codes(table, has_lags=True)
    size = common.given(options, "sparsity", "fdr")
    links = lagged_links(table, options_of(options, settings), options.lags, **size)
    fit = LaggedFit(
        described(links.graph(links.is_kept), record), record, links.series, links.ranking()
    )
    return Found(fit.graph, links.ranking, links.kept(), lambda a, b: str(explain(fit, a, b)[0]))


def _held_out(table: Table, options: Namespace) -> Table:
    source = common.read_samples(options.holdout, options)
    rows = read_more(source, table, np.arange(table.d), table.d, ESTIMATORS[options.method])
    if options.runs is not None:
        labels = find_labels(options.runs, with_facts(source, [options.runs]), "runs")[0]
        rows = replace(rows, clock=clock_of(labels))
    return differenced(rows, source) if options.difference else rows


def _refit(table: Table, options: Namespace, settings: dict[str, Any], record: Record) -> Found:
    from ..estimators.interpret.fits import row_of
    from ..estimators.stability import FRACTION

    model = getattr(fj, ESTIMATORS[options.method])(**settings)
    stability = fj.edge_stability(
        model,
        table,
        subsamples=options.stability,
        random_state=options.seed,
        progress=settings["progress"],
    )
    consensus = stability.consensus(*common.given(options, "consensus").values())
    graph = described_refits(consensus, record, None, options.stability, FRACTION, options.seed)
    whole = cache(lambda: (_fit_series if options.lags else _fit)(table, options, settings, record))

    def why(a: Hashable, b: Hashable) -> str:
        share = row_of(stability.graph, *map(table.names.index, (a, b))).get("frequency", 0)
        with silenced():
            text = whole().explain(a, b)
        return f"{text} That is on all rows. They are joined in {share:.0%} of the refits."

    return Found(graph, stability.to_frame, None, why)
