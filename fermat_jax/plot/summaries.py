"""Pictures of estimates with their errors: a sweep's scores, and the edges' intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._runtime.aliases import PathLike
from .._runtime.checks import listed
from ..graphs.graph import Graph, are_sure
from .colours import PALETTE
from .figures import new_axes, plain, pyplot, save, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def sweep(summary: pd.DataFrame, score: str, path: PathLike | None) -> Figure:
    """Draw a sweep's mean score and its standard error, in a panel per pattern and distribution.

    The horizontal axis is the first of n, d and bandwidth that varies, or else the method. Each
    combination of the other settings has a line.
    """
    if f"{score}_se" not in summary:
        known = [name.removesuffix("_se") for name in summary if name.endswith("_se")]
        raise ValueError(f"score must be one of {listed(known)}; got {score!r}.")
    varied = [name for name in ("n", "d", "bandwidth") if summary[name].nunique() > 1]
    along = varied[0] if varied else "method"
    in_legend = varied[1:]
    if summary["weights"].nunique() > 1:
        in_legend.append("weights")
    summary = summary.assign(
        line=[_line_label(row, in_legend) for row in summary.to_dict("records")]
    )
    rows = list(summary["distribution"].unique())
    columns = list(summary["pattern"].unique())
    lines = list(summary["line"].unique())
    ticks = list(summary[along].unique())
    figure, axes = pyplot().subplots(
        len(rows),
        len(columns),
        figsize=(2 + 3.1 * len(columns), 0.8 + 2.6 * len(rows)),
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    handles = {}
    for (distribution, pattern, line), part in summary.groupby(
        ["distribution", "pattern", "line"], sort=False
    ):
        ax = axes[rows.index(distribution), columns.index(pattern)]
        handles[line] = ax.errorbar(
            [ticks.index(value) for value in part[along]],
            part[score],
            part[f"{score}_se"].fillna(0),
            marker="o",
            capsize=3,
            color=PALETTE[lines.index(line) % len(PALETTE)],
        )
        ax.set_xticks(range(len(ticks)), map(plain, ticks), rotation=30 if along == "method" else 0)
        ax.set(
            title=plain(f"{pattern}, {distribution}", 40),
            xlabel=along,
            xlim=(-0.4, len(ticks) - 0.6),
        )
        ax.grid(axis="y", alpha=0.3)
    for ax in axes.flat:
        ax.set_visible(ax.has_data())
    for ax in axes[:, 0]:
        ax.set_ylabel(f"{score} (mean ± s.e.)")
    figure.legend(handles.values(), map(plain, handles), loc="outside right center", frameon=False)
    save(figure, path)
    return figure


def _line_label(row: dict[Any, Any], settings: list[str]) -> str:
    """Return what the legend calls a row's line, such as "kite, d = 100"."""
    return ", ".join([str(row["method"]), *(f"{name} = {row[name]}" for name in settings)])


def intervals(graph: Graph, top: int, ax: Axes | None, path: PathLike | None) -> Axes:
    """Draw the ``top`` largest partial correlations with their intervals, as a forest plot."""
    if "partial_low" not in graph.attributes:
        raise ValueError(
            "These refits have no intervals, which are of partial correlations. Give "
            "edge_stability a ConditionalKITE()."
        )
    edges = graph.to_frame().assign(link=np.where(are_sure(graph), "→", "–"))
    edges = edges.dropna(subset="partial")
    shown = edges.loc[edges["partial"].abs().nlargest(top).index].sort_values("partial")
    names = zip(shown["source"], shown["link"], shown["target"], strict=True)
    labels = [f"{plain(a, 18)} {link} {plain(b, 18)}" for a, link, b in names]
    longest = max(map(len, labels), default=0)
    ax = new_axes(ax, 3.5 + 0.05 * max(longest - 14, 0), 1.4 + 0.125 * len(shown))
    rows = range(len(shown))
    ax.axvline(0, color="#777777", linewidth=0.6)
    ax.hlines(rows, shown["partial_low"], shown["partial_high"], color=PALETTE[0], linewidth=1.2)
    ax.plot(shown["partial"], rows, "o", color=PALETTE[0], markersize=3)
    ax.set_yticks(rows, labels)
    ax.set_ylim(-1, max(len(shown), 1))
    ax.tick_params(labelsize=7)
    ax.grid(alpha=0.25, linewidth=0.5)
    right = ax.secondary_yaxis("right")
    right.set_ticks(rows, [f"{share:.0%}" for share in shown["frequency"]], fontsize=7)
    right.set_ylabel("refits with the edge", fontsize=8)
    caption = [graph.caption] if graph.caption else []
    if len(shown) < len(edges):
        caption.append(f"Only the {len(shown)} largest of {len(edges):,} are drawn.")
    if len(edges) < graph.n_edges:
        caption.append(f"Not drawn: {graph.n_edges - len(edges):,} without a sign.")
    ax.set_xlabel("partial correlation, with 95% interval", fontsize=8)
    below = {"xycoords": ax.xaxis.label, "xytext": (0, -4), "textcoords": "offset points"}
    text = wrapped(" ".join(caption), 2.4, 7)
    ax.annotate(text, (0.5, 0), ha="center", va="top", fontsize=7, **below)  # type: ignore[arg-type]
    save(ax.figure, path)
    return ax
