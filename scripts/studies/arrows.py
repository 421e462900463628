"""How often arrows and lagged links are right, on simulations and against the peers' scores."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import chain, product
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fermat_jax as fj
from fermat_jax.graphs.meaning import SURE
from scripts.measuring import keep, markdown
from scripts.studies.field import field_tables


def fit(x: object, **options: object) -> fj.ConditionalKITE:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return fj.ConditionalKITE(progress=False, **options).fit(x)


def f1(found: set, true: set) -> float:
    return 2 * len(found & true) / (len(found) + len(true))


def arcs_of(edges: pd.DataFrame, *more: str) -> set[tuple]:
    return set(edges[["source", "target", *more]].itertuples(index=False, name=None))


def scored(graph: fj.Graph, true: set) -> dict[str, float]:
    """A sure arrow is reversed if the truth has it only the other way, and else right or false."""
    edges = graph.to_frame()
    sure, truth = (
        arcs_of(edges[edges.direction >= SURE]),
        pd.DataFrame(true, columns=["source", "target"]),
    )
    return {
        "F1": f1(arcs_of(edges), true),
        "F1 of sure arrows": fj.edge_scores(graph, truth, directed=True).f1,
        "edges": len(edges),
        "sure": len(sure),
        "right": len(sure & true),
        "reversed": len(sure & {arc[::-1] for arc in true} - true),
    }


def skewed(arcs: np.ndarray, n: int, seed: int) -> np.ndarray:
    """Straight links, with exponential noise."""
    random = np.random.default_rng(seed)
    weights = arcs * random.uniform(0.5, 1, arcs.shape) * random.choice([-1, 1], arcs.shape)
    return random.exponential(size=(n, len(arcs))) @ np.linalg.inv(np.eye(len(arcs)) - weights)


def simulated(seeds: range) -> Iterator[dict]:
    """The hidden causes are a fifth of the columns, which are left out."""
    patterns, kinds = (
        ("random", "scale_free", "band"),
        ("straight", "half curved", "skewed noise", "hidden causes"),
    )
    for kind, n, pattern, seed in product(kinds, (200, 1000), patterns, seeds):
        curved = 0.0 if kind == "straight" else 0.5
        data = fj.simulate.directed_table(jax.random.key(seed), pattern, n, 50, curved=curved)
        x = skewed(np.asarray(data.adjacency), n, seed) if kind == "skewed noise" else data.x
        frame = pd.DataFrame(np.asarray(x))
        frame = frame.loc[:, frame.columns % 5 > 0] if kind == "hidden causes" else frame
        true = {(a, b) for a, b in data.edges.tolist() if a in frame and b in frame}
        yield {"model": kind, "n": n} | scored(fit(frame, directed=True).graph_, true)


def lone_pairs(seeds: range) -> Iterator[dict]:
    for n, seed in product((200, 1000), seeds):
        cause, noise = np.random.default_rng(seed).normal(size=(2, n, 50))
        frame = pd.DataFrame(np.hstack([cause, np.linspace(0.5, 2, 50) * cause + noise]))
        true = {(k, k + 50) for k in range(50)}
        yield {"model": "lone Gaussian pairs", "n": n} | scored(
            fit(frame, directed=True).graph_, true
        )


def simulated_series(seeds: range) -> Iterator[dict]:
    """A link is right only with its own lag."""
    for memory, curved, seed in product((0.0, 0.5, 0.9, 0.99), (0.0, 0.5), seeds):
        key = jax.random.key(seed)
        data = fj.simulate.series(key, "tree", 1000, 20, memory=memory, curved=curved)
        lag, found = (
            np.asarray(data.adjacency),
            fit(pd.DataFrame(np.asarray(data.x)), lags=3).lagged_edges_,
        )
        true = {(a, b, lag[a, b]) for a, b in data.edges.tolist()}
        scores = f1(arcs_of(found, "lag"), true), f1(arcs_of(found), {link[:2] for link in true})
        yield {"memory": memory, "curved": curved, "F1": scores[0], "F1 at any lag": scores[1]}


def unrelated_series(seeds: range) -> Iterator[dict]:
    for d, seed in product((20, 100), seeds):
        random = np.random.default_rng(seed)
        noise = random.normal(size=(1000, d))
        slow = lfilter([1], [1, -0.9], noise, 0)
        for name, (x, runs) in {
            "AR(0.9)": (slow, None),
            "random walks": (noise.cumsum(0), None),
            "50 runs of 20 steps of walks": (
                noise.reshape(50, 20, d).cumsum(1).reshape(-1, d),
                np.arange(1000) // 20,
            ),
            "sparse counts": (random.poisson(np.exp(slow / 4 - 1)), None),
            "a shared volatility": (noise[:, ::-1] * np.exp(slow[::-1, :1] / 4), None),
        }.items():
            yield {"series": name, "d": d, "edges": fit(x, lags=3, runs=runs).graph_.n_edges}


def best_peers(path: Path) -> pd.DataFrame:
    """By table, from a file with the columns table, method and directed_f1."""
    scores = pd.read_csv(path).sort_values("directed_f1", kind="stable")
    best = scores.groupby(scores.table.str.split("/").str[-1])[["directed_f1", "method"]].last()
    return best.set_axis(["best peer's", "best peer"], axis=1)


def public(data: Path, seeds: range) -> Iterator[dict]:
    peers = best_peers(data / "directed" / "scores.csv")
    for known in chain(field_tables(data, "directed"), field_tables(data)):
        if known.arcs is not None and known.name in peers.index:
            choices = {known.name: None}
            if known.name == "light_tunnel":
                roots = set(known.frame) - {effect for _, effect in known.arcs}
                choices[f"{known.name}, with roots"] = sorted(roots)
            for (name, roots), seed in product(choices.items(), seeds):
                graph = fit(known.frame, directed=True, roots=roots, random_state=seed).graph_
                yield {"table": name} | scored(graph, known.arcs) | dict(peers.loc[known.name])


def public_series(data: Path) -> Iterator[dict]:
    """As the peers were, each is given three lags, or one if its runs are short."""
    peers = best_peers(data / "series" / "scores.csv")
    for known in field_tables(data, "series"):
        options = {"lags": 1, "runs": "run"} if "run" in known.frame else {"lags": 3}
        links = fit(known.frame, **options).lagged_edges_.query("lag > 0")
        yield {"table": known.name, "F1": f1(arcs_of(links), known.arcs)} | dict(
            peers.loc[known.name]
        )


def means(rows: Iterator[dict], *keys: str) -> pd.DataFrame:
    """Counts of arrows become shares: the sure ones of the edges, and the others of the sure."""
    frame = pd.DataFrame(rows).groupby(list(keys), sort=False).mean().reset_index()
    if "sure" in frame:
        frame[["right", "reversed"]] = frame[["right", "reversed"]].div(frame.sure, axis=0)
        frame["sure"] /= frame.pop("edges")
    return frame


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=4000, help="lower ones chose the design")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(markdown(means(chain(simulated(seeds), lone_pairs(seeds)), "model", "n")))
    print(markdown(means(simulated_series(seeds), "memory", "curved")))
    print(markdown(means(unrelated_series(seeds), "series", "d"), 1))
    if options.data:
        keep(tables := means(public(options.data, seeds), "table", "best peer"), "arrows")
        print(markdown(tables), markdown(pd.DataFrame(public_series(options.data))), sep="\n")
        plain = tables[~tables.table.str.endswith("roots")]
        for measure in ("F1", "F1 of sure arrows"):
            lead = (plain[measure] - plain["best peer's"]).median()
            print(f"{measure}: a median lead of {lead:.3f} on {len(plain)} tables")


if __name__ == "__main__":
    main()
