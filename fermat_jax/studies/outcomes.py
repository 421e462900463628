"""What a method found, in one form, and its scores against the truth."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.aliases import TableLike
from ..estimators.kite import KITE
from ..graphs.convert import as_graph
from ..graphs.graph import Graph, GraphLike
from ..graphs.scores import edge_scores, shared_edges
from ..graphs.triangles import Pairs
from ..pipeline.problem import Result

SCORES = ("precision", "recall", "f1", "edges", "average_precision")
# Where a fitted estimator may keep its graph, and its ranking of the pairs.
_GRAPHS = ("graph_", "adjacency_", "precision_")
_RANKINGS = ("scores_", "candidates_")


class Outcome(NamedTuple):
    graph: Graph
    ranked: Graph  # A pair with a larger weight is a likelier edge. Those not listed come last.

    def scores(self, truth: GraphLike) -> dict[str, float | None]:
        """Arrows count if both the method and the truth have them. The ranking is of pairs."""
        values = *edge_scores(self.graph, truth), self.graph.n_edges
        truth = as_graph(truth, self.graph.names)
        return dict(zip(SCORES, (*values, average_precision(self.ranked, truth)), strict=True))


def outcome_of(model: Any, x: TableLike) -> Outcome:
    """Fits an estimator, or calls a function."""
    names = list(x.columns) if hasattr(x, "columns") else [f"x{k}" for k in range(np.shape(x)[1])]
    if not hasattr(model, "fit"):
        found = model(x)
        graph, ranking = found if isinstance(found, tuple) else (found, found)
    else:
        model.fit(x)
        if (graph := _first_attribute(model, _GRAPHS)) is None:
            raise ValueError(f"After fit, an estimator needs one of {', '.join(_GRAPHS)}.")
        ranking = _first_attribute(model, _RANKINGS, graph)
        if isinstance(model, KITE):
            ranking = of_pairs(model._ranked_pairs(), graph.names)
    if isinstance(graph, Graph) and set(graph.names) < set(names):  # Covariates are no nodes.
        ranking = _over(ranking, names)
        places = pd.Index(names, tupleize_cols=False).get_indexer(graph.names)
        sources = None if graph.sources is None else places[graph.sources]
        graph = Graph(places[graph.edges], graph.weights, names, graph.attributes, sources=sources)
    return Outcome(as_graph(graph, names), _ranked(ranking, names))


def of_result(result: Result) -> Outcome:
    """It skips all of a fit that a score does not need."""
    return Outcome(result.graph, of_pairs(result.strengths.listed(), result.graph.names))


def _first_attribute(model: object, names: tuple[str, ...], otherwise: object = None) -> Any:
    return next((getattr(model, name) for name in names if hasattr(model, name)), otherwise)


def of_pairs(ordered: Pairs, names: list[Hashable]) -> Graph:
    return _by_place(np.column_stack([ordered.i, ordered.j]), names)


def _by_place(edges: np.ndarray, names: list[Hashable]) -> Graph:
    return Graph(edges, -np.arange(len(edges), dtype=float), names)


def _over(graph: Graph, names: list[Hashable]) -> Graph:
    places = pd.Index(names, tupleize_cols=False).get_indexer(graph.names)
    return _by_place(places[graph.edges], names)


def _ranked(found: Any, names: list[Hashable]) -> Graph:
    """A Graph is in order, a matrix ranks by size, and a plain list of edges is one tie."""
    if isinstance(found, Graph):
        is_reordered = found.names != names and set(found.names) == set(names)
        found = _over(found, names) if is_reordered else found
        has_order = np.ptp(found.weights) > 0 if found.n_edges else False
        return _by_place(found.edges, names) if has_order else found
    if np.shape(found) != (len(names), len(names)) or "source" in getattr(found, "columns", ()):
        return as_graph(found, names)
    if isinstance(found, pd.DataFrame) and set(found.columns) == set(found.index) == set(names):
        found = found.loc[names, names]
    sizes = abs(
        sparse.csr_array(found if sparse.issparse(found) else np.asarray(found), dtype=float)
    )
    upper = sparse.triu(sizes.maximum(sizes.T), 1, "coo")
    return Graph(np.column_stack([upper.row, upper.col]), np.nan_to_num(upper.data), names)


def average_precision(ranked: Graph, truth: Graph) -> float | None:
    """The mean over the true edges of the precision among the pairs that rank at least as high."""
    if not truth.n_edges:
        return None
    every, real = np.sort(ranked.weights), np.sort(ranked.weights[shared_edges(ranked, truth)])
    hits, listed = (len(among) - np.searchsorted(among, real) for among in (real, every))
    by_chance = truth.n_edges / (truth.n_nodes * (truth.n_nodes - 1) / 2)
    return float((hits / listed).sum() + (truth.n_edges - len(real)) * by_chance) / truth.n_edges
