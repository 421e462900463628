"""The formats of graph files: choosing one, and writing a graph in it."""

from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from .._runtime.aliases import PathLike
from .._runtime.checks import check_choice, warn
from ..graphs.export import ARACNE_NAMES
from ..graphs.graph import Graph, meaning_of, regulator_table, with_direction
from ..graphs.meaning import EDGE_RANK, WEIGHTS_ARE
from .graphml import write_graphml
from .writing import atomic_write, write_frame

FORMATS = ("csv", "tsv", "graphml", "html", "aracne", "regulon")
_FORMAT_BY_SUFFIX = {
    **{f".{format}": format for format in FORMATS},
    "": "csv",
    ".txt": "tsv",
    ".tab": "tsv",
    ".htm": "html",
}


def choose_format(path: PathLike, format: str | None) -> str:
    """Return the format that was asked for, or else the one that the file's suffix stands for."""
    if format is None:
        suffix = Path(path).suffix.lower()
        if suffix not in _FORMAT_BY_SUFFIX:
            raise ValueError(
                f"Cannot tell a format from {suffix!r}. End the name in .csv, .tsv, .graphml or "
                f".html, or give a format: {', '.join(FORMATS)}."
            )
        format = _FORMAT_BY_SUFFIX[suffix]
    check_choice("format", format, FORMATS)
    return format


def is_page(path: PathLike) -> bool:
    """Tell whether the file's suffix is that of a web page."""
    return _FORMAT_BY_SUFFIX.get(Path(path).suffix.lower()) == "html"


def separator_of(path: PathLike, format: str) -> str:
    """Return a table's separator. A regulon's follows its suffix, by which pyviper tells it."""
    is_regulon_csv = format == "regulon" and Path(path).suffix.lower() == ".csv"
    return "," if format == "csv" or is_regulon_csv else "\t"


def save_graph(graph: Graph, path: PathLike, format: str | None) -> None:
    """Write a graph to a file, as :meth:`Graph.save` describes."""
    format = choose_format(path, format)
    with atomic_write(path) as stream:
        write_graph(graph, stream, format, path)


def write_graph(graph: Graph, stream: IO[bytes], format: str, path: PathLike) -> None:
    """Write a graph to a stream in one of ``FORMATS``. Of ``path`` only the suffix is used."""
    if format == "html":
        stream.write(graph.explore().html.encode())
    elif format == "graphml":
        write_graphml(graph, stream)
    else:
        write_frame(_edge_table(graph, format), stream, separator_of(path, format))


def as_saved(rows: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    """Return a graph's rows with two more columns: their rank, and what the weights are.

    These stand in every row, and so hold however a spreadsheet sorts or cuts the table.
    """
    added = {EDGE_RANK: np.arange(1, len(rows) + 1), WEIGHTS_ARE: meaning_of(graph).word}
    return rows.assign(**added)


def _edge_table(graph: Graph, format: str) -> pd.DataFrame:
    if format == "aracne":
        return _aracne_table(graph)
    if format == "regulon":
        return graph.to_regulon()
    return as_saved(with_direction(graph).to_frame(), graph)


def _aracne_table(graph: Graph) -> pd.DataFrame:
    """Return the four columns of ARACNe-AP, which are empty where the graph has no such value."""
    table = regulator_table(graph).reindex(columns=list(ARACNE_NAMES), fill_value=np.nan)
    if not graph.is_information:
        warn("This graph's weights are not mutual information, so MI is left empty. CSV has them.")
        table["weight"] = np.nan
    return table.rename(columns=ARACNE_NAMES)
