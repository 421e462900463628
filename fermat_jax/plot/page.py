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
from ..graphs.meaning import SMALLER_IS_STRONGER, SURE, Meaning
from ..io.writing import atomic_write
from ..migrations import public
from .colours import FAINT, Colouring, edge_colours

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


def page_html(
    title: str, graph: Any, edges: np.ndarray, arrows: np.ndarray, nodes: Colouring
) -> str:
    """Of a Graph. Its ``edges`` are source first, and ``arrows`` says which are drawn as one."""
    from .layout import positions  # Its parts of SciPy take long to import.

    values, links = (
        {"weight": graph.weights} | graph.attributes,
        edge_colours(graph.attributes, len(edges)),
    )
    strengths = -graph.weights if graph.is_distance else graph.weights
    places = positions(np.sort(edges, 1), np.ones(graph.n_nodes, bool), strengths)
    data = {
        "names": list(map(str, graph.names)),
        "edges": edges.tolist(),
        "arrows": np.flatnonzero(arrows).tolist(),
        "regulators": [] if graph.regulators is None else graph.regulators.tolist(),
        "positions": places.round(2).tolist(),
        "values": {str(k): _rounded(v) for k, v in values.items() if _is_measure(k, v)},
        "smallerIsStronger": [*SMALLER_IS_STRONGER, *["weight"] * bool(graph.is_distance)],
        "weightsAre": Meaning(graph.is_information, graph.is_distance).word,
        "sure": SURE,
        "nodes": nodes._asdict() | {"kinds": nodes.kinds.tolist()},
        "links": links._asdict() | {"kinds": links.kinds.tolist()},
        "faint": FAINT,
    }
    script = "\n".join(map(_part, ("view.js", "key.js", "page.js")))
    return Template(_part("page.html")).substitute(
        title=escape(title),
        caption=escape(graph.caption),
        description=escape(graph.description),
        style=_part("page.css"),
        # Without a "<", no name can end the element that holds it.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _is_measure(name: str, values: np.ndarray) -> bool:
    """A comparison's many columns would not fit, and its colours already say what these do."""
    return values.dtype.kind in "biuf" and not str(name).startswith("in_graph_")


def _part(name: str) -> str:
    return (files(__package__) / "page_parts" / name).read_text("utf-8")


def _rounded(values: np.ndarray) -> list[float | None]:
    """JSON has no NaN and no infinity."""
    numbers = values.astype(float).tolist()
    return [float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None for value in numbers]
