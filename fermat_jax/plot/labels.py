"""Which nodes of a picture are named, and where each name goes.

Names are placed one by one, the hubs' first, each on the side of its node where it hides least.
Lengths are in points, and a *box* is a row of left, bottom, right and top.
"""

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

# So few nodes are all named in any case.
_FEW = 30
# Up to so many are all named if that takes at most this share of the picture.
_MOST_NAMED = 120
_MOST_COVERED = 0.16
# Otherwise at most so many hubs are.
_MOST_HUBS = 60
# A name of several words is broken into lines of so many letters.
_LINE = 16
# Journals ask for text of at least 6 points.
_SMALLEST_FONT = 6
_LARGEST_FONT = 9
# In the size of the font.
_LETTER_WIDTH = 0.62
_LINE_HEIGHT = 1.2
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
# The middle of an arrow's head is so far from its dot, and the head reaches so far around that.
_HEAD_BACK = 4
_HEAD_REACH = 3.5
# The cost of hiding an area of each thing, where an edge's is 1. A hidden head changes the meaning.
_COST_OF_DOT = 3
_COST_OF_HEAD = 9
_COST_OF_CLASH = 10


class Obstacles(NamedTuple):
    """What a picture shows before its labels, which they should not hide.

    Args:
        xy: (nodes, 2) positions in the layout's units, NaN for a node that is not drawn.
        radius: Each node's dot, in points.
        edges: (k, 2) node numbers.
        arrows: The edges that have a head, as (cause, effect).
        points_per_unit: The length of the layout's unit.
    """

    xy: np.ndarray
    radius: np.ndarray
    edges: np.ndarray
    arrows: np.ndarray
    points_per_unit: float


def texts_of(labels: Labels, graph: Graph) -> dict[int, str]:
    """Return the label of each node that is to have one, by node number and with the hubs first."""
    by_degree = np.argsort(-graph.degrees, kind="stable").tolist()
    names = graph.names
    texts: dict[int, object]
    if labels is None or isinstance(labels, bool | np.bool_):
        texts = dict(enumerate(names)) if labels else {}
    elif is_whole(labels):
        texts = {k: names[k] for k in by_degree[: check_count("labels", labels, 0)]}
    elif isinstance(labels, Mapping | pd.Series):  # It may be for a larger graph than this one.
        given = {str(name): text for name, text in labels.items()}
        texts = {k: given[str(name)] for k, name in enumerate(names) if str(name) in given}
        if not texts and given:
            raise ValueError(f"labels names none of the nodes, such as {names[0]!r}.")
    else:
        texts = {k: names[k] for k in (find_column(names, name) for name in as_list(labels))}
    lines = {k: textwrap.wrap(plain(texts[k]), _LINE, break_long_words=False) for k in texts}
    return {k: "\n".join(lines[k]) for k in by_degree if lines.get(k)}


def width_of(text: str) -> int:
    """Return the number of letters in the text's longest line."""
    return max(map(len, text.splitlines()))


