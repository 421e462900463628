"""Making a Graph from an edge table, a networkx graph or a matrix."""

import graphlib
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeGuard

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
    are_probabilities,
    is_distance_by_order_alone,
    named_meaning,
    settled,
)

if TYPE_CHECKING:
    import networkx as nx

#: The columns of an edge table that name an edge's two nodes.
ENDS = ["source", "target"]
_IS_TRUE = "is in the true graph"


def own_graph(given: Any) -> Graph:
    """Return a fitted estimator, networkx graph, edge frame or matrix as a Graph of its nodes."""
    given = getattr(given, "graph_", given)
    if isinstance(given, Graph):
        return given
    if _is_networkx(given):
        rows = [values | {"source": a, "target": b} for a, b, values in given.edges(data=True)]
        return of_network(given, pd.DataFrame(rows, columns=None if rows else ENDS), list(given))
    if _is_edge_table(given):
        return of_edge_table(given, None)
    if hasattr(given, "fit"):
        raise ValueError("This estimator has no graph yet. Call its fit first.")
    return Graph.from_adjacency(given)


def _is_networkx(given: object) -> bool:
    """Tell whether it is a networkx graph, without the cost of importing networkx."""
    return hasattr(given, "nodes") and not isinstance(given, Graph | pd.DataFrame)


def _is_edge_table(given: object) -> TypeGuard[pd.DataFrame]:
    return isinstance(given, pd.DataFrame) and set(ENDS) <= set(given.columns)


def of_network(
    network: "nx.Graph", edges: pd.DataFrame, names: list[Hashable], is_in_order: bool = False
) -> Graph:
    """Return the Graph of a networkx graph, with its arrows, regulators and texts.

    Args:
        network: The networkx graph.
        edges: A table of its edges and their values.
        names: The nodes, in the order that the Graph is to have them.
        is_in_order: Whether the strongest edges are first. If not, they are put first.
    """
    is_information, is_distance = named_meaning([network.graph.get(WEIGHTS_ARE)])
    # Migration: GraphML of format 1 says at most this of its weights.
    is_information = network.graph.get("is_information", is_information)
    if "weight" in edges and not is_in_order:
        weights = pd.to_numeric(edges["weight"], errors="coerce").to_numpy(float)
        if is_information is None:  # Distances are mostly negative.
            is_distance = bool((weights < 0).any())
        is_distance = settled(is_information, is_distance, weights, dict(edges)).is_distance
        edges = edges.iloc[np.argsort(weights if is_distance else -weights, stable=True)]
    if network.is_directed():
        edges = _with_arrows_of(network, edges)
    regulators = [name for name, marked in network.nodes(data="regulator") if marked] or None
    graph = of_edge_table(edges, names, regulators, (is_information, is_distance))
    description, caption = (str(network.graph.get(name, "")) for name in TEXTS)
    return replace(graph, description=description, caption=caption)


def _with_arrows_of(network: "nx.DiGraph", edges: pd.DataFrame) -> pd.DataFrame:
    """Return a directed network's rows, each from its likelier source and with a ``direction``.

    Where the network gives no such probability, it is 1 for a lone arc, and a half for an arc that
    also runs back. If all arcs run back, that is how an undirected graph is spelled with arcs.
    """
    if DIRECTION in edges and not are_probabilities(edges[DIRECTION].to_numpy()):
        edges = edges.rename(columns={DIRECTION: f"own_{DIRECTION}"})  # Such as "up" and "down".
    pairs = zip(edges["source"], edges["target"], strict=True)
    runs_back = np.array([network.has_edge(target, source) for source, target in pairs], bool)
    direction = np.where(runs_back, 0.5, 1.0)
    if DIRECTION in edges:
        direction = np.where(edges[DIRECTION].isna(), direction, edges[DIRECTION])
    elif len(edges) and runs_back.all():
        return edges
    is_likelier = direction >= 0.5
    return edges.assign(
        source=edges["source"].where(is_likelier, edges["target"]),
        target=edges["target"].where(is_likelier, edges["source"]),
        **{DIRECTION: np.maximum(direction, 1 - direction)},
    )


def of_edge_table(
    edges: pd.DataFrame,
    names: Iterable[Hashable] | None,
    regulators: list[Hashable] | None = None,
    meaning: Meaning | tuple[bool | None, bool | None] = (None, None),
) -> Graph:
    """Return the Graph of a table with ``source``, ``target`` and any further values by edge.

    Loops are dropped. A pair that is listed twice keeps its likelier direction, or its first row.

    Args:
        edges: The table. Its ``edge_rank``, if it has one, gives the edges' order.
        names: All the nodes, in order. The default is those that the table names.
        regulators: The names of the regulators, if there is a list of them.
        meaning: What the weights are, unless the table says so. None is inferred.
    """
    if EDGE_RANK in edges:
        edges = edges.iloc[np.argsort(edges[EDGE_RANK].to_numpy(float), stable=True)]
    if WEIGHTS_ARE in edges:
        meaning = named_meaning(edges[WEIGHTS_ARE])
    names = _names_in_order(edges) if names is None else list(names)
    check_unique(names, "node")
    ends = _node_numbers(edges[ENDS].to_numpy(), names, "has an edge")
    is_kept = _one_row_for_each_pair(edges, ends)
    values = edges[is_kept].drop(columns=[*ENDS, EDGE_RANK, WEIGHTS_ARE], errors="ignore")
    attributes = {name: column.to_numpy() for name, column in values.items()}
    weights = attributes.pop("weight", None)
    if weights is None or (len(weights) and pd.isna(weights).all()):
        weights = np.ones(len(values))
        meaning = (False, None)
    regulator_numbers = None
    if regulators is not None:
        is_regulator = np.isin(list(map(str, names)), list(map(str, regulators)))
        regulator_numbers = np.flatnonzero(is_regulator)
    is_information, is_distance = meaning
    graph = Graph(
        edges=ends[is_kept],
        weights=weights,
        names=names,
        attributes=attributes,
        regulators=regulator_numbers,
        is_information=is_information,
        is_distance=is_distance,
    )
    if meaning == (None, None) and is_distance_by_order_alone(graph.weights, attributes):
        warn(
            "The weights rise down the table, so they were taken for distances. To say what they "
            f"are, add a column {WEIGHTS_ARE} that holds information, strength or distance."
        )
    return graph


