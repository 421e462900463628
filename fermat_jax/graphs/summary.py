"""What a notebook shows for a graph."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

if TYPE_CHECKING:
    from .graph import Graph

_SHOWN = 8


def sizes(graph: "Graph") -> str:
    isolated = int((graph.degrees == 0).sum())
    components = connected_components(graph.adjacency())[0] - isolated
    return (
        f"{graph.n_nodes:,} nodes, {graph.n_edges:,} edges, {components:,} connected "
        f"component{'' if components == 1 else 's'}, {isolated:,} isolated"
    )


def html(graph: "Graph", title: str) -> str:
    head = f"<p><b>{escape(title)}</b>: {sizes(graph)}</p>"
    if not graph.n_edges:
        return head
    degrees = graph.degrees
    hubs = [k for k in np.argsort(-degrees, kind="stable")[:_SHOWN] if degrees[k]]
    tables = {
        "Strongest edges": graph.select(slice(_SHOWN)).to_frame(),
        "Hubs": pd.DataFrame({"node": [graph.names[k] for k in hubs], "degree": degrees[hubs]}),
    }
    cells = "".join(
        f"<div><b>{caption}</b>{frame.to_html(index=False, float_format='{:.3g}'.format)}</div>"
        for caption, frame in tables.items()
    )
    # The classes keep MathJax from typesetting a name such as $x$.
    style = "display:flex;flex-wrap:wrap;gap:2em"
    return f'{head}<div class="tex2jax_ignore mathjax_ignore" style="{style}">{cells}</div>'
