"""Whole commands from a cold start, and then all-pairs mutual information and KITE once compiled.

parmigene and scikit-learn use a different estimator (nearest neighbours). In the second table they
are timed on fewer columns. Other revisions run in processes of their own, in turns with this one,
so that all see the same machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from sklearn.feature_selection import mutual_info_regression

import fermat_jax as fj
from fermat_jax._runtime.devices import current_batching
from scripts.benchmarks import commands
from scripts.benchmarks.tables import field_table, hub_graph, some_rows, sparse_counts, wide_tables
from scripts.measuring import (
    checkout,
    first_and_warm,
    has_r_package,
    markdown,
    processor,
    run_r,
    seconds,
)

TIMER = """
import sys, time, numpy, fermat_jax
for line in sys.stdin:
    path, *flags = line.split()
    x, started = numpy.load(path), time.perf_counter()
    if flags == ["fit"]:
        fermat_jax.KITE(progress=False).fit(x)
    else:
        fermat_jax.mutual_information(x, progress=False, **dict.fromkeys(flags, True))
    print(time.perf_counter() - started, flush=True)
"""
Timer = Callable[[np.ndarray, list[str]], float]
# Timing takes at least the first of these turns. It stops at the second, or after these seconds.
TURNS, SECONDS = (3, 5), 10
# Columns enough to compile all that a wide table needs.
WARMING_COLUMNS = 1024


@contextmanager
def release_timer(revision: str) -> Iterator[Timer]:
    command, pipes = [sys.executable, "-P", "-Wignore", "-c", TIMER], subprocess.PIPE
    with (
        checkout(revision) as environment,
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipes, stdout=pipes, text=True, env=environment) as child,
    ):

        def timed(x: np.ndarray, flags: list[str]) -> float:
            np.save(path := Path(folder, "x.npy"), x)
            print(path, *flags, file=child.stdin, flush=True)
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


def measure(
    x: np.ndarray, releases: dict[str, Timer], flags: list[str], peers: bool = True
) -> dict[str, str]:
    def ours(x: np.ndarray, flags: list[str]) -> float:
        if flags == ["fit"]:
            return seconds(lambda: fj.KITE(progress=False).fit(x))
        options = dict.fromkeys(flags, True)
        return seconds(lambda: fj.mutual_information(x, progress=False, **options))

    timers, turns = [ours, *releases.values()], []
    for timer in timers:
        timer(x[:, :WARMING_COLUMNS], flags)
    while len(turns) < TURNS[0] or (len(turns) < TURNS[1] and np.sum(turns) < SECONDS):
        turns.append([timer(x, flags) for timer in timers])
    now, *before = np.median(turns, 0)
    ratios = dict(zip(releases, np.divide(before, now), strict=True))
    if peers:
        ratios |= {name: pairs(x) / now / rate for name, rate in peer_rates(x)}
    return {
        "n × d": f"{x.shape[0]:,} × {x.shape[1]:,}",
        "Seconds": f"{now:.2f}",
        **{name: f"{r:,.{0 if r > 20 else 1 if r > 1 else 2}f}×" for name, r in ratios.items()},
    }


def compiled_rates(data: Path | None, timers: dict[str, Timer]) -> None:
    tables = dict(wide_tables(data))
    sparse = tables["sparse graph"]
    is_missing = np.random.default_rng(0).random(sparse.shape) < 0.1
    tables["with 10% missing"] = np.where(is_missing, np.nan, sparse)
    tables |= {"tall": hub_graph(200_000, 50), "small": hub_graph(200, 100)}
    rows = [{"Table": name} | measure(x, timers, []) for name, x in tables.items()]
    counts = sparse_counts(10_000, 1000).toarray()
    for name, flags in {"counts": [], "with library size": ["library_size"]}.items():
        rows.append({"Table": name} | measure(counts, timers, flags, peers=False))
    print(markdown(pd.DataFrame(rows).fillna("")))


def agreement(x: np.ndarray) -> str:
    """The F1 of the graph against that without screening."""
    found, full = (
        fj.KITE(progress=False, metric_params={"screen": s}).fit(x) for s in (True, False)
    )
    return f"{fj.edge_scores(found.graph_, full.graph_).f1:.4f}"


def compiled_fits(data: Path, timers: dict[str, Timer]) -> None:
    genes = field_table(data, "bsubtilis")
    tables = [("bsubtilis", some_rows(genes, n)) for n in (50, 100, len(genes))]
    tables.append(("sp500 prices", pd.read_csv(data / "sp500" / "prices.csv").to_numpy(float)))
    rows = [
        {"KITE on": name} | measure(x, timers, ["fit"], peers=False) | {"F1": agreement(x)}
        for name, x in tables
    ]
    print(markdown(pd.DataFrame(rows)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument(
        "--only", choices=["commands", "compiled", "fits"], help="one of the tables"
    )
    parser.add_argument(
        "--against",
        metavar="REVISION",
        nargs="+",
        default=[],
        help="also time these, from git; commands take the first",
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", fj.DataWarning)
    print(f"JAX {jax.__version__} on {processor()}, {os.cpu_count()} cores")
    print(
        f"Products take {current_batching().operand} operands on {jax.devices()[0].device_kind}.\n"
    )
    if options.only in (None, "commands"):
        commands.report(options.data, next(iter(options.against), None))
    with ExitStack() as stack:
        timers = {name: stack.enter_context(release_timer(name)) for name in options.against}
        if options.only in (None, "compiled"):
            compiled_rates(options.data, timers)
        if options.only in (None, "fits") and options.data:
            compiled_fits(options.data, timers)


if __name__ == "__main__":
    main()
