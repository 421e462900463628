"""Whether explanations name the true mediator, intervals cover, and predictability is right."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import jax
import numpy as np
import pandas as pd

import fermat_jax as fj
from scripts.measuring import markdown

COLUMNS = 12
PARENTS = {"chain": np.arange(COLUMNS) - 1, "fork": (np.arange(COLUMNS) - 1) // 4}


def tree(random: np.random.Generator, parents: np.ndarray, n: int, kind: str) -> pd.DataFrame:
    """Each link has a correlation of 0.4 to 0.8, and either sign."""
    x = random.normal(size=(n, COLUMNS))
    for k in range(1, COLUMNS):
        rho, parent = random.uniform(0.4, 0.8) * random.choice([-1, 1]), x[:, parents[k]]
        if kind == "curved" and k % 2:
            parent = (abs(parent) - abs(parent).mean()) / abs(parent).std()
        x[:, k] = rho * parent + (1 - rho**2) ** 0.5 * x[:, k]
    return pd.DataFrame(np.exp(x)).mask(random.random(x.shape) < 0.2 * (kind == "20% missing"))


def mediators(tables: int) -> Iterator[dict[str, Any]]:
    cases = [(shape, n, "linear") for shape in PARENTS for n in (200, 1000)]
    for shape, n, kind in [*cases, ("fork", 1000, "curved"), ("fork", 1000, "20% missing")]:
        parents, row = PARENTS[shape], {"Graph": f"{shape}, {kind}", "n": n}
        near = [
            [k for k in range(COLUMNS) if m == parents[k] or k == parents[m]]
            for m in range(COLUMNS)
        ]
        pairs = [(a, m, b) for m in range(COLUMNS) for a, b in combinations(near[m], 2)]
        for model in (fj.KITE(), fj.ConditionalKITE()):
            named, covers = [], []
            for seed in range(tables):
                model.fit(tree(np.random.default_rng(seed), parents, n, kind))
                for a, m, b in pairs:
                    why = model.explain(a, b)
                    named.append(why.explained_by[:1] == [m])
                    covers += [why.partial_low <= 0 <= why.partial_high] * named[-1]
            row[type(model).__name__] = np.mean(named)
        yield row | {"Interval holds 0": np.mean(covers)}


def gaussian(seed: int, pattern: str, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Samples, and their precision matrix."""
    a, b, c = jax.random.split(jax.random.key(seed), 3)
    precision = fj.simulate.precision(b, fj.simulate.graph(a, pattern, 20), weights="equal")
    return np.asarray(fj.simulate.gaussian(c, precision, n)), np.asarray(precision, float)


def intervals_and_shares(tables: int) -> Iterator[dict[str, Any]]:
    for pattern, n, missing in [
        *((pattern, 1000, 0) for pattern in ("chain", "hub", "band")),
        ("chain", 200, 0),
        ("chain", 1000, 0.2),
    ]:
        explained, stable, errors = [], [], []
        for seed in range(tables):
            x, precision = gaussian(seed, pattern, n)
            x = np.where(np.random.default_rng(seed).random(x.shape) < missing, np.nan, x)
            true = -precision / np.sqrt(np.outer(*[precision.diagonal()] * 2))
            model = fj.ConditionalKITE().fit(x)
            for i, j in model.graph_.edges.tolist():
                why = model.explain(i, j)
                explained += [why.partial_low <= true[i, j] <= why.partial_high] * bool(true[i, j])
            kept = fj.edge_stability(model, x, subsamples=20, random_state=seed).consensus(0.8)
            low, high = kept.attributes["partial_low"], kept.attributes["partial_high"]
            own = true[tuple(kept.edges.T)]
            stable += list(((low <= own) & (own <= high))[~np.isnan(low)])
            closed_form = 1 - 1 / (precision.diagonal() * np.linalg.inv(precision).diagonal())
            errors += list(model.predictability() - closed_form)
        yield {
            "Graph": pattern + ", 20% missing" * bool(missing),
            "n": n,
            "`explain` covers": np.mean(explained),
            "Stability covers": np.mean(stable),
            "Predictability's bias": np.mean(errors),
            "Its spread": np.std(errors),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=20)
    tables = parser.parse_args().tables
    warnings.simplefilter("ignore", UserWarning)
    for study in (mediators, intervals_and_shares):
        print(markdown(pd.DataFrame(study(tables)), 3), flush=True)
