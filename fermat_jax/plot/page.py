"""One HTML page that shows a graph and needs nothing else, not even a network."""

import base64
import hashlib
import json
import math
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from .._runtime.aliases import PathLike
from ..graphs.graph import Graph, are_sure, meaning_of, sources_first, with_direction
from ..graphs.meaning import SMALLER_IS_STRONGER, SURE
from ..io.writing import atomic_write
from ..migrations import public
from .colours import FAINT, Colouring, Groups, edge_colours, node_colours

# Finer digits than these are never shown.
_DIGITS = 5


@public
@dataclass(frozen=True, repr=False)
class Page:
    """A graph to explore in a browser. A notebook shows it inline.

    Args:
        html: The whole page.
        height: In a notebook, in pixels.
    """

    html: str
    height: int = 600

    def save(self, path: PathLike) -> None:
        """Write the page. It works offline.

        Args:
            path: The file to write.
        """
        with atomic_write(path) as stream:
            stream.write(self.html.encode())

    def __repr__(self) -> str:
        return "Page(a graph to explore: save it as .html, or show it in a notebook)"

    def _repr_html_(self) -> str:
        style = f"width:100%;height:{self.height}px;border:1px solid #ccc"
        return (
            f'<iframe title="A graph to explore" sandbox="allow-scripts allow-downloads" '
            f'style="{style}" srcdoc="{escape(self.html)}"></iframe>'
        )


def page_html(graph: Graph, groups: Groups | None, title: str) -> str:
    """Return the page of :meth:`Graph.explore`, with its style, scripts and data inside it."""
    data = _page_data(with_direction(graph), groups)  # So that "Save edges" keeps the arrows.
    script = "\n".join(map(_part, ("view.js", "key.js", "page.js")))
    return Template(_part("page.html")).substitute(
        title=escape(title),
        caption=escape(graph.caption),
        description=escape(graph.description),
        style=_part("page.css"),
        # Without a "<", no name can end the element that holds it.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        # The page's security policy lets only the script with this digest run.
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _page_data(graph: Graph, groups: Groups | None) -> dict[str, Any]:
    """Return all that the page's scripts know of the graph, as values that JSON can hold."""
    from .layout import positions  # Its parts of SciPy take long to import.

    node_colouring = node_colours(graph, groups)
    values = {"weight": graph.weights} | graph.attributes
    smaller_is_stronger = list(SMALLER_IS_STRONGER)
    if graph.is_distance:
        smaller_is_stronger.append("weight")
    return {
        "names": list(map(str, graph.names)),
        "edges": sources_first(graph).tolist(),
        "arrows": np.flatnonzero(are_sure(graph)).tolist(),
        "regulators": [] if graph.regulators is None else graph.regulators.tolist(),
        "positions": positions(graph).round(2).tolist(),
        "values": {
            str(name): _rounded(column)
            for name, column in values.items()
            if _is_measure(name, column)
        },
        "smallerIsStronger": smaller_is_stronger,
        "weightsAre": meaning_of(graph).word,
        "sure": SURE,
        "nodes": _as_plain(node_colouring),
        "links": _as_plain(edge_colours(graph)),
        "faint": FAINT,
    }


def _as_plain(colouring: Colouring) -> dict[str, Any]:
    return colouring._asdict() | {"kinds": colouring.kinds.tolist()}


def _is_measure(name: str, values: np.ndarray) -> bool:
    """Tell whether the page lists these values of the edges.

    A comparison's ``in_graph_`` columns would not fit, and its colours already say what they do.
    """
    return values.dtype.kind in "biuf" and not str(name).startswith("in_graph_")


def _part(name: str) -> str:
    """Return the text of one of the files that the page is made from."""
    return (files(__package__) / "page_parts" / name).read_text("utf-8")


def _rounded(values: np.ndarray) -> list[float | None]:
    """Return the values to a few digits, with None for NaN and infinity, which JSON lacks."""
    numbers = values.astype(float).tolist()
    return [float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None for value in numbers]
