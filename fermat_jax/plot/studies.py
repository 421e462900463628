"""A picture of a sweep's summary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._runtime.aliases import PathLike
from .._runtime.checks import listed
from ..graphs.colours import PALETTE
from .figures import plain, pyplot, save

if TYPE_CHECKING:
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
