"""Single calls in a new process: the first, which compiles, a later one, and the peak of memory.

Imports are not timed. Another revision runs in turns with this one.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from scripts.benchmarks.commands import HERE, PYTHON, run
from scripts.benchmarks.tables import factor_model, hub_graph, sparse_counts, wide_tables
from scripts.measuring import checkout, markdown

# A child's own peak is only in Linux's report, since its ru_maxrss starts from the parent's.
CHILD = """
import re, sys, time, jax, numpy, fermat_jax as fj
x = numpy.load(sys.argv[1])
function = {function}
for _ in range({calls}):
    started = time.perf_counter()
    jax.block_until_ready(function({arguments}))
    print(time.perf_counter() - started)
status = open("/proc/self/status").read() if sys.platform == "linux" else "VmHWM: nan"
print(float(re.search(r"VmHWM:\\s*(\\w+)", status)[1]) / 1024)
"""
# Timing stops after this many turns, or once this many seconds have gone.
TURNS, SECONDS = 3, 30
REAL_TABLES = "sp500 returns", "100 of its rows", "50 of its rows", "bsubtilis"


class Call(NamedTuple):
    name: str
    function: str
    arguments: str
    x: np.ndarray = np.empty(0)
    calls: int = 2


def all_calls(data: Path | None) -> Iterator[Call]:
    tables = {name: x for name, x in wide_tables(data) if name in REAL_TABLES}
    tables |= {"tall": hub_graph(200_000, 50), "counts": sparse_counts(10_000, 1000).toarray()}
    for name, x in tables.items():
        shape = f"{x.shape[0]:,} × {x.shape[1]:,}"
        yield Call(f"{name}, {shape}", "fj.mutual_information", "x, progress=False", x)
    x = factor_model(200, 1000).astype(np.float32)
    yield Call("`jit(copula.mi_matrix)`, 200 × 1,000", "jax.jit(fj.copula.mi_matrix)", "x", x)
    slope = "jax.jit(jax.grad(lambda x, h: fj.copula.mi_matrix(x, h).sum(), 1))"
    yield Call("its gradient in h", slope, "x, 0.27", x)
    for name, axes in {
        "a sweep of 20 seeds at five n": "n=[100, 200, 400, 800, 1600], seeds=20",
        "a sweep of 1,500 replicates": "n=200, seeds=1500",
    }.items():
        yield Call(name, "fj.sweep", f"pattern='hub', d=100, progress=False, {axes}", calls=1)


def measure(call: Call, path: Path, release: dict[str, str]) -> dict[str, str]:
    np.save(path, call.x)
    command, turns = (*PYTHON, "-Wignore", "-c", CHILD.format(**call._asdict()), path), []
    while len(turns) < TURNS and sum(turn[:, :-1].sum() for turn in turns) < SECONDS:
        printed = [run(*command, environment=one).split() for one in filter(None, (HERE, release))]
        turns.append(np.array(printed, float))
    (*times, peak), *before = np.median(turns, 0)
    row = {"Call": call.name}
    for place, name in enumerate(("First", "Compiled")[: call.calls]):
        ratios = [f"({other[place] / times[place]:.2f}×)" for other in before]
        row[name] = " ".join([f"{times[place]:.2f} s", *ratios])
    row["Peak, MiB"] = " ".join([f"{peak:,.0f}", *(f"({other[-1]:,.0f})" for other in before)])
    print(f"Timed {call.name}.", file=sys.stderr)
    return row


def report(data: Path | None, against: str | None) -> None:
    with tempfile.TemporaryDirectory() as folder, checkout(against) as release:
        rows = [measure(call, Path(folder, "x.npy"), release) for call in all_calls(data)]
    print(markdown(pd.DataFrame(rows).fillna("")))
