"""Edge F1, average precision and time of every method, each choosing its own graph size."""

import argparse
import contextlib
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import average_precision_score
from sklearn.utils.parallel import Parallel, delayed

import fermat_jax as fj
from fermat_jax.graphs.graph import as_graph
from fermat_jax.tables.ranks import normal_scores
from scripts.measuring import PeerResult, has_r_package, markdown, run_r

PUBLIC = {
    "dream4 1": "dream4/net1_",
    "dream4 2": "dream4/net2_",
    "syntren50": "syntren50/",
    "sachs": "sachs/",
}
Problem = tuple[str, str, np.ndarray, np.ndarray]


def problems(options: argparse.Namespace) -> Iterator[Problem]:
    models = {
        f"{pattern}, {weights}": (pattern, {"weights": weights})
        for pattern in ("hub", "grid", "band", "cluster")
        for weights in ("paper", "equal")
    } | {"nonlinear tree": ("tree", {"distribution": "nonlinear"})}
    for n in options.n:
        for name, (pattern, settings) in models.items():
            for seed in range(options.first_seed, options.first_seed + options.seeds):
                data = fj.simulate.dataset(jax.random.key(seed), pattern, n, options.d, **settings)
                yield (
                    "simulated",
                    f"{name}, n = {n}",
                    np.asarray(data.x),
                    np.asarray(data.adjacency),
                )
    if options.data is None:
        print("Skipping the public data sets, which need --data.")
        return
    for name, prefix in PUBLIC.items():
        x, truth = (pd.read_csv(options.data / f"{prefix}{part}.csv") for part in ("data", "truth"))
        yield "public", name, x.to_numpy(), as_graph(truth, list(x)).adjacency().toarray() > 0


def ours(model: Any, x: np.ndarray) -> PeerResult:
    started = time.perf_counter()
    graph = model.fit(x).graph_
    took = time.perf_counter() - started
    ranked = getattr(model, "candidates_", None)
    if ranked is None:
        ranked = (fj.chow_liu if isinstance(model, fj.FDE) else fj.mtg)(-model.mutual_information_)
    scores = np.zeros((x.shape[1],) * 2)
    scores[tuple(ranked.edges.T)] = np.arange(ranked.n_edges, 0, -1)
    return PeerResult(scores, graph.adjacency().toarray(), took)


def peers(x: np.ndarray, packages: list[str]) -> dict[str, PeerResult]:
    started = time.perf_counter()
    precision = np.eye(x.shape[1])  # If the solver gives up, its graph is empty.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(FloatingPointError):
        precision = GraphicalLassoCV(cv=3, n_refinements=2).fit(normal_scores(x.T).T).precision_
    scale = np.sqrt(precision.diagonal())
    found = {
        "glasso": PeerResult(
            np.abs(precision / np.outer(scale, scale)),
            precision != 0,
            time.perf_counter() - started,
        )
    }
    for package in packages:
        found |= run_r(package, x, 1)
    return found


def fit_all(x: np.ndarray, packages: list[str]) -> dict[str, PeerResult]:
    kinds = fj.ConditionalKITE, fj.KITE, fj.FDE
    return {kind.__name__: ours(kind(progress=False), x) for kind in kinds} | peers(x, packages)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument(
        "--first-seed", type=int, default=2000, help="the defaults were chosen below 2000"
    )
    parser.add_argument("-n", type=int, nargs="+", default=[200, 1000])
    parser.add_argument("-d", type=int, default=100)
    every = list(problems(parser.parse_args()))
    packages = [name for name in ("huge", "parmigene") if has_r_package(name)]
    results = Parallel(n_jobs=-1, verbose=5)(delayed(fit_all)(x, packages) for _, _, x, _ in every)
    rows = []
    for (kind, name, _, truth), found in zip(every, results, strict=True):
        upper = np.triu_indices(len(truth), 1)
        for method, (scores, chosen, took) in found.items():
            precision = average_precision_score(truth[upper], scores[upper])
            rows.append(
                (kind, name, method, fj.edge_scores(chosen, truth).f1, precision, float(took))
            )
    frame = pd.DataFrame(
        rows, columns=["kind", "data", "method", "F1", "Average precision", "Seconds"]
    )
    for measure, how in (("F1", "mean"), ("Average precision", "mean"), ("Seconds", "median")):
        table = frame.pivot_table(measure, ["kind", "data"], "method", how, sort=False)
        if measure == "F1":
            table["lead"] = table["ConditionalKITE"] - table.drop(columns="ConditionalKITE").max(
                axis=1
            )
            lead = table["lead"].groupby("kind").agg(["mean", "min"]).reset_index()
            table["lead"] = table["lead"].map("{:+.3f}".format)
            print(f"## Lead over the best peer\n\n{markdown(lead, 3)}")
        print(f"## {measure}\n\n{markdown(table.droplevel('kind').reset_index())}")


if __name__ == "__main__":
    main()
