"""One HTML page that shows a graph and needs nothing else, not even a network."""

import base64
import hashlib
import json
import math
from collections.abc import Hashable
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template

import numpy as np

from .._runtime.aliases import PathLike
from .._runtime.files import atomic_write
from .colours import FAINT, Colouring
from .layout import positions

# Finer digits than these are never shown.
_DIGITS = 5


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
            f'<iframe title="A graph to explore" sandbox="allow-scripts" style="{style}" '
            f'srcdoc="{escape(self.html)}"></iframe>'
        )


def page_html(
    title: str,
    names: list[Hashable],
    edges: np.ndarray,
    arrows: np.ndarray,
    values: dict[str, np.ndarray],
    is_distance: bool,
    nodes: Colouring,
    links: Colouring,
) -> str:
    """By edge, ``arrows`` says whether it is drawn as one, and ``values`` has all its numbers."""
    data = {
        "names": list(map(str, names)),
        "edges": edges.tolist(),
        "arrows": np.flatnonzero(arrows).tolist(),
        "positions": positions(np.sort(edges, 1), np.ones(len(names), bool)).round(2).tolist(),
        "values": {str(k): _rounded(v) for k, v in values.items() if _is_measure(k, v)},
        "smallerIsStronger": ["p_value", "p_adjusted", *["weight"] * is_distance],
        "nodes": nodes._asdict() | {"kinds": nodes.kinds.tolist()},
        "links": links._asdict() | {"kinds": links.kinds.tolist()},
        "faint": FAINT,
    }
    script = "\n".join(map(_part, ("view.js", "page.js")))
    return Template(_part("page.html")).substitute(
        title=escape(title),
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
