"""Pictures of estimates with their errors: a sweep's scores, and the edges' intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING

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
    """One panel per pattern and distribution, along the first of n, d and bandwidth that varies."""
    if f"{score}_se" not in summary:
        known = [name.removesuffix("_se") for name in summary if name.endswith("_se")]
        raise ValueError(f"score must be one of {listed(known)}; got {score!r}.")
    varied = [name for name in ("n", "d", "bandwidth") if summary[name].nunique() > 1]
    along = varied[0] if varied else "method"
    kinds = ["method", *varied[1:], *["weights"] * (summary["weights"].nunique() > 1)]
    summary = summary.assign(
        line=[
            ", ".join(str(row[k]) if k == "method" else f"{k} = {row[k]}" for k in kinds)
            for row in summary.to_dict("records")
        ]
    )
    rows, columns = (list(summary[name].unique()) for name in ("distribution", "pattern"))
    lines, steps = list(summary["line"].unique()), list(summary[along].unique())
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
            [steps.index(value) for value in part[along]],
            part[score],
            part[f"{score}_se"].fillna(0),
            marker="o",
            capsize=3,
            color=PALETTE[lines.index(line) % len(PALETTE)],
        )
        ax.set_xticks(range(len(steps)), map(plain, steps), rotation=30 if along == "method" else 0)
        ax.set(
            title=plain(f"{pattern}, {distribution}", 40),
            xlabel=along,
            xlim=(-0.4, len(steps) - 0.6),
        )
        ax.grid(axis="y", alpha=0.3)
    for ax in axes.flat:
        ax.set_visible(ax.has_data())
    for ax in axes[:, 0]:
        ax.set_ylabel(f"{score} (mean ± s.e.)")
    figure.legend(handles.values(), map(plain, handles), loc="outside right center", frameon=False)
    save(figure, path)
    return figure


def intervals(graph: Graph, top: int, ax: Axes | None, path: PathLike | None) -> Axes:
    """A row for each edge that has a partial correlation."""
    if "partial_low" not in graph.attributes:
        raise ValueError(
            "These refits have no intervals, which are of partial correlations. Give "
            "edge_stability a ConditionalKITE()."
        )
    edges = (
        graph.to_frame().assign(link=np.where(are_sure(graph), "→", "–")).dropna(subset="partial")
    )
    shown = edges.loc[edges["partial"].abs().nlargest(top).index].sort_values("partial")
    names = zip(shown["source"], shown["link"], shown["target"], strict=True)
    labels = [f"{plain(a, 18)} {link} {plain(b, 18)}" for a, link, b in names]
    width, rows = 3.5 + 0.05 * max([0, *(len(label) - 14 for label in labels)]), range(len(shown))
    ax = new_axes(ax, width, 1.4 + 0.125 * len(shown))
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
    caption = [
        graph.caption,
        f"Only the {len(shown)} largest of {len(edges):,} are drawn." * (len(shown) < len(edges)),
        f"Not drawn: {graph.n_edges - len(edges):,} without a sign." * (len(edges) < graph.n_edges),
    ]
    ax.set_xlabel("partial correlation, with 95% interval", fontsize=8)
    below = {"xycoords": ax.xaxis.label, "xytext": (0, -4), "textcoords": "offset points"}
    text = wrapped(" ".join(filter(None, caption)), 2.4, 7)
    ax.annotate(text, (0.5, 0), ha="center", va="top", fontsize=7, **below)  # type: ignore[arg-type]
    save(ax.figure, path)
    return ax
