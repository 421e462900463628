"""Which devices a call runs on, the shapes that suit them, and running out of memory."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from .aliases import Device, PyTree
from .memory import UNCHECKED_BYTES, TooLarge, available_bytes, require_memory
from .numerics import power_below, with_x64, working_dtype
from .threads import map_on_cores

#: Rows summed at a time, which bounds memory and keeps float32 sums accurate.
CHUNK_ROWS = 2048
#: The floats that fill a CPU's widest vector. The sides of tiles and blocks are multiples of it.
VECTOR = 16
# A larger batch would mostly be padding in a small table.
_MOST_COLUMNS = 32


class Batching(NamedTuple):
    """How a kind of device likes its work. No result depends on it beyond the tolerance."""

    widening: int  # A tile's side, as a multiple of the one that suits a CPU's cache.
    block_widening: int  # The same for the blocks that are measured in full.
    screened_block: int  # The side of the blocks that are screened.
    values: int  # The size of the arrays in one step of a loop.
    operand: str  # The type that it multiplies fastest. Sums are always in float32.


# A block's sums then fit a CPU's outer cache, and its features take a sixth of its time or less.
CPU = Batching(1, 1, 128, 2**17, "float32")
# A step should last several times the 10 µs or so that it takes to launch. The tensor cores of
# every GPU take float16, where a T4's take no bfloat16.
GPU = Batching(8, 4, 1024, 2**25, "float16")
# A TPU launches no steps, and takes longer to compile a larger block.
TPU = Batching(8, 1, 256, 2**25, "bfloat16")


def current_device() -> Device:
    return (chosen_devices(None) or jax.local_devices())[0]


def current_batching() -> Batching:
    platform = current_device().platform
    if platform == "cpu":
        return CPU._replace(operand="bfloat16") if _cpu_multiplies_bfloat16() else CPU
    return TPU if platform == "tpu" else GPU


@cache
def _cpu_multiplies_bfloat16() -> bool:
    """Whether it does so at twice float32's rate, which takes such instructions and JAX 0.8."""
    try:
        flags = set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        return False
    return jax.__version_info__ >= (0, 8) and bool(flags & {"avx512_bf16", "amx_bf16"})


def compile_wide(lowered: jax.stages.Lowered, is_small: bool = False) -> Callable:
    """Compile with 512-bit vectors on a CPU that has them, where XLA would use 256.

    If its arrays are small, a CPU does not share out each step among threads, which costs more.
    """
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if jax.__version_info__ < (0, 11):  # Its older code generator takes a third less time.
        options["xla_cpu_use_fusion_emitters"] = False
    if is_small:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    try:
        return lowered.compile(options)
    except (RuntimeError, ValueError) as error:
        if "xla_cpu_prefer_vector_width" not in str(error):  # A backend need not know the option.
            raise
        return lowered.compile()


def chosen_devices(devices: Sequence[Device] | None) -> list[Device] | None:
    """Return the user's list, or else ``jax.default_device``. None leaves the choice open."""
    if devices is None:
        default = jax.config.jax_default_device  # type: ignore[attr-defined]
        if isinstance(default, str):
            return jax.local_devices(backend=default)[:1]
        return None if default is None else [default]
    chosen = list(devices) if isinstance(devices, Sequence | np.ndarray) else []
    local = jax.local_devices(backend=getattr(chosen[0], "platform", None)) if chosen else []
    if not chosen or not all(device in local for device in chosen):
        raise ValueError("devices must be a non-empty list taken from jax.local_devices().")
    return chosen


@contextmanager
def running_on(devices: Sequence[Device] | None = None) -> Iterator[None]:
    """Set JAX up for a call that takes and returns host data.

    Its own arrays go to the first of ``devices``, whatever mesh the caller has set, and a device
    that runs out of memory gives one plain message.
    """
    with ExitStack() as stack:
        if chosen := chosen_devices(devices):
            stack.enter_context(jax.default_device(chosen[0]))
        if not jax.sharding.get_abstract_mesh().empty:
            stack.enter_context(jax.set_mesh(jax.sharding.Mesh(np.empty((), object), ())))
        try:
            yield
        except (RuntimeError, ValueError) as error:  # jaxlib raises either.
            if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                raise
            cause = str(error).splitlines()[0].rpartition("RESOURCE_EXHAUSTED: ")[2].rstrip(".")
            raise TooLarge(
                f"The device ran out of memory ({cause}). Lower memory_limit, use fewer rows or "
                "columns, or end other work on the device."
            ) from None


def free_bytes(device: Device = None) -> float:
    """Return the free memory on a device, by default the current one. A CPU has the host's.

    It is infinite where the allocator sets no limit, as CUDA's own two do. A job that proves too
    large is then told so by :func:`running_on`.
    """
    device = device or current_device()
    stats = device.memory_stats() or {}
    if limit := stats.get("bytes_limit"):
        return limit - stats.get("bytes_in_use", 0)
    return available_bytes() if device.platform == "cpu" else np.inf


def require_device_memory(needed: float, job: str, way_out: str) -> None:
    if needed > UNCHECKED_BYTES:
        require_memory(needed, job, way_out, free_bytes())


def device_names(devices: Sequence[Device]) -> list[tuple[str, int]]:
    """Return what stands for devices in a pickle, which cannot hold them."""
    return [(device.platform, device.id) for device in devices]


def named_devices(names: Sequence[tuple[str, int]]) -> list[Device] | None:
    """Return the devices of :func:`device_names`, or None if this machine lacks any of them."""
    try:
        local = jax.local_devices(backend=names[0][0])
        by_name = dict(zip(device_names(local), local, strict=True))
        return [by_name[name] for name in names]
    except (RuntimeError, KeyError):
        return None


def in_batches(function: Callable, size: int, *arrays: np.ndarray) -> PyTree:
    """Apply ``function`` along the first axis of the arrays, always to ``size`` entries.

    So it compiles once. The last batch is filled up with repeats, or with zeros if there are none.
    """
    count, device, x64 = len(arrays[0]), current_device(), working_dtype().itemsize > 4

    def run(start: int) -> PyTree:
        parts = [array[start : start + size] for array in arrays]
        if start + size > count:
            parts = [np.resize(part, (size, *part.shape[1:])) for part in parts]
        with jax.default_device(device), with_x64(x64):  # A thread has settings of its own.
            return jax.device_get(function(*parts))

    found = map_on_cores(run, range(0, max(count, 1), size))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)


def padded_length(n: int) -> int:
    """Round a row count up, by an eighth or to whole chunks, so that few shapes compile."""
    step = CHUNK_ROWS if n > 2 * CHUNK_ROWS else max(8, 2 ** (n.bit_length() - 4))
    return -(-n // step) * step


def pad_rows(block: np.ndarray, fill: float) -> np.ndarray:
    n = block.shape[1]
    return np.pad(block, ((0, 0), (0, padded_length(n) - n)), constant_values=fill)


def columns_per_batch(n: int) -> int:
    """Return how many columns of n rows to work on at once: on a CPU, some 100,000 cells."""
    batching = current_batching()
    return min(power_below(batching.values / padded_length(n)), _MOST_COLUMNS * batching.widening)
