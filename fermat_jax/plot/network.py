"""A picture of a graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from .._runtime.aliases import PathLike
from .._runtime.checks import check_count
from ..graphs import layout
from ..graphs.arrows import SURE
from ..graphs.colours import FAINT, PALETTE, Colouring, Groups, edge_colours, node_colours
from ..graphs.convert import as_graph, own_graph
from ..graphs.graph import Graph, GraphLike, are_sure, sources_first
from ..graphs.meaning import is_comparison
from ..graphs.scores import shared_edges
from .figures import new_axes, plain, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ALL_LABELS = 120
_HUB_LABELS = 60
_MOST_ISOLATED = 60
# In inches, at the legend's size of font.
_LEGEND_MARK, _LEGEND_LETTER, _LEGEND_ROW = 0.6, 0.07, 0.2
_RIGHT, _FALSE = "#444444", "#D55E00"
# An arrow's head, in points, in a picture with room.
_HEAD = 20
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


class _Fitted(Protocol):
    @property
    def graph_(self) -> Graph: ...


def graph(
    graph: GraphLike | _Fitted,
    *,
    groups: Groups | None = None,
    truth: GraphLike | None = None,
    labels: bool = True,
    legend: bool = True,
    title: str | None = None,
    max_edges: int = 1500,
    arrange_as: Graph | None = None,
    ax: Axes | None = None,
    path: PathLike | None = None,
) -> Axes:
    """Draw a graph, with its components apart, stronger edges thicker and a head on sure arrows.

    Args:
        graph: A Graph, a fitted estimator, a networkx graph, a frame of edges or an adjacency
            matrix.
        groups: Colours for the nodes: a mapping or Series from name to group, or one per node.
            The default is the modules of :meth:`Graph.nodes`, and False gives one colour.
        truth: A true graph, as for :func:`edge_scores`. Right, false and missed edges then differ
            in colour, and the nodes are arranged by the truth.
        labels: Name the nodes. A large graph names its hubs only.
        legend: Say below the picture what the colours of nodes and edges mean.
        title: Shown above the picture.
        max_edges: Draw only this many of the strongest edges. A caption says what is left out.
        arrange_as: Another graph on the same nodes whose arrangement to use.
        ax: The Axes to draw on. The default is a new figure.
        path: Also save the figure here, in the format of the suffix, such as .png, .pdf or .svg.

    Returns:
        The Axes.
    """
    whole = own_graph(graph)
    shown = whole.select(slice(check_count("max_edges", max_edges)))
    known = None if truth is None else as_graph(truth, whole.names)
    frame = (arrange_as or known or shown).select(slice(max_edges))
    linked = (frame.degrees > 0) | (shown.degrees > 0)
    visible = linked | ((~linked).sum() <= _MOST_ISOLATED)
    xy = layout.positions(frame.edges, visible)
    # With nothing to draw, a legend still needs room below the axes.
    shown_at = xy[visible] if visible.any() else np.array([[0, 0], [8, 4]])
    corners = np.array([shown_at.min(0), shown_at.max(0)]) + [[-0.9, -0.6], [0.9, 0.6]]
    extent = corners[1] - corners[0]
    longest = max((len(plain(name)) for name in whole.names), default=0) if labels else 0
    inches = min(np.clip(0.45 + 0.045 * longest, 0.6, 1.2), 15 / extent.max())
    is_own_figure = ax is None
    ax = new_axes(ax, *np.maximum(extent * inches, (5, 3)))
    ax.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal")
    ax.set_axis_off()
    figure_size = ax.figure.get_size_inches()  # type: ignore[union-attr]
    box = ax.get_position(original=True).size * figure_size
    points = 72 * (box / extent).min()  # Points per unit of the layout.

    radius = np.clip(points / 11, 2.4, 5) * np.minimum(0.85 + 0.15 * np.sqrt(shown.degrees), 1.8)
    scale = min(1.0, points / 35)
    _draw_heads(ax, xy, radius, shown, _draw_edges(ax, xy, whole, shown, known, scale), scale)
    colouring = node_colours(groups, whole.names, lambda: whole.nodes()["module"])
    # A module's number says little beside the colours of the edges, if those carry the message.
    named = 0 if known is not None or is_comparison(whole.attributes) else len(PALETTE)
    _draw_nodes(ax, xy, 4 * radius**2, colouring, named if colouring.meaning == "module" else None)
    if labels:
        _draw_labels(ax, xy, points, radius, shown, np.flatnonzero(visible))
    first = "first" if is_comparison(whole.attributes) else "strongest"
    left_out = [
        f"the {first} {shown.n_edges:,} of {whole.n_edges:,} edges"
        * (shown.n_edges < whole.n_edges),
        f"{(~visible).sum():,} nodes without a drawn edge are left out" * (not visible.all()),
    ]
    ax.set_title(
        "\n".join(filter(None, [title and plain(title, 200), "; ".join(filter(None, left_out))]))
    )
    if legend:
        _draw_legend(ax, box[0], is_own_figure)
    save(ax.figure, path)
    return ax


def _draw_legend(ax: Axes, width: float, is_own_figure: bool) -> None:
    """Below the picture and no wider than its ``width`` in inches, or it would squeeze it."""
    if not (labels := ax.get_legend_handles_labels()[1]):
        return
    entry = _LEGEND_MARK + _LEGEND_LETTER * max(map(len, labels))
    columns = int(np.clip(width // entry, 1, min(len(labels), 5)))
    ax.legend(ncols=columns, frameon=False, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, 0))
    if is_own_figure:
        figure = cast("Figure", ax.figure)
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * -(-len(labels) // columns))


def _draw_edges(
    ax: Axes, xy: np.ndarray, whole: Graph, shown: Graph, known: Graph | None, scale: float
) -> list[str]:
    """Gives each edge's colour."""
    from matplotlib.collections import LineCollection

    widths = max(scale, 0.45) * np.linspace(2.4, 0.8, shown.n_edges)

    def lines(
        edges: np.ndarray, width: float | np.ndarray, colour: str, label: str, **style: Any
    ) -> None:
        if len(edges):
            ax.add_collection(
                LineCollection(
                    xy[edges], linewidths=width, colors=colour, label=label, zorder=1, **style
                )
            )

    if known is not None:
        missed, right = known.edges[~shared_edges(known, whole)], shared_edges(shown, known)
        lines(
            missed, max(scale, 0.7), "#56B4E9", f"missed ({len(missed)})", linestyles=(0, (2, 1.5))
        )
        lines(shown.edges[~right], widths[~right], _FALSE, f"false ({(~right).sum()})", alpha=0.7)
        lines(shown.edges[right], widths[right], _RIGHT, f"right ({right.sum()})")
        return [_RIGHT if is_right else _FALSE for is_right in right]
    colouring = edge_colours(shown.attributes, shown.n_edges)
    for kind, (label, colour) in enumerate(zip(colouring.labels, colouring.colours, strict=True)):
        which = colouring.kinds == kind
        is_change = colouring.meaning == "change"
        width = max(scale, 0.7) * (2.4 if kind else 0.8) if is_change else widths[which]
        lines(shown.edges[which], width, colour, plain(label, 60) or "_")
    return [colouring.colours[kind] for kind in colouring.kinds]


