"""The formats of graph files, and the edge tables that other tools take."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._runtime.aliases import PathLike
from .._runtime.checks import check_choice, warn
from .meaning import DIRECTION, Meaning

FORMATS = ("csv", "tsv", "graphml", "html", "aracne", "regulon")
#: An edge's sign is the first of these attributes that its graph has.
SIGNED = ("partial", "spearman", "partial_correlation")
#: The ``change`` of an edge that a comparison found no difference in.
NO_CHANGE = "none"
ARACNE_NAMES = {"source": "Regulator", "target": "Target", "weight": "MI", "p_value": "pvalue"}
_SUFFIXES = {"": "csv", ".txt": "tsv", ".tab": "tsv", ".htm": "html"} | {
    f".{name}": name for name in FORMATS
}


def choose_format(path: PathLike, format: str | None) -> str:
    if format is None:
        suffix = Path(path).suffix.lower()
        if suffix not in _SUFFIXES:
            raise ValueError(
                f"Cannot tell a format from {suffix!r}. End the name in .csv, .tsv, .graphml or "
                f".html, or give a format: {', '.join(FORMATS)}."
            )
        format = _SUFFIXES[suffix]
    check_choice("format", format, FORMATS)
    return format


def is_page(path: PathLike) -> bool:
    return _SUFFIXES.get(Path(path).suffix.lower()) == "html"


def separator_of(path: PathLike, format: str) -> str:
    """pyviper tells the separator from the suffix."""
    is_regulon_csv = format == "regulon" and Path(path).suffix.lower() == ".csv"
    return "," if format == "csv" or is_regulon_csv else "\t"


def from_each_end(edges: pd.DataFrame, leads: np.ndarray, has_arrows: bool) -> pd.DataFrame:
    """``leads`` says of each edge's source and target whether a row starts from it."""
    backward = edges[leads[:, 1]].rename(columns={"source": "target", "target": "source"})
    if has_arrows and DIRECTION in backward:
        backward[DIRECTION] = 1 - backward[DIRECTION]
    return pd.concat([edges[leads[:, 0]], backward]).sort_index(kind="stable", ignore_index=True)


def aracne_table(directed: pd.DataFrame, is_information: bool) -> pd.DataFrame:
    table = directed.reindex(columns=list(ARACNE_NAMES), fill_value=np.nan)
    if not is_information:
        warn("This graph's weights are not mutual information, so MI is left empty. CSV has them.")
        table["weight"] = np.nan
    return table.rename(columns=ARACNE_NAMES)


def regulon_table(directed: pd.DataFrame, meaning: Meaning, tool: str) -> pd.DataFrame:
    check_choice("tool", tool, ("pyviper", "decoupler"))
    signed = [name for name in SIGNED if name in directed]
    if not signed:
        raise ValueError(
            "A regulon needs each edge's sign, and this graph has none. Use the graph of an "
            "estimator that was fitted to samples, or read it from CSV or GraphML."
        )
    if not (known := directed[signed[0]].notna()).all():
        warn(
            f"Left out {(~known).sum():,} rows of the regulon: a category or U-shape has no sign, "
            "nor has a partial correlation that is within noise."
        )
    edges = directed[known].reset_index(drop=True)
    mode, likelihood = edges[signed[0]].clip(-1, 1), _likelihood(edges, meaning.is_distance)
    if tool == "decoupler":
        sign = _sign(mode, edges["weight"]) if meaning.is_information else np.where(mode < 0, -1, 1)
        return edges[["source", "target"]].assign(weight=sign * likelihood)
    table = edges[["source", "target"]].assign(mor=mode, likelihood=likelihood)
    return table.rename(columns={"source": "regulator"})


def _sign(mode: pd.Series, information: pd.Series) -> pd.Series:
    """±1 once the correlation is half of a linear link's with that information, and else less."""
    linear = np.sqrt(-np.expm1(-2 * information.clip(1e-12)))
    return (2 * mode / linear).clip(-1, 1)


def _likelihood(edges: pd.DataFrame, is_distance: bool) -> pd.Series:
    """From 0 to 1. Mutual information is scaled by its largest value, as in VIPER's networks."""
    for name in ("probability", "frequency"):
        if name in edges:
            return edges[name]
    if not is_distance:
        return edges["weight"] / max(edges["weight"].max(), np.finfo(np.float32).tiny)
    return pd.Series(1.0, edges.index)
