"""Mixed tables and covariates: p-values on noise, and the power that adjusting costs."""

import argparse
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import fermat_jax as fj
from scripts.measuring import keep, markdown

Random = np.random.Generator
Case = tuple[pd.DataFrame, dict[str, Any]]


def frame(x: np.ndarray, **covariates: np.ndarray) -> Case:
    table = pd.DataFrame(x).add_prefix("x").assign(**covariates)
    return table, {"covariates": list(covariates)}


def categories(random: Random, z: np.ndarray, most: int) -> np.ndarray:
    """Each column cut into 2 to ``most`` levels of uneven shares."""
    shares = (random.dirichlet(np.full(random.integers(2, most + 1), 3)) for _ in z.T)
    cuts = (np.quantile(column, p.cumsum()[:-1]) for column, p in zip(z.T, shares, strict=True))
    return np.column_stack([np.digitize(*pair) for pair in zip(z.T, cuts, strict=True)])


def mixed(
    random: Random, z: np.ndarray, most: int = 6, missing: float = 0, **covariates: Any
) -> Case:
    half = z.shape[1] // 2
    z[:, :half] = categories(random, z[:, :half], most)
    table, options = frame(np.where(random.random(z.shape) < missing, np.nan, z), **covariates)
    return table, options | {"categorical": list(table.columns[:half])}


def shifted(random: Random, e: np.ndarray, batches: int) -> tuple[np.ndarray, np.ndarray]:
    batch = random.integers(batches, size=len(e))
    location, scale = random.normal(size=(2, batches, e.shape[1]))
    return location[batch] + np.exp(scale[batch] / 3) * e, batch.astype(str).astype(object) + "b"


def non_gaussian(random: Random, e: np.ndarray, size: float = 1.5) -> tuple[np.ndarray, np.ndarray]:
    """A covariate moves each column along a curve of its own, and changes its spread."""
    z, d = random.normal(size=(len(e), 1)), e.shape[1]
    curves = np.hstack([z, z**2 / 1.4, np.sin(3 * z) * 1.4, np.abs(z) * 1.6])
    location = size * curves[:, random.integers(4, size=d)] * random.choice([-1, 1], d)
    return location + np.exp(z * random.uniform(-0.5, 0.5, d)) * e, z[:, 0]


def counts(random: Random, e: np.ndarray, mean: float, spread: float = 0.6) -> Case:
    depth, level = random.lognormal(0, spread, (len(e), 1)), random.lognormal(0, 0.7, e.shape[1])
    return frame(random.poisson(mean * depth * level * np.exp(e / 2)))[0], {"library_size": True}


def with_batch(random: Random, e: np.ndarray, batches: int = 4) -> Case:
    x, batch = shifted(random, e, batches)
    return frame(x, batch=batch)


def with_curve(random: Random, e: np.ndarray, size: float = 1.5, missing: float = 0) -> Case:
    x, age = non_gaussian(random, e, size)
    return frame(np.where(random.random(x.shape) < missing, np.nan, x), age=age)


def with_both(random: Random, e: np.ndarray) -> Case:
    x, age = non_gaussian(random, e, 1)
    effects, batch = shifted(random, 0 * e, 3)
    return frame(x + effects, batch=batch, age=age)


def mixed_with_batch(random: Random, e: np.ndarray) -> Case:
    x, batch = shifted(random, e, 4)
    return mixed(random, x, batch=batch)


def mixed_with_curve(random: Random, e: np.ndarray) -> Case:
    x, age = non_gaussian(random, e, 1)
    return mixed(random, x, age=age)


def with_factors(random: Random, e: np.ndarray) -> Case:
    common = random.normal(size=(len(e), 3)) @ random.normal(0, 0.7, (3, e.shape[1]))
    return frame(e + common)[0], {"factors": 3}


#: From a generator and a table of normal columns, to the table that is fitted and KITE's options.
CASES: dict[str, Callable[[Random, np.ndarray], Case]] = {
    "mixed, 2 to 6 levels": mixed,
    "mixed, up to 30 levels": lambda random, e: mixed(random, e, 30),
    "mixed, 20% missing": lambda random, e: mixed(random, e, missing=0.2),
    "4 batches": with_batch,
    "batches of 5 rows": lambda random, e: with_batch(random, e, len(e) // 5),
    "a nonlinear covariate": with_curve,
    "the same, twice as strong": lambda random, e: with_curve(random, e, 3),
    "the same, 20% missing": lambda random, e: with_curve(random, e, missing=0.2),
    "a covariate and batches": with_both,
    "mixed, 4 batches": mixed_with_batch,
    "mixed, a nonlinear covariate": mixed_with_curve,
    "depth, counts near 10": lambda random, e: counts(random, e, 10),
    "depth, counts near 1": lambda random, e: counts(random, e, 1),
    "depth, counts near 0.1": lambda random, e: counts(random, e, 0.1),
    "3 hidden factors": with_factors,
}
_POWER_CASES = ("4 batches", "batches of 5 rows", "a nonlinear covariate", "3 hidden factors")


def on_noise(case: Callable, n: int, d: int, seeds: int) -> dict[str, float]:
    """Small p-values over their nominal number."""
    found = []
    for seed in range(seeds):
        random = np.random.default_rng([n, seed])
        table, options = case(random, random.normal(size=(n, d)))
        found.append(fj.KITE(progress=False, **options).fit(table).ranking().p_value)
    p, pairs = np.concatenate(found), seeds * math.comb(d, 2)
    return {f"n = {n}, p < {level}": (p < level).sum() / (level * pairs) for level in (0.01, 0.001)}


def power(case: Callable, n: int, d: int, seeds: int) -> float:
    """The share of planted pairs with p < 0.001. Their correlation is 3.6 / √n."""
    found, rho = [], 3.6 / math.sqrt(n)
    for seed in range(seeds):
        random = np.random.default_rng([n, seed, 1])
        e = random.normal(size=(n, d))
        e[:, 1::2] = rho * e[:, ::2] + math.sqrt(1 - rho**2) * e[:, 1::2]
        table, options = case(random, e)
        edges = fj.KITE(prune=None, progress=False, **options).fit(table).ranking()
        planted = {(f"x{k}", f"x{k + 1}") for k in range(0, d, 2)}
        passed = edges[edges.p_value < 0.001]
        found.append(len(planted & set(zip(passed.source, passed.target, strict=True))))
    return float(np.mean(found)) / (d // 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    options, sizes = parser.parse_args(), (200, 1000)
    warnings.simplefilter("ignore", UserWarning)
    rows = []
    for name, case in CASES.items():
        if options.only in name:
            rates = [on_noise(case, n, 300, options.seeds) for n in sizes]
            rows.append({"noise": name} | rates[0] | rates[1])
    print(markdown(pd.DataFrame(rows)))
    if options.only:
        return
    keep(pd.DataFrame(rows), "adjusting_noise")
    costs = {"nothing to adjust for": lambda _, e: frame(e)}
    costs |= {name: CASES[name] for name in _POWER_CASES}
    costs["counts near 10, equal depths"] = lambda random, e: (counts(random, e, 10, 0)[0], {})
    costs["counts near 10, depth"] = CASES["depth, counts near 10"]
    found = {
        name: {f"n = {n}": power(case, n, 300, options.seeds) for n in sizes}
        for name, case in costs.items()
    }
    print(markdown(pd.DataFrame(found).T.reset_index(names="power")))


if __name__ == "__main__":
    main()
