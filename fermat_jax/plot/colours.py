"""The colours of nodes and edges, which pictures and pages share."""

import colorsys
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..graphs.export import NO_CHANGE, SIGNED
from ..graphs.meaning import is_comparison
from ..graphs.modules import NO_MODULE

#: A mapping or Series from a node's name to its group, one group per node, or False for none.
Groups: TypeAlias = Mapping[Any, Hashable] | pd.Series | Collection[Hashable] | Literal[False]

# Okabe and Ito's colours, which stay apart under colour blindness, and then some more.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"),
    *("#7B3294", "#8C510A", "#A6D854", "#777777"),
)
FAINT = "#CCCCCC"
_SIGNS = {"positive": "#A0A0A0", "negative": "#E08A7B", "no sign": "#9BB7D4"}
_CHANGES = {NO_CHANGE: FAINT, "reversed": "#000000", "new shape": "#7B3294"}
_STRONGER = ("#1F5FD6", "#D62728", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#8C510A")
# Hues that step by the golden ratio never come close to the last few.
_HUE_STEP = 0.618


class Colouring(NamedTuple):
    kinds: np.ndarray  # Each item's place in the two lists, or -1 for a faint one.
    labels: list[str]  # Empty for a kind that needs no word in a legend.
    colours: list[str]
    meaning: str  # Such as "module" or "sign of partial".


def node_colours(
    groups: Groups | None, names: list[Hashable], modules: Callable[[], pd.Series]
) -> Colouring:
    """By group, or else by module."""
    if groups is False:
        return Colouring(np.zeros(len(names), int), [""], _colours(1), "")
    if groups is None:
        kinds = modules().to_numpy()
        count = kinds.max(initial=NO_MODULE) + 1
        return Colouring(kinds, [f"module {k}" for k in range(count)], _colours(count), "module")
    each = _group_of_each(groups, names)
    labels = sorted(each.dropna().unique(), key=lambda one: (isinstance(one, str), _key(one)))
    kinds = pd.Index(labels, tupleize_cols=False).get_indexer(each)
    return Colouring(kinds, list(map(str, labels)), _colours(len(labels)), "group")


def _key(label: Hashable) -> tuple[float, str]:
    """Numbers in their order, and all else in that of its text."""
    return (float(label), "") if isinstance(label, int | float | np.number) else (0, str(label))


def _colours(count: int) -> list[str]:
    more = (
        colorsys.hls_to_rgb(k * _HUE_STEP % 1, (0.35, 0.5, 0.68)[k % 3], 0.7)
        for k in range(count - len(PALETTE))
    )
    return [*PALETTE[:count], *("#" + bytes(round(255 * c) for c in rgb).hex() for rgb in more)]


def _group_of_each(groups: Mapping | pd.Series | Collection, names: list[Hashable]) -> pd.Series:
    if isinstance(groups, Mapping | pd.Series):
        lookup = {str(name): group for name, group in groups.items()}
        found = pd.Series([lookup.get(str(name)) for name in names], dtype=object)
        if found.notna().any():
            return found
        if isinstance(groups, Mapping) or len(groups) != len(names):
            raise ValueError(f"groups names none of the nodes, such as {names[0]!r}.")
    if len(groups) != len(names):
        raise ValueError(f"Expected a group for each of {len(names)} nodes; got {len(groups)}.")
    return pd.Series(list(groups), dtype=object)


def edge_colours(attributes: dict[str, np.ndarray], n_edges: int) -> Colouring:
    """By change in a comparison, and otherwise by sign. Later kinds are drawn on top."""
    if is_comparison(attributes):
        changes = np.asarray(attributes["change"], str)
        stronger = sorted(set(changes.tolist()) - set(_CHANGES))
        known = _CHANGES | {name: _STRONGER[k % len(_STRONGER)] for k, name in enumerate(stronger)}
        labels = ["no difference found", *list(known)[1:]]
        kinds = pd.Index(list(known)).get_indexer(changes)
        return Colouring(kinds, labels, list(known.values()), "change")
    if (name := next((name for name in SIGNED if name in attributes), None)) is None:
        return Colouring(np.zeros(n_edges, int), [""], list(_SIGNS.values())[:1], "")
    kinds = np.select([attributes[name] >= 0, attributes[name] < 0], [0, 1], 2)
    return Colouring(kinds, list(_SIGNS), list(_SIGNS.values()), f"sign of {name}")
