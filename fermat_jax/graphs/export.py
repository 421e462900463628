"""Graph files: CSV, TSV, GraphML and ARACNe-AP's table."""

import io
import re
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_choice, optional_import, warn
from .._files import atomic_write, write_frame

if TYPE_CHECKING:
    from .graph import Graph

FORMATS = ("csv", "tsv", "graphml", "aracne")
_SUFFIXES = {"": "csv", ".txt": "tsv", ".tab": "tsv"} | {f".{name}": name for name in FORMATS}


def choose_format(path: Any, format: str | None) -> str:
    if format is None:
        suffix = Path(path).suffix.lower()
        if suffix not in _SUFFIXES:
            raise ValueError(
                f"Cannot tell a format from {suffix!r}. End the name in .csv, .tsv or .graphml, "
                f"or give a format: {', '.join(FORMATS)}."
            )
        format = _SUFFIXES[suffix]
    check_choice("format", format, FORMATS)
    if format == "graphml":
        optional_import("networkx", "Writing GraphML", "files")
    return format


def save(graph: "Graph", path: Any, format: str | None) -> None:
    format = choose_format(path, format)
    with atomic_write(path) as stream:
        write(graph, stream, format)


def write(graph: "Graph", stream: IO[bytes], format: str) -> None:
    if format == "graphml":
        stream.write(_graphml(graph))
    else:
        frame = _aracne_table(graph) if format == "aracne" else graph.to_frame()
        write_frame(frame, stream, "," if format == "csv" else "\t")


def _graphml(graph: "Graph") -> bytes:
    """Java's readers, such as Cytoscape's and Gephi's, reject Python's ``nan`` and ``inf``."""
    import networkx

    for name in map(str, graph.names):
        if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", name):
            raise ValueError(f"XML cannot hold the control character in {name!r}. Rename it.")
    network, text = graph.to_networkx(), io.BytesIO()
    for *_, values in network.edges(data=True):
        for name in [name for name, value in values.items() if pd.isna(value)]:
            del values[name]
    networkx.write_graphml_xml(network, text, named_key_ids=True)
    return re.sub(rb">(-?)inf</data>", rb">\1Infinity</data>", text.getvalue())


def _aracne_table(graph: "Graph") -> pd.DataFrame:
    """One row for each end of an edge that is a regulator. Without a list, every node is one."""
    columns = {"source": "Regulator", "target": "Target", "weight": "MI", "p_value": "pvalue"}
    forward = graph.to_frame().reindex(columns=list(columns), fill_value=np.nan)
    if not _has_information(graph):
        warn("This graph's weights are not mutual information, so MI is left empty. CSV has them.")
        forward["weight"] = np.nan
    regulators = np.arange(graph.n_nodes) if graph.regulators is None else graph.regulators
    mutual = np.isin(graph.edges, regulators).all(1)
    backward = forward[mutual].rename(columns={"source": "target", "target": "source"})
    return pd.concat([forward, backward]).sort_index(kind="stable").rename(columns=columns)


def _has_information(graph: "Graph") -> bool:
    if graph.is_information is not None:
        return graph.is_information
    # The strongest edge comes first, so information falls along the list and distances rise.
    first, last = np.array_split(graph.weights, 2)
    rising = len(last) > 0 and first.mean() < last.mean()
    return not (rising or (graph.weights < 0).any() or "partial_correlation" in graph.attributes)
