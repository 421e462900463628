"""GraphML, written and read by networkx."""

from __future__ import annotations

import io
import re
from collections.abc import Hashable
from typing import IO, TYPE_CHECKING
from xml.etree import ElementTree

import pandas as pd

if TYPE_CHECKING:
    import networkx as nx

# Format 1 has no number. Format 2 adds ``weights_are``, and a ``label`` for each node.
# A graph with arrows is a directed one, whose edges have a ``direction``. A fit's graph has its
# ``description``.
_FORMAT = 2
_TOKEN = re.compile(r"[\w.:-]+", re.ASCII)


def graphml_of(network: nx.Graph, edges: pd.DataFrame) -> bytes:
    """The edges keep the order of the frame, which networkx would lose."""
    from networkx import relabel_nodes
    from networkx.readwrite.graphml import GraphMLWriter

    for name in map(str, network):
        if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", name):
            raise ValueError(f"XML cannot hold the control character in {name!r}. Rename it.")
    # Java's readers, such as Cytoscape's and Gephi's, reject Python's nan and inf.
    for *_, values in network.edges(data=True):
        for name in [name for name, value in values.items() if pd.isna(value)]:
            del values[name]
    network.graph.update(strongest_first=True, format_version=_FORMAT)
    ids = _ids(list(network))
    for name, values in network.nodes(data=True):
        values["name"] = values["label"] = str(name)  # Cytoscape shows one, and Gephi the other.
    writer, text = GraphMLWriter(relabel_nodes(network, ids)), io.BytesIO()
    ends = zip(map(ids.get, edges["source"]), map(ids.get, edges["target"]), strict=True)
    key = tuple if network.is_directed() else frozenset
    place: dict[Hashable, int] = {key(pair): k for k, pair in enumerate(ends)}
    graph = writer.xml.find("graph")
    # Cytoscape gives data that follows a node to that node, so the graph's own comes first.
    graph[:] = sorted(graph, key=lambda item: (item.tag != "data", place.get(key(_ends(item)), -1)))
    _mend_data(writer.xml)
    writer.dump(text)
    return text.getvalue()


def _mend_data(root: ElementTree.Element) -> None:
    """Keys get valid ids, and values the spellings of their XML types, which are not Python's."""
    keys, taken = {key.attrib["id"]: key for key in root.iterfind("key")}, set()
    for old, key in keys.items():
        # Some readers name a column by its key's id. networkx's own ids are d0, d1 and so on.
        name = key.attrib["attr.name"]
        is_usable = _TOKEN.fullmatch(name) and name not in taken and name not in keys
        key.set("id", name if is_usable else old)
        taken.add(name)
    for data in root.iter("data"):
        key, text = keys[data.attrib["key"]], data.text or ""
        data.set("key", key.attrib["id"])
        if key.get("attr.type") in ("float", "double"):
            data.text = text.replace("inf", "Infinity")
        elif key.get("attr.type") == "boolean":
            data.text = text.lower()


def _ids(names: list[Hashable]) -> dict[Hashable, str]:
    """The schema allows only XML's name tokens. A name that is one stays its node's id."""
    prefix = "n"
    while any(re.fullmatch(rf"{prefix}\d+", str(name)) for name in names):
        prefix += "_"
    return {
        name: str(name) if _TOKEN.fullmatch(str(name)) else f"{prefix}{k}"
        for k, name in enumerate(names)
    }


def _ends(item: ElementTree.Element) -> tuple[str | None, str | None]:
    return item.get("source"), item.get("target")


def read_graphml(stream: IO[bytes]) -> tuple[nx.Graph, pd.DataFrame]:
    """The networkx graph, and its edges in the order of the file."""
    import networkx

    text = stream.read()
    try:
        network = networkx.read_graphml(io.BytesIO(text))
        network = (networkx.DiGraph if network.is_directed() else networkx.Graph)(network)
        ends = map(_ends, ElementTree.fromstring(text).iterfind(".//{*}edge"))
        names = {node: _name_of(node, values) for node, values in network.nodes(data=True)}
        if len(set(names.values())) < len(names):  # Another program's names need not differ.
            names = {node: node for node in network}
        rows = [{"source": names[a], "target": names[b]} | network.edges[a, b] for a, b in ends]
    except (ElementTree.ParseError, networkx.NetworkXError, LookupError, ValueError) as error:
        raise ValueError(f"this is no readable GraphML ({error}). Is it cut short?") from None
    if isinstance(found := network.graph.get("format_version"), int) and found > _FORMAT:
        raise ValueError(f"it is in format {found}, of a later version. Upgrade fermat-jax.")
    return networkx.relabel_nodes(network, names), pd.DataFrame(
        rows, columns=None if rows else ["source", "target"]
    )


def _name_of(node: str, values: dict[str, object]) -> str:
    name = str(values.get("name") or values.get("label") or node)
    # Format 1 wrote the name inf as it did the number.
    return node if (node, name) in (("inf", "Infinity"), ("-inf", "-Infinity")) else name