def _one_row_for_each_pair(edges: pd.DataFrame, ends: np.ndarray) -> np.ndarray:
    """Mark the rows to keep: no loop, and of a pair's rows the first in its likelier direction."""
    pairs = pd.DataFrame(np.sort(ends, axis=1))
    is_kept = ends[:, 0] != ends[:, 1]
    if DIRECTION in edges and edges[DIRECTION].dtype.kind == "f":
        is_repeated = pairs.duplicated(keep=False).to_numpy()
        is_kept &= ~(is_repeated & (edges[DIRECTION].to_numpy() < 0.5))
    is_kept[is_kept] = ~pairs[is_kept].duplicated().to_numpy()
    return is_kept


def _names_in_order(edges: pd.DataFrame) -> list[Hashable]:
    """Return the nodes, each before its targets if that can be, so that rows read as they did."""
    sorter: graphlib.TopologicalSorter[Hashable] = graphlib.TopologicalSorter()
    for source, target in edges[ENDS].itertuples(index=False):
        sorter.add(target, source)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError:
        return list(dict.fromkeys(edges[ENDS].to_numpy().ravel()))


def as_graph(truth: GraphLike, names: list[Hashable]) -> Graph:
    """Return a known graph, in any form that :func:`as_arcs` takes, as a Graph of these nodes."""
    if isinstance(truth, Graph) and truth.names == names:
        return truth
    return Graph.from_edges(as_arcs(truth, names), names)


def as_arcs(truth: GraphLike, names: list[Hashable]) -> np.ndarray:
    """Return a known graph as (k, 2) numbers of these nodes, the cause first.

    It may be a Graph, a networkx graph, an adjacency matrix, an edge frame, or pairs of numbers or
    names. An edge of a graph that has no sure arrow on it runs both ways.
    """
    if _is_networkx(truth):
        network: "nx.Graph" = truth
        truth = pd.DataFrame(list(network.to_directed(as_view=True).edges()), columns=ENDS)
    if _is_edge_table(truth):
        return _node_numbers(truth[ENDS].to_numpy(), names, _IS_TRUE)
    if isinstance(truth, Graph):
        ends = sources_first(truth)
        arcs = np.vstack([ends, ends[~are_sure(truth), ::-1]])
        return _renumbered(arcs, truth.names, names)
    if not _is_list_of_pairs(truth, len(names)):
        return _renumbered(*validation.entries_of(truth, None), names)
    pairs = np.asarray(truth)
    if pairs.dtype.kind not in "iuf":
        return _node_numbers(pairs, names, _IS_TRUE)
    validation.node_pairs(pairs, len(names))
    return pairs.reshape(-1, 2).astype(np.int64)


def _is_list_of_pairs(given: Any, n_nodes: int) -> bool:
    """Tell a list of edges from an adjacency matrix. For two nodes, (2, 2) is the matrix."""
    if sparse.issparse(given) or isinstance(given, pd.DataFrame):
        return False
    shape = np.shape(given)
    return (shape[1:] == (2,) or shape == (0,)) and shape != (n_nodes, n_nodes)


def _renumbered(arcs: np.ndarray, own_names: list[Hashable], names: list[Hashable]) -> np.ndarray:
    """Return arcs among ``own_names`` in the numbers of ``names``.

    Nodes are matched by name, or by position if one side has only the default names.
    """
    if len(own_names) != len(names):
        raise ValueError(f"One graph has {len(names)} nodes and the other {len(own_names)}.")
    one_is_unnamed = default_names(len(names)) in (own_names, names)
    if own_names == names or (one_is_unnamed and set(own_names) != set(names)):
        return arcs
    return _node_numbers(np.array(list(map(str, own_names)))[arcs], names, _IS_TRUE)


def _node_numbers(pairs: np.ndarray, names: list[Hashable], fact: str) -> np.ndarray:
    """Return pairs of names as (k, 2) node numbers. ``fact`` is said of an unknown name."""
    # A table's reader strips each cell, so a node is also found without its outer white space.
    number_of = {str(name).strip(): k for k, name in enumerate(names)}
    number_of |= {str(name): k for k, name in enumerate(names)}
    try:
        numbers = [number_of[str(name)] for name in pairs.ravel()]
    except KeyError as error:
        raise ValueError(
            f"{error.args[0]!r} {fact} but is not a variable. Add it to the names, or remove its "
            "edges."
        ) from None
    return np.array(numbers, np.int64).reshape(-1, 2)
