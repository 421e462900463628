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

# If there are more isolated nodes than this, none of them is drawn.
_MOST_ISOLATED = 60
# A figure's widths in inches: a journal's one and a half columns, its two, and a poster's panel.
_NARROWEST, _PAGE, _WIDEST = 5, 7.2, 15
# The colours of edges against a true graph, and that of a key's entry which has none of its own.
_RIGHT = "#444444"
_FALSE = "#D55E00"
_MISSED = "#56B4E9"
_NEUTRAL = "#777777"
_REGULATOR_RING = "#111111"
# The sizes of an arrow's head, and of the thinnest and thickest edge, in a picture with room.
_HEAD = 20
_THIN = 0.6
_THICK = 3.2
# Each round of the palette gives the groups another marker.
_MARKERS = "os^Dv"


class _HasGraph(Protocol):
    """A fitted estimator, as far as this picture needs one."""

    @property
    def graph_(self) -> Graph: ...


def graph(
    graph: GraphLike | _HasGraph,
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
    whole = own_graph(graph)
    dpi = check_count("dpi", dpi)
    shown = whole.select(slice(check_count("max_edges", max_edges)))
    known = None if truth is None else as_graph(truth, whole.names)
    texts = texts_of(labels, shown)
    values = values_of(shown, width or "weight")
    colouring = node_colours(whole, groups)

    arranged = (arrange_as or known or shown).select(slice(max_edges))
    is_linked = (arranged.degrees > 0) | (shown.degrees > 0)
    is_drawn = is_linked | ((~is_linked).sum() <= _MOST_ISOLATED)
    xy = layout.positions(arranged, is_drawn)
    is_new_figure = ax is None
    longest_label = max(map(width_of, texts.values()), default=0)
    ax, points_per_unit = _framed(ax, xy[is_drawn], longest_label, size)

    # Marks shrink as the nodes crowd together.
    scale = min(1.0, points_per_unit / 35)
    leaf_radius = np.clip(points_per_unit / 9, 1.8, 5)
    radius = leaf_radius * _growth(shown.degrees)
    widths, width_key = _edge_widths(shown, values, width, max(scale, 0.45))
    if known is None:
        colours, key = _draw_edges(ax, xy, shown, widths)
    else:
        missed = known.edges[~shared_edges(known, whole)]
        colours, key = _draw_against_truth(ax, xy, shown, widths, known, missed)
    arrows = _draw_heads(ax, xy, radius, shown, colours, scale)
    if len(arrows):
        key.append(_line_entry(f"arrow, probability ≥ {SURE}", marker=">", linewidth=1))
    key += width_key
    # A module's number says little beside the colours of the edges, if those carry the message.
    modules_in_key = 0 if known is not None or is_comparison(whole.attributes) else len(PALETTE)
    key += _draw_nodes(ax, xy, radius, colouring, shown, modules_in_key)
    key += _degree_key(shown.degrees, leaf_radius)

    texts = {node: text for node, text in texts.items() if is_drawn[node]}
    obstacles = Obstacles(
        xy=xy, radius=radius, edges=shown.edges, arrows=arrows, points_per_unit=points_per_unit
    )
    n_named = draw_labels(ax, texts, obstacles, may_skip=labels is True)
    caption = _caption(whole, shown, is_drawn)
    if n_named < len(texts):
        caption.append(f"Named: {n_named} of the nodes with the most edges.")
    ax.set_title(plain(title or "", 200))
    add_footer(ax, key if legend else [], " ".join(caption), fills_figure=is_new_figure)
    save(ax.figure, path, dpi, is_fitted=is_new_figure)
    return ax


def _caption(whole: Graph, shown: Graph, is_drawn: np.ndarray) -> list[str]:
    """Return the graph's own caption, and a sentence each on the edges and nodes left out."""
    sentences = [whole.caption] if whole.caption else []
    if shown.n_edges < whole.n_edges:
        first = "first" if is_comparison(whole.attributes) else "strongest"
        sentences.append(
            f"Only the {first} {shown.n_edges:,} of {whole.n_edges:,} edges are drawn."
        )
    if not is_drawn.all():
        sentences.append(
            f"Not drawn: {(~is_drawn).sum():,} of {whole.n_nodes:,} nodes, which have no edge here."
        )
    return sentences


def _framed(
    ax: Axes | None, xy: np.ndarray, longest_label: int, size: float | None
) -> tuple[Axes, float]:
    """Return bare axes around the nodes, new ones if need be, and the points to a layout's unit."""
    low, high = (xy.min(0), xy.max(0)) if len(xy) else np.array([[0, 0], [4, 2]])
    extent = np.maximum(high - low, 1)
    if ax is not None:
        box = 72 * inches_of(ax)
    elif size is not None:
        box = np.full(2, 72 * check_size(size))
    else:
        box = np.full(2, 72 * _natural_width(extent, len(xy), longest_label))
    margin = np.minimum([10 + 2.5 * longest_label, 16], box / 7)  # For the outermost labels.
    points_per_unit = min(((box - 2 * margin) / extent).min(), 100)
    if ax is None:
        box[1] = points_per_unit * extent[1] + 2 * margin[1]
        ax = pyplot().figure(figsize=box / 72, layout="none").add_axes((0, 0, 1, 1))
    corners = (low + high) / 2 + np.outer([-0.5, 0.5], box / points_per_unit)
    ax.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal", xticks=[], yticks=[])
    ax.set_frame_on(False)
    return ax, float(points_per_unit)


def _natural_width(extent: np.ndarray, n_nodes: int, longest_label: int) -> float:
    """Return a figure's default width in inches, which grows with the layout and its labels."""
    inches_per_unit = np.clip(0.45 + 0.045 * longest_label, 0.6, 1.2)
    inches = inches_per_unit * (extent + (1.8, 1.2))
    most = np.clip(np.sqrt(n_nodes), _PAGE, _WIDEST)  # A square inch for each node.
    return max(inches[0] * min(1, most / inches.max()), _NARROWEST)


def _growth(degrees: np.ndarray) -> np.ndarray:
    """Return the radius of a node's dot, as a multiple of that of a node with one edge."""
    return np.minimum(0.85 + 0.15 * np.sqrt(degrees), 1.8)


def _line_entry(label: str, colour: str = _NEUTRAL, **style: Any) -> Artist:
    """Return an entry for the key that shows a line."""
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, label=label, solid_capstyle="butt", **style)


