"""Edge tables, networkx graphs and matrices become a Graph."""

import graphlib
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.checks import warn
from .._runtime.columns import default_names
from ..tables.convert import check_unique
from . import validation
from .graph import TEXTS, Graph, GraphLike, are_sure, sources_first
from .meaning import (
    DIRECTION,
    EDGE_RANK,
    WEIGHTS_ARE,
    Meaning,
    is_only_by_order,
    named_meaning,
    settled,
)

if TYPE_CHECKING:
    import networkx as nx

ENDS = ["source", "target"]
_IS_TRUE = "is in the true graph"


def own_graph(given: Any) -> Graph:
    """A graph over its own nodes, from a fitted estimator, networkx, an edge frame or a matrix."""
    given = getattr(given, "graph_", given)
    if isinstance(given, Graph):
        return given
    if _is_networkx(given):
        rows = [values | {"source": a, "target": b} for a, b, values in given.edges(data=True)]
        return of_network(given, pd.DataFrame(rows, columns=None if rows else ENDS), list(given))
    if isinstance(given, pd.DataFrame) and set(ENDS) <= set(given.columns):
        return of_edge_table(given, None)
    if hasattr(given, "fit"):
        raise ValueError("This estimator has no graph yet. Call its fit first.")
    return Graph.from_adjacency(given)


def _is_networkx(given: object) -> bool:
    return hasattr(given, "nodes") and not isinstance(given, Graph | pd.DataFrame)


def of_network(
    network: "nx.Graph", edges: pd.DataFrame, names: list[Hashable], is_in_order: bool = False
) -> Graph:
    """``edges`` are the network's. Unless they are in order, the strongest are put first."""
    is_information, is_distance = named_meaning([network.graph.get(WEIGHTS_ARE)])
    is_information = network.graph.get("is_information", is_information)
    if "weight" in edges and not is_in_order:
        weights = pd.to_numeric(edges["weight"], errors="coerce").to_numpy(float)
        if is_information is None:  # Distances are mostly negative.
            is_distance = bool((weights < 0).any())
        is_distance = settled(is_information, is_distance, weights, dict(edges)).is_distance
        edges = edges.iloc[np.argsort(weights if is_distance else -weights, stable=True)]
    regulators = [name for name, marked in network.nodes(data="regulator") if marked] or None
    graph = of_edge_table(edges, names, regulators, (is_information, is_distance))
    description, caption = (str(network.graph.get(name, "")) for name in TEXTS)
    return replace(graph, description=description, caption=caption)


def of_edge_table(
    edges: pd.DataFrame,
    names: Iterable[Hashable] | None,
    regulators: list[Hashable] | None = None,
    meaning: Meaning | tuple[bool | None, bool | None] = (None, None),
) -> Graph:
    """Loops go, and a pair that is listed twice keeps its likelier direction, or its first row."""
    if EDGE_RANK in edges:
        edges = edges.iloc[np.argsort(edges[EDGE_RANK].to_numpy(float), stable=True)]
    if WEIGHTS_ARE in edges:
        meaning = named_meaning(edges[WEIGHTS_ARE])
    names = _in_order(edges) if names is None else list(names)
    check_unique(names, "node")
    ends = _numbers_of(edges[ENDS].to_numpy(), names, "has an edge")
    pairs, is_kept = pd.DataFrame(np.sort(ends, axis=1)), ends[:, 0] != ends[:, 1]
    if DIRECTION in edges and edges[DIRECTION].dtype.kind == "f":
        is_kept &= ~(pairs.duplicated(keep=False).to_numpy() & (edges[DIRECTION].to_numpy() < 0.5))
    is_kept[is_kept] = ~pairs[is_kept].duplicated().to_numpy()
    rest = edges[is_kept].drop(columns=[*ENDS, EDGE_RANK, WEIGHTS_ARE], errors="ignore")
    values = {name: column.to_numpy() for name, column in rest.items()}
    weights = values.pop("weight", None)
    if weights is None or (len(weights) and pd.isna(weights).all()):
        weights, meaning = np.ones(len(rest)), (False, None)
    leaders = None
    if regulators is not None:
        leaders = np.flatnonzero(np.isin(list(map(str, names)), list(map(str, regulators))))
    graph = Graph(ends[is_kept], weights, names, values, leaders, *meaning)
    if meaning == (None, None) and is_only_by_order(graph.weights, values):
        warn(
            "The weights rise down the table, so they were taken for distances. To say what they "
            f"are, add a column {WEIGHTS_ARE} that holds information, strength or distance."
        )
    return graph


def _in_order(edges: pd.DataFrame) -> list[Hashable]:
    """Each source before its targets where that can be, so that every row reads as it did."""
    sorter: graphlib.TopologicalSorter[Hashable] = graphlib.TopologicalSorter()
    for source, target in edges[ENDS].itertuples(index=False):
        sorter.add(target, source)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError:
        return list(dict.fromkeys(edges[ENDS].to_numpy().ravel()))


def as_graph(truth: GraphLike, names: list[Hashable]) -> Graph:
    """A graph, an adjacency matrix, an edge frame or (k, 2) node numbers, over the given nodes."""
    if isinstance(truth, Graph) and truth.names == names:
        return truth
    return Graph.from_edges(as_arcs(truth, names), names)


def as_arcs(truth: GraphLike, names: list[Hashable]) -> np.ndarray:
    """As (cause, effect) in numbers of these nodes. An edge without an arrow runs both ways."""
    if _is_networkx(truth):
        network: "nx.Graph" = truth
        truth = pd.DataFrame(list(network.to_directed(as_view=True).edges()), columns=ENDS)
    if isinstance(truth, pd.DataFrame) and set(ENDS) <= set(truth.columns):
        return _numbers_of(truth[ENDS].to_numpy(), names, _IS_TRUE)
    if isinstance(truth, Graph):
        own, ends = truth.names, sources_first(truth)
        arcs = np.vstack([ends, ends[~are_sure(truth), ::-1]])
    else:
        shape = np.shape(truth)
        listed = not sparse.issparse(truth) and (shape[1:] == (2,) or shape == (0,))
        if listed and shape != (len(names), len(names)) and not isinstance(truth, pd.DataFrame):
            pairs = np.asarray(truth)
            if pairs.dtype.kind not in "iuf":
                return _numbers_of(pairs, names, _IS_TRUE)
            validation.node_pairs(pairs, len(names))
            return pairs.reshape(-1, 2).astype(np.int64)
        arcs, own = validation.entries_of(truth, None)
    if len(own) != len(names):
        raise ValueError(f"One graph has {len(names)} nodes and the other {len(own)}.")
    if own == names or (set(own) != set(names) and default_names(len(names)) in (own, names)):
        return arcs
    return _numbers_of(np.array(list(map(str, own)))[arcs], names, _IS_TRUE)


def _numbers_of(pairs: np.ndarray, names: list[Hashable], fact: str) -> np.ndarray:
    ends = [str(name) for name in pairs.ravel()]
    numbers = pd.Index(list(map(str, names))).get_indexer(ends)
    if (numbers < 0).any():
        raise ValueError(
            f"{ends[numbers.argmin()]!r} {fact} but is not a variable. Add it to the names, or "
            "remove its edges."
        )
    return numbers.reshape(-1, 2).astype(np.int64)
