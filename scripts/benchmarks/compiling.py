"""Compiling for a TPU or GPU with its real compiler, on a machine that has neither.

``accelerator.py`` imports this only once the network is cut.
"""

import re
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax.experimental import topologies
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from fermat_jax._runtime import devices
from fermat_jax._runtime.aliases import Device
from fermat_jax.pairs import listed, stacks, streaming, strips, tiles, workers
from fermat_jax.pairs.metrics import base
from fermat_jax.pairs.metrics.registry import make_metric
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank
from scripts.benchmarks.programs import PROGRAMS, Program
from scripts.benchmarks.tables import factor_model
from scripts.measuring import markdown

GIB = 2**30
# A table that is streamed, in tiles as large as the device takes, with too many rows to be folded.
ROWS, COLUMNS = 400, 20_000
PASSES = "screened", "refined"


class Gpu(NamedTuple):
    """A GPU's description for XLA's compiler, with the figures of NVIDIA's data sheets."""

    capability: tuple[int, int]  # CUDA's compute capability.
    multiprocessors: int
    threads_each: int  # The most threads on one multiprocessor.
    shared_bytes: int  # The shared memory of one multiprocessor.
    memory_gib: int
    gb_per_second: int  # The memory's bandwidth.
    l2_mib: int  # The size of the outer cache.

    def for_xla(self) -> str:
        """Return the description as the text of XLA's target configuration."""
        fields = {
            "core_count": self.multiprocessors,
            "fpus_per_core": 64,
            "clock_rate_ghz": 1.5,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": self.threads_each,
            "shared_memory_per_block": 48 * 1024,
            "shared_memory_per_block_optin": self.shared_bytes,
            "shared_memory_per_core": self.shared_bytes,
            "registers_per_core_limit": 2**16,
            "registers_per_block_limit": 2**16,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 2**16 - 1,
            "block_dim_limit_z": 2**16 - 1,
            "device_memory_size": self.memory_gib * GIB,
            "memory_bandwidth": self.gb_per_second * 10**9,
            "l2_cache_size": self.l2_mib * 2**20,
            "cuda_compute_capability": "{{ major: {} minor: {} }}".format(*self.capability),
        }
        device = " ".join(f"{name}: {value}" for name, value in fields.items())
        libraries = "dnn_version_info { major: 9 } runtime_version { major: 12 minor: 9 }"
        return f'platform_name: "CUDA" {libraries} gpu_device_info {{ {device} }}'


GPUS = {
    "t4": Gpu(
        capability=(7, 5),
        multiprocessors=40,
        threads_each=1024,
        shared_bytes=64 * 1024,
        memory_gib=15,
        gb_per_second=320,
        l2_mib=4,
    ),
    "a100": Gpu(
        capability=(8, 0),
        multiprocessors=108,
        threads_each=2048,
        shared_bytes=163 * 1024,
        memory_gib=40,
        gb_per_second=1555,
        l2_mib=40,
    ),
}
TPU_GIB = 16


def device_of(target: str) -> Device:
    """Return a device that can be compiled for, though it is not there."""
    if target in GPUS:
        options = {"target_config": GPUS[target].for_xla(), "topology": "1x1x1"}
        return topologies.get_topology_desc(target, "cuda", **options).devices[0]
    one_chip = topologies.get_topology_desc("v5e:1x1", "tpu", chips_per_host_bounds=(1, 1, 1))
    return one_chip.devices[0]


def default_limit(target: str) -> int:
    """Return the default memory limit: half of what is free. JAX takes 3/4 of a GPU's memory."""
    return int(0.5 * GIB * (0.75 * GPUS[target].memory_gib if target in GPUS else TPU_GIB))


