"""The tables that speed is measured on."""

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import sparse

import fermat_jax as fj


def factor_model(n: int, d: int, factors: int = 5) -> np.ndarray:
    """Common factors explain half of a typical column's variance, as in expression data."""
    random = np.random.default_rng(0)
    loadings = random.normal(size=(factors, d)) / np.sqrt(factors)
    return random.normal(size=(n, factors)) @ loadings + random.normal(size=(n, d))


def hub_graph(n: int, d: int) -> np.ndarray:
    """Almost every pair is independent."""
    return np.asarray(fj.simulate.dataset(jax.random.key(0), "hub", n, d).x)


def sparse_counts(n: int, d: int) -> sparse.csr_matrix:
    """Cells of varying depth in ten hidden states. About 30% of the counts are not 0."""
    random = np.random.default_rng(0)
    level, loadings = random.lognormal(-1.4, 1.2, d), random.normal(0, 0.2, (10, d))

    def cells(count: int) -> sparse.csr_matrix:
        depth, state = random.lognormal(0, 0.5, (count, 1)), random.normal(size=(count, 10))
        counts = random.poisson(depth * level * np.exp(state @ loadings))
        return sparse.csr_matrix(counts, dtype=np.float32)

    return sparse.vstack([cells(min(5000, n - start)) for start in range(0, n, 5000)], "csr")


def with_missing_values(x: np.ndarray) -> np.ndarray:
    """A tenth of the cells, at random."""
    return np.where(np.random.default_rng(0).random(x.shape) < 0.1, np.nan, x)


def field_table(data: Path, name: str) -> np.ndarray:
    return pd.read_csv(data / "field" / name / "data.csv.gz").to_numpy(float)


def some_rows(x: np.ndarray, n: int) -> np.ndarray:
    return x[np.sort(np.random.default_rng(0).permutation(len(x))[:n])]


def wide_tables(data: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """The real ones need the folder of public data sets."""
    if data is not None:
        for name in ("bsubtilis", "la_traffic"):
            yield name, (x := field_table(data, name))
            if name == "bsubtilis":
                yield from ((f"{n} of its rows", some_rows(x, n)) for n in (100, 50, 24))
        prices = pd.read_csv(data / "sp500" / "prices.csv").to_numpy(float)
        yield "sp500 returns", np.diff(np.log(prices), axis=0)
        yield "sp500 prices", prices
    yield "short factor model", factor_model(50, 2048)
    yield "factor model", factor_model(500, 2048)
    yield "sparse graph", hub_graph(1000, 2048)
