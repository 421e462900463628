"""GraphML files, which networkx writes and reads.

Cytoscape and Gephi read numbers as Java does, which knows neither Python's ``nan`` nor its ``inf``.
So a missing value is left out, and infinity is written as the largest finite number.
Java takes networkx's ``True`` and ``False`` as they are.
"""

from __future__ import annotations

import io
import re
import sys
from collections.abc import Hashable
from typing import IO, TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ..graphs.convert import ENDS
from ..graphs.graph import Graph, arc_table, network_without_edges
from ..graphs.meaning import EDGE_RANK

if TYPE_CHECKING:
    import networkx as nx

#: The file's ``format_version``. Format 1 has no number. Format 2 adds ``weights_are``, and a
#: ``label`` for each node. In format 3 the edges' order is their ``edge_rank``, not the file's.
FORMAT_VERSION = 3
_LARGEST = sys.float_info.max
# The schema allows only XML's name tokens as the ids of nodes and keys.
_TOKEN = re.compile(r"[\w.:-]+", re.ASCII)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_graphml(graph: Graph, stream: IO[bytes]) -> None:
    """Write :meth:`Graph.to_networkx`, with all else that is needed to restore the graph."""
    import networkx

    ids = _node_ids(graph.names)
    network = network_without_edges(graph, list(ids.values()))
    network.graph["format_version"] = FORMAT_VERSION
    for name, node in ids.items():
        # Cytoscape shows the name, and Gephi the label.
        network.nodes[node].update(name=str(name), label=str(name))
    if graph.regulators is not None:
        for k in graph.regulators:
            network.nodes[ids[graph.names[k]]]["regulator"] = True

    arcs = arc_table(graph)
    arcs[EDGE_RANK] = np.arange(1, len(arcs) + 1)
    for row in arcs.to_dict("records"):
        source, target = ids[row.pop("source")], ids[row.pop("target")]
        values = {name: _finite(value) for name, value in row.items() if not pd.isna(value)}
        network.add_edges_from([(source, target, values)])

    # Some readers name a column by its key's id, so keys have their names as ids if they can.
    keys = [*network.graph, "name", "label", "regulator", *map(str, arcs.columns)]
    are_valid_ids = len(set(keys)) == len(keys) and all(map(_TOKEN.fullmatch, keys))
    # With lxml, networkx puts the graph's own values first. After an edge or a node, Cytoscape
    # would take them for that one's.
    networkx.write_graphml(network, stream, infer_numeric_types=True, named_key_ids=are_valid_ids)


def _finite(value: object) -> object:
    """Return the value, or for ±∞ the largest finite number of that sign."""
    return min(max(value, -_LARGEST), _LARGEST) if isinstance(value, float) else value


def _node_ids(names: list[Hashable]) -> dict[Hashable, str]:
    """Return each node's id: its name if the schema allows that, and else n0, n1 and so on."""
    texts = list(map(str, names))
    for text in texts:
        if _CONTROL_CHARACTER.search(text):
            raise ValueError(f"XML cannot hold the control character in {text!r}. Rename it.")
    prefix = "n"
    while any(re.fullmatch(rf"{prefix}\d+", text) for text in texts):
        prefix += "_"
    ids = [text if _TOKEN.fullmatch(text) else f"{prefix}{k}" for k, text in enumerate(texts)]
    return dict(zip(names, ids, strict=True))


def read_graphml(stream: IO[bytes]) -> tuple[nx.Graph, pd.DataFrame]:
    """Return a file's networkx graph, and a table of its edges in the order of the file.

    In both, a node goes by its name if all names differ, and otherwise by its id.
    """
    import networkx

    text = stream.read()
    try:
        network = networkx.read_graphml(io.BytesIO(text))
        simple_kind = networkx.DiGraph if network.is_directed() else networkx.Graph
        network = simple_kind(network)
        names = {node: _name_of(node, values) for node, values in network.nodes(data=True)}
        if len(set(names.values())) < len(names):
            names = {node: node for node in network}
        rows = []
        # networkx groups edges by node, and before format 3 only the file had their order.
        for edge in ElementTree.fromstring(text).iterfind(".//{*}edge"):
            source, target = edge.attrib["source"], edge.attrib["target"]
            ends = {"source": names[source], "target": names[target]}
            rows.append(network.edges[source, target] | ends)
    except (ElementTree.ParseError, networkx.NetworkXError, LookupError, ValueError) as error:
        raise ValueError(f"this is no readable GraphML ({error}). Is it cut short?") from None
    version = network.graph.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(f"it is in format {version}, of a later version. Upgrade fermat-jax.")
    edges = pd.DataFrame(rows) if rows else pd.DataFrame(columns=ENDS)
    for name in edges.select_dtypes(float):
        edges[name] = edges[name].replace({_LARGEST: np.inf, -_LARGEST: -np.inf})
    return networkx.relabel_nodes(network, names), edges


def _name_of(node: str, values: dict[str, Any]) -> str:
    """Return a node's name, or else its label, or else its id."""
    name = str(values.get("name") or values.get("label") or node)
    # Migration: format 1 spelled the name "inf" as it did the number.
    if (node, name) in (("inf", "Infinity"), ("-inf", "-Infinity")):
        return node
    return name
