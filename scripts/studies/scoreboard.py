"""Edge F1 and average precision of ConditionalKITE and its peers, each choosing its own size."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fermat_jax as fj
from fermat_jax.graphs.convert import as_graph
from scripts.measuring import ROOT, keep, markdown
from scripts.studies.field import Known, field_tables
from scripts.studies.peers import PEERS, Found, cached

OURS = "ConditionalKITE"
CLASSIC = {
    "dream4 1": "dream4/net1_",
    "dream4 2": "dream4/net2_",
    "syntren50": "syntren50/",
    "sachs": "sachs/",
}
# On the many simulated tables, only the peers that give a graph of numbers are run.
_ON_SIMULATIONS = ("huge", "FLOP")
_AHEAD, _BEHIND = "#56B4E9", "#D55E00"


def simulated(seeds: range) -> Iterator[Known]:
    models = {
        f"{pattern}, {weights}": (pattern, {"weights": weights})
        for pattern in ("hub", "grid", "band", "cluster")
        for weights in ("paper", "equal")
    } | {"nonlinear tree": ("tree", {"distribution": "nonlinear"})}
    for n in (200, 1000):
        for name, (pattern, settings) in models.items():
            for seed in seeds:
                data = fj.simulate.dataset(jax.random.key(seed), pattern, n, 100, **settings)
                frame = pd.DataFrame(np.asarray(data.x))
                yield Known(f"{name}, n = {n}", frame, np.asarray(data.adjacency))


def classic(data: Path) -> Iterator[Known]:
    for name, prefix in CLASSIC.items():
        x, truth = (pd.read_csv(data / f"{prefix}{part}.csv") for part in ("data", "truth"))
        yield Known(name, x, as_graph(truth, list(x)).adjacency().toarray() > 0)


def ours(known: Known, estimator: type = fj.ConditionalKITE, **options: float) -> Found:
    regulators = None if known.regulators is None else known.frame.columns[known.regulators]
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = estimator(regulators=regulators, progress=False, **options).fit(known.frame)
    took, scores = time.perf_counter() - started, None
    if (ranked := getattr(model, "candidates_", None)) is not None:
        scores = np.zeros(known.truth.shape)
        scores[tuple(ranked.edges.T)] = np.arange(ranked.n_edges, 0, -1)
    return Found(scores, model.graph_.adjacency().toarray(), took)


def scored(known: Known, found: Found) -> dict[str, float]:
    return {
        "F1": np.nan if found.chosen is None else known.f1(found.chosen),
        "AP": np.nan if found.scores is None else known.average_precision(found.scores),
        "seconds": found.seconds,
    }


def results(kind: str, tables: Iterator[Known], peers: list[str], cache: Path) -> Iterator[dict]:
    for known in tables:
        found = {OURS: ours(known), "KITE": ours(known, fj.KITE)}
        found |= {name: cached(name, known, cache) for name in peers if PEERS[name].applies(known)}
        for method, result in found.items():
            yield {"kind": kind, "table": known.name, "method": method} | scored(known, result)


def against_the_best(frame: pd.DataFrame) -> pd.DataFrame:
    """One row for each table, with the best peer by each measure."""
    columns = {}
    for measure in ("F1", "AP"):
        wide = frame.pivot_table(measure, "table", "method", sort=False)
        peers = wide.drop(columns=[OURS, "KITE"], errors="ignore").dropna(how="all")
        best = peers.max(axis=1)
        columns[measure] = wide[OURS]
        columns[f"best {measure}"] = best
        columns[f"best by {measure}"] = peers.idxmax(axis=1)
        if measure == "F1":
            columns["lead"] = wide[OURS] - best
        else:
            columns["ratio"] = wide[OURS] / best
    return pd.DataFrame(columns).reindex(frame.table.unique())


def against_each(frame: pd.DataFrame) -> pd.DataFrame:
    """One row for each other method, with medians over the tables that it was run on."""
    f1, ap = (frame.pivot_table(measure, "table", "method") for measure in ("F1", "AP"))
    lead, ratio = f1.rsub(f1[OURS], axis=0), ap.rdiv(ap[OURS], axis=0)
    return pd.DataFrame({"lead": lead.median(), "ratio": ratio.median()}).drop(OURS)


def draw(frame: pd.DataFrame, path: Path) -> None:
    table = against_the_best(frame)
    rows, kinds = np.arange(len(table)), frame.groupby("table", sort=False).kind.first()
    figure, axes = plt.subplots(1, 2, figsize=(11, 1.2 + len(rows) / 4.6), sharey=True)
    for ax, measure, title in zip(
        axes, ("F1", "AP"), ("Edge F1", "Average precision"), strict=True
    ):
        own, best = table[measure], table[f"best {measure}"]
        ax.hlines(rows, own, best, np.where(own >= best, _AHEAD, _BEHIND), linewidth=3)
        ax.plot(best, rows, "o", color="gray", markerfacecolor="white", label="best peer")
        ax.plot(own, rows, "o", color="black", markersize=4, label=OURS)
        for row, name in enumerate(table[f"best by {measure}"].fillna("no peer")):
            ax.text(1.03, row, name, fontsize=8, va="center", color="dimgray")
        for row in np.flatnonzero(kinds.values[1:] != kinds.values[:-1]):
            ax.axhline(row + 0.5, color="gray", linewidth=0.8)
        ax.set(title=title, xlim=(0, 1.02), ylim=(len(rows) - 0.3, -0.7))
        ax.grid(alpha=0.2)
    axes[0].set_yticks(rows, table.index, fontsize=9)
    axes[0].legend(loc="upper left")
    figure.tight_layout()
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=3000, help="lower ones chose the design")
    parser.add_argument("--cache", type=Path, default=Path(".peer_cache"))
    parser.add_argument(
        "--keep-peers", action="store_true", help="take the peers' rows from the last results"
    )
    options = parser.parse_args()
    all_peers = [] if options.keep_peers else list(PEERS)
    on_simulations = [name for name in all_peers if name in _ON_SIMULATIONS]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    rows = list(results("simulated", simulated(seeds), on_simulations, options.cache))
    if options.data:
        rows += results("classic", classic(options.data), all_peers, options.cache)
        rows += results("field", field_tables(options.data), all_peers, options.cache)
    frame = pd.DataFrame(rows).groupby(["kind", "table", "method"], sort=False).mean().reset_index()
    if options.keep_peers:
        last = pd.read_csv(ROOT / "docs" / "results" / "scoreboard.csv")
        frame = pd.concat([frame, last[last.method.isin(PEERS) & last.table.isin(frame.table)]])
    keep(frame, "scoreboard")
    draw(frame, ROOT / "docs" / "images" / "scoreboard.png")
    for kind, part in frame.groupby("kind", sort=False):
        table = against_the_best(part)
        print(kind, markdown(table.describe().reset_index(), 3), sep="\n")
        print(markdown(against_each(part).reset_index(), 3))


if __name__ == "__main__":
    main()
