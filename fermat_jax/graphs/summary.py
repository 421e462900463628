"""What a notebook shows for a graph."""

from html import escape

import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

SHOWN = 8


def sizes(adjacency: sparse.csr_array) -> str:
    isolated = int((adjacency.sum(1) == 0).sum())
    components = connected_components(adjacency)[0] - isolated
    return (
        f"{adjacency.shape[0]:,} nodes, {adjacency.nnz // 2:,} edges, {components:,} connected "
        f"component{'' if components == 1 else 's'}, {isolated:,} isolated"
    )


def html(title: str, adjacency: sparse.csr_array, names: list, strongest: pd.DataFrame) -> str:
    head = f"<p><b>{escape(title)}</b>: {sizes(adjacency)}</p>"
    if strongest.empty:
        return head
    nodes = pd.DataFrame({"node": names, "degree": adjacency.sum(1)})
    tables = {
        "Strongest edges": strongest,
        "Hubs": nodes[nodes.degree > 0].nlargest(SHOWN, "degree"),
    }
    cells = "".join(
        f"<div><b>{caption}</b>{frame.to_html(index=False, float_format='{:.3g}'.format)}</div>"
        for caption, frame in tables.items()
    )
    # The classes keep MathJax from typesetting a name such as $x$.
    style = "display:flex;flex-wrap:wrap;gap:2em"
    return f'{head}<div class="tex2jax_ignore mathjax_ignore" style="{style}">{cells}</div>'
