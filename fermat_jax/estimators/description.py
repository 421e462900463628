"""A record of how a graph was found, and the paragraph for a methods section that it makes."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from .. import __version__
from .._runtime.checks import counted, is_whole, listed
from ..graphs.graph import Graph, are_sure
from ..graphs.meaning import SURE
from ..tables import Table
from ..tables.covariates import complete_rows
from ..tables.grouping import Grouping
from ..tables.knowledge import Knowledge
from ..tables.levels import pooled_codes
from ..tables.roles import Selection
from ..tables.series import RUN

_PAPER = "Lu and Liu, Graphical Fermat's Principle and Triangle-Free Graph Estimation"
_SETTINGS = (
    "metric metric_params bandwidth kernel prune alpha holdout_fraction sparsity fdr directed lags "
    "factors most_variable layer difference seed"
)
_METRICS = {
    "copula": "the mutual information of their ranks (a kernel estimate of the copula)",
    "kde": "a kernel estimate of their mutual information",
    "gaussian": "their Gaussian mutual information",
    "knn": "a nearest-neighbour estimate of their mutual information",
    "discrete": "the mutual information of their table of counts",
    "information": "the information distance of their table of counts",
    "rkhs": "a distance in a reproducing kernel Hilbert space",
    "precomputed": "a precomputed distance",
}
# A methods section names every covariate, but not every one of a hundred id columns.
_MOST_NAMED = 20


class Record(TypedDict):
    """As things stood at the fit. It is part of pickle format 4, so all its values are plain."""

    method: str  # The estimator's name.
    settings: dict[str, Any]
    knowledge: dict[str, Any]
    version: str
    data: str  # Sentences on the table, and on what was set aside or adjusted for.
    others: dict[str, str]  # Why a column of the input is no variable.
    labels: dict[int, list[str]]  # By unordered column, the text of each of its codes.
    high_levels: dict[Hashable, str]


def record_of(method: str, arguments: Mapping[str, Any], selection: Selection) -> Record:
    """``arguments`` are an estimator's or a command's."""
    table, settings = selection.table, _settings(arguments)
    others: dict[str, str] = {}
    for part, why in ((table.set_aside, "was set aside"), (table.covariates, "is a covariate")):
        others |= dict.fromkeys(map(str, part.names if part else ()), why)
    offered = sum(str(selection.names[k]) not in others for k in selection.chosen)
    others = dict.fromkeys(map(str, selection.names), "was not among the chosen columns") | others
    for name in table.names:
        others.pop(str(name), None)
    return Record(
        method=method,
        settings=settings,
        knowledge=selection.knowledge._asdict(),
        version=f"fermat-jax {__version__}",
        data=_of_data(table, offered, settings),
        others=others,
        labels={},
        high_levels={name: str(level) for name, level in table.high_levels.items()},
    )


def earlier_record(method: str, arguments: Mapping[str, Any], n: int | None, d: int) -> Record:
    """As much as an estimator holds that was pickled before fits kept a record."""
    rows = f"{n:,} fitted rows and " if n else ""
    roles = ["covariates"] * (arguments.get("covariates") is not None)
    roles += [name for name in ("library_size", "factors") if arguments.get(name)]
    adjusted = f" The ranks were adjusted for {joined(roles)}." * bool(roles)
    return Record(
        method=method,
        settings=_settings(arguments),
        knowledge=Knowledge()._asdict(),
        version="fermat-jax, in a version up to 0.4.0 that the saved model does not name",
        data=f"The data were {rows}{counted(d, 'variable')}.{adjusted}",
        others={},
        labels={},
        high_levels={},
    )


def with_labels(record: Record, table: Table) -> Record:
    """``table`` has the rows as they were ranked, since their order numbers a category's codes."""
    labels = {}
    for k in table.unordered:
        column = table.block(np.array([k]))[0]
        codes = pooled_codes(column)
        levels = [np.unique(column[codes == code]) for code in range(codes.max() + 1)]
        labels[k] = [_label(table, k, own[0]) if len(own) == 1 else "other" for own in levels]
    return record | {"labels": labels}


