"""``fermat-jax fit``."""

import sys
from argparse import Namespace
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import pandas as pd

from .._runtime.checks import check_count, silenced
from ..estimators.fit import fit
from ..estimators.inputs import read
from ..estimators.record import record_of
from ..estimators.result import Fit
from ..estimators.settings import Settings
from ..graphs.convert import as_graph
from ..graphs.graph import Graph
from ..graphs.scores import edge_scores
from ..tables.roles import Selection
from . import common, outputs
from .method import check_method, settings_of
from .samples import read_samples
from .side_files import read_truth

if TYPE_CHECKING:
    from ..estimators.stability import Stability


def run(options: Namespace) -> None:
    """Read the table, fit it once or on subsamples, and write all that was asked for."""
    check_method(options)
    outputs.check(options)
    _check_combination(options)
    samples = read_samples(options.file, options)
    settings = settings_of(options, samples)
    selection = read(settings, samples.table)
    del samples  # The file's own frame may be as large as the table.

    # An unknown name in any of these is refused before the fit.
    table, groups = selection.table, outputs.node_groups(options, selection.names)
    truth = None
    if options.truth:
        truth = read_truth(options.truth, table.names)
        as_graph(truth, table.names)
    pairs = [_pair(text, settings, selection) for text in options.explain or ()]

    result: Fit | Stability
    ranking: Callable[[], pd.DataFrame]
    if options.stability is None:
        holdout = read_samples(options.holdout, options).table if options.holdout else None
        result = fit(settings, selection, holdout)
        graph, ranking = result.graph, result.ranking
        links = result.links.kept().to_frame() if settings.lags else None
        explanations = [_explanation(result, *pair) for pair in pairs]
    else:
        result = _stability(settings, selection, options)
        graph = result.consensus(*common.given(options, "consensus").values())
        ranking, links = result.to_frame, None
        explanations = _explanations_of_refits(settings, selection, result.graph, pairs)

    outputs.write_edges(options, graph, table, links)
    outputs.say_hubs(options, graph, "Hubs, with their numbers of edges")
    if truth is not None:
        _say_scores(options, graph, truth)
    if options.ranking:
        common.write_table(ranking(), options.ranking)
    outputs.write_nodes_and_picture(options, graph, groups, truth)
    # Sentences would spoil a table, so they leave standard output to one that is there.
    is_taken = "-" in (options.output or "-", options.ranking, options.nodes)
    for text in explanations:
        print(text, file=sys.stderr if is_taken else sys.stdout)


def _check_combination(options: Namespace) -> None:
    if options.consensus is not None and (
        options.stability is None or not 0 <= options.consensus <= 1
    ):
        raise ValueError("--consensus takes a share from 0 to 1, and needs --stability.")
    if options.holdout and (options.stability is not None or options.method == "conditional"):
        raise ValueError("--holdout cannot be combined with --stability or --method conditional.")
    if options.stability is not None:
        from ..estimators.subsampling import MOST_SUBSAMPLES

        check_count("--stability", options.stability, most=MOST_SUBSAMPLES)


def _pair(text: str, settings: Settings, selection: Selection) -> tuple[Hashable, Hashable]:
    """Split ``--explain``'s text at the comma that gives two names, which may hold commas too."""
    splits = [(text[:k].strip(), text[k + 1 :].strip()) for k in range(len(text)) if text[k] == ","]
    if not splits:
        raise ValueError(f"--explain takes two names with a comma between them; got {text!r}.")
    names, record = selection.table.names, record_of(settings, selection)
    known = set(map(str, names))
    i, j = record.find_pair(names, *max(splits, key=lambda pair: len(known & set(pair))))
    return names[i], names[j]


def _stability(settings: Settings, selection: Selection, options: Namespace) -> "Stability":
    from ..estimators.stability import Stability
    from ..estimators.subsampling import refitted

    count, seed = options.stability, options.seed
    graph = refitted(settings, selection, subsamples=count, seed=seed, progress=settings.progress)
    return Stability(graph, count)


def _explanation(result: Fit, a: Hashable, b: Hashable) -> str:
    from ..estimators.interpret.pairs import explain

    return str(explain(result, a, b).explanation)


def _explanations_of_refits(
    settings: Settings, selection: Selection, union: Graph, pairs: list[tuple[Hashable, Hashable]]
) -> list[str]:
    """Explain each pair by one more fit, of all rows, and add how often the refits joined it."""
    if not pairs:
        return []
    with silenced():
        whole = fit(settings, selection)
    texts = []
    for pair in pairs:
        is_pair = (union.edges == sorted(map(union.names.index, pair))).all(1)
        share = union.attributes["frequency"][is_pair].sum()
        refits = f"That is on all rows. They are joined in {share:.0%} of the refits."
        texts.append(f"{_explanation(whole, *pair)} {refits}")
    return texts


def _say_scores(options: Namespace, graph: Graph, truth: pd.DataFrame) -> None:
    scores = "precision {:.3f}, recall {:.3f}, F1 {:.3f}".format
    common.say(options, scores(*edge_scores(graph, truth, directed=False)))
    if graph.sources is not None:
        common.say(options, "With arrows: " + scores(*edge_scores(graph, truth)))
