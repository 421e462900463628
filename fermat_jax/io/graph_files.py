"""Reading back the files that :meth:`Graph.save` writes."""

from collections.abc import Hashable, Iterable
from typing import IO

import pandas as pd

from .._runtime.checks import listed
from ..graphs.convert import ENDS, of_edge_table, of_network
from ..graphs.export import ARACNE_NAMES
from ..graphs.graph import Graph
from ..graphs.meaning import EDGE_RANK, Meaning
from . import streams
from .body import data_rows
from .delimited import Delimited
from .graphml import read_graphml
from .layout import Layout
from .reader import reading
from .writing import from_text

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
        The graph. Edges keep their values and the order they were saved in, and names come
        back as text.

    >>> import io
    >>> read_graph(io.StringIO("source,target,weight\\na,b,0.5\\n"), names="abc")
    Graph(3 nodes, 1 edges)
    """
    with reading(source) as stack:
        stream = streams.open_bytes(source, stack)
        if streams.peek(stream).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
            return _of_graphml(stream, names)
        return _of_table(streams.read_text(stream), names)


def _of_graphml(stream: IO[bytes], names: Iterable[Hashable] | None) -> Graph:
    network, edges = read_graphml(stream)
    is_in_order = bool(network.graph.get("strongest_first"))
    return of_network(network, edges, list(network if names is None else names), is_in_order)


def _of_table(data: bytes, names: Iterable[Hashable] | None) -> Graph:
    edges = _cells(data)
    if (renamed := _DIRECTED.get(edges.columns[0])) is not None:
        edges = edges.rename(columns=renamed)
    if not set(ENDS) <= set(edges.columns) or not edges.columns.is_unique:
        raise ValueError(
            f"expected one column each called source and target; found {listed(edges.columns)}. "
            "For a table of samples, use read_table."
        )
    edges = edges.apply(lambda c: c.map(_name) if c.name in ENDS else _typed(c))
    if renamed is None:
        return of_edge_table(edges, names)
    meaning = Meaning(is_information="MI" in renamed, is_distance=False)
    return of_edge_table(edges, names, list(edges["source"]), meaning)


def _cells(data: bytes) -> pd.DataFrame:
    """Return the table with every cell as text, since ``NA`` and ``007`` may be names."""
    first_line = data[:4096].lstrip().partition(b"\n")[0]
    separator = max(",\t;", key=lambda one: first_line.count(one.encode()))
    text = Delimited(data, separator, has_comments=False)
    rows = text.rows()
    if (header := next(rows, None)) is None:
        raise ValueError("the file does not start with a header. Expected source and target.")
    names = [from_text(cell) for cell in header.cells]
    first = next(rows, None)
    body = data_rows(text, Layout(names, len(names), first)) if first else ()
    return pd.DataFrame([row.cells for row in body], columns=names, dtype=object)


def _name(cell: str) -> str:
    """Return a node's name. A line end in it was quoted, and so is no padding to be stripped."""
    if "\r" not in cell and "\n" not in cell:
        return from_text(cell)
    return cell if from_text(f"{cell}.") == f"{cell}.".strip() else cell[1:]


def _typed(column: pd.Series) -> pd.Series:
    """Return an attribute of the edges as booleans or exact floats if it can be, else as text."""
    if len(column) and column.isin(["True", "False"]).all():
        return column == "True"
    try:
        return column.map(lambda cell: float(cell or "nan")).astype(float)
    except ValueError:
        if column.name in ("weight", EDGE_RANK):
            raise ValueError(f"the column of {column.name}s holds text. Correct it.") from None
        return column
