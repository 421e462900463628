"""Redraw Figures 2 to 5 of Lu and Liu, and tabulate the study of their Section 5.2."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed

import fermat_jax as fj
from fermat_jax.plot.colours import PALETTE
from scripts.measuring import ROOT, keep, markdown

PATTERNS = ("hub", "constellation", "band", "cluster")
DISTRIBUTIONS = ("gaussian", "box_cox", "nonparanormal")
PENALTIES = np.geomspace(0.7, 0.12, 8)
METHODS = {
    "GLASSO": lambda: fj.GLasso(PENALTIES),
    "refit GLASSO": lambda: fj.GLasso(PENALTIES, refit=True),
    "FDE": lambda: fj.FDE(progress=False),
    "KITE": lambda: fj.KITE(prune="holdout", progress=False),
}
RULES = ("KITE (5.1)", "KITE fdr")


def replicate(pattern: str, distribution: str, seed: int, d: int) -> tuple[Any, np.ndarray, dict]:
    """The paper's design: fit on 100 rows and tune on 100 more."""
    data = fj.simulate.dataset(jax.random.key(seed), pattern, 1200, d, distribution=distribution)
    train, held, fresh = np.split(np.asarray(data.x), [100, 200])
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        models = {name: make().fit(train, holdout=held) for name, make in METHODS.items()}
        models[RULES[0]] = fj.KITE(prune="paper").fit(train, holdout=held)
        models[RULES[1]] = fj.KITE().fit(train)
    return fj.Graph.from_edges(data.edges, models["KITE"].graph_.names), fresh[:100], models


