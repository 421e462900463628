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
    network.graph["strongest_first"] = True
    ids = _ids(list(network))
    for name, values in network.nodes(data=True):
        values["name"] = str(name)
    writer, text = GraphMLWriter(relabel_nodes(network, ids), named_key_ids=True), io.BytesIO()
    ends = zip(map(ids.get, edges["source"]), map(ids.get, edges["target"]), strict=True)
    place: dict[frozenset[str | None], int] = {frozenset(pair): k for k, pair in enumerate(ends)}
    graph = writer.xml.find("graph")
    # Cytoscape gives data that follows a node to that node, so the graph's own comes first.
    graph[:] = sorted(
        graph, key=lambda item: (item.tag != "data", place.get(frozenset(_ends(item)), -1))
    )
    writer.dump(text)
    return re.sub(rb">(-?)inf</data>", rb">\1Infinity</data>", text.getvalue())


def _ids(names: list[Hashable]) -> dict[Hashable, str]:
    """The schema allows only XML's name tokens. A name that is one stays its node's id."""
    prefix = "n"
    while any(re.fullmatch(rf"{prefix}\d+", str(name)) for name in names):
        prefix += "_"
    return {
        name: str(name) if re.fullmatch(r"[\w.:-]+", str(name), re.ASCII) else f"{prefix}{k}"
        for k, name in enumerate(names)
    }


def _ends(item: ElementTree.Element) -> tuple[str | None, str | None]:
    return item.get("source"), item.get("target")


def read_graphml(stream: IO[bytes]) -> tuple[nx.Graph, pd.DataFrame]:
    """The networkx graph, and its edges in the order of the file."""
    import networkx

    text = stream.read()
    try:
        network = networkx.Graph(networkx.read_graphml(io.BytesIO(text)))
        ends = map(_ends, ElementTree.fromstring(text).iterfind(".//{*}edge"))
        names = {node: str(name or node) for node, name in network.nodes(data="name")}
        if len(set(names.values())) < len(names):  # Another program's names need not differ.
            names = {node: node for node in network}
        rows = [{"source": names[a], "target": names[b]} | network.edges[a, b] for a, b in ends]
    except (ElementTree.ParseError, networkx.NetworkXError, LookupError, ValueError) as error:
        raise ValueError(f"this is no readable GraphML ({error}). Is it cut short?") from None
    return networkx.relabel_nodes(network, names), pd.DataFrame(
        rows, columns=None if rows else ["source", "target"]
    )
