"""Whether ConditionalKITE's probabilities hold on real tables, by planting edges in them.

Each new column is a function of one or two real ones plus its own noise. So every pair that touches
a new column is known to be an edge or not. A second table shows what columns of noise, and another
order of the rows and columns, do to the probabilities.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata, zscore

import fermat_jax as fj
from scripts.benchmarks.tables import factor_model
from scripts.measuring import keep, markdown

KINDS = list(product(("linear", "curved", "categorical"), (1, 2)))
PLANTED, NOISE_COLUMNS, FDR = 60, 500, 0.1
BINS = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1]


def tables(data: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    if data is None:
        yield "factor model", factor_model(300, 120)
        return
    import anndata

    def field(name: str) -> np.ndarray:
        return pd.read_csv(data / "field" / name / "data.csv.gz").to_numpy(float)

    prices = pd.read_csv(data / "sp500" / "prices.csv").to_numpy(float)
    yield "sp500 returns", np.diff(np.log(prices), axis=0)
    yield "pbmc", anndata.read_h5ad(data / "files" / "pbmc.h5ad").raw.X.toarray()
    yield "bsubtilis, 800 genes", field("bsubtilis")[:, :800]
    yield "la_traffic", field("la_traffic")


def plant(x: np.ndarray, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table with its new columns, and their edges. No column is a parent twice."""
    n, d = x.shape
    scores = zscore(ndtri((rankdata(x, axis=0) - 0.5) / n))
    unused, columns, edges = iter(random.permutation(d)), {}, []
    for new, (kind, count) in zip(range(d, d + PLANTED), cycle(KINDS)):
        parents = [next(unused) for _ in range(count)]
        effects = zscore(np.abs(scores[:, parents])) if kind == "curved" else scores[:, parents]
        # A second parent, a curve or a cut into levels already weakens each edge.
        rho = random.uniform(0.3 if (kind, count) == ("linear", 1) else 0.5, 0.8)
        y = rho * zscore(effects.sum(1)) + np.sqrt(1 - rho**2) * random.normal(size=n)
        is_category = kind == "categorical"
        columns[new] = (
            pd.qcut(y, 4, random.permutation(list("abcd"))).astype(str) if is_category else y
        )
        edges += [(parent, new, kind, count) for parent in parents]
    table = pd.concat([pd.DataFrame(x), pd.DataFrame(columns)], axis=1)
    return table, pd.DataFrame(edges, columns=["i", "j", "kind", "parents"])


def ranked(x: object, **options: float) -> pd.DataFrame:
    """Rank the pairs. Added columns are no counts, so no table is adjusted for a depth."""
    pairs = fj.ConditionalKITE(library_size=False, progress=False, **options).fit(x).candidates_
    i, j = np.sort(pairs.edges, 1).T
    probability, score = (pairs.attributes[name] for name in ("probability", "score"))
    return pd.DataFrame({"i": i, "j": j, "probability": probability, "kept": score > 0})


def planted_pairs(x: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    """Those that touch a new column, and are ranked or real."""
    table, edges = plant(x, random)
    found = ranked(table, fdr=FDR).query(f"j >= {x.shape[1]}").merge(edges, "outer", ["i", "j"])
    found["probability"] = found.probability.fillna(0)
    return found.assign(real=found.kind.notna(), kept=found.kept.eq(True))


def summary(pairs: pd.DataFrame) -> pd.Series:
    real = pairs[pairs.real]
    return pd.Series(
        {
            "Median probability": real.probability.median(),
            "Found": real.kept.mean(),
            "False": 1 - pairs.real[pairs.kept].mean(),
        }
    )


def steadiness(x: np.ndarray, random: np.random.Generator) -> dict[str, float]:
    def probabilities(table: np.ndarray, columns: np.ndarray) -> pd.Series:
        pairs = ranked(table[:, columns])
        return pairs.probability.set_axis(list(np.sort(columns[pairs[["i", "j"]]], 1).T))

    n, d = x.shape
    plain = probabilities(x, np.arange(d))
    noisy = np.hstack([x, random.normal(size=(n, NOISE_COLUMNS))])
    wider = probabilities(noisy, np.arange(d + NOISE_COLUMNS)).reindex(plain.index, fill_value=0)
    shuffled = probabilities(x, random.permutation(d))
    moved = (shuffled.reindex(plain.index, fill_value=0) - plain).abs()[plain > 0.1]
    return {
        "Above 0.99": (plain > 0.99).sum(),
        "Their least, with noise": wider[plain > 0.99].min(),
        "Mean change, shuffled": moved.mean(),
        "Largest": moved.max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=3000, help="lower ones chose the design")
    options, parts, steady = parser.parse_args(), [], []
    warnings.simplefilter("ignore", UserWarning)
    for name, x in tables(options.data):
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            parts.append(planted_pairs(x, np.random.default_rng(seed)).assign(Table=name))
        steady.append({"Table": name} | steadiness(x, np.random.default_rng(options.first_seed)))
    pairs = pd.concat(parts, ignore_index=True)
    print(
        markdown(
            pairs.groupby("Table", sort=False).apply(summary, include_groups=False).reset_index()
        )
    )
    bins = pd.cut(pairs.probability, BINS, include_lowest=True)
    reliability = pairs.groupby(bins, observed=True).real.agg(Pairs="size", Real="mean")
    print(markdown(reliability.reset_index(), 3))
    print(markdown(pd.DataFrame(steady), 3))
    if options.data:
        by_kind = pairs.groupby(["Table", "kind", "parents"], sort=False)
        keep(
            by_kind.agg(
                probability=("probability", "median"), found=("kept", "mean")
            ).reset_index(),
            "planted",
        )


if __name__ == "__main__":
    main()
