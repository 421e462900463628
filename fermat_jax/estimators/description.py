"""The paragraph for a methods section that says how a graph was found."""

from dataclasses import replace

import numpy as np

from .._runtime.checks import counted, joined
from ..graphs.graph import Graph, are_sure
from ..graphs.meaning import SURE
from .record import Record
from .settings import Settings

_PAPER = "Lu and Liu, Graphical Fermat's Principle and Triangle-Free Graph Estimation"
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
_METHODS = {
    "KITE": "KITE dropped each pair whose ends were both more strongly tied to a third variable, "
    "which leaves no triangle",
    "FDE": "FDE took their Chow-Liu forest (Liu et al. 2011)",
    "ConditionalKITE": "ConditionalKITE gave each variable's strongest pairs a probability of "
    "being direct, by neighbourhood selection and order MCMC on rank features",
}


def described(graph: Graph, record: Record, method: str, outcome: str | None = None) -> Graph:
    """Give a graph its paragraph: the data, the ``method``, the ``outcome`` and the software.

    The default outcome is the number of edges.
    """
    if outcome is None:
        sure = "" if graph.sources is None else f", {are_sure(graph).sum():,} with a sure arrow"
        outcome = f"The fit kept {counted(graph.n_edges, 'edge')}{sure}."
    software = f"The software was {record.software}. Please cite {_PAPER}."
    return replace(graph, description=" ".join([record.data, method, outcome, software]))


def method_in_words(settings: Settings, graph: Graph, bandwidth: np.ndarray | None = None) -> str:
    """Say how the pairs were measured, and how the edges and their arrows were chosen."""
    pairs = "All pairs"
    if graph.regulators is not None:
        pairs = f"The pairs that touch one of {counted(len(graph.regulators), 'regulator')}"
    sentences = [
        f"{pairs} were {_measuring_in_words(settings, bandwidth)}.",
        f"{_METHODS[settings.method]}.",
        f"Edges were kept {rule_in_words(settings)}.",
    ]
    if graph.sources is not None:
        sentences.append(
            "Directions assume no hidden cause and no feedback within a row, and count as sure "
            f"from a probability of {SURE}."
        )
        nouns = "tier", "root", "forbidden arc", "required arc"
        given = zip(settings.knowledge, nouns, strict=True)
        if known := [counted(len(part), noun) for part, noun in given if part]:
            sentences.append(f"Known beforehand: {joined(known)}.")
    return " ".join(sentences)


def _measuring_in_words(settings: Settings, bandwidth: np.ndarray | None) -> str:
    """Say how the pairs were measured, in words that follow "the pairs were"."""
    if settings.lags:
        return (
            f"screened within a row and at lags of up to {settings.lags}, on rank features and "
            "given each variable's own past"
        )
    details = [f"{name}={value!r}" for name, value in (settings.metric_params or {}).items()]
    if bandwidth is not None:
        width = "one bandwidth for each variable"
        if not np.ndim(bandwidth):
            width = f"bandwidth {float(bandwidth):.3g}"
        if settings.tunes_bandwidth:
            width += " by cross-validation"
        details += [width, f"{settings.kernel.capitalize()} kernel"]
    measured = f"measured by {_METRICS.get(settings.metric_name, settings.metric_name)}"
    return f"{measured}, with {joined(details)}" if details else measured


def rule_in_words(settings: Settings) -> str:
    """Say what decides the number of edges, in words that follow "edges were kept"."""
    if settings.is_conditional:
        rule = "up to the gap in strength that the data showed"
        if settings.fdr is not None:
            rule = f"while their expected false share was at most {settings.fdr:g}"
        if settings.sparsity != 1:
            rule += f", with that cut moved by sparsity={settings.sparsity:g}"
        return rule
    if settings.prunes_by_count:
        return f"up to the strongest {settings.prune:,}"
    if settings.prunes_by_holdout:
        is_papers = settings.prune == "paper"
        score = "the rule (5.1)" if is_papers else "the likelihood of the forest density"
        return f"up to the size that was best by {score} on held-out rows"
    if settings.prune is None or settings.metric_name == "precomputed":
        return "without pruning"
    return (
        "if they passed a test of independence at a false discovery rate of "
        f"{settings.alpha:g} over all pairs (Benjamini-Hochberg)"
    )
