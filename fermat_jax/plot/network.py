"""A picture of a graph. Lengths are in points, of which an inch has 72."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._runtime.aliases import PathLike
from .._runtime.checks import check_count, counted
from ..graphs.convert import as_graph, own_graph
from ..graphs.graph import Graph, GraphLike, are_sure, sources_first, values_of
from ..graphs.meaning import SMALLER_IS_STRONGER, SURE, is_comparison
from ..graphs.scores import shared_edges
from . import layout
from .colours import FAINT, PALETTE, Colouring, Groups, edge_colours, node_colours
from .figures import DPI, add_footer, check_size, inches_of, plain, pyplot, save
from .labels import Labels, Obstacles, draw_labels, texts_of, width_of

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_ISOLATED = 60
# In inches: a journal's one and a half columns, its two, and a poster's panel.
_NARROWEST, _PAGE, _WIDEST = 5, 7.2, 15
_RIGHT, _FALSE, _MISSED, _KEY = "#444444", "#D55E00", "#56B4E9", "#777777"
# An arrow's head, and the thinnest and thickest edge, in a picture with room.
_HEAD, _THIN, _THICK = 20, 0.6, 3.2


class _Fitted(Protocol):
    @property
    def graph_(self) -> Graph: ...


def graph(
    graph: GraphLike | _Fitted,
    *,
    groups: Groups | None = None,
    truth: GraphLike | None = None,
    labels: Labels = True,
    width: str | None = None,
    legend: bool = True,
    title: str | None = None,
    max_edges: int = 1500,
    arrange_as: Graph | None = None,
    size: float | None = None,
    dpi: int = DPI,
    ax: Axes | None = None,
    path: PathLike | None = None,
) -> Axes:
    """Draw a graph, with its components apart, a head on sure arrows and a ring on regulators.

    Args:
        graph: A Graph, a fitted estimator, a networkx graph, a frame of edges or an adjacency
            matrix.
        groups: Colours for the nodes: a mapping or Series from name to group, or one per node.
            The default is the modules of :meth:`Graph.nodes`, and False gives one colour.
        truth: A true graph, as for :func:`edge_scores`. Right, false and missed edges then differ
            in colour, and the nodes are arranged by the truth.
        labels: True names all nodes, or the hubs if there is no room for all. A number names so
            many hubs, a list those nodes, and a mapping gives its nodes other texts.
        width: The value whose size sets an edge's width, such as ``"partial"`` or ``"frequency"``.
            The default is the weight, or in a comparison whether the edge differs.
        legend: Give a key below the picture to its colours, widths, sizes and marks.
        title: Shown above the picture.
        max_edges: Draw only this many of the strongest edges. A caption says what is left out.
        arrange_as: Another graph on the same nodes whose arrangement to use.
        size: A new figure's width in inches, such as 3.5 for a journal's column. Its text stays
            legible at that size. The default grows with the graph.
        dpi: The pixels to an inch of a saved PNG or TIFF.
        ax: The Axes to draw on. The default is a new figure.
        path: Also save the figure here, in the format of the suffix, such as .png, .pdf or .svg.

    Returns:
        The Axes.
    """
    whole, dpi = own_graph(graph), check_count("dpi", dpi)
    shown = whole.select(slice(check_count("max_edges", max_edges)))
    known = None if truth is None else as_graph(truth, whole.names)
    frame = (arrange_as or known or shown).select(slice(max_edges))
    texts, values = texts_of(labels, shown), values_of(shown, width or "weight")
    colouring = node_colours(groups, whole.names, lambda: whole.nodes()["module"])
    linked = (frame.degrees > 0) | (shown.degrees > 0)
    visible = linked | ((~linked).sum() <= _MOST_ISOLATED)
    strengths = -frame.weights if frame.is_distance else frame.weights
    xy, is_own = layout.positions(frame.edges, visible, strengths), ax is None
    ax, points = _framed(ax, xy[visible], max(map(width_of, texts.values()), default=0), size)

    scale, unit = min(1.0, points / 35), np.clip(points / 9, 1.8, 5)
    radius = unit * _growth(shown.degrees)
    widths, of_widths = _widths(shown, values, width, max(scale, 0.45))
    colours, key = _draw_edges(ax, xy, whole, shown, known, widths)
    heads = _draw_heads(ax, xy, radius, shown, colours, scale)
    if len(heads):
        key.append(_entry(f"arrow, probability ≥ {SURE}", marker=">", linewidth=1))
    # A module's number says little beside the colours of the edges, if those carry the message.
    named = 0 if known is not None or is_comparison(whole.attributes) else len(PALETTE)
    key += of_widths + _draw_nodes(ax, xy, radius, colouring, shown, named)
    if len(degrees := np.unique(shown.degrees[shown.degrees > 0])) > 1:
        for k in degrees[[0, -1]]:
            key.append(_dot(counted(k, "edge"), _KEY, 2 * unit * _growth(k)))

    texts = {node: text for node, text in texts.items() if visible[node]}
    obstacles = Obstacles(xy, radius, shown.edges, heads, points)
    drawn = draw_labels(ax, texts, obstacles, may_skip=labels is True)
    first = "first" if is_comparison(whole.attributes) else "strongest"
    caption = [
        whole.caption,
        f"Only the {first} {shown.n_edges:,} of {whole.n_edges:,} edges are drawn."
        * (shown.n_edges < whole.n_edges),
        f"Not drawn: {(~visible).sum():,} of {whole.n_nodes:,} nodes, which have no edge here."
        * (not visible.all()),
        f"Named: {drawn} of the nodes with the most edges." * (drawn < len(texts)),
    ]
    ax.set_title(plain(title or "", 200))
    add_footer(ax, key if legend else [], " ".join(filter(None, caption)), is_own)
    save(ax.figure, path, dpi, is_fitted=is_own)
    return ax


def _framed(
    ax: Axes | None, xy: np.ndarray, longest: int, size: float | None
) -> tuple[Axes, float]:
    """Bare axes around the nodes, and the points to a unit of the layout."""
    low, high = (xy.min(0), xy.max(0)) if len(xy) else np.array([[0, 0], [4, 2]])
    extent = np.maximum(high - low, 1)
    if ax is None:
        inches = np.clip(0.45 + 0.045 * longest, 0.6, 1.2) * (extent + (1.8, 1.2))
        most = np.clip(np.sqrt(len(xy)), _PAGE, _WIDEST)  # A square inch for each node.
        natural = max(inches[0] * min(1, most / inches.max()), _NARROWEST)
        box = np.full(2, 72 * (natural if size is None else check_size(size)))
    else:
        box = 72 * inches_of(ax)
    margin = np.minimum([10 + 2.5 * longest, 16], box / 7)  # For the outermost labels.
    points = min(((box - 2 * margin) / extent).min(), 100)
    if ax is None:
        box[1] = points * extent[1] + 2 * margin[1]
        ax = pyplot().figure(figsize=box / 72, layout="none").add_axes((0, 0, 1, 1))
    corners = (low + high) / 2 + np.outer([-0.5, 0.5], box / points)
    ax.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal", xticks=[], yticks=[])
    ax.set_frame_on(False)
    return ax, float(points)


def _growth(degrees: np.ndarray) -> np.ndarray:
    return np.minimum(0.85 + 0.15 * np.sqrt(degrees), 1.8)


def _entry(label: str, colour: str = _KEY, **style: Any) -> Artist:
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, label=label, solid_capstyle="butt", **style)


def _dot(
    label: str, colour: str, size: float = 6, marker: str = "o", ring: str = "white"
) -> Artist:
    return _entry(
        label,
        colour,
        linestyle="",
        marker=marker,
        markersize=size,
        markeredgecolor=ring,
        markeredgewidth=0.5 if ring == "white" else 1.1,
    )


def _widths(
    graph: Graph, values: np.ndarray, name: str | None, scale: float
) -> tuple[np.ndarray, list[Artist]]:
    """By edge, and the key's entries for the thinnest and the thickest."""
    if name is None and is_comparison(graph.attributes):
        differs = edge_colours(graph.attributes, graph.n_edges).kinds > 0
        return max(scale, 0.7) * np.where(differs, 2.4, 0.8), []
    name, is_finite = name or "weight", np.isfinite(values)
    if name in SMALLER_IS_STRONGER:
        sizes = -np.log(np.maximum(values, 1e-30))
    elif name == "weight" and graph.is_distance:
        sizes = values[is_finite].max(initial=-np.inf) - values
    else:
        sizes = values = abs(values)
    if not is_finite.any() or not np.ptp(values[is_finite]):
        return np.full(len(values), 1.5 * scale), []
    shares = np.nan_to_num(sizes / max(sizes[is_finite].max(), 1e-30)).clip(0, 1)
    widths = scale * (_THIN + (_THICK - _THIN) * shares)
    ends = np.flatnonzero(is_finite)[np.argsort(sizes[is_finite])[[0, -1]]]
    if name == "weight":
        name = "MI" if graph.is_information else "distance" if graph.is_distance else name
    elif name.startswith(("partial", "spearman")):
        name = f"|{name}|"
    key = [_entry(f"{plain(name)} = {values[k]:.2g}", linewidth=widths[k]) for k in ends]
    return widths, key


