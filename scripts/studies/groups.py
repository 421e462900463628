"""What ``compare`` finds in groups that differ and in those that do not; what modules recover."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_mutual_info_score

import fermat_jax as fj
from scripts.measuring import markdown

ROWS, COLUMNS, FDR = (150, 250), 40, 0.1
KINDS = ("lost", "reversed", "U-shaped")
# Columns 0 and 1 are a pair, 2 and 3 the next, and so on. The later columns form a chain.
CHANGED = {(2 * k, 2 * k + 1): KINDS[k % 3] for k in range(9)}


def two_groups(random: np.random.Generator, rho: float) -> tuple[np.ndarray, np.ndarray]:
    """Every link has the correlation ``rho``. The second group also has other margins."""
    by = np.repeat([0, 1], ROWS)
    x, changed = random.normal(size=(len(by), COLUMNS)), by == random.integers(2)
    links = {(k, k + 1): "" for k in range(2 * len(CHANGED), COLUMNS - 1)}
    for (i, j), kind in (CHANGED | links).items():
        parent = x[:, i]
        other = {"lost": random.normal(size=len(by)), "reversed": -parent, "": parent}
        other["U-shaped"] = (parent**2 - 1) / 2**0.5
        x[:, j] = rho * np.where(changed, other[kind], parent) + (1 - rho**2) ** 0.5 * x[:, j]
    x[by == 1] = np.exp(x[by == 1]) + 3
    return x, by


def planted(tables: int) -> Iterator[dict[str, Any]]:
    for model, rho in [(fj.KITE(), rho) for rho in (0.5, 0.6, 0.7)] + [(fj.ConditionalKITE(), 0.6)]:
        rows = []
        for seed in range(tables):
            graph = fj.compare(*two_groups(np.random.default_rng(seed), rho), model)
            found = graph.edges[graph.attributes["p_adjusted"] <= FDR].tolist()
            kinds = [CHANGED.get((i, j), "false") for i, j in found]
            false = kinds.count("false") / max(len(kinds), 1)
            rows.append([kinds.count(kind) / 3 for kind in KINDS] + [false])
        *shares, false = np.mean(rows, 0)
        yield {
            "Estimator": type(model).__name__,
            "Correlation": str(rho),
            "Found": np.mean(shares),
            **dict(zip(KINDS, shares, strict=True)),
            "False share": f"{false:.3f}",
        }


def returns(data: Path) -> pd.DataFrame:
    return np.log(fj.read_table(data / "sp500" / "prices.csv")).diff().iloc[1:]


def random_splits(data: Path, splits: int) -> Iterator[dict[str, Any]]:
    import anndata

    cells = anndata.read_h5ad(data / "files" / "pbmc.h5ad").raw.to_adata()
    for name, x, options in (
        ("sp500 returns", returns(data), {}),
        ("bfi", fj.read_table(data / "files" / "bfi.csv"), {}),
        ("pbmc", cells, {}),
        ("pbmc, library size", cells, {"library_size": True, "most_variable": 300}),
    ):
        row = {"Table": name}
        for label, share in (("Halves", 0.5), ("A tenth and the rest", 0.1)):
            orders = (np.random.default_rng(seed).permutation(len(x)) for seed in range(splits))
            graphs = (fj.compare(x, order < share * len(x), **options) for order in orders)
            alarms = sum((graph.attributes["p_adjusted"] <= FDR).any() for graph in graphs)
            row[label] = f"{alarms} of {splits}"
        yield row


def sectors(data: Path) -> Iterator[dict[str, Any]]:
    x, known = returns(data), pd.read_csv(data / "sp500" / "groups.csv", index_col=0).iloc[:, 0]
    for model in (fj.KITE(), fj.KITE(factors=1), fj.ConditionalKITE()):
        graph = model.fit(x).graph_
        each = [graph.nodes(random_state=seed)["module"] for seed in range(10)]
        scores = [adjusted_mutual_info_score(known[one.index], one) for one in each]
        yield {"Estimator": repr(model), "Mean": np.mean(scores), "Lowest": min(scores)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--splits", type=int, default=40)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(markdown(pd.DataFrame(planted(options.tables))), flush=True)
    if options.data:
        print(markdown(pd.DataFrame(sectors(options.data))), flush=True)
        print(markdown(pd.DataFrame(random_splits(options.data, options.splits))))
