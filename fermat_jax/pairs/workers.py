"""Spreading tiles over devices and hosts. One device is a mesh of size one."""

import threading
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from .. import __version__
from .._runtime.aliases import AnyArray, Device, PyTree
from .._runtime.columns import dense_blocks
from .._runtime.devices import chosen_devices, compile_wide
from .._runtime.numerics import with_x64, working_dtype
from .._runtime.threads import usable_cores
from ..copula.tile import DOUBTFUL
from .metrics.base import Metric

Label = TypeVar("Label")
_AXIS = "tiles"
# On an accelerator, one tile is sent while the other runs.
_ACCELERATOR_LANES = 2


class Block(NamedTuple):
    """Some columns, ready for a tile."""

    encoded: PyTree
    places: AnyArray  # In the pair set. Padding and uninformative columns have -1.
    leads: AnyArray  # Whether the column may be the left one of a pair.
    shared: tuple = ()  # The metric's.


class Measured(NamedTuple):
    strengths: AnyArray  # -inf for a pair that was not wanted or could not be measured.
    lost: AnyArray  # The pairs for which the metric gave NaN, as packed bits.
    is_open: AnyArray  # Whether any pair is left to be refined, as one entry.


def measure_tile(
    tile: Callable, settings: Hashable, left: Block, right: Block, so_far: Measured | None
) -> Measured:
    rows = left.places[:, None]
    wanted = left.leads[:, None] & (rows >= 0) & (rows < right.places[None, :])
    wanted = wanted if so_far is None else so_far.strengths == DOUBTFUL
    return masked(tile(settings, left.encoded, right.encoded, wanted, *left.shared), wanted, so_far)


def masked(values: jax.Array, wanted: jax.Array, so_far: Measured | None) -> Measured:
    """The wanted values. A refinement keeps the others, and gives no new NaN."""
    if so_far is None:
        lost = wanted & jnp.isnan(values)
        values, bits = jnp.where(wanted & ~lost, values, -jnp.inf), jnp.packbits(lost, axis=1)
    else:
        values, bits = jnp.where(wanted, values, so_far.strengths), so_far.lost
    return Measured(values, bits, (values == DOUBTFUL).any()[None])


@lru_cache(maxsize=64)
def compiled(
    measure: Callable,
    tile: Callable,
    settings: Hashable,
    mesh: Mesh,
    shapes: PyTree,
    x64: bool,
    is_small: bool,
) -> Callable:
    """Each device takes one left block and one right block. Threads share what is compiled here."""
    spec = PartitionSpec(_AXIS)
    run = jax.shard_map(
        lambda *arguments: measure(tile, settings, *arguments),
        mesh=mesh,
        in_specs=spec,
        out_specs=spec,
        check_vma=False,
    )
    return compile_wide(jax.jit(run).lower(*shapes), is_small)


@lru_cache(maxsize=64)
def _turn_to_compile(settings: Hashable) -> AbstractContextManager:
    """Threads that need one program take turns, so that the second finds it compiled."""
    return threading.RLock()


