"""Checking and timing JAX's default device. A CPU gets small tables, only to show that it runs."""

import time
import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd

import fermat_jax as fj
from fermat_jax._runtime.devices import current_batching
from fermat_jax._runtime.numerics import einsum
from fermat_jax.pairs.workers import Workers
from fermat_jax.sweeps.device_checks import device_errors
from scripts.benchmarks.stages import Spans, covered, timed
from scripts.benchmarks.tables import factor_model
from scripts.measuring import first_and_warm, markdown, processor, seconds

# For the checks, columns enough for several of a device's blocks; and then the timed tables.
SIZES = 1100, [(100, 20_000), (1000, 6000), (50_000, 2000)]
CPU_SIZES = 40, [(100, 200), (1000, 60), (5000, 20)]
# No table is started after this many seconds, so that a slow machine still ends in eight minutes.
DEADLINE = 360


def timings(n: int, d: int) -> dict[str, str]:
    """Time KITE on an n × d table, cold and compiled, beside one plain product of the table.

    The host's share is the part of a compiled fit in which no tile is on the device.
    """
    x, model = factor_model(n, d).astype(np.float32), fj.KITE(progress=False)
    cold, spans = seconds(lambda: model.fit(x)), Spans()
    with mock.patch.object(Workers, "measure_and_refine", timed(Workers.measure_and_refine, spans)):
        compiled = seconds(lambda: model.fit(x))
    operand = jax.device_put(x).astype(current_batching().operand)
    product = jax.jit(lambda x: einsum("ni,nj->ij", x, x))
    plain = first_and_warm(lambda: product(operand).block_until_ready())[1]
    return {
        "Cold": f"{cold:.1f} s",
        "Compiled": f"{compiled:.2f} s",
        "Host's share": f"{1 - covered(spans) / compiled:.0%}",
        "One product XᵀX": f"{1000 * plain:.2f} ms",
    }


def report() -> None:
    """Check the device's results against the CPU's, and then print its timings."""
    started, device = time.perf_counter(), jax.local_devices()[0]
    columns, shapes = CPU_SIZES if device.platform == "cpu" else SIZES
    warnings.simplefilter("ignore", UserWarning)
    print(f"{jax.local_device_count()} × {device.device_kind}, with JAX {jax.__version__}")
    print(f"Its operands are {current_batching().operand}, and its host is {processor()}.\n")
    failed = []
    for name, error in device_errors(columns):
        print(f"{name}: {error:.2f} of the allowed error", flush=True)
        if not error <= 1:  # NaN fails too.
            failed.append(name)
    if failed:
        raise SystemExit(f"This device differs from the CPU in: {', '.join(failed)}.")
    rows = [
        {"KITE on n × d": f"{n:,} × {d:,}"}
        | (timings(n, d) if time.perf_counter() - started < DEADLINE else {})
        for n, d in shapes
    ]
    print(f"\n{markdown(pd.DataFrame(rows).fillna('out of time'))}")
