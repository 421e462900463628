"""How often each edge appears when the rows are subsampled."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit
from sklearn.base import BaseEstimator, clone

from .._runtime.aliases import PathLike, TableLike
from .._runtime.checks import check_count, check_fraction, silenced
from .._runtime.progress import show_progress
from ..graphs.graph import Graph, html_summary
from ..graphs.meaning import DIRECTION
from ..migrations import public
from ..tables.covariates import with_known_covariates
from ..tables.order import canonical_order
from ..tables.ranks import rank, spearman
from ..tables.roles import Roles
from ..tables.selection import find_columns
from ..tables.series import blocks_of_time, with_clock
from .base import GraphEstimator
from .description import described_refits
from .inputs import is_precomputed, needs_adjusting, ranked, read, warn_of_rows_and_codes
from .interpret.variables import CHANCE, fisher_interval, to_fisher

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By then a frequency is known to within 0.002.
MOST_SUBSAMPLES = 100_000
# A refit on this share of the rows has nearly the power of the whole table.
FRACTION = 0.8


@public
@dataclass(frozen=True)
class Stability:
    """``graph`` has every edge that ever appeared, most frequent first.

    Its attribute ``frequency`` is the share of refits with the edge, and its weight and
    other attributes are means over those refits. Without covariates, ``spearman`` is of all rows.
    Arrows point the way that the refits favour, and ``lag`` is their commonest. If the estimator
    gives ``partial``, then ``partial_low`` and ``partial_high`` are its 95% interval.

    Args:
        graph: The edges, with those values.
        subsamples: The number of refits.
    """

    graph: Graph
    subsamples: int

    def to_frame(self) -> pd.DataFrame:
        """The edges as a table.

        Returns:
            One row for each edge that ever appeared, most frequent first.
        """
        return self.graph.to_frame()

    def consensus(self, threshold: float = 0.6) -> Graph:
        """The edges that most refits agree on.

        Args:
            threshold: The least share of the refits that an edge must be in.

        Returns:
            A graph, which may have triangles.
        """
        if not 0 <= threshold <= 1:
            raise ValueError(f"threshold must lie in [0, 1]; got {threshold!r}.")
        kept = self.graph.select(self.graph.attributes["frequency"] >= threshold)
        return replace(
            kept, caption=f"Edges in at least {threshold:.0%} of {self.subsamples} refits."
        )

    def plot(
        self,
        threshold: float = 0.6,
        *,
        top: int = 40,
        ax: "Axes | None" = None,
        path: PathLike | None = None,
    ) -> "Axes":
        """Draw each edge's ``partial`` with its 95% interval, from the largest to the smallest.

        Args:
            threshold: As for :meth:`consensus`.
            top: Draw only this many of the strongest edges. A caption says what is left out.
            ax, path: As for :func:`fermat_jax.plot.graph`.

        Returns:
            The Axes.
        """
        from ..plot.summaries import intervals

        return intervals(self.consensus(threshold), check_count("top", top), ax, path)

    def _repr_html_(self) -> str:
        return html_summary(self.consensus(), f"Consensus of {self.subsamples} refits")


def edge_stability(
    estimator: BaseEstimator,
    x: TableLike,
    *,
    subsamples: int = 50,
    fraction: float = FRACTION,
    random_state: int = 0,
    progress: bool | None = None,
) -> Stability:
    """Refit an estimator on seeded subsamples of the rows.

    Rows are drawn without replacement, since a repeated row would look like dependence. With
    ``lags``, blocks of time are drawn, and no lag reaches across a block that was left out.

    Args:
        estimator: Such as ``KITE()``. It is cloned, and need not be fitted.
        x: Samples in rows, as for :meth:`KITE.fit`.
        subsamples: The number of refits.
        fraction: The share of the rows in each.
        random_state: The seed of the draws.
        progress: Show progress always or never. By default only a slow job shows it.

    Returns:
        Every edge that appeared, with its ``frequency``. ``consensus`` keeps the frequent ones.
    """
    subsamples = check_count("subsamples", subsamples, most=MOST_SUBSAMPLES)
    settings = estimator.get_params()
    metric = settings.get("metric", "")
    if is_precomputed(metric):
        raise ValueError("A precomputed matrix cannot be subsampled. Name a metric instead.")
    selection = read(x, settings)
    table = with_clock(selection.table) if settings.get("lags") else selection.table
    table = with_known_covariates(table)
    table.summary.warn_of_uninformative()
    warn_of_rows_and_codes(table, bool(lags := settings.get("lags")))
    usual = "copula" if "covariates" in settings else "gaussian"  # For one that names no metric.
    if not lags:
        ranked(table, metric or usual, settings.get("factors"))  # It warns of a shared cause.
    # Each row's place among what is drawn: the rows, or blocks of them.
    units = blocks_of_time(table, lags) if lags else np.argsort(canonical_order(table))
    size = round(check_fraction("fraction", fraction) * (units.max() + 1))
    changes: dict[str, Any] = Roles()._asdict() | {"layer": None}  # Those have been applied.
    changes |= selection.knowledge._asdict()
    if settings.get("regulators") is not None:
        chosen = find_columns(table.names, selection.by_name(settings["regulators"]), "regulators")
        changes["regulators"] = [table.names[k] for k in chosen]
    model = clone(estimator).set_params(**{k: v for k, v in changes.items() if k in settings})
    random, graphs = np.random.default_rng(random_state), []
    # The warnings were given once, for the whole table.
    with show_progress(subsamples, "refits", progress) as advance, silenced():
        for _ in range(subsamples):
            rows = np.flatnonzero(np.isin(units, random.choice(units.max() + 1, size, False)))
            graphs.append(model.fit(table.take_rows(rows)).graph_)
            advance(1)
    union = _united(graphs, size / (units.max() + 1), table.n)
    if lags:
        del union.attributes["spearman"]
    elif not needs_adjusting(table, settings.get("factors")):
        union.attributes["spearman"] = spearman(rank(table), *union.edges.T)
    if isinstance(estimator, GraphEstimator):
        record, how = estimator._record_of(selection), clone(estimator)._how()
        union = described_refits(union, record, how, subsamples, fraction, random_state)
    return Stability(union, subsamples)


def _united(graphs: list[Graph], share: float, n: int) -> Graph:
    """Each graph is of this ``share`` of n rows."""
    edges, which, counts = np.unique(
        np.concatenate([graph.edges for graph in graphs]),
        axis=0,
        return_inverse=True,
        return_counts=True,
    )

    def mean(values: list[np.ndarray]) -> np.ndarray:
        """Over the refits in which the edge has a value."""
        flat = np.concatenate(values)
        known = ~np.isnan(flat)
        sums = np.bincount(which.ravel()[known], flat[known], len(edges))
        with np.errstate(invalid="ignore"):
            return sums / np.bincount(which.ravel()[known], minlength=len(edges))

    place = mean([np.arange(graph.n_edges) for graph in graphs])
    # A reader may count the columns, so these two stay first.
    attributes = {"frequency": counts / len(graphs), "spearman": np.full(len(edges), np.nan)}
    for name, values in graphs[0].attributes.items():
        if np.asarray(values).dtype.kind in "biuf":  # A user's estimator may also give text.
            attributes[name] = mean([graph.attributes[name] for graph in graphs])
    sources = None
    if graphs[0].sources is not None:
        are_forward = [graph.edges[:, 0] == graph.sources for graph in graphs]
        sure = [graph.attributes.get(DIRECTION, 1) for graph in graphs]
        forward = mean([np.where(k, p, 1 - p) for k, p in zip(are_forward, sure, strict=True)])
        leads = np.where(forward == 0.5, mean(are_forward) >= 0.5, forward > 0.5)
        sources, attributes[DIRECTION] = np.where(leads, *edges.T), np.maximum(forward, 1 - forward)
    if "lag" in attributes:
        lags = pd.crosstab(which.ravel(), np.concatenate([g.attributes["lag"] for g in graphs]))
        attributes["lag"] = lags.idxmax(axis=1).to_numpy() if len(edges) else np.empty(0, int)
    if "partial" in attributes:
        z = [to_fisher(graph.attributes["partial"]) for graph in graphs]
        signed = np.round(counts * mean([1.0 * ~np.isnan(part) for part in z]))
        spread = np.maximum(mean([part**2 for part in z]) - mean(z) ** 2, 0)
        attributes["partial_low"], attributes["partial_high"] = fisher_interval(
            attributes["partial"], _standard_errors(signed, spread, len(graphs), share, n)
        )
    weights = mean([graph.weights for graph in graphs])
    union = replace(graphs[0], edges=edges, weights=weights, attributes=attributes, sources=sources)
    union = replace(union, description="")
    return union.select(np.lexsort((place, -counts)))


def _standard_errors(
    counts: np.ndarray, spread: np.ndarray, whole: int, share: float, n: int
) -> np.ndarray:
    """Of Fisher's z, from its variance over so many refits: the delete-d jackknife.

    Subsamples overlap, so they vary by only (1 - share) / share of the estimate's variance. Short
    of the ``whole`` number, the weakest values are lacking, so 1 / (n - 3) is the least variance.
    """
    free = np.maximum(counts - 1, 1)
    variance = spread * counts / free * (share / max(1 - share, 1 / n) + 1 / (free + 1))
    variance *= (stdtrit(free, CHANCE / 2) / ndtri(CHANCE / 2)) ** 2  # For few refits.
    return np.sqrt(np.where(counts < max(whole, 2), np.maximum(variance, 1 / (n - 3)), variance))
