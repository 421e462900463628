"""Refitting on subsamples of the rows, and uniting the graphs that this gives."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from .._runtime.checks import check_count, check_fraction, counted, silenced
from .._runtime.progress import show_progress
from ..graphs.graph import Graph
from ..graphs.meaning import DIRECTION
from ..tables import Table
from ..tables.covariates import with_known_covariates
from ..tables.order import canonical_order
from ..tables.ranks import rank, spearman
from ..tables.roles import Selection
from ..tables.series import blocks_of_time, with_clock
from .description import described, method_in_words
from .fit import by_name, fit
from .inputs import needs_adjusting, ranked
from .interpret.variables import CHANCE, fisher_interval, to_fisher
from .record import record_of
from .settings import Settings

#: By then a frequency is known to within 0.002.
MOST_SUBSAMPLES = 100_000
#: A refit on this share of the rows has nearly the power of the whole table.
FRACTION = 0.8


def refitted(
    settings: Settings,
    selection: Selection,
    *,
    subsamples: int,
    fraction: float = FRACTION,
    seed: int,
    progress: bool | None,
    refit: Callable[[Table], Graph] | None = None,
    method: str | None = None,
) -> Graph:
    """Return every edge that any subsample's graph has, with its ``frequency``, as ``Stability``.

    The subsamples go to :func:`fit`, or to ``refit`` for an estimator of another kind. That one's
    ``method`` is a sentence for the description.
    """
    subsamples = check_count("subsamples", subsamples, most=MOST_SUBSAMPLES)
    table = with_known_covariates(with_clock(selection.table) if settings.lags else selection.table)
    # The warnings are given once, for the whole table. Ranking it warns of a shared cause.
    table.summary.warn_of_uninformative()
    if not settings.lags:
        ranked(settings, table)
    # Each row's place among what is drawn: the rows, or blocks of them.
    if settings.lags or table.is_serial:
        units, unit_name = blocks_of_time(table, settings.lags), "blocks of time"
    else:
        units, unit_name = np.argsort(canonical_order(table)), "rows"
    count = units.max() + 1
    size = round(check_fraction("fraction", fraction) * count)
    random, graphs = np.random.default_rng(seed), []
    with show_progress(subsamples, "refits", progress) as advance, silenced():
        for _ in range(subsamples):
            drawn = random.choice(count, size, replace=False)
            part = table.take_rows(np.flatnonzero(np.isin(units, drawn)))
            graphs.append(refit(part) if refit else fit(settings, selection.with_rows(part)).graph)
            advance(1)
    union = _united(graphs, size / count, table.n)
    if not settings.lags and not needs_adjusting(settings, table):
        union = _with_signs_of_all_rows(union, table)
    outcome = (
        f"This was done {counted(subsamples, 'time')}, each on {fraction:.0%} of the {unit_name} "
        f"drawn without replacement (seed {seed}), to count how often each edge appears."
    )
    method = method or method_in_words(by_name(settings, selection), union)
    return described(union, record_of(settings, selection), method, outcome)


def _with_signs_of_all_rows(union: Graph, table: Table) -> Graph:
    """Put the figures of the whole study first, before those that are means over the refits."""
    signs = spearman(rank(table), *union.edges.T)
    first = {"frequency": union.attributes["frequency"], "spearman": signs}
    means = {name: values for name, values in union.attributes.items() if name not in first}
    return replace(union, attributes=first | means)


class _Appearances:
    """The edges of all the graphs, each once, and means over the graphs that have them."""

    def __init__(self, graphs: list[Graph]) -> None:
        every = np.concatenate([graph.edges for graph in graphs])
        self.edges, which, self.counts = np.unique(
            every, axis=0, return_inverse=True, return_counts=True
        )
        self.which = which.ravel()  # For each edge of each graph in turn, its place in ``edges``.

    def mean(self, values: list[np.ndarray]) -> np.ndarray:
        """Average each graph's values by edge, over the graphs in which that has a value."""
        flat = np.concatenate(values)
        is_known = ~np.isnan(flat)
        sums = np.bincount(self.which[is_known], flat[is_known], len(self.edges))
        with np.errstate(invalid="ignore"):
            return sums / np.bincount(self.which[is_known], minlength=len(self.edges))

    def commonest(self, values: list[np.ndarray]) -> np.ndarray:
        if not len(self.edges):
            return np.empty(0, int)
        return pd.crosstab(self.which, np.concatenate(values)).idxmax(axis=1).to_numpy()


def _united(graphs: list[Graph], share: float, n: int) -> Graph:
    """Unite graphs that are each of this ``share`` of n rows, the most frequent edge first."""
    seen = _Appearances(graphs)
    attributes = {"frequency": seen.counts / len(graphs)}
    for name, values in graphs[0].attributes.items():
        if values.dtype.kind in "biuf":  # A user's estimator may also give text.
            attributes[name] = seen.mean([graph.attributes[name] for graph in graphs])
    sources = None
    if graphs[0].sources is not None:
        sources, attributes[DIRECTION] = _favoured_arrows(graphs, seen)
    if "lag" in attributes:
        attributes["lag"] = seen.commonest([graph.attributes["lag"] for graph in graphs])
    if "partial" in attributes:
        errors = _standard_errors(graphs, seen, share, n)
        low, high = fisher_interval(attributes["partial"], errors)
        attributes |= {"partial_low": low, "partial_high": high}
    weights = seen.mean([graph.weights for graph in graphs])
    union = replace(
        graphs[0], edges=seen.edges, weights=weights, attributes=attributes, sources=sources
    )
    mean_place = seen.mean([np.arange(graph.n_edges) for graph in graphs])
    return union.select(np.lexsort((mean_place, -seen.counts)))


def _favoured_arrows(graphs: list[Graph], seen: _Appearances) -> tuple[np.ndarray, np.ndarray]:
    """Return each edge's likelier source, and the mean probability of that direction."""
    are_forward = [graph.edges[:, 0] == graph.sources for graph in graphs]
    chances = [graph.attributes.get(DIRECTION, 1) for graph in graphs]
    forward = seen.mean([np.where(k, p, 1 - p) for k, p in zip(are_forward, chances, strict=True)])
    leads = np.where(forward == 0.5, seen.mean(are_forward) >= 0.5, forward > 0.5)
    return np.where(leads, *seen.edges.T), np.maximum(forward, 1 - forward)


def _standard_errors(graphs: list[Graph], seen: _Appearances, share: float, n: int) -> np.ndarray:
    """Return the standard error of each ``partial``'s Fisher z, by the delete-d jackknife.

    Subsamples overlap, so they vary by only (1 - share) / share of the estimate's variance. An
    edge that some graphs lack has lost its weakest values, so 1 / (n - 3) is its least variance.
    """
    z = [to_fisher(graph.attributes["partial"]) for graph in graphs]
    counts = np.round(seen.counts * seen.mean([1.0 * ~np.isnan(part) for part in z]))
    spread = np.maximum(seen.mean([part**2 for part in z]) - seen.mean(z) ** 2, 0)
    free = np.maximum(counts - 1, 1)
    variance = spread * counts / free * (share / max(1 - share, 1 / n) + 1 / (free + 1))
    variance *= (stdtrit(free, CHANCE / 2) / ndtri(CHANCE / 2)) ** 2  # For few refits.
    is_incomplete = counts < max(len(graphs), 2)
    return np.sqrt(np.where(is_incomplete, np.maximum(variance, 1 / (n - 3)), variance))
