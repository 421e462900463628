"""The edge tables that other tools take, and the names of the columns that they are made from."""

import numpy as np
import pandas as pd

from .._runtime.checks import check_choice, note
from .meaning import Meaning

#: An edge's sign is that of the first of these attributes that its graph has.
SIGNED = ("partial", "spearman", "partial_correlation")
#: The ``change`` of an edge that a comparison found no difference in.
NO_CHANGE = "none"
#: What ARACNe-AP calls the columns of an edge table.
ARACNE_NAMES = {"source": "Regulator", "target": "Target", "weight": "MI", "p_value": "pvalue"}


def regulon_table(arcs: pd.DataFrame, meaning: Meaning, tool: str) -> pd.DataFrame:
    """Return the table of :meth:`Graph.to_regulon`, from a row for each regulator and target."""
    check_choice("tool", tool, ("pyviper", "decoupler"))
    signed = next((name for name in SIGNED if name in arcs), None)
    if signed is None:
        raise ValueError(
            "A regulon needs each edge's sign, and this graph has none. Use the graph of an "
            "estimator that was fitted to samples, or read it from CSV or GraphML."
        )
    has_sign = arcs[signed].notna()
    if not has_sign.all():
        note(
            f"Left out {(~has_sign).sum():,} rows of the regulon: a category or U-shape has no "
            "sign, nor has a partial correlation that is within noise."
        )
    arcs = arcs[has_sign].reset_index(drop=True)
    correlation = arcs[signed].clip(-1, 1)
    likelihood = _likelihood(arcs, meaning.is_distance)
    ends = arcs[["source", "target"]]
    if tool == "pyviper":
        table = ends.assign(mor=correlation, likelihood=likelihood)
        return table.rename(columns={"source": "regulator"})
    if meaning.is_information:
        return ends.assign(weight=_soft_sign(correlation, arcs["weight"]) * likelihood)
    return ends.assign(weight=np.where(correlation < 0, -1, 1) * likelihood)


def _soft_sign(correlation: pd.Series, information: pd.Series) -> pd.Series:
    """Return the correlation's sign, shrunk towards 0 where a line holds little of the dependence.

    A linear link with mutual information I has the correlation √(1 - exp(-2 I)). The result is ±1
    from half of that on.
    """
    if_linear = np.sqrt(-np.expm1(-2 * information.clip(1e-12)))
    return (2 * correlation / if_linear).clip(-1, 1)


def _likelihood(arcs: pd.DataFrame, is_distance: bool) -> pd.Series:
    """Return each row's confidence, from 0 to 1. Weights are scaled by the largest, as in VIPER."""
    for name in ("probability", "frequency"):
        if name in arcs:
            return arcs[name]
    if is_distance:
        return pd.Series(1.0, arcs.index)
    return arcs["weight"] / max(arcs["weight"].max(), np.finfo(np.float32).tiny)
