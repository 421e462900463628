"""Graph files: CSV, TSV, GraphML and ARACNe-AP's table."""

import re
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from .._checks import check_choice, optional_import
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
        import networkx

        for name in map(str, graph.names):
            if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", name):
                raise ValueError(f"XML cannot hold the control character in {name!r}. Rename it.")
        networkx.write_graphml_xml(graph.to_networkx(), stream, named_key_ids=True)
        return
    frame = graph.to_frame()
    if format == "aracne":
        columns = {"source": "Regulator", "target": "Target", "weight": "MI", "p_value": "pvalue"}
        frame = frame.reindex(columns=list(columns), fill_value=np.nan).rename(columns=columns)
    write_frame(frame, stream, "," if format == "csv" else "\t")
