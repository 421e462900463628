"""What one screened block asks of a GPU: its products, steps, waits and transfers.

The block has a GPU's sizes but runs on this machine, so nothing here is a time on one.
"""

import gzip
import json
import math
import re
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas as pd

from fermat_jax._runtime.devices import GPU
from fermat_jax.copula.information import Resolution
from fermat_jax.pairs import tiles, workers
from fermat_jax.pairs.metrics import base
from fermat_jax.pairs.metrics.registry import make_metric
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank
from scripts.benchmarks.tables import factor_model, sparse_counts
from scripts.measuring import markdown

COLUMNS = 2048  # Those of a block's two sides.


def operations(work: Callable[[], Any]) -> Counter:
    """Count how often XLA runs each of a program's operations."""
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, create_perfetto_trace=True):
            jax.block_until_ready(work())
        with gzip.open(next(Path(folder).rglob("perfetto_trace.json.gz"))) as stream:
            events = json.load(stream)["traceEvents"]
    return Counter(event["name"] for event in events if "hlo_op" in event.get("args", {}))


def decisions(program: str) -> set[str]:
    """Return the operations whose result a GPU must send to the host before it can go on.

    They are the branches, and the tests of the loops whose number of trips XLA does not know.
    """
    found = set(re.findall(r"%(\S+) = .* conditional\(", program))
    for loop in re.findall(r" while\(.*", program):
        if "known_trip_count" not in loop:
            test = re.escape(re.findall(r"condition=(%[\w.-]+)", loop)[0])
            found.add(re.findall(rf"^{test} .*?ROOT %(\S+)", program, re.MULTILINE | re.DOTALL)[0])
    return found


def products_of(resolution: Resolution) -> int:
    """Count the products of features that a pair takes at this resolution."""
    return sum(map(math.prod, resolution.staircase or [(resolution.grid, resolution.grid)]))


def counted(x: Any) -> dict[str, object]:
    """Return one row of the report, from running a screened block of this table."""
    with mock.patch.object(base, "current_batching", lambda: GPU):
        table = as_table(x)
        metric = make_metric(rank(table), table.values, "copula")
    left, right = (
        jax.device_put(workers.Block(tiles.encoded(metric, part, len(part)), part, part >= 0))
        for part in np.split(np.arange(COLUMNS, dtype=np.int32), 2)
    )
    measure = jax.jit(partial(workers.measure_tile, metric.tile, metric.settings))
    program = measure.lower(left, right, None).compile()
    runs = operations(lambda: program(left, right, None))
    return {
        "Products for a pair, at most": products_of(metric.settings.resolution),
        "Serial steps": sum(k for name, k in runs.items() if not re.match("while|cond|call", name)),
        "Waits for the host": sum(runs[name] for name in decisions(program.as_text())),
        "MB sent for each side": sum(leaf.nbytes for leaf in jax.tree.leaves(left)) / 1e6,
    }


def report() -> None:
    """Print the counts for a short table, a longer one, and a tall one of counts."""
    rows = [
        {"Table": f"factor model, n = {n:,}"} | counted(factor_model(n, COLUMNS))
        for n in (100, 1000)
    ]
    rows.append({"Table": "counts, n = 10,000"} | counted(sparse_counts(10_000, COLUMNS)))
    print(markdown(pd.DataFrame(rows), 1))
