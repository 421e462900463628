"""What a method found, in one form, and its scores against the truth."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.aliases import TableLike
from ..estimators.kite import KITE
from ..estimators.result import Fit
from ..graphs.convert import as_arcs, as_graph
from ..graphs.graph import Graph, GraphLike
from ..graphs.greedy import to_graph
from ..graphs.scores import scores_of

SCORES = ("precision", "recall", "f1", "edges", "average_precision")
# Where a fitted estimator may keep its graph, and its ranking of the pairs.
_GRAPHS = ("graph_", "adjacency_", "precision_")
_RANKINGS = ("scores_", "candidates_")


class Ranked(NamedTuple):
    """A ranking of pairs, in which a larger value is a likelier edge. The unlisted come last."""

    pairs: np.ndarray  # As (k, 2), each once and with the smaller end first.
    values: np.ndarray

    @classmethod
    def in_order(cls, pairs: np.ndarray) -> "Ranked":
        return cls(pairs, -np.arange(len(pairs)))


class Outcome(NamedTuple):
    """A method's graph, and its ranking of the pairs."""

    graph: Graph
    ranked: Ranked

    def scores(self, truth: GraphLike) -> dict[str, float | None]:
        """Score the graph and the ranking. Arrows count in the first if the truth has them too."""
        arcs, d = as_arcs(truth, self.graph.names), self.graph.n_nodes
        values = *scores_of(self.graph, arcs), self.graph.n_edges
        return dict(zip(SCORES, (*values, average_precision(self.ranked, arcs, d)), strict=True))


def outcome_of(model: Any, x: TableLike) -> Outcome:
    """Fit an estimator, or call a function, and take what it found in any form."""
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
            ranking = to_graph(model._fitted().pairs_in_order(), graph.names)
    if isinstance(graph, Graph) and set(graph.names) < set(names):  # Covariates are no nodes.
        places = _places(graph, names)
        sources = None if graph.sources is None else places[graph.sources]
        graph = Graph(places[graph.edges], graph.weights, names, graph.attributes, sources=sources)
    return Outcome(as_graph(graph, names), _ranked(ranking, names))


def of_fit(fit: Fit) -> Outcome:
    """Take the outcome of a plain KITE, without the signs and words that no score needs."""
    pairs = fit.measured.listed()
    has_information = pairs.distance < 0
    ranked = Ranked.in_order(np.column_stack([pairs.i[has_information], pairs.j[has_information]]))
    return Outcome(fit.links.kept().to_graph(), ranked)


def _first_attribute(model: object, names: tuple[str, ...], otherwise: object = None) -> Any:
    return next((getattr(model, name) for name in names if hasattr(model, name)), otherwise)


def _places(graph: Graph, names: list[Hashable]) -> np.ndarray:
    """Return the places of a graph's nodes among the names. Other names go by position."""
    places = pd.Index(names, tupleize_cols=False).get_indexer(graph.names)
    return places if (places >= 0).all() else np.arange(graph.n_nodes)


def _ranked(found: Any, names: list[Hashable]) -> Ranked:
    """Read a ranking: a Graph is in order, a matrix goes by size, and listed edges are one tie."""
    is_matrix = np.shape(found) == (len(names),) * 2 and "source" not in getattr(
        found, "columns", ()
    )
    if not is_matrix:
        graph = found if isinstance(found, Graph) else as_graph(found, names)
        pairs = np.sort(_places(graph, names)[graph.edges], axis=1)
        has_order = graph.n_edges and np.ptp(graph.weights) > 0
        return Ranked.in_order(pairs) if has_order else Ranked(pairs, np.ones(len(pairs)))
    if isinstance(found, pd.DataFrame) and set(found.columns) == set(found.index) == set(names):
        found = found.loc[names, names]
    sizes = abs(
        sparse.csr_array(found if sparse.issparse(found) else np.asarray(found), dtype=float)
    )
    upper = sparse.triu(sizes.maximum(sizes.T), 1, "coo")
    return Ranked(np.column_stack([upper.row, upper.col]), np.nan_to_num(upper.data))


def average_precision(ranked: Ranked, arcs: np.ndarray, d: int) -> float | None:
    """Average, over the true edges, the precision among the pairs that rank at least as high."""
    true = np.unique(np.sort(arcs[arcs[:, 0] != arcs[:, 1]], axis=1) @ [d, 1])
    if not len(true):
        return None
    is_true = np.isin(ranked.pairs[:, 0].astype(np.int64) * d + ranked.pairs[:, 1], true)
    every, real = np.sort(ranked.values), np.sort(ranked.values[is_true])
    hits, listed = (len(among) - np.searchsorted(among, real) for among in (real, every))
    by_chance = len(true) / (d * (d - 1) / 2)
    return float((hits / listed).sum() + (len(true) - len(real)) * by_chance) / len(true)
