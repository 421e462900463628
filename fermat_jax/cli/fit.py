"""``fermat-jax fit``."""

from argparse import Namespace
from pathlib import Path

from sklearn.base import BaseEstimator

import fermat_jax as fj

from .._runtime.checks import check_count
from ..estimators.stability import MOST_SUBSAMPLES
from ..graphs import export
from ..graphs.graph import as_graph, text_summary, write_graph
from . import common

_ESTIMATORS = {"kite": "KITE", "conditional": "ConditionalKITE", "fde": "FDE"}
_INPUTS = ("file", "holdout", "groups", "truth", "regulators", *common.LISTS_OF_COLUMNS)
_SETTINGS = "metric bandwidth kernel prune alpha sparsity fdr factors dense memory_limit tile"


def run(options: Namespace) -> None:
    inputs = [getattr(options, name) for name in _INPUTS]
    is_page = export.is_page(options.plot or "")
    page, picture = (options.plot, None) if is_page else (None, options.plot)
    common.check_outputs([options.output, options.ranking, page], picture, inputs)
    format = export.choose_format(options.output or "", options.format)
    common.separator_for(options.ranking)
    _check_combination(options)
    model = _estimator(options)
    selection = common.read_variables(options, getattr(model, "metric", "copula"), model.regulators)
    table = selection.table
    groups = dict(common.read_pairs(options.groups, selection.names)) if options.groups else None
    truth = (
        as_graph(common.read_pairs(options.truth, table.names), table.names)
        if options.truth
        else None
    )

    if options.stability is not None:
        settings = {"random_state": options.seed, "progress": common.progress(options)}
        stability = fj.edge_stability(model, table, subsamples=options.stability, **settings)
        graph = stability.consensus(*common.given(options, "consensus").values())
    elif options.holdout:
        graph = model.fit(table, holdout=common.read_samples(options.holdout, options)).graph_
    else:
        graph = model.fit(table).graph_

    with common.open_output(options.output) as stream:
        write_graph(graph, stream, format, options.output or "")
    common.say(options, f"{table.n:,} samples; {text_summary(graph)}")
    if truth is not None:
        common.say(
            options,
            "precision {:.3f}, recall {:.3f}, F1 {:.3f}".format(*fj.edge_scores(graph, truth)),
        )
    if options.ranking:
        ranking = model.ranking() if options.stability is None else stability.to_frame()
        common.write_table(ranking, options.ranking)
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
        check_count("--stability", options.stability, most=MOST_SUBSAMPLES)
    if options.groups and not options.plot:
        raise ValueError("--groups colours the picture, so it needs --plot.")


def _estimator(options: Namespace) -> BaseEstimator:
    model = getattr(fj, _ESTIMATORS[options.method])(
        regulators=common.read_names(options.regulators), progress=common.progress(options)
    )
    known, settings = model.get_params(), common.given(options, *_SETTINGS.split())
    extras = common.given(options, "ranks", "max_levels")
    unknown = [name for name in settings if name not in known]
    if unknown := unknown + list(extras) * ("metric_params" not in known):
        raise ValueError(
            f"--{unknown[0].replace('_', '-')} does not apply to --method {options.method}."
        )
    if settings.get("prune") == "none":
        settings["prune"] = None
    if "metric_params" in known:
        settings |= {"metric_params": extras, "random_state": options.seed}
    return model.set_params(**settings)
