"""Matching two inputs by their labels, where both have them."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from .._checks import listed, warn


def is_reordering(labels: pd.Index, wanted: pd.Index) -> bool:
    """Whether ``labels`` are the ``wanted`` ones, each once, in another order."""
    if len(labels) != len(wanted) or labels.equals(wanted):
        return False
    return labels.is_unique and wanted.is_unique and set(labels) == set(wanted)


def rows_like(y: Any, x: Any) -> Any:
    """``y`` with its rows in the order of ``x``, if both are labelled."""
    both_labelled = all(isinstance(one, pd.DataFrame | pd.Series) for one in (x, y))
    if not both_labelled or len(x) != len(y) or x.index.equals(y.index):
        return y
    if is_reordering(y.index, x.index):
        warn(
            "x and y have the same row labels in another order, so their rows were matched by "
            "label. To match them by position, pass y.to_numpy()."
        )
        return y.loc[x.index]
    if not any(one.index.equals(pd.RangeIndex(len(one))) for one in (x, y)):
        warn(
            f"x and y have different row labels ({listed(x.index[:2])} against "
            f"{listed(y.index[:2])}), so their rows were matched by position. If that is not "
            "meant, join them first: x.align(y, join='inner', axis=0)."
        )
    return y


def by_column(values: Any, names: Sequence[Hashable]) -> Any:
    """A frame's columns or a Series' entries in the order of ``names``, if they are its labels."""
    if isinstance(values, pd.DataFrame | pd.Series):
        wanted = pd.Index(names)
        if is_reordering(values.keys(), wanted):
            return values[wanted] if isinstance(values, pd.DataFrame) else values.loc[wanted]
    return values
