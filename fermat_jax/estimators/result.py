"""The result of a fit, whichever method and interface made it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.checks import check_count
from .._runtime.columns import Matrix
from .._runtime.memory import require_memory
from ..graphs.graph import Graph
from ..graphs.greedy import forest_of, to_graph
from ..graphs.scores import shared_edges
from ..graphs.triangles import Pairs
from ..pairs.debiasing import Debiasing
from ..pairs.listed import listed_strengths
from ..pairs.sets import PairSet
from ..pairs.significance import fdr
from ..pairs.significance.base import IndependenceTest
from ..pairs.strengths import Strengths
from ..tables import Table
from ..tables.ranks import Ranks, spearman
from .description import described, method_in_words
from .links import Links
from .record import Record
from .settings import Settings

if TYPE_CHECKING:
    from ..conditional.past import Steps

# Both ends, the strength and the order of a pair, with their working copies.
_BYTES_PER_LISTED = 64


class Series(NamedTuple):
    """A table of steps in time, as the model with lags starts from it."""

    table: Table  # Its rows are in the order of time.
    steps: "Steps"  # Which rows have all their lags before them.
    basis: np.ndarray  # The covariates' orthonormal functions on those rows. It spans 1.


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """What a method found, and all that is needed to explain it or to score new rows.

    Nothing in it is handed to users: they get copies, which they are free to change.
    """

    settings: Settings  # With regulators and knowledge by name, and no matrix as the metric.
    record: Record
    links: Links  # Their weights are strengths as they were measured, before any debiasing.
    table: Table | None  # The fitted rows. A matrix has none, nor has a saved adjusted fit.
    ranks: Ranks | None  # Of those rows, after any adjusting.
    strengths: Strengths | None = None  # The measured pairs. A fit with lags measures no matrix.
    test: IndependenceTest | None = None  # Of a strength. A precomputed matrix has none.
    debiasing: Debiasing | None = None  # From those strengths to the values that users see.
    bandwidth: np.ndarray | None = None  # Of a metric that has one.
    is_discrete: bool = False  # Whether the metric read all columns as categories.
    objective: np.ndarray | None = None  # By size of forest, what held-out rows scored.
    series: Series | None = None  # With lags.

    @cached_property
    def graph(self) -> Graph:
        """The graph of the kept links, with each edge's sign and the fit's description."""
        graph = self._with_signs(self.reported(self.links.kept())).to_graph()
        return described(graph, self.record, method_in_words(self.settings, graph, self.bandwidth))

    def forest(self, is_pruned: bool = True) -> Graph:
        """Return the Chow-Liu forest. ConditionalKITE has none from before pruning."""
        links = self.links.kept() if is_pruned or self.settings.is_conditional else self.links
        return forest_of(links.to_graph())

    def matrix(self) -> Matrix | pd.DataFrame:
        """Return a new matrix of the mutual information, or else of the distances."""
        values, pairs = self.measured.values, self.measured.pairs
        values = values.copy() if self.links.is_information else -values
        if sparse.issparse(values):
            i, j = np.sort(values.tocoo().coords, axis=0)
            values.data = self.debiased(i, j, values.data)
            return values
        if self.debiasing is not None:
            self.debiasing.in_place(values, pairs.leaders, np.arange(values.shape[1]))
        values += 0  # This makes a distance of -0.0 a plain 0.
        if not self.record.is_labelled:
            return values
        names = self.links.names
        return labelled(values, [names[k] for k in pairs.leaders], names, self.record.titles)

    def ranking(self, top: int | None = None) -> pd.DataFrame:
        """List the ``top`` pairs, the best first, with a column ``in_graph``."""
        wanted = slice(None if top is None else check_count("top", top))
        ranked = self.links.best_first() if self.settings.is_conditional else self._tested_pairs()
        ranked = self._with_signs(self.reported(ranked.select(wanted)))
        return ranked.to_frame().assign(in_graph=ranked.is_kept)

    def debiased(self, i: np.ndarray, j: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """Return the values that users see for these pairs' strengths."""
        return strengths if self.debiasing is None else self.debiasing.of_listed(i, j, strengths)

    def reported(self, links: Links) -> Links:
        """Return some of the fit's links with the weights that users see."""
        i, j = np.sort(links.ends).T
        return replace(links, weights=self.debiased(i, j, links.weights))

    def pairs_in_order(self) -> Pairs:
        """List each measured pair once, in the order in which KITE visits them."""
        needed = _BYTES_PER_LISTED * self.measured.values.size
        require_memory(needed, "Ranking all pairs", "Choose fewer columns.")
        return self.measured.listed()

    def measure_again(self, i: np.ndarray, j: np.ndarray, **options: Any) -> np.ndarray | None:
        """Return the strengths of listed pairs, or None if the metric takes only whole tables."""
        if self.ranks is None or self.settings.metric_name == "precomputed":
            return None
        values = None if self.table is None else self.table.values
        metric = self.settings.metric_on(self.ranks, values, self.bandwidth, **options)
        if metric.on_host is not None:
            return None
        return listed_strengths(metric, self.settings.resources, i, j)

    @property
    def measured(self) -> Strengths:
        """The ``strengths``, for a caller that knows the fit to be without lags."""
        return cast(Strengths, self.strengths)

    def _tested_pairs(self) -> Links:
        """Return every measured pair as a link, with its p-values."""
        links = self.links
        graph = to_graph(self.pairs_in_order(), links.names, links.is_information, links.regulators)
        graph = with_adjusted_p(with_p_values(graph, self.test), self.measured.pairs)
        return Links.of(graph, shared_edges(graph, self.graph))

    def _with_signs(self, links: Links) -> Links:
        """Add Spearman's correlation, which would mislead beside a link that is given the past."""
        if self.ranks is None or self.series is not None:
            return links
        signs = spearman(self.ranks, *np.sort(links.ends, axis=1).T)
        return replace(links, attributes=links.attributes | {"spearman": signs})


def with_p_values(graph: Graph, test: IndependenceTest | None) -> Graph:
    """Give each edge the ``p_value`` of its weight, if there is a test."""
    if test is None:
        return graph
    strength = graph.weights if graph.is_information else -graph.weights
    p_values = test.p_values(graph.edges[:, 0], graph.edges[:, 1], strength)
    return replace(graph, attributes={"p_value": p_values})


def with_adjusted_p(graph: Graph, pairs: PairSet) -> Graph:
    """Adjust any p-values by Benjamini and Hochberg's rule, with every pair as a test."""
    if "p_value" not in graph.attributes:
        return graph
    adjusted = fdr.adjust(graph.attributes["p_value"], pairs.total)
    return replace(graph, attributes=graph.attributes | {"p_adjusted": adjusted})


def labelled(
    matrix: np.ndarray, rows: list[Hashable], columns: list[Hashable], titles: Sequence[Hashable]
) -> pd.DataFrame:
    """Put names on a matrix. Those from a MultiIndex become one again, with these ``titles``."""

    def axis_of(names: list[Hashable]) -> pd.Index:
        axis = pd.Index(names, tupleize_cols=all(isinstance(name, tuple) for name in names))
        return axis.set_names(titles) if axis.nlevels == len(titles) > 1 else axis

    return pd.DataFrame(matrix, axis_of(rows), axis_of(columns), copy=False)
