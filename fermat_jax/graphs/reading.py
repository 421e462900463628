"""Reading back the files that :meth:`Graph.save` writes."""

import csv
import graphlib
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain
from typing import IO

import numpy as np
import pandas as pd

from .._runtime.checks import listed
from .._runtime.files import from_text
from ..formats import streams
from ..formats.reader import reading
from ..tables.convert import check_unique
from .export import ARACNE_NAMES
from .graph import Graph
from .graphml import read_graphml

_ENDS = ["source", "target"]
# Tables with a row for each regulating end, by their first column, and our names for their columns.
_DIRECTED = {
    "Regulator": {theirs: ours for ours, theirs in ARACNE_NAMES.items()},
    "regulator": {"regulator": "source", "mor": "spearman", "likelihood": "weight"},
}


def read_graph(source: streams.Source, *, names: Iterable[Hashable] | None = None) -> Graph:
    """Read an edge table or GraphML, as :meth:`Graph.save` and the command line write them.

    Args:
        source: A path, an open file, or ``"-"`` for standard input. It may be compressed.
        names: All the nodes, in order. A table of edges does not hold the isolated ones.

    Returns:
        The graph. Edges keep their order and their values, and names come back as text.

    >>> import io
    >>> read_graph(io.StringIO("source,target,weight\\na,b,0.5\\n"), names="abc")
    Graph(3 nodes, 1 edges)
    """
    with reading(source) as stack:
        stream = streams.open_bytes(source, stack)
        if streams.peek(stream, 64).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
            return _of_graphml(stream, names)
        return _of_table(streams.text_lines(stream, None, stack), names)


def _of_graphml(stream: IO[bytes], names: Iterable[Hashable] | None) -> Graph:
    network, edges = read_graphml(stream)
    if "weight" in edges and not network.graph.get("strongest_first"):
        # Distances are mostly negative, and any other weight is larger for a stronger edge.
        edges = edges.sort_values("weight", ascending=(edges["weight"] < 0).any(), kind="stable")
    regulators = [name for name, marked in network.nodes(data="regulator") if marked] or None
    names = network if names is None else names
    return _graph(edges, list(names), regulators, network.graph.get("is_information"))


def _of_table(lines: Iterator[str], names: Iterable[Hashable] | None) -> Graph:
    edges, regulators = _cells(lines), None
    if (renamed := _DIRECTED.get(edges.columns[0])) is not None:
        edges = edges.rename(columns=renamed)
    if not set(_ENDS) <= set(edges.columns) or not edges.columns.is_unique:
        raise ValueError(
            f"expected one column each called source and target; found {listed(edges.columns)}. "
            "For a table of samples, use read_table."
        )
    edges = edges.apply(lambda c: c.map(from_text) if c.name in _ENDS else _typed(c))
    if renamed is not None:
        regulators = list(edges["source"])
    return _graph(edges, _in_order(edges) if names is None else list(names), regulators, None)


def _cells(lines: Iterator[str]) -> pd.DataFrame:
    """All as text, since ``NA`` and ``007`` may be names."""
    if not (first := next(lines, "")).strip():
        raise ValueError("the file does not start with a header. Expected source and target.")
    reader = csv.reader(chain([first], lines), delimiter=max(",\t;", key=first.count), strict=True)
    rows: list[list[str]] = []
    try:
        for cells in filter(None, reader):
            if rows and len(cells) != len(rows[0]):
                raise csv.Error(f"it has {len(cells)} fields, and the header {len(rows[0])}")
            rows.append(cells)
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}. Correct or remove it.") from None
    return pd.DataFrame(rows[1:], columns=list(map(from_text, rows[0])), dtype=object)


def _typed(column: pd.Series) -> pd.Series:
    if len(column) and column.isin(["True", "False"]).all():
        return column == "True"
    try:
        return column.map(lambda cell: float(cell or "nan")).astype(float)
    except ValueError:
        if column.name == "weight":
            raise ValueError("the column of weights holds text. Correct it.") from None
        return column


def _in_order(edges: pd.DataFrame) -> list[Hashable]:
    """Each source before its targets where that can be, so that every row reads as it did."""
    sorter: graphlib.TopologicalSorter[Hashable] = graphlib.TopologicalSorter()
    for source, target in edges[_ENDS].itertuples(index=False):
        sorter.add(target, source)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError:
        return list(dict.fromkeys(edges[_ENDS].to_numpy().ravel()))


def _graph(
    edges: pd.DataFrame,
    names: list[Hashable],
    regulators: list[str] | None,
    is_information: bool | None,
) -> Graph:
    """Loops go, and a pair that is listed twice keeps its first row."""
    check_unique(names)
    index, named = pd.Index(list(map(str, names))), edges[_ENDS].to_numpy().ravel()
    numbers = index.get_indexer(named)
    if (numbers < 0).any():
        raise ValueError(f"{named[numbers.argmin()]!r} has an edge but is not among names. Add it.")
    ends = np.sort(numbers.reshape(-1, 2), axis=1).astype(np.int64)
    values = {name: column.to_numpy() for name, column in edges.drop(columns=_ENDS).items()}
    if "weight" not in values or (len(ends) and pd.isna(values["weight"]).all()):
        values["weight"], is_information = np.ones(len(ends)), False
    weights = values.pop("weight").astype(float)
    leaders = None if regulators is None else np.flatnonzero(index.isin(regulators))
    graph = Graph(ends, weights, names, values, leaders, is_information)
    return graph.select((ends[:, 0] < ends[:, 1]) & ~pd.DataFrame(ends).duplicated().to_numpy())