class Workers:
    """All devices of all ``jax.distributed`` processes, unless local ones are chosen."""

    def __init__(
        self, metric: Metric, devices: Sequence[Device] | None, is_small: bool = False
    ) -> None:
        self.is_small = is_small  # As for compile_wide.
        chosen = chosen_devices(devices)
        self.metric, self.devices = metric, chosen or jax.local_devices()
        self.home = self.devices[0]
        self.x64 = working_dtype().itemsize > 4
        self.hosts: int = 1 if chosen else jax.process_count()
        self.host: int = 0 if chosen else jax.process_index()
        self.mesh = Mesh(np.array(self.devices), (_AXIS,), axis_types=(AxisType.Auto,))
        self.sharding = NamedSharding(self.mesh, PartitionSpec(_AXIS))
        #: Tiles in flight on each device. One program keeps little more than one CPU core busy,
        #: and one more lane than cores evens out a job of few tiles.
        self.lanes = _ACCELERATOR_LANES
        if self.home.platform == "cpu":
            self.lanes = usable_cores() // len(self.devices) + 1

    def run(
        self,
        labels: Iterable[Label],
        blocks: Callable[[Label], PyTree],
        measure: Callable = measure_tile,
    ) -> Iterator[tuple[Label, Measured]]:
        """Each label with what ``measure`` makes of its two blocks, in order, on every host."""
        local, labels = len(self.devices), iter(labels)
        width = local * self.hosts
        pending: deque[tuple[list[Label], Future]] = deque()
        pool = ThreadPoolExecutor(self.lanes)
        try:
            while batch := list(islice(labels, width)):
                mine = (batch + batch[-1:] * width)[self.host * local : (self.host + 1) * local]
                sides = jax.tree.map(self._spread, *map(blocks, mine))
                # A user's function is traced here, under the settings of the user's own thread.
                first = self._program(measure, self.metric.settings, (*sides, None))
                pending.append((batch, pool.submit(self.measure_and_refine, measure, sides, first)))
                if len(pending) > 2 * self.lanes:
                    yield from self._collect(*pending.popleft())
            while pending:
                yield from self._collect(*pending.popleft())
        finally:
            pool.shutdown(cancel_futures=True)

    def measure_and_refine(
        self, measure: Callable, sides: PyTree, first: Callable | None = None
    ) -> Measured:
        """In a lane: all pairs of a tile, and then those of them that need refining."""
        with with_x64(self.x64):  # A caller's choice need not reach other threads.
            first = first or self._program(measure, self.metric.settings, (*sides, None))
            result = first(*sides, None)
            if self.metric.refinement is not None and np.asarray(result.is_open).any():
                refine = self._program(measure, self.metric.refinement, (*sides, result))
                result = refine(*sides, result)
        return jax.block_until_ready(result)

    def _program(self, measure: Callable, settings: Hashable, sides: PyTree) -> Callable:
        def shape(leaf: jax.Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=self.sharding)

        shapes = jax.tree.map(shape, sides)
        with _turn_to_compile(settings):
            return compiled(
                measure, self.metric.tile, settings, self.mesh, shapes, self.x64, self.is_small
            )

    def _spread(self, *shards: jax.Array | np.ndarray) -> jax.Array:
        if len(shards) == 1 and isinstance(shards[0], jax.Array):  # It is at home already.
            return shards[0]
        shape = (len(shards) * shards[0].shape[0], *shards[0].shape[1:])
        placed = jax.device_put(list(shards), self.devices)
        return jax.make_array_from_single_device_arrays(shape, self.sharding, placed)

    def _collect(self, batch: list[Label], work: Future) -> Iterator[tuple[Label, Measured]]:
        parts = map(self._by_device, work.result())
        return zip(batch, map(Measured, *parts), strict=False)

    def _by_device(self, result: jax.Array) -> list[AnyArray]:
        """Each device's part of a result. It stays on that device, unless other hosts need it."""
        if self.hosts > 1:
            gathered = _gather(np.asarray(result))
            return list(gathered.reshape(self.hosts * len(self.devices), -1, *result.shape[1:]))
        parts = {shard.device: shard.data for shard in result.addressable_shards}
        return [parts[device] for device in self.devices]

    def least(self, *sizes: int) -> list[int]:
        """Each size's smallest among the hosts, which must all make the same collective calls."""
        return (
            list(sizes) if self.hosts == 1 else _gather(np.array(sizes, np.int32)).min(0).tolist()
        )

    def check_same_job(self, pairs: object) -> None:
        """``pairs`` is anything whose repr tells which pairs are wanted, and in which tiles."""
        if self.hosts == 1:
            return
        metric, ranks = self.metric, self.metric.ranks
        cells = 0
        for block in chain(
            dense_blocks(metric.values), [] if ranks.basis is None else [ranks.basis]
        ):
            cells = zlib.crc32(block.astype(np.float64).tobytes(), cells)
        shared = {
            "the same version of fermat-jax": __version__,
            "the same table": (ranks.n, ranks.d, cells),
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