def _draw_edges(
    ax: Axes, xy: np.ndarray, whole: Graph, shown: Graph, known: Graph | None, widths: np.ndarray
) -> tuple[list[str], list[Artist]]:
    """Gives each edge's colour, and the key's entries."""
    from matplotlib.collections import LineCollection

    key = []

    def lines(edges: np.ndarray, width: Any, colour: str, label: str, **style: Any) -> None:
        if len(edges):
            ax.add_collection(
                LineCollection(xy[edges], linewidths=width, colors=colour, zorder=1, **style)
            )
            key.extend(
                [_entry(label, colour, linewidth=np.clip(np.median(width), 1, 2), **style)]
                * bool(label)
            )

    if known is not None:
        missed, right = known.edges[~shared_edges(known, whole)], shared_edges(shown, known)
        lines(missed, 1, _MISSED, f"missed ({len(missed)})", linestyle=(0, (2, 1.5)))
        lines(shown.edges[~right], widths[~right], _FALSE, f"false ({(~right).sum()})", alpha=0.7)
        lines(shown.edges[right], widths[right], _RIGHT, f"right ({right.sum()})")
        return [_RIGHT if is_right else _FALSE for is_right in right], key
    colouring = edge_colours(shown.attributes, shown.n_edges)
    for kind, (label, colour) in enumerate(zip(colouring.labels, colouring.colours, strict=True)):
        which = colouring.kinds == kind
        lines(shown.edges[which], widths[which], colour, plain(label, 60))
    if key and colouring.meaning.startswith("sign"):
        key.insert(0, _entry(f"{colouring.meaning}:", "none"))
    return [colouring.colours[kind] for kind in colouring.kinds], key


