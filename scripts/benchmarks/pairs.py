"""Whole commands and single calls from a cold start, and then the same work once compiled.

parmigene and scikit-learn use a different estimator (nearest neighbours). They
are timed on fewer columns. Other revisions run in processes of their own, in turns with this one,
so that all see the same machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from sklearn.feature_selection import mutual_info_regression

import fermat_jax as fj
from fermat_jax._runtime.devices import current_batching
from scripts.benchmarks import calls, commands
from scripts.benchmarks.tables import (
    factor_model,
    field_table,
    hub_graph,
    some_rows,
    sparse_counts,
    wide_tables,
    with_missing_values,
)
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
import json, sys, time, numpy, fermat_jax
for line in sys.stdin:
    path, options = json.loads(line)
    x, started = numpy.load(path), time.perf_counter()
    if options is None:
        fermat_jax.KITE(progress=False).fit(x)
    else:
        fermat_jax.mutual_information(x, progress=False, **options)
    print(time.perf_counter() - started, flush=True)
"""
#: Those of `mutual_information`, or None for a KITE fit.
Options = dict[str, Any] | None
Timer = Callable[[np.ndarray, Options], float]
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

        def timed(x: np.ndarray, options: Options) -> float:
            np.save(path := Path(folder, "x.npy"), x)
            print(json.dumps([str(path), options]), file=child.stdin, flush=True)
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
    x: np.ndarray, releases: dict[str, Timer], options: Options, peers: bool = True
) -> dict[str, str]:
    def ours(x: np.ndarray, options: Options) -> float:
        if options is None:
            return seconds(lambda: fj.KITE(progress=False).fit(x))
        return seconds(lambda: fj.mutual_information(x, progress=False, **options))

    timers, turns = [ours, *releases.values()], []
    for timer in timers:
        timer(x[:, :WARMING_COLUMNS], options)
    while len(turns) < TURNS[0] or (len(turns) < TURNS[1] and np.sum(turns) < SECONDS):
        turns.append([timer(x, options) for timer in timers])
    now, *before = np.median(turns, 0)
    ratios = dict(zip(releases, np.divide(before, now), strict=True))
    if peers:
        ratios |= {name: pairs(x) / now / rate for name, rate in peer_rates(x)}
    return {
        "n × d": f"{x.shape[0]:,} × {x.shape[1]:,}",
        "Seconds": f"{now:.2f}",
        **{name: f"{r:,.{0 if r > 20 else 1 if r > 3 else 2}f}×" for name, r in ratios.items()},
    }


def compiled_rates(data: Path | None, timers: dict[str, Timer], operand: str | None) -> None:
    """The peers are timed only beside the device's own operand."""
    tables, options = dict(wide_tables(data)), {"operand": operand}
    tables["with 10% missing"] = with_missing_values(tables["sparse graph"])
    tables["short, with 10% missing"] = with_missing_values(factor_model(100, 2048))
    tables |= {"tall": hub_graph(200_000, 50), "small": hub_graph(200, 100)}
    rows = [
        {"Table": name} | measure(x, timers, options, peers=operand is None)
        for name, x in tables.items()
    ]
    counts = sparse_counts(10_000, 1000).toarray()
    for name, adjusts in {"counts as they are": False, "with library size": True}.items():
        own = options | {"library_size": adjusts}
        rows.append({"Table": name} | measure(counts, timers, own, peers=False))
    print(markdown(pd.DataFrame(rows).fillna("")))


def agreement(x: np.ndarray, operand: str | None) -> str:
    """The F1 of the graph against that without screening."""
    found, full = (
        fj.KITE(progress=False, metric_params={"screen": screen, "operand": operand}).fit(x)
        for screen in (True, False)
    )
    return f"{fj.edge_scores(found.graph_, full.graph_).f1:.4f}"


def compiled_fits(data: Path, timers: dict[str, Timer], operand: str | None) -> None:
    genes = field_table(data, "bsubtilis")
    tables = [("bsubtilis", some_rows(genes, n)) for n in (50, 100, len(genes))]
    tables.append(("sp500 prices", pd.read_csv(data / "sp500" / "prices.csv").to_numpy(float)))
    rows = [
        {"KITE on": name} | measure(x, timers, None, peers=False) | {"F1": agreement(x, operand)}
        for name, x in tables
    ]
    print(markdown(pd.DataFrame(rows)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument(
        "--only", choices=["commands", "calls", "compiled", "fits"], help="one of the tables"
    )
    parser.add_argument(
        "--against",
        metavar="REVISION",
        nargs="+",
        default=[],
        help="also time these, from git; commands and calls take the first",
    )
    parser.add_argument(
        "--operand",
        choices=["float32", "float16", "bfloat16"],
        help="for compiled mutual information and the F1; default: this device's",
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(f"JAX {jax.__version__} on {processor()}, {os.cpu_count()} cores")
    print(
        f"Products take {current_batching().operand} operands on {jax.devices()[0].device_kind}.\n"
    )
    if options.only in (None, "commands"):
        commands.report(options.data, next(iter(options.against), None))
    if options.only in (None, "calls"):
        calls.report(options.data, next(iter(options.against), None))
    with ExitStack() as stack:
        timers = {name: stack.enter_context(release_timer(name)) for name in options.against}
        if options.only in (None, "compiled"):
            compiled_rates(options.data, timers, options.operand)
        if options.only in (None, "fits") and options.data:
            compiled_fits(options.data, timers, options.operand)


if __name__ == "__main__":
    main()