def draw_labels(ax: Axes, texts: dict[int, str], obstacles: Obstacles, may_skip: bool) -> int:
    """Draw the labels, and return how many were drawn.

    With ``may_skip``, a crowded picture gets only the first few, and none that has no free place.
    """
    from matplotlib.patheffects import withStroke

    unit = obstacles.points_per_unit
    frame = unit * np.array([ax.get_xlim(), ax.get_ylim()]).T.reshape(1, 4)
    room = _MOST_COVERED * (frame[0, 2:] - frame[0, :2]).prod()
    shapes = np.reshape([_shape_of(text) for text in texts.values()], (-1, 2))
    fitting_font = np.sqrt(0.6 * room / max(shapes[:_MOST_HUBS].prod(1).sum(), 1))
    font = float(np.clip(min(unit / 4.5, fitting_font), _SMALLEST_FONT, _LARGEST_FONT))
    area_so_far = font**2 * shapes.prod(1).cumsum()
    is_crowded = len(texts) > _FEW and (len(texts) > _MOST_NAMED or area_so_far[-1] > room)
    skips = may_skip and is_crowded
    count = min(_MOST_HUBS, np.searchsorted(area_so_far, 0.7 * room)) if skips else len(texts)

    marks, costs = _marks(obstacles)
    placed = np.empty((0, 4))
    for node, half_size in zip(list(texts)[:count], font / 2 * shapes, strict=False):
        offsets = _candidate_offsets(node, half_size, obstacles)
        candidates = _boxes(unit * obstacles.xy[node] + offsets, half_size)
        outside = (4 * half_size.prod() - _overlaps(candidates, frame)[:, 0]).round(3)
        clashes = _overlaps(candidates, placed).sum(1) + outside
        best = np.argmin(_COST_OF_CLASH * clashes + _overlaps(candidates, marks) @ costs)
        if skips and clashes[best] > 0:
            continue
        placed = np.vstack([placed, candidates[best]])
        # The width is an estimate, so the text is anchored at the end that is nearer to its node.
        side = _SIDES[best % len(_SIDES), 0]
        ax.annotate(
            texts[node],
            obstacles.xy[node],
            xytext=offsets[best] - [side * half_size[0], 0],
            textcoords="offset points",
            ha={-1: "right", 0: "center", 1: "left"}[side],
            va="center",
            fontsize=font,
            path_effects=[withStroke(linewidth=2.2, foreground="white")],
        )
    return len(placed)


def _shape_of(text: str) -> tuple[float, float]:
    """Return the text's rough width and height, in the size of the font."""
    return _LETTER_WIDTH * width_of(text), _LINE_HEIGHT * len(text.splitlines())


def _marks(obstacles: Obstacles) -> tuple[np.ndarray, np.ndarray]:
    """Return boxes for the dots, the arrows' heads and points along the edges, and their costs."""
    at = obstacles.points_per_unit * obstacles.xy
    dots = _boxes(at, obstacles.radius[:, None])[~np.isnan(at[:, 0])]

    cause, effect = obstacles.arrows.T
    back = at[cause] - at[effect]
    share_back = (obstacles.radius[effect] + _HEAD_BACK) / np.maximum(np.hypot(*back.T), 1e-9)
    heads = _boxes(at[effect] + share_back[:, None] * back, _HEAD_REACH)

    i, j = obstacles.edges.T
    share = np.linspace(0, 1, 12)[:, None, None]
    lines = _boxes((share * at[i] + (1 - share) * at[j]).reshape(-1, 2), 1)

    costs = np.repeat([_COST_OF_DOT, _COST_OF_HEAD, 1.0], [len(dots), len(heads), len(lines)])
    return np.vstack([dots, heads, lines]), costs


def _candidate_offsets(node: int, half_size: np.ndarray, obstacles: Obstacles) -> np.ndarray:
    """Return where a label's middle may be, from its node: one ring of ``_SIDES``, or two."""
    gaps = [obstacles.radius[node] + 1]
    if node in obstacles.arrows[:, 1]:  # The wider ring clears the heads that enter the node.
        gaps.append(gaps[0] + _HEAD_BACK + _HEAD_REACH)
    side_lengths = np.hypot(*_SIDES.T)[:, None]
    return np.vstack([(half_size + gap / side_lengths) * _SIDES for gap in gaps])


def _boxes(middles: np.ndarray, half_size: np.ndarray | float) -> np.ndarray:
    return np.hstack([middles - half_size, middles + half_size])


def _overlaps(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the area that each box shares with each of the others."""
    left, bottom, right, top = boxes.T[:, :, None]
    width = np.minimum(right, others[:, 2]) - np.maximum(left, others[:, 0])
    height = np.minimum(top, others[:, 3]) - np.maximum(bottom, others[:, 1])
    return np.maximum(width, 0) * np.maximum(height, 0)
