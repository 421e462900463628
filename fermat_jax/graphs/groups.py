"""Groups of nodes, and their colours in pictures and pages."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeAlias

import pandas as pd

#: A mapping or Series from a node's name to its group, or one group per node.
Groups: TypeAlias = Mapping[Any, Hashable] | pd.Series | Collection[Hashable]

# Okabe and Ito's colours, which stay apart under colour blindness, and then some more.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"),
    *("#7B3294", "#8C510A", "#A6D854", "#999999"),
)


def group_of_each(groups: Groups | None, names: list[Hashable]) -> pd.Series | None:
    if groups is None:
        return None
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
