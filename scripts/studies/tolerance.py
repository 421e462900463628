"""The largest error of screened copula MI, as a share of the tolerance of 1e-3 + 0.5%.

The reference is the same estimate with twice the modes in float64 NumPy. The planted pairs have
every shape that is hard for a short series, diluted by degrees so that some fall near each
threshold. With --data, random columns of the benchmark's tables are checked too.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm, rankdata
from threadpoolctl import threadpool_limits

import fermat_jax as fj
from fermat_jax.copula import kernels
from fermat_jax.copula.intervals import rank_intervals
from fermat_jax.tables import as_table
from scripts.benchmarks.tables import wide_tables
from scripts.measuring import markdown

DILUTIONS = (0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97, 0.99, 1)


def shapes(x: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
    u, e = (rankdata(x) - 0.5) / len(x), random.normal(size=len(x))
    yield from (x, x * x, np.sin(3 * x), x * np.sign(e), e * np.exp(x), np.maximum(x, e))
    yield np.sqrt(u * (1 - u)) * np.sign(e)
    yield from ((u + random.random()) % 1, u * random.integers(2, 6) % 1)
    yield from (1.0 * (u > random.random()), np.where(u > 0.93, 9 + x, e))
    yield x + np.sin(random.uniform(5, 15) * x)
    for k in range(2, 16):
        yield np.cos(np.pi * k * u)
        yield np.cos(np.pi * (k + random.random()) * u + 3 * random.random())


def planted(n: int, random: np.random.Generator) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    x, partners = random.normal(size=n), []
    for y in shapes(x, random):
        y = norm.ppf((rankdata(y) - 0.5) / n)
        for share in DILUTIONS:
            e = random.normal(size=n)
            partners.append(np.where(random.random(n) < share, y, e))
            partners.append(share * y + (1 - share**2) ** 0.5 * e)
    a, b = x[:, None], np.column_stack(partners)

    def mostly_zero(values: np.ndarray) -> np.ndarray:
        return np.floor(np.exp(values - random.uniform(0, 1.5, values.shape[1])))

    def few_levels(values: np.ndarray) -> np.ndarray:
        cuts = random.normal(size=(3, 1, values.shape[1]))
        return ((values > cuts) * (random.random(cuts.shape) < 0.6)).sum(0)

    def with_missing_values(values: np.ndarray) -> np.ndarray:
        return np.where(random.random(values.shape) < 0.2, np.nan, values)

    def with_gaps_that_follow(values: np.ndarray) -> np.ndarray:
        """Low or high values go missing, of the column itself or of the one that it depends on."""
        cause = np.where(random.random(values.shape[1]) < 0.5, values, a)
        slopes = random.choice([-3, -1, 1, 3], values.shape[1])
        return np.where(random.random(values.shape) < expit(slopes * cause - 1.5), np.nan, values)

    several = np.tile(a, 4)
    return {
        "planted shapes": (a, b),
        "mostly zero": (mostly_zero(several), np.hstack([mostly_zero(b[:, ::3]), b[:, 1::9]])),
        "with missing values": (with_missing_values(several), with_missing_values(b[:, ::3])),
        "few levels": (few_levels(several), few_levels(b[:, ::3])),
        "gaps that follow the values": tuple(map(with_gaps_that_follow, (several, b[:, ::3]))),
    }


def reference(a: np.ndarray, b: np.ndarray, kernel: str) -> np.ndarray:
    n = len(a)
    k = np.arange(1, 2 * kernels.mode_count(n) + 1)[:, None]
    weights = kernels.mode_weights(np.array(kernels.default_bandwidth(n)), len(k), kernel, np)
    phi = np.sqrt(2) * np.cos(np.pi * k * (np.arange(2 * len(k)) + 0.5) / (2 * len(k)))

    def weighted_features(column: np.ndarray) -> np.ndarray:
        midpoint, width = rank_intervals(column[None], np.dtype(float))
        features = np.sqrt(2) * np.cos(np.pi * k * midpoint) * np.sinc(k * width / 2)
        return weights[:, None] * np.where(np.isnan(column), 0, features)

    left, found = np.stack([weighted_features(column) for column in a.T]), []
    for column in b.T:
        right, shared = weighted_features(column), ~np.isnan(a.T) & ~np.isnan(column)
        counts = np.maximum(shared.sum(1), 1)[:, None, None]
        left_means, right_means = (side @ shared[:, :, None] / counts for side in (left, right))
        excess = phi.T @ (left @ right.T / counts - left_means * right_means.mT) @ phi
        c = np.maximum(1 + excess, 1e-6)
        found.append((c * np.log(c) - excess).mean((1, 2)))
    return np.column_stack(found)


def worst_error(a: np.ndarray, b: np.ndarray, chosen: dict[str, str]) -> float:
    expected = reference(a, b, chosen["kernel"])
    found = fj.mutual_information(
        a, b, screen=True, tile=64, progress=False, debias=False, **chosen
    )
    shared = (1 - np.isnan(a).T) @ (1 - np.isnan(b))
    is_measured = shared >= as_table(a).summary.min_shared
    return float((np.abs(found - expected) / (1e-3 + 5e-3 * expected))[is_measured].max())


def worst_adjusted_error(n: int, random: np.random.Generator, chosen: dict[str, str]) -> float:
    """Against ``screen=False``, on planted pairs that are adjusted for a covariate."""
    z, errors = random.normal(size=(n, 1)), []
    for a, b in planted(n, random).values():
        x, options = np.hstack([a, z]), {"covariates": [a.shape[1]], "progress": False} | chosen
        full, found = (
            fj.mutual_information(x, b, screen=screen, tile=64, debias=False, **options)
            for screen in (False, True)
        )
        errors.append((np.abs(found - full) / (1e-3 + 5e-3 * full)).max())
    return float(max(errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("-n", type=int, nargs="+", default=[24, 50, 100, 150, 300, 1000, 3000])
    parser.add_argument("--kernel", default="epanechnikov")
    parser.add_argument(
        "--operand", choices=["float32", "float16", "bfloat16"], help="default: this device's"
    )
    parser.add_argument("--seeds", type=int, default=3)
    options, rows = parser.parse_args(), []
    chosen = {"kernel": options.kernel, "operand": options.operand}
    threadpool_limits(1, "blas")  # The products are so small that threads only wait for each other.
    for n in options.n:
        for seed in range(options.seeds):
            for kind, sides in planted(n, np.random.default_rng([n, seed])).items():
                rows.append((kind, n, worst_error(*sides, chosen)))
            rows.append(
                ("adjusted", n, worst_adjusted_error(n, np.random.default_rng([n, seed]), chosen))
            )
    errors = pd.DataFrame(rows, columns=["pairs", "n", "error"])
    print(markdown(errors.pivot_table("error", "pairs", "n", "max").reset_index()))
    for name, x in wide_tables(options.data) if options.data else ():
        some = x[:, np.random.default_rng(0).permutation(x.shape[1])[:200]]
        print(f"{name}: {worst_error(some[:, :100], some[:, 100:], chosen):.2f}")


if __name__ == "__main__":
    main()
