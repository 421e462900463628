"""The colours of nodes and edges, which pictures and pages share."""

import colorsys
from collections.abc import Collection, Hashable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..graphs.export import NO_CHANGE, SIGNED
from ..graphs.graph import Graph
from ..graphs.meaning import is_comparison
from ..graphs.modules import NO_MODULE

#: A mapping or Series from a node's name to its group, one group per node, or False for none.
Groups: TypeAlias = Mapping[Any, Hashable] | pd.Series | Collection[Hashable] | Literal[False]

#: Okabe and Ito's colours, which stay apart under colour blindness, and then some more.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"),
    *("#7B3294", "#8C510A", "#A6D854", "#777777"),
)
#: The colour of a node in no group, and of an edge without a difference.
FAINT = "#CCCCCC"
_SIGNS = {"positive": "#A0A0A0", "negative": "#E08A7B", "no sign": "#9BB7D4"}
_CHANGES = {NO_CHANGE: FAINT, "reversed": "#000000", "new shape": "#7B3294"}
# These go to the other changes, each of which names the group that an edge is stronger in.
_STRONGER = ("#1F5FD6", "#D62728", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#8C510A")
# Hues that step by the golden ratio never come close to the last few.
_HUE_STEP = 0.618


class Colouring(NamedTuple):
    """A division of the nodes, or of the edges, into kinds that each have a colour.

    Args:
        kinds: Each item's place in the two lists, or -1 for a faint one.
        labels: What a key calls each kind. It is empty for one that needs no entry.
        colours: Each kind's colour, in hexadecimal.
        meaning: What tells the kinds apart, such as "module" or "sign of partial".
    """

    kinds: np.ndarray
    labels: list[str]
    colours: list[str]
    meaning: str


def node_colours(graph: Graph, groups: Groups | None) -> Colouring:
    """Colour the nodes by their groups, by module if those are None, or all alike if False."""
    if groups is False:
        return _all_alike(graph.n_nodes, PALETTE[0])
    if groups is None:
        kinds = graph.nodes()["module"].to_numpy()
        count = kinds.max(initial=NO_MODULE) + 1
        labels = [f"module {k}" for k in range(count)]
        return Colouring(kinds=kinds, labels=labels, colours=_colours(count), meaning="module")
    group_of_node = _group_of_each(groups, graph.names)
    in_order = sorted(group_of_node.dropna().unique(), key=_sort_key)
    return Colouring(
        kinds=pd.Index(in_order, tupleize_cols=False).get_indexer(group_of_node),
        labels=list(map(str, in_order)),
        colours=_colours(len(in_order)),
        meaning="group",
    )


def _all_alike(count: int, colour: str) -> Colouring:
    return Colouring(kinds=np.zeros(count, int), labels=[""], colours=[colour], meaning="")


def _sort_key(group: Hashable) -> tuple[bool, float, str]:
    """Order numbers by their size, and after them text by the alphabet."""
    if isinstance(group, int | float | np.number):
        return False, float(group), ""
    return isinstance(group, str), 0, str(group)


def _colours(count: int) -> list[str]:
    """Return so many colours: the palette's, and then further hues at three lightnesses."""
    colours = list(PALETTE[:count])
    for k in range(count - len(PALETTE)):
        lightness = (0.35, 0.5, 0.68)[k % 3]
        rgb = colorsys.hls_to_rgb(k * _HUE_STEP % 1, lightness, 0.7)
        colours.append("#" + bytes(round(255 * part) for part in rgb).hex())
    return colours


def _group_of_each(groups: Mapping | pd.Series | Collection, names: list[Hashable]) -> pd.Series:
    """Return each node's group, or None. A Series that names no node is taken by position."""
    if isinstance(groups, Mapping | pd.Series):
        lookup = {str(name): group for name, group in groups.items()}
        by_name = pd.Series([lookup.get(str(name)) for name in names], dtype=object)
        if by_name.notna().any():
            return by_name
        if isinstance(groups, Mapping) or len(groups) != len(names):
            raise ValueError(f"groups names none of the nodes, such as {names[0]!r}.")
    if len(groups) != len(names):
        raise ValueError(f"Expected a group for each of {len(names)} nodes; got {len(groups)}.")
    return pd.Series(list(groups), dtype=object)


def edge_colours(graph: Graph) -> Colouring:
    """Colour the edges by change in a comparison, or else by sign. Later kinds lie on top."""
    if is_comparison(graph.attributes):
        changes = np.asarray(graph.attributes["change"], str)
        colour_of = dict(_CHANGES)
        for k, change in enumerate(sorted(set(changes.tolist()) - set(_CHANGES))):
            colour_of[change] = _STRONGER[k % len(_STRONGER)]
        return Colouring(
            kinds=pd.Index(list(colour_of)).get_indexer(changes),
            labels=["no difference found" if one == NO_CHANGE else one for one in colour_of],
            colours=list(colour_of.values()),
            meaning="change",
        )
    signed = next((name for name in SIGNED if name in graph.attributes), None)
    if signed is None:
        return _all_alike(graph.n_edges, _SIGNS["positive"])
    values = graph.attributes[signed]
    return Colouring(
        kinds=np.select([values >= 0, values < 0], [0, 1], default=2),
        labels=list(_SIGNS),
        colours=list(_SIGNS.values()),
        meaning=f"sign of {signed}",
    )
