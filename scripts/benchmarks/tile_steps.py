"""What one tile asks of an accelerator: its serial steps, its arithmetic and its transfers.

The tile has an accelerator's sizes but runs on this machine, so nothing here is a time on one.
"""

import gzip
import json
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

from fermat_jax._runtime.devices import GPU
from fermat_jax.metrics import base
from fermat_jax.metrics.registry import make_metric
from fermat_jax.pairs import strips, tiles, workers
from fermat_jax.ranks.record import rank
from fermat_jax.tables import as_table
from scripts.benchmarks.tables import factor_model

MEMORY_LIMIT = "8GiB"  # The default on a device with 16 GiB.


def steps(work: Callable[[], Any]) -> int:
    """The operations that XLA runs one after another, loops and branches aside."""
    jax.block_until_ready(work())
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, create_perfetto_trace=True):
            jax.block_until_ready(work())
        with gzip.open(next(Path(folder).rglob("perfetto_trace.json.gz"))) as stream:
            events = json.load(stream)["traceEvents"]
    operations = (event["name"] for event in events if "hlo_op" in event.get("args", {}))
    return sum(not re.match("while|cond|call", name) for name in operations)


def report(n: int) -> None:
    with mock.patch.object(base, "current_batching", lambda: GPU):
        table = as_table(factor_model(n, 8192))
        metric = make_metric(rank(table), table.values, "copula")
    side = tiles.tile_size(metric, tiles.Resources(MEMORY_LIMIT), table.d)
    places = np.arange(2 * side, dtype=np.int32)
    left, right = (
        jax.device_put(workers.Block(tiles.encoded(metric, part, side), part, part >= 0))
        for part in np.split(places, 2)
    )
    program = jax.jit(workers.measure_tile, static_argnums=(0, 1))
    measure = partial(program, metric.tile, metric.settings, left, right, None)
    tile, lost, _ = measure()
    nearest, corner = strips.Nearest.empty(side, metric.dtype), (places[0], places[side])
    threshold = (np.zeros((len(places), 1), metric.dtype),) * 2

    def reduce() -> jax.Array:
        square, of_rows, _ = strips.absorb(tile, *corner, nearest, nearest)
        return strips.sift(square, *corner, of_rows, places, threshold)

    products = len(metric.settings.products.pairs)
    print(f"n = {n:,}: a tile of {side:,} × {side:,}, with {products} products in the quick tier")
    print(f"  serial steps: {steps(measure):,} to measure and {steps(reduce):,} to reduce")
    print(
        f"  to the device, once for each block: {sum(a.nbytes for a in jax.tree.leaves(left)):,} B"
    )
    streamed, dense = lost.nbytes + reduce().nbytes, lost.nbytes + tile.nbytes
    print(f"  to the host: {streamed:,} B streamed, {dense:,} B dense")
