"""Spreading tiles over devices and hosts. One device is a mesh of size one."""

import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from .. import __version__
from .._devices import chosen_devices
from ..metrics.base import Metric

Corner = tuple[int, int]
_AXIS = "tiles"


@lru_cache(maxsize=64)
def tile_program(tile: Callable, settings: Hashable, mesh: Mesh) -> Callable:
    """Each device takes one left block and one right block, and returns their tile."""

    def run(left: Any, right: Any) -> jax.Array:
        (left, rows), (right, columns) = left, right
        wanted = (rows[:, None] >= 0) & (rows[:, None] < columns[None, :])
        return tile(settings, left, right, wanted)

    spec = PartitionSpec(_AXIS)
    return jax.jit(jax.shard_map(run, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False))


class Workers:
    """All devices of all ``jax.distributed`` processes, unless local ones are chosen."""

    def __init__(self, metric: Metric, devices: Sequence[Any] | None) -> None:
        chosen = chosen_devices(devices)
        self.devices = chosen or jax.local_devices()
        self.home = self.devices[0]
        self.hosts: int = 1 if chosen else jax.process_count()
        self.host: int = 0 if chosen else jax.process_index()
        mesh = Mesh(np.array(self.devices), (_AXIS,), axis_types=(AxisType.Auto,))
        self.sharding = NamedSharding(mesh, PartitionSpec(_AXIS))
        self.program = tile_program(metric.tile, metric.settings, mesh)

    def run(
        self, corners: list[Corner], blocks: Callable[[int, int], Any]
    ) -> Iterator[tuple[Corner, np.ndarray]]:
        """Each corner with its tile, on every host. The next round runs while one is handed on."""
        local = len(self.devices)
        width = local * self.hosts
        pending = None
        for start in range(0, len(corners), width):
            batch = corners[start : start + width]
            mine = (batch + batch[-1:] * width)[self.host * local : (self.host + 1) * local]
            started = batch, self.program(*jax.tree.map(self._spread, *(blocks(*c) for c in mine)))
            if pending:
                yield from self._collect(*pending)
            pending = started
        if pending:
            yield from self._collect(*pending)

    def _spread(self, *shards: jax.Array) -> jax.Array:
        shape = (len(shards) * shards[0].shape[0], *shards[0].shape[1:])
        placed = jax.device_put(list(shards), self.devices)
        return jax.make_array_from_single_device_arrays(shape, self.sharding, placed)

    def _collect(self, batch: list[Corner], result: Any) -> Iterator[tuple[Corner, np.ndarray]]:
        values = _gather(np.asarray(result)) if self.hosts > 1 else np.asarray(result)
        stack = values.reshape(self.hosts * len(self.devices), -1, values.shape[-1])
        return zip(batch, stack, strict=False)

    def check_same_job(self, metric: Metric, pairs: Any) -> None:
        """``pairs`` is anything whose repr tells which pairs are wanted, and in which tiles."""
        if self.hosts == 1:
            return
        table = metric.table
        cells = 0
        for block in table.blocks():
            cells = zlib.crc32(block.astype(np.float64).tobytes(), cells)
        shared = {
            "the same version of fermat-jax": __version__,
            "the same table": (table.n, table.d, cells),
            "the same x64 setting": metric.dtype.name,
            "the same metric, bandwidth and options": metric.arguments,
            "the same regulators, pruning and memory limit": pairs,
            "the same number of devices": len(self.devices),
        }
        digests = [zlib.crc32(repr(value).encode()) for value in shared.values()]
        by_host = _gather(np.array(digests, np.uint32))
        for need, digest in zip(shared, by_host.T, strict=True):
            if np.ptp(digest):
                raise ValueError(
                    f"Under jax.distributed every process must have {need}. For separate jobs, "
                    "pass devices=jax.local_devices()."
                )


def _gather(values: np.ndarray) -> np.ndarray:
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(values))