def _dot_entry(
    label: str, colour: str, size: float = 6, marker: str = "o", ring: str = "white"
) -> Artist:
    """Return an entry for the key that shows a node."""
    return _line_entry(
        label,
        colour,
        linestyle="",
        marker=marker,
        markersize=size,
        markeredgecolor=ring,
        markeredgewidth=0.5 if ring == "white" else 1.1,
    )


def _degree_key(degrees: np.ndarray, leaf_radius: float) -> list[Artist]:
    """Return the key's entries for the smallest dot and the largest, if they differ."""
    degrees = np.unique(degrees[degrees > 0])
    if len(degrees) < 2:
        return []
    return [
        _dot_entry(counted(degree, "edge"), _NEUTRAL, 2 * leaf_radius * _growth(degree))
        for degree in degrees[[0, -1]]
    ]


def _edge_widths(
    graph: Graph, values: np.ndarray, name: str | None, scale: float
) -> tuple[np.ndarray, list[Artist]]:
    """Return each edge's width by the named values, and the key's thinnest and thickest lines."""
    if name is None and is_comparison(graph.attributes):
        differs = edge_colours(graph).kinds > 0
        return max(scale, 0.7) * np.where(differs, 2.4, 0.8), []
    name = name or "weight"
    is_finite = np.isfinite(values)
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
    extremes = np.flatnonzero(is_finite)[np.argsort(sizes[is_finite])[[0, -1]]]
    label = plain(_name_in_key(graph, name))
    return widths, [
        _line_entry(f"{label} = {values[k]:.2g}", linewidth=widths[k]) for k in extremes
    ]


def _name_in_key(graph: Graph, name: str) -> str:
    """Return what the key calls the value that sets the widths."""
    if name == "weight" and graph.is_information:
        return "MI"
    if name == "weight" and graph.is_distance:
        return "distance"
    return f"|{name}|" if name.startswith(("partial", "spearman")) else name


def _draw_lines(
    ax: Axes, segments: np.ndarray, widths: Any, colour: str, label: str, **style: Any
) -> list[Artist]:
    """Draw (k, 2, 2) segments in one colour, and return the key's entry if they have a label."""
    from matplotlib.collections import LineCollection

    if not len(segments):
        return []
    lines = LineCollection(list(segments), linewidths=widths, colors=colour, zorder=1, **style)
    ax.add_collection(lines)
    if not label:
        return []
    return [_line_entry(label, colour, linewidth=np.clip(np.median(widths), 1, 2), **style)]