def score(pattern: str, distribution: str, seed: int, d: int) -> list[dict]:
    truth, fresh, models = replicate(pattern, distribution, seed, d)
    return [
        {"pattern": pattern, "distribution": distribution, "method": name, "seed": seed}
        | fj.edge_scores(model.graph_, truth)._asdict()
        | {
            "edges": model.graph_.n_edges,
            "across": int((np.ptp(model.graph_.edges // 10, axis=1) > 0).sum()),
        }
        | {"likelihood": model.score(fresh) if name in METHODS else np.nan}
        | {"skipped": int(model.path_.skipped.count()) if isinstance(model, fj.GLasso) else 0}
        for name, model in models.items()
    ]


def summary(frame: pd.DataFrame) -> pd.DataFrame:
    """Means over the seeds, and the standard errors of the scores."""
    groups = frame.drop(columns="seed").groupby(["pattern", "distribution", "method"], sort=False)
    errors = groups[["precision", "recall", "f1"]].sem().add_suffix("_se")
    return groups.mean().join(errors).reset_index()


def tables(frame: pd.DataFrame) -> str:
    """Averaged over the patterns too."""
    f1 = frame.pivot_table("f1", "method", "distribution", sort=False).add_prefix("F1, ")
    gaussian = frame[frame.distribution == "gaussian"].groupby("method", sort=False)
    means = gaussian[["precision", "recall", "edges", "across"]].mean()
    return markdown(f1.join(means).reset_index())


def draw_graphs(fits: dict, patterns: tuple[str, ...], path: Path) -> None:
    figure, axes = plt.subplots(4, 6, figsize=(18, 12.5), layout="constrained")
    cases = [(pattern, distribution) for pattern in patterns for distribution in DISTRIBUTIONS]
    for column, case in zip(axes.T, cases, strict=True):
        truth, _, models = fits[case]
        fj.plot.graph(
            truth, groups=False, labels=False, title=f"{case[0]}, {case[1]}: truth", ax=column[0]
        )
        for ax, name in zip(column[1:], ("GLASSO", "FDE", "KITE"), strict=True):
            title = f"{name}, F1 = {fj.edge_scores(models[name].graph_, truth).f1:.2f}"
            fj.plot.graph(
                models[name],
                truth=truth,
                groups=False,
                labels=False,
                legend=False,
                title=title,
                ax=ax,
            )
    figure.supxlabel("Dark: right edges. Orange: false ones. Dashed blue: missed ones.")
    figure.savefig(path, dpi=80)


def draw_likelihoods(fits: dict, path: Path) -> None:
    figure, axes = plt.subplots(4, 2, figsize=(10, 12), layout="constrained")
    for row, pattern in zip(axes, PATTERNS, strict=True):
        for ax, distribution in zip(row, DISTRIBUTIONS[::2], strict=True):
            truth, _, models = fits[pattern, distribution]
            for name, style, colour in (
                ("GLASSO", "o-", PALETTE[0]),
                ("refit GLASSO", "*-", PALETTE[5]),
            ):
                ax.plot(
                    models[name].path_.edges,
                    models[name].path_.score,
                    style,
                    color=colour,
                    label=name,
                )
            ax.plot(models["FDE"].path_, "--", color=PALETTE[2], label="FDE")
            # KITE's density changes only when its graph gains a forest edge.
            distance = -models["KITE"].mutual_information_
            graph, forest = fj.mtg(distance).edges.tolist(), fj.chow_liu(distance).edges.tolist()
            sizes = [0, *(graph.index(edge) + 1 for edge in forest)]
            ax.step(sizes, models["KITE"].path_, where="post", color="black", label="KITE")
            ax.axvline(truth.n_edges, color="red", linestyle=":", label="true size")
            shown = [y for line in ax.lines[:4] for x, y in line.get_xydata() if x <= 300]
            ax.set(
                title=f"{pattern}, {distribution}",
                xlim=(0, 300),
                ylim=(min(shown) - 1, max(shown) + 1),
            )
    figure.supxlabel("edges")
    figure.supylabel("held-out log-likelihood")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=90)


def draw_genes(folder: Path, path: Path) -> str:
    x = fj.read_table(folder / "data.csv")
    groups = pd.read_csv(folder / "groups.csv", index_col=0)["group"]
    graphs = {name: METHODS[name]().fit(x).graph_ for name in ("GLASSO", "FDE", "KITE")}
    graphs["KITE, default pruning"] = fj.KITE().fit(x).graph_
    figure, axes = plt.subplots(2, 2, figsize=(17, 14), layout="constrained")
    rows = []
    for ax, (name, graph) in zip(axes.flat, graphs.items(), strict=True):
        layout = graphs["KITE, default pruning"] if name == "GLASSO" else None
        fj.plot.graph(
            graph, groups=groups, title=f"{name}: {graph.n_edges} edges", arrange_as=layout, ax=ax
        )
        edges, forest = (
            graph.to_frame(),
            fj.chow_liu(np.where(graph.adjacency().toarray(), 1, np.inf)),
        )
        between = int((groups[edges.source].array != groups[edges.target].array).sum())
        rows.append(
            (
                name,
                graph.n_edges,
                graph.n_nodes - forest.n_edges,
                graph.n_edges - forest.n_edges,
                between,
            )
        )
    figure.supxlabel("Isoprenoid genes of Arabidopsis thaliana (Wille et al. 2004)")
    figure.savefig(path, dpi=80)
    return markdown(
        pd.DataFrame(rows, columns=["method", "edges", "components", "cycles", "between pathways"])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets, for Figure 5")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs" / "images")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("-d", type=int, default=100)
    options = parser.parse_args()
    out = options.output
    out.mkdir(parents=True, exist_ok=True)
    cases = [(pattern, distribution) for pattern in PATTERNS for distribution in DISTRIBUTIONS]
    fits = {case: replicate(*case, 0, options.d) for case in cases}
    draw_graphs(fits, PATTERNS[:2], out / "figure2.png")
    draw_graphs(fits, PATTERNS[2:], out / "figure3.png")
    draw_likelihoods(fits, out / "figure4.png")
    genes = "Figure 5 was skipped, since it needs --data.\n"
    if options.data is not None:
        genes = draw_genes(options.data / "arabidopsis", out / "figure5.png")
    jobs = (
        delayed(score)(*case, seed, options.d) for case in cases for seed in range(options.seeds)
    )
    frame = pd.DataFrame([row for rows in Parallel(n_jobs=-1)(jobs) for row in rows])
    keep(summary(frame), "paper")
    print(tables(frame), genes, sep="\n")


if __name__ == "__main__":
    main()