def _label(table: Table, k: int, value: float) -> str:
    return str(table.levels[k][int(value)]) if k in table.levels else f"{value:g}"


def _settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    settings = {name: arguments[name] for name in _SETTINGS.split() if name in arguments}
    if not isinstance(metric := settings.get("metric", "copula"), str):
        name = getattr(metric, "__name__", type(metric).__name__)
        settings["metric"] = f"the function {name}" if callable(metric) else "precomputed"
    if not isinstance(bandwidth := settings.get("bandwidth"), str | None):
        settings["bandwidth"] = np.asarray(bandwidth).tolist()
    settings["metric_params"] = dict(settings.get("metric_params") or {})
    return settings


def joined(items: Iterable[object], most: int = _MOST_NAMED) -> str:
    """As in a sentence: a, b and c."""
    texts = list(map(str, items))
    if len(texts) > most + 1:
        texts[most:] = [f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def _of_data(table: Table, offered: int, settings: dict[str, Any]) -> str:
    if settings.get("metric") == "precomputed" and table.n == table.d:
        return f"The data were the distances between {counted(table.d, 'variable')}."
    facts = [f"{len(table.unordered):,} categorical"] * bool(table.unordered)
    if missing := 1 - table.summary.observed.mean() / table.n:
        facts.append(f"{100 * missing:.2g}% of values missing")
    runs = 1 if table.clock is None else len(np.unique(table.clock // RUN))
    said = [
        f"The data were {table.n:,} rows{f' in {runs:,} runs' * (runs > 1)} and "
        f"{counted(table.d, 'variable')}{f' ({joined(facts)})' * bool(facts)}"
        + (f", from the layer {settings['layer']!r}." if settings.get("layer") else ".")
    ]
    if settings.get("most_variable"):
        said.append(f"The variables were chosen from {offered:,} columns by their variability.")
    if settings.get("difference"):
        said.append("Each row was the change from the one before.")
    if table.set_aside is not None:
        names = listed(table.set_aside.names, _MOST_NAMED)
        said.append(f"Set aside as identifiers, dates or free text: {names}.")
    causes = [] if table.covariates is None else [repr(str(k)) for k in table.covariates.names]
    causes += [counted(settings["factors"], "hidden factor")] if settings.get("factors") else []
    if causes:
        said.append(f"Every variable was adjusted for {joined(causes)}.")
    if lost := table.covariates and table.n - len(complete_rows(table.covariates)):
        said.append(f"{counted(lost, 'row')} without a covariate's value had to be left out.")
    return " ".join(said)


def rule_of(record: Record) -> str:
    """What decides the number of edges, to follow "edges were kept"."""
    settings = record["settings"]
    if record["method"] == "ConditionalKITE":
        sparsity, fdr = settings.get("sparsity", 1), settings.get("fdr")
        rule = "up to the gap in strength that the data showed"
        if fdr is not None:
            rule = f"while their expected false share was at most {fdr:g}"
        return rule + f", with that cut moved by sparsity={sparsity:g}" * bool(sparsity != 1)
    prune = settings["prune"]
    if is_whole(prune):
        return f"up to the strongest {prune:,}"
    if prune is None or (prune == "fdr" and settings["metric"] == "precomputed"):
        return "without pruning"
    if prune == "fdr":
        return (
            f"if they passed a test of independence at a false discovery rate of "
            f"{settings['alpha']:g} over all pairs (Benjamini-Hochberg)"
        )
    score = "the likelihood of the forest density" if prune == "holdout" else "the rule (5.1)"
    return f"up to the size that was best by {score} on held-out rows"


def _of_method(record: Record, graph: Graph, bandwidth: np.ndarray | None) -> str:
    settings, method = record["settings"], record["method"]
    pairs = "All pairs"
    if graph.regulators is not None:
        pairs = f"The pairs that touch one of {counted(len(graph.regulators), 'regulator')}"
    metric = settings.get("metric", "copula")
    details = [f"{name}={value!r}" for name, value in settings["metric_params"].items()]
    if bandwidth is not None:
        width = "one bandwidth for each variable"
        if not np.ndim(bandwidth):
            width = f"bandwidth {float(bandwidth):.3g}"
        details.append(width + " by cross-validation" * (settings.get("bandwidth") == "cv"))
        details += [f"{settings.get('kernel', 'epanechnikov').capitalize()} kernel"]
    measured = f"{pairs} were measured by {_METRICS.get(metric, metric)}"
    measured += f", with {joined(details)}" * bool(details)
    if lags := settings.get("lags"):
        measured = (
            f"{pairs} were screened within a row and at lags of up to {lags}, on rank features "
            "and given each variable's own past"
        )
    how = {
        "KITE": "KITE dropped each pair whose ends were both more strongly tied to a third "
        "variable, which leaves no triangle",
        "FDE": "FDE took their Chow-Liu forest (Liu et al. 2011)",
        "ConditionalKITE": "ConditionalKITE gave each variable's strongest pairs a probability of "
        "being direct, by neighbourhood selection and order MCMC on rank features",
    }[method]
    return f"{measured}. {how}. Edges were kept {rule_of(record)}.{_of_arrows(record, graph)}"


def _of_arrows(record: Record, graph: Graph) -> str:
    if graph.sources is None:
        return ""
    nouns = "tier", "root", "forbidden arc", "required arc"
    given = zip(record["knowledge"].values(), nouns, strict=True)
    known = [counted(len(part), noun) for part, noun in given if part]
    return (
        f" Directions assume no hidden cause and no feedback within a row, and count as sure from "
        f"a probability of {SURE}." + f" Known beforehand: {joined(known)}." * bool(known)
    )


def described(
    graph: Graph, record: Record, bandwidth: np.ndarray | None = None, method: str | None = None
) -> Graph:
    """With the paragraph of its fit. ``method`` has the sentences of one that is not KITE's kin."""
    sure = "" if graph.sources is None else f", {are_sure(graph).sum():,} with a sure arrow"
    outcome = f"The fit kept {counted(graph.n_edges, 'edge')}{sure}."
    return _with_paragraph(graph, record, method or _of_method(record, graph, bandwidth), outcome)


def described_refits(
    graph: Graph, record: Record, method: str | None, subsamples: int, fraction: float, seed: int
) -> Graph:
    units = "blocks of time" if record["settings"].get("lags") else "rows"
    outcome = (
        f"This was done {counted(subsamples, 'time')}, each on {fraction:.0%} of the {units} drawn "
        f"without replacement (seed {seed}), to count how often each edge appears."
    )
    return _with_paragraph(graph, record, method or _of_method(record, graph, None), outcome)


def described_comparison(
    graph: Graph, record: Record, grouping: Grouping, rate: float, permutations: int, seed: int
) -> Graph:
    sizes = zip(grouping.names, np.bincount(grouping.codes), strict=True)
    groups = joined(f"{name!r} ({size:,} rows)" for name, size in sizes)
    caption = f"Compared{f' by {grouping.title!r}' * bool(grouping.title)}: {groups}."
    outcome = (
        f"This was done in each group. {caption} Each edge of any group was tested for a "
        f"difference with {permutations:,} permutations (seed {seed}), at a false discovery rate "
        f"of {rate:g} over all pairs."
    )
    graph = _with_paragraph(graph, record, _of_method(record, graph, None), outcome)
    return replace(graph, caption=caption)


def _with_paragraph(graph: Graph, record: Record, method: str, outcome: str) -> Graph:
    seed = record["settings"].get("seed")
    software = f"The software was {record['version']}{f', with seed {seed}' * (seed is not None)}."
    parts = record["data"], method, outcome, software, f"Please cite {_PAPER}."
    return replace(graph, description=" ".join(parts))