def _draw_heads(
    ax: Axes, xy: np.ndarray, radius: np.ndarray, graph: Graph, colours: list[str], scale: float
) -> None:
    """Each touches its target's dot."""
    from matplotlib.patches import FancyArrowPatch

    ends, sure = sources_first(graph), np.flatnonzero(are_sure(graph))
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": _HEAD * max(scale, 0.5)}
    for k in sure:
        head = FancyArrowPatch(*xy[ends[k]], shrinkB=radius[ends[k, 1]], linewidth=0, **style)
        head.set(facecolor=colours[k], zorder=1.5)
        ax.add_artist(head)
    if len(sure):
        label = f"arrow with a probability of {SURE} or more"
        ax.plot([], [], marker=">", color="#777777", linewidth=1, label=label)


def _draw_nodes(
    ax: Axes, xy: np.ndarray, areas: np.ndarray, colouring: Colouring, named: int | None
) -> None:
    """The legend gets the first ``named`` kinds that are in the picture, or with None all."""

    def dots(kind: int, colour: str, label: str, marker: str = "o") -> None:
        which = (colouring.kinds == kind) & ~np.isnan(xy[:, 0])
        style: dict[str, Any] = {"edgecolors": "white", "linewidths": 0.5, "zorder": 2}
        # Matplotlib hides a label that starts with an underscore.
        label = f" {plain(label)}" if label else "_"
        x, y = xy[which].T
        ax.scatter(x, y, s=areas[which], color=colour, label=label, marker=marker, **style)

    kinds = np.unique(colouring.kinds[~np.isnan(xy[:, 0])])
    if (kinds < 0).any():
        dots(-1, FAINT, "no group" if named is None else "")
    for place, kind in enumerate(kinds[kinds >= 0].tolist()):
        label = colouring.labels[kind] if named is None or place < named else ""
        marker = "os^Dv"[kind // len(PALETTE) % 5] if named is None else "o"
        dots(kind, colouring.colours[kind], label, marker)


def _draw_labels(
    ax: Axes, xy: np.ndarray, points: float, radius: np.ndarray, graph: Graph, nodes: np.ndarray
) -> None:
    """Hubs first, each on the side where it covers least."""
    from matplotlib.patheffects import withStroke

    everyone, size = len(nodes) <= _ALL_LABELS, float(np.clip(points / 4.5, 7, 9))
    at = xy * points
    dots, taken = np.hstack([at - radius[:, None], at + radius[:, None]])[nodes], np.empty((0, 4))
    along = np.linspace(0, 1, 12)[:, None, None]
    ink = (along * at[graph.edges[:, 0]] + (1 - along) * at[graph.edges[:, 1]]).reshape(-1, 2)
    ink = np.hstack([ink - 1, ink + 1])

    def covered(box: np.ndarray, others: np.ndarray) -> float:
        sides = np.minimum(box[2:], others[:, 2:]) - np.maximum(box[:2], others[:, :2])
        return np.maximum(sides, 0).prod(1).sum()

    hubs = nodes[np.argsort(-graph.degrees[nodes], kind="stable")]
    for node in hubs if everyone else hubs[:_HUB_LABELS]:
        text = plain(graph.names[node])
        half = size * np.array([0.31 * len(text), 0.6])
        offsets = np.array(
            [(half + (radius[node] + 1) / np.hypot(*side)) * side for side in _SIDES]
        )
        boxes = np.hstack([at[node] + offsets - half, at[node] + offsets + half])
        clashes = np.array([covered(box, taken) for box in boxes])
        best = np.argmin(10 * clashes + [3 * covered(b, dots) + covered(b, ink) for b in boxes])
        if everyone or not clashes[best]:
            taken = np.vstack([taken, boxes[best]])
            ax.annotate(
                text,
                xy[node],
                xytext=offsets[best],
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=size,
                path_effects=[withStroke(linewidth=2.2, foreground="white")],
            )
