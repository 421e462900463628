"""Which nodes of a picture are named, and where each name goes. Lengths are in points."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._runtime.checks import check_count, is_whole
from ..graphs.graph import Graph
from ..tables.selection import as_list, find_column
from .figures import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: All or none, so many hubs, these nodes, or a text for each of these nodes.
Labels: TypeAlias = bool | int | Iterable[Hashable] | Mapping[Any, object]

# All nodes are named if they are so few, and their names take at most this share of the picture.
_ALL_LABELS, _MOST_COVERED = 120, 0.16
_HUB_LABELS = 60
# So few nodes are all named in any case.
_FEW = 30
# A name of several words is broken into lines of so many letters.
_LINE = 16
# Journals ask for text of at least 6 points.
_SMALLEST, _LARGEST = 6, 9
# A letter's width, in the size of the font.
_LETTER = 0.62
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
# The middle of an arrow's head is so far from its dot, and it reaches so far around.
_HEAD_BACK, _HEAD_REACH = 4, 3.5


class Obstacles(NamedTuple):
    xy: np.ndarray  # In the layout's units.
    radius: np.ndarray
    edges: np.ndarray
    arrows: np.ndarray  # As (cause, effect).
    points: float  # To a unit.


def texts_of(labels: Labels, graph: Graph) -> dict[int, str]:
    """By node, with the hubs first."""
    hubs, texts = np.argsort(-graph.degrees, kind="stable").tolist(), dict(enumerate(graph.names))
    if labels is None or isinstance(labels, bool | np.bool_):
        hubs = hubs if labels else []
    elif is_whole(labels):
        hubs = hubs[: check_count("labels", labels, 0)]
    elif isinstance(labels, Mapping | pd.Series):  # It may be for a larger graph than this one.
        given = {str(name): text for name, text in labels.items()}
        texts = {k: given[str(name)] for k, name in texts.items() if str(name) in given}
        if not texts and given:
            raise ValueError(f"labels names none of the nodes, such as {graph.names[0]!r}.")
    else:
        texts = {k: texts[k] for k in (find_column(graph.names, name) for name in as_list(labels))}
    lines = {k: textwrap.wrap(plain(texts[k]), _LINE, break_long_words=False) for k in texts}
    return {k: "\n".join(lines[k]) for k in hubs if lines.get(k)}


def width_of(text: str) -> int:
    return max(map(len, text.splitlines()))


def draw_labels(ax: Axes, texts: dict[int, str], around: Obstacles, may_skip: bool) -> int:
    """Each on the side where it covers least. Gives the number drawn."""
    from matplotlib.patheffects import withStroke

    xy, radius, edges, arrows, points = around
    at = xy * points
    frame = points * np.array([ax.get_xlim(), ax.get_ylim()]).T.reshape(1, 4)
    room = _MOST_COVERED * (frame[0, 2:] - frame[0, :2]).prod()
    shapes = [(_LETTER * width_of(text), 1.2 * len(text.splitlines())) for text in texts.values()]
    areas = np.reshape(shapes, (-1, 2)).prod(1).cumsum()
    fitting = np.sqrt(0.6 * room / areas[:_HUB_LABELS].max(initial=1))
    size = float(np.clip(min(points / 4.5, fitting), _SMALLEST, _LARGEST))
    halves, areas = dict(zip(texts, size / 2 * np.array(shapes), strict=True)), size**2 * areas
    may_skip = may_skip and len(texts) > _FEW and (len(texts) > _ALL_LABELS or areas[-1] > room)
    count = min(_HUB_LABELS, np.searchsorted(areas, 0.7 * room)) if may_skip else len(texts)

    def boxes(centres: np.ndarray, half: Any) -> np.ndarray:
        return np.hstack([centres - half, centres + half])

    def covered(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        own = own[:, None]
        sides = np.minimum(own[..., 2:], others[:, 2:]) - np.maximum(own[..., :2], others[:, :2])
        return np.maximum(sides, 0).prod(2).sum(1)

    along = np.linspace(0, 1, 12)[:, None, None]
    ink = boxes((along * at[edges[:, 0]] + (1 - along) * at[edges[:, 1]]).reshape(-1, 2), 1)
    back = at[arrows[:, 0]] - at[arrows[:, 1]]
    back *= ((radius[arrows[:, 1]] + _HEAD_BACK) / np.maximum(np.hypot(*back.T), 1e-9))[:, None]
    marks = [boxes(at, radius[:, None])[~np.isnan(at[:, 0])]]
    marks += [boxes(at[arrows[:, 1]] + back, _HEAD_REACH)] * 3  # A hidden head changes the meaning.
    solid, taken = np.vstack(marks), np.empty((0, 4))
    for node in list(texts)[:count]:
        # A second, wider ring of places clears the heads of the arrows that enter the node.
        gaps = [radius[node] + 1, radius[node] + _HEAD_BACK + _HEAD_REACH + 1]
        gaps = gaps[: 1 + (node in arrows[:, 1])]
        reach = [halves[node] + gap / np.hypot(*_SIDES.T)[:, None] for gap in gaps]
        offsets = np.vstack([each * _SIDES for each in reach])
        own = boxes(at[node] + offsets, halves[node])
        clashes = covered(own, taken) + (4 * halves[node].prod() - covered(own, frame)).round(3)
        best = np.argmin(10 * clashes + 3 * covered(own, solid) + covered(own, ink))
        if not may_skip or clashes[best] <= 0:
            taken = np.vstack([taken, own[best]])
            side = _SIDES[best % len(_SIDES), 0]  # Its near end is placed, whatever its true width.
            ax.annotate(
                texts[node],
                xy[node],
                xytext=offsets[best] - [side * halves[node][0], 0],
                textcoords="offset points",
                ha=("center", "left", "right")[side],
                va="center",
                fontsize=size,
                path_effects=[withStroke(linewidth=2.2, foreground="white")],
            )
    return len(taken)
