"""All-pairs mutual information on real and simulated tables, beside 0.2.0 and other tools.

parmigene and scikit-learn use a different estimator (nearest neighbours), and are timed on fewer
columns. 0.2.0 runs in a second process, in turns with this one, so that both see the same machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from sklearn.feature_selection import mutual_info_regression

import fermat_jax as fj
from fermat_jax.pairs import workers
from scripts.benchmarks.tables import hub_graph, wide_tables
from scripts.measuring import checkout, first_and_warm, has_r_package, markdown, run_r, seconds

RELEASE = "da8f9bc"
TIMER = """
import sys, time, numpy, fermat_jax
for path in sys.stdin:
    x, started = numpy.load(path.strip()), time.perf_counter()
    fermat_jax.mutual_information(x, progress=False)
    print(time.perf_counter() - started, flush=True)
"""
# Timing stops after this many turns, or once this many seconds have gone.
TURNS, SECONDS = 5, 20
# Columns enough to compile all that a wide table needs.
WARMING_COLUMNS = 2048


@contextmanager
def release_timer() -> Iterator[Callable[[np.ndarray], float]]:
    command, pipes = [sys.executable, "-P", "-c", TIMER], subprocess.PIPE
    with (
        checkout(RELEASE) as environment,
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipes, stdout=pipes, text=True, env=environment) as child,
    ):

        def timed(x: np.ndarray) -> float:
            np.save(path := Path(folder, "x.npy"), x)
            print(path, file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield timed


def pairs(x: np.ndarray) -> int:
    return x.shape[1] * (x.shape[1] - 1) // 2


def peer_rates(x: np.ndarray) -> Iterator[tuple[str, float]]:
    """In pairs per second, on evenly spaced columns."""
    if np.isnan(x).any():  # None of them takes missing values.
        return
    count = max(3, int(4000 / len(x) ** 0.5))
    few = x[:, np.linspace(0, x.shape[1] - 1, min(count, x.shape[1])).astype(int)]
    if has_r_package("parmigene"):
        yield "parmigene", pairs(few) / run_r("knnmi", few, os.cpu_count() or 1)["knnmi"].seconds
    others = few[:, 1:]
    yield "scikit-learn", len(others.T) / seconds(lambda: mutual_info_regression(others, few[:, 0]))
    yield "`corrcoef`", pairs(x) / first_and_warm(lambda: np.corrcoef(x.T))[1]


def measure(x: np.ndarray, release: Callable[[np.ndarray], float]) -> dict[str, str]:
    def ours(x: np.ndarray) -> float:
        return seconds(lambda: fj.mutual_information(x, progress=False))

    jax.clear_caches()
    workers.compiled.cache_clear()
    first, turns = ours(x), []
    release(x[:, :WARMING_COLUMNS])
    while len(turns) < TURNS and np.sum(turns) < SECONDS:
        turns.append((ours(x), release(x)))
    now, before = np.median(turns, 0)
    ratios = {"0.2.0": before / now} | {name: pairs(x) / now / rate for name, rate in peer_rates(x)}
    return {
        "n × d": f"{x.shape[0]:,} × {x.shape[1]:,}",
        "Seconds": f"{now:.2f}",
        "First call": f"{first:.1f}",
        **{name: f"{r:,.{0 if r > 20 else 1 if r > 1 else 2}f}×" for name, r in ratios.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    options = parser.parse_args()
    warnings.simplefilter("ignore", fj.DataWarning)
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {os.cpu_count()} cores")
    tables = dict(wide_tables(options.data))
    sparse = tables["sparse graph"]
    tables["with 10% missing"] = np.where(
        np.random.default_rng(0).random(sparse.shape) < 0.1, np.nan, sparse
    )
    tables |= {"tall": hub_graph(200_000, 50), "small": hub_graph(200, 100)}
    with release_timer() as release:
        rows = [{"Table": name} | measure(x, release) for name, x in tables.items()]
    print(markdown(pd.DataFrame(rows).fillna("")))


if __name__ == "__main__":
    main()