def default_programs(limit: int) -> Iterator[tuple[str, Program]]:
    """Yield the programs of a streamed KITE fit, by name. A dense fit needs only the tile's."""
    table = as_table(factor_model(ROWS, COLUMNS))
    metric = make_metric(rank(table), table.values, "copula")
    side = tiles.tile_size(metric, tiles.Resources(limit), COLUMNS)
    places = np.arange(side, dtype=np.int32)
    block = workers.Block(tiles.encoded(metric, places, side), places, places >= 0)
    measured = None
    for name, settings in zip(PASSES, metric.passes, strict=True):
        step = partial(workers.measure_tile, metric.tile, settings)
        yield f"tile of {side:,}, {name}", (step, block, block, measured)
        measured = jax.eval_shape(step, block, block, measured)

    square, place = measured.strengths, np.int32(0)
    nearest = strips.Nearest.empty(side, metric.dtype)
    piece = np.zeros(streaming.PIECE, np.int32)
    numbers = np.zeros(-(-COLUMNS // side) * side, np.int32)
    strip = jax.ShapeDtypeStruct((len(numbers) + 1, side), metric.dtype)
    threshold = (np.zeros((len(numbers), 2), metric.dtype),) * 2
    yield "nearest neighbours", (strips.absorb, square, place, place, nearest, nearest)
    yield "stacking a strip", (strips.stack, strip, square, place)
    yield "new survivors", (strips.sift, strip, place, place, nearest, numbers, threshold)
    yield "their strengths", (strips.strengths_at, strip, piece, piece)
    yield (
        "old survivors",
        (strips.is_refuted, strip, place, numbers, piece, piece, piece.astype(metric.dtype)),
    )


def further_programs() -> Iterator[tuple[str, Program]]:
    """Yield all other programs, first those of a stream's listed pairs and of a sweep's batch."""
    table = as_table(factor_model(ROWS, 2048))
    metric = make_metric(rank(table), table.values, "copula")
    columns = jax.tree.map(
        lambda leaf: leaf.reshape(16, 128, *leaf.shape[1:]), metric.encode(np.arange(2048))
    )
    yield (
        "listed pairs",
        (partial(listed.diagonals, metric.tile, metric.settings), (columns, ()), columns, None),
    )
    table = as_table(factor_model(ROWS, 100))
    metric = make_metric(rank(table), table.values, "copula", screen=True, operand="bfloat16")
    with mock.patch.object(stacks, "current_batching", lambda: metric.batching):
        abreast = stacks.tables_per_step(ROWS, 100)
    stack, measured = stacks.stacked([stacks.as_block(metric)], abreast), None
    for name, settings in zip(PASSES, metric.passes, strict=True):
        step = partial(stacks.whole_tables, metric.tile, settings)
        yield f"a sweep's batch, {name}", (step, stack, stack, measured)
        measured = jax.eval_shape(step, stack, stack, measured)
    for name, make in PROGRAMS.items():
        yield name, make()


def compiled_for(device: Device, program: Program) -> tuple[jax.stages.Compiled, float]:
    """Compile a program, and return it with the CPU seconds that it took, tracing included."""
    mesh = Mesh(np.array([device]), ("tiles",), axis_types=(AxisType.Auto,))
    sharding = NamedSharding(mesh, PartitionSpec())
    function, *arguments = program
    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arguments
    )
    started = time.process_time()
    return jax.jit(function).lower(*shapes).compile(), time.process_time() - started


def product_types(text: str) -> str:
    """Return the types of the products' operands, from the text of a compiled program."""
    types = dict(re.findall(r"(%[\w.-]+) = \(?(\w+)\[", text))
    products = (
        line for line in text.splitlines() if re.search(r" (dot|convolution)\(|cublas", line)
    )
    operands = (
        re.search(r"(?:dot|convolution|custom-call)\((%[\w.-]+)", line) for line in products
    )
    return ", ".join(sorted({types[found[1]] for found in operands if found}))


def report(target: str, everything: bool) -> None:
    """Print what each program takes to compile and to run.

    This fails if one takes more than the memory limit, or if the main products are not 16-bit.
    """
    device, limit, rows = device_of(target), default_limit(target), []
    print(f"Target: {target} ({device.device_kind}), with JAX {jax.__version__}. Nothing is run.")
    print(f"The default memory_limit there is {limit / GIB:.1f} GiB.\n")
    batching = devices.GPU if target in GPUS else devices.TPU
    with mock.patch.object(base, "current_batching", lambda: batching):
        default = list(default_programs(limit))
        for name, program in (*default, *(further_programs() if everything else ())):
            compiled, seconds = compiled_for(device, program)
            memory = compiled.memory_analysis()
            held = (
                memory.argument_size_in_bytes
                + memory.output_size_in_bytes
                + memory.temp_size_in_bytes
            )
            rows.append((name, seconds, held / 2**20, product_types(compiled.as_text())))
    frame = pd.DataFrame(rows, columns=["Program", "CPU seconds", "MiB", "Operands"])
    print(markdown(frame, 1))
    total = frame["CPU seconds"][: len(default)].sum()
    print(f"A default fit compiles in at most {total:.1f} CPU seconds.")
    if frame.MiB.max() * 2**20 > limit:
        raise SystemExit("A program takes more memory than the limit.")
    if "f16" not in frame.Operands[0]:
        raise SystemExit("The screening products take no 16-bit operands.")