def _draw_edges(
    ax: Axes, xy: np.ndarray, graph: Graph, widths: np.ndarray
) -> tuple[list[str], list[Artist]]:
    """Draw the edges by sign or by change, and return each one's colour and the key's entries."""
    colouring = edge_colours(graph)
    key = []
    for kind, (label, colour) in enumerate(zip(colouring.labels, colouring.colours, strict=True)):
        which = colouring.kinds == kind
        key += _draw_lines(ax, xy[graph.edges[which]], widths[which], colour, plain(label, 60))
    if key and colouring.meaning.startswith("sign"):
        key.insert(0, _line_entry(f"{colouring.meaning}:", "none"))
    return [colouring.colours[kind] for kind in colouring.kinds], key


def _draw_against_truth(
    ax: Axes, xy: np.ndarray, graph: Graph, widths: np.ndarray, known: Graph, missed: np.ndarray
) -> tuple[list[str], list[Artist]]:
    """Draw missed, false and right edges, and return as :func:`_draw_edges` does."""
    is_right = shared_edges(graph, known)
    false, right = xy[graph.edges[~is_right]], xy[graph.edges[is_right]]
    key = _draw_lines(
        ax, xy[missed], 1, _MISSED, f"missed ({len(missed)})", linestyle=(0, (2, 1.5))
    )
    key += _draw_lines(ax, false, widths[~is_right], _FALSE, f"false ({len(false)})", alpha=0.7)
    key += _draw_lines(ax, right, widths[is_right], _RIGHT, f"right ({len(right)})")
    return np.where(is_right, _RIGHT, _FALSE).tolist(), key


def _draw_heads(
    ax: Axes, xy: np.ndarray, radius: np.ndarray, graph: Graph, colours: list[str], scale: float
) -> np.ndarray:
    """Draw each sure arrow's head against its target's dot. Return those edges, the cause first."""
    from matplotlib.patches import FancyArrowPatch

    ends = sources_first(graph)
    sure = np.flatnonzero(are_sure(graph))
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": _HEAD * max(scale, 0.5)}
    for k in sure:
        head = FancyArrowPatch(*xy[ends[k]], shrinkB=radius[ends[k, 1]], linewidth=0, **style)
        head.set(facecolor=colours[k], zorder=1.5)
        ax.add_artist(head)
    return ends[sure]


def _draw_nodes(
    ax: Axes,
    xy: np.ndarray,
    radius: np.ndarray,
    colouring: Colouring,
    graph: Graph,
    modules_in_key: int,
) -> list[Artist]:
    """Draw the dots, and return the key's entries: for each group, or for the first modules."""
    is_by_module = colouring.meaning == "module"
    is_drawn = ~np.isnan(xy[:, 0])
    is_ringed = np.isin(np.arange(len(xy)), [] if graph.regulators is None else graph.regulators)
    kinds = np.unique(colouring.kinds[is_drawn]).tolist()
    key = []
    for kind in kinds:
        if kind < 0:
            colour = FAINT
            label = "no edge" if is_by_module else "no group"
        else:
            colour = colouring.colours[kind]
            label = colouring.labels[kind]
        marker = "o" if is_by_module or kind < 0 else _MARKERS[kind // len(PALETTE) % len(_MARKERS)]
        which = (colouring.kinds == kind) & is_drawn
        ax.scatter(
            xy[which, 0],
            xy[which, 1],
            s=(2 * radius[which]) ** 2,
            color=colour,
            marker=marker,
            edgecolors=np.where(is_ringed[which], _REGULATOR_RING, "white").tolist(),
            linewidths=np.where(is_ringed[which], 1.1, 0.5).tolist(),
            zorder=2,
        )
        if label and not (is_by_module and kind >= modules_in_key):
            key.append(_dot_entry(plain(label), colour, marker=marker))
    if is_by_module and (further := [kind for kind in kinds if kind >= modules_in_key]):
        label = "further modules" if modules_in_key else "a colour for each module"
        key.append(_dot_entry(label, colouring.colours[further[0]]))
    if (is_ringed & is_drawn).any():
        key.append(_dot_entry("regulator", "white", ring=_REGULATOR_RING))
    return key