def _draw_heads(
    ax: Axes, xy: np.ndarray, radius: np.ndarray, graph: Graph, colours: list[str], scale: float
) -> np.ndarray:
    """Each touches its target's dot. Gives their edges, as (cause, effect)."""
    from matplotlib.patches import FancyArrowPatch

    ends, sure = sources_first(graph), np.flatnonzero(are_sure(graph))
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": _HEAD * max(scale, 0.5)}
    for k in sure:
        head = FancyArrowPatch(*xy[ends[k]], shrinkB=radius[ends[k, 1]], linewidth=0, **style)
        head.set(facecolor=colours[k], zorder=1.5)
        ax.add_artist(head)
    return ends[sure]


def _draw_nodes(
    ax: Axes, xy: np.ndarray, radius: np.ndarray, colouring: Colouring, graph: Graph, named: int
) -> list[Artist]:
    """Gives the key's entries: for every group in the picture, or the first ``named`` modules."""
    is_module, is_drawn, key = colouring.meaning == "module", ~np.isnan(xy[:, 0]), []
    is_ringed = np.isin(np.arange(len(xy)), [] if graph.regulators is None else graph.regulators)
    rings, thickness = np.where(is_ringed, "#111111", "white"), np.where(is_ringed, 1.1, 0.5)
    kinds = np.unique(colouring.kinds[is_drawn]).tolist()
    for kind in kinds:
        which = (colouring.kinds == kind) & is_drawn
        colour, label = FAINT, "no edge" if is_module else "no group"
        if kind >= 0:
            colour, label = colouring.colours[kind], colouring.labels[kind]
        marker = "o" if is_module or kind < 0 else "os^Dv"[kind // len(PALETTE) % 5]
        style: dict[str, Any] = {"edgecolors": rings[which], "linewidths": thickness[which]}
        x, y = xy[which].T
        ax.scatter(x, y, s=4 * radius[which] ** 2, color=colour, marker=marker, zorder=2, **style)
        if label and not (is_module and kind >= named):
            key.append(_dot(plain(label), colour, marker=marker))
    if is_module and (more := [kind for kind in kinds if kind >= named]):
        label = "further modules" if named else "a colour for each module"
        key.append(_dot(label, colouring.colours[more[0]]))
    return key + [_dot("regulator", "white", ring="#111111")] * bool((is_ringed & is_drawn).any())
