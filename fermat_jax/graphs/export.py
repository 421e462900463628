"""Graph files: CSV, TSV, GraphML and ARACNe-AP's table."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice, optional_import, warn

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


def graphml(network: Any) -> bytes:
    """Java's readers, such as Cytoscape's and Gephi's, reject Python's ``nan`` and ``inf``."""
    import networkx

    for name in map(str, network):
        if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", name):
            raise ValueError(f"XML cannot hold the control character in {name!r}. Rename it.")
    text = io.BytesIO()
    for *_, values in network.edges(data=True):
        for name in [name for name, value in values.items() if pd.isna(value)]:
            del values[name]
    networkx.write_graphml_xml(network, text, named_key_ids=True)
    return re.sub(rb">(-?)inf</data>", rb">\1Infinity</data>", text.getvalue())


def aracne_table(
    edges: pd.DataFrame, mutual: np.ndarray, is_information: bool | None
) -> pd.DataFrame:
    """The ``mutual`` edges, whose ends are both regulators, get a row for each direction."""
    columns = {"source": "Regulator", "target": "Target", "weight": "MI", "p_value": "pvalue"}
    forward = edges.reindex(columns=list(columns), fill_value=np.nan)
    if not (_looks_like_information(edges) if is_information is None else is_information):
        warn("This graph's weights are not mutual information, so MI is left empty. CSV has them.")
        forward["weight"] = np.nan
    backward = forward[mutual].rename(columns={"source": "target", "target": "source"})
    return pd.concat([forward, backward]).sort_index(kind="stable").rename(columns=columns)


def _looks_like_information(edges: pd.DataFrame) -> bool:
    """The strongest edge comes first, so information falls along the list and distances rise."""
    first, last = np.array_split(edges["weight"].to_numpy(), 2)
    rising = len(last) > 0 and first.mean() < last.mean()
    return not (rising or (edges["weight"] < 0).any() or "partial_correlation" in edges)
