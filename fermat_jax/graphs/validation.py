"""The checks of what a Graph is made from."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy import sparse

from .._runtime.aliases import Index
from .._runtime.checks import listed
from .._runtime.columns import Matrix, default_names
from ..tables.selection import is_reordering


def node_pairs(edges: npt.ArrayLike, n_nodes: int) -> np.ndarray:
    """Return the edges as (k, 2) node numbers, the smaller first."""
    pairs = np.asarray(edges)
    if not pairs.size or (pairs.ndim == 1 and len(pairs) % 2 == 0):
        pairs = pairs.reshape(-1, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(
            f"Edges must be pairs of node numbers, of shape (k, 2); got shape {pairs.shape}. "
            "Weights go apart from them: Graph(edges, weights, names)."
        )
    pairs = _checked_nodes(pairs, n_nodes, "Edges")
    return pairs if (pairs[:, 0] <= pairs[:, 1]).all() else np.sort(pairs, axis=1)


def _checked_nodes(values: np.ndarray, n_nodes: int, what: str) -> np.ndarray:
    """Return the values as integers, if each is the number of a node."""
    expected = f"{what} must be node numbers from 0 to {n_nodes - 1}"
    try:
        numbers = values if values.dtype.kind in "iu" else values.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{expected}, and not names. Use names.index(name) for each.") from None
    are_whole = values.dtype.kind in "iu" or not (numbers % 1).any()
    if numbers.size and not (are_whole and numbers.min() >= 0 and numbers.max() < n_nodes):
        raise ValueError(f"{expected}; got {numbers[~np.isin(numbers, range(n_nodes))][0]}.")
    return numbers.astype(np.int64, copy=False)


def require_simple(edges: np.ndarray, names: Sequence[Hashable]) -> None:
    """Refuse a loop or a repeated pair, among edges that have their smaller end first."""
    keys = np.sort(edges[:, 0] * len(names) + edges[:, 1])
    if (is_loop := edges[:, 0] == edges[:, 1]).any():
        pair = edges[is_loop.argmax()]
        fault = "joins a node to itself"
    elif (is_repeat := keys[1:] == keys[:-1]).any():
        pair = divmod(keys[is_repeat.argmax()], len(names))
        fault = "is listed twice"
    else:
        return
    raise ValueError(
        f"The edge {listed(names[k] for k in pair)} {fault}. Remove it, or use Graph.from_edges, "
        "which drops loops and repeats."
    )


def weights_of(weights: npt.ArrayLike, n_edges: int) -> np.ndarray:
    """Return the weights as one float for each edge."""
    values = _one_for_each(weights, n_edges, "weights")
    try:
        return values if values.dtype.kind == "f" else values.astype(float)
    except (TypeError, ValueError):
        raise ValueError("The weights must be numbers. Put text among the attributes.") from None


def attributes_of(attributes: Mapping[str, Any], n_edges: int) -> dict[str, np.ndarray]:
    """Return the attributes as arrays with one value for each edge."""
    if taken := [name for name in ("source", "target", "weight") if name in attributes]:
        raise ValueError(f"An attribute cannot be called {listed(taken)}. Rename it.")
    return {name: _one_for_each(values, n_edges, repr(name)) for name, values in attributes.items()}


def _one_for_each(values: npt.ArrayLike, n_edges: int, what: str) -> np.ndarray:
    if (values := np.asarray(values)).shape != (n_edges,):
        raise ValueError(
            f"Expected {what} to have one value for each of the {n_edges:,} edges; got shape "
            f"{values.shape}."
        )
    return values


def regulators_of(regulators: npt.ArrayLike | None, n_nodes: int) -> np.ndarray | None:
    """Return the regulators as node numbers, or None if there is no list of them."""
    if regulators is None:
        return None
    return _checked_nodes(np.ravel(regulators), n_nodes, "Regulators")


def entries_of(
    adjacency: Matrix, names: Sequence[Hashable] | None
) -> tuple[np.ndarray, list[Hashable]]:
    """Return the (row, column) of each non-zero entry off the diagonal, and the nodes' names."""
    if isinstance(adjacency, pd.DataFrame):
        if is_reordering(adjacency.index, adjacency.columns):
            adjacency = adjacency.loc[adjacency.columns]
        names = list(adjacency.columns) if names is None else names
    adjacency = adjacency if sparse.issparse(adjacency) else np.asarray(adjacency)
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
        raise ValueError(f"An adjacency matrix must be square; got shape {adjacency.shape}.")
    names = default_names(adjacency.shape[0]) if names is None else list(names)
    if len(names) != adjacency.shape[0]:
        raise ValueError(f"Expected {adjacency.shape[0]} names; got {len(names)}.")
    places = np.column_stack(adjacency.nonzero())
    places = places[places[:, 0] != places[:, 1]]
    matrix = sparse.csr_array(adjacency) if sparse.issparse(adjacency) else adjacency
    values = np.ravel(matrix[places[:, 0], places[:, 1]]) if len(places) else np.empty(0)
    is_nan = values != values  # Unlike np.isnan, this takes any dtype.
    if values.dtype.kind in "US" or is_nan.any():
        first = np.argmax(is_nan)
        raise ValueError(
            f"The adjacency matrix holds {values[first]} for "
            f"{listed(names[k] for k in places[first])}. Use 0 for no edge, as np.nan_to_num does."
        )
    return places, names


def edge_choice(which: Index | list[int]) -> Index:
    """Return the argument of :meth:`Graph.select` as an index into the edges."""
    if isinstance(which, slice):
        return which
    chosen = np.atleast_1d(which)
    if not chosen.size:
        return chosen.astype(int)
    if chosen.ndim != 1 or chosen.dtype.kind not in "biu":
        raise ValueError(
            f"select takes a slice, a mask or positions of edges; got {listed(chosen.ravel(), 3)}. "
            "For the edges of named nodes, pass this mask: "
            'graph.to_frame()[["source", "target"]].isin(names).any(axis=1).'
        )
    return chosen
