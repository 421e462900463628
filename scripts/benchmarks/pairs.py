"""All-pairs mutual information in pairs per second, beside its peers.

The peers use a different estimator (nearest neighbours) and are timed on fewer columns.
"""

import argparse
import importlib.util
import os
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from sklearn.feature_selection import mutual_info_regression

import fermat_jax as fj
from fermat_jax.metrics.copula import Copula
from fermat_jax.tables import as_table
from scripts.measuring import first_and_warm, has_r_package, markdown, run_r, seconds


@jax.jit
def plain_vmap(x: jax.Array) -> jax.Array:
    """The same estimator, as one 32 × 32 grid product for each pair."""
    h, grid = fj.copula.default_bandwidth(len(x)), (jnp.arange(32) + 0.5) / 32
    u = fj.copula.pseudo_observations(x).T[:, :, None]
    kernels = sum(
        0.75 * jnp.maximum(1 - ((grid - image) / h) ** 2, 0) / h for image in (u, -u, 2 - u)
    )

    def pair(a: jax.Array, b: jax.Array) -> jax.Array:
        c = jnp.maximum(jnp.matmul(a.T, b, precision="highest") / len(x), 1e-6)
        return (c * jnp.log(c)).mean()

    return jax.vmap(jax.vmap(pair, (None, 0)), (0, None))(kernels, kernels)


def pairs(d: int) -> int:
    return d * (d - 1) // 2


def product_rate() -> float:
    a = jnp.ones((2048, 2048), jnp.float32)
    multiply = jax.jit(lambda a: jnp.matmul(a, a, precision="highest"))
    return 2 * 2048**3 / first_and_warm(lambda: multiply(a).block_until_ready(), 9)[1]


def peer_rates(x: np.ndarray) -> Iterator[tuple[str, float]]:
    few = x[:, : max(8, int(2400 / len(x) ** 0.5))]
    d = few.shape[1]
    yield (
        "plain vmap",
        pairs(128) / first_and_warm(lambda: plain_vmap(x[:, :128]).block_until_ready())[1],
    )
    if has_r_package("parmigene"):
        yield (
            "parmigene",
            pairs(2 * d) / run_r("knnmi", x[:, : 2 * d], os.cpu_count() or 1)["knnmi"].seconds,
        )
    yield (
        "scikit-learn",
        3 * d / seconds(lambda: [mutual_info_regression(few, y) for y in x.T[-3:]]),
    )
    if importlib.util.find_spec("ennemi"):
        from ennemi import pairwise_mi

        yield "ennemi", pairs(d // 2) / seconds(lambda: pairwise_mi(few[:, : d // 2]))
    else:
        print("Skipping ennemi, which is not installed (pip install ennemi).")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("-d", type=int, default=2048)
    options = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {os.cpu_count()} cores")
    columns = {}
    for n in options.n:
        x = np.asarray(fj.simulate.dataset(jax.random.key(0), "hub", n, options.d).x)
        first, warm = first_and_warm(
            lambda x=x: fj.mutual_information(x, progress=False), 5 if n < 5000 else 1
        )
        rate, flops, settings = (
            pairs(options.d) / warm,
            product_rate(),
            Copula(as_table(x)).settings,
        )
        modes = settings.screen.pairs if settings.screen else settings.modes**2
        column = {
            "fermat_jax, pairs/s": f"{rate:,.0f}",
            "compile time, s": f"{max(first - warm, 0):.1f}",
        }
        column |= {
            f"{name}, pairs/s (ratio)": f"{peer:,.0f} ({rate / peer:,.0f}×)"
            for name, peer in peer_rates(x)
        }
        column["float32 product rate, GFLOP/s"] = f"{flops / 1e9:.0f}"
        column["share of it reached"] = f"{2 * n * modes * rate / flops:.0%}"
        # Strong pairs are computed in full, so a table with nothing else is the slowest kind.
        tight = x[:, :512] / x[:, :512].std(0) + 3 * np.random.default_rng(0).normal(size=(n, 1))
        slowest = first_and_warm(lambda x=tight: fj.mutual_information(x, progress=False), 1)[1]
        columns[f"n = {n:,}"] = column | {
            "fermat_jax with every pair strong, pairs/s": f"{pairs(tight.shape[1]) / slowest:,.0f}"
        }
    print(markdown(pd.DataFrame(columns).reset_index(names=f"d = {options.d}")))


if __name__ == "__main__":
    main()
