"""Spreading tiles over devices and hosts. One device is a mesh of size one.

A *lane* is a thread that sends one tile at a time to the devices, and waits for it.
"""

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
    """A Block is one side of a tile: some columns, encoded and padded to the tile's size."""

    encoded: PyTree  # From ``Metric.encode``.
    places: AnyArray  # Each column's place in the pair set. Padding and left-out columns have -1.
    leads: AnyArray  # Whether each column may be the left one of a pair.
    shared: tuple = ()  # The arrays of ``Metric.shared``.


class Measured(NamedTuple):
    """What one pass over a tile gives, as [left column, right column]."""

    strengths: AnyArray  # -inf for a pair that was not wanted or could not be measured.
    lost: AnyArray  # The pairs for which the metric gave NaN, as packed bits.
    is_open: AnyArray  # Whether any pair is left to be refined, as one entry.


def measure_tile(
    tile: Callable, settings: Hashable, left: Block, right: Block, so_far: Measured | None
) -> Measured:
    """Run a metric's ``tile`` on the device, for each pair of a leader and a later place.

    Given the result ``so_far`` of a first pass, it measures only the pairs that were left in doubt.
    """
    if so_far is None:
        rows = left.places[:, None]
        wanted = left.leads[:, None] & (rows >= 0) & (rows < right.places[None, :])
    else:
        wanted = so_far.strengths == DOUBTFUL
    values = tile(settings, left.encoded, right.encoded, wanted, *left.shared)
    return masked(values, wanted, so_far)


def masked(values: jax.Array, wanted: jax.Array, so_far: Measured | None) -> Measured:
    """Keep only a tile's wanted values. A refinement keeps the others too, and loses no pair."""
    if so_far is None:
        is_lost = wanted & jnp.isnan(values)
        strengths = jnp.where(wanted & ~is_lost, values, -jnp.inf)
        lost = jnp.packbits(is_lost, axis=1)
    else:
        strengths = jnp.where(wanted, values, so_far.strengths)
        lost = so_far.lost
    return Measured(strengths=strengths, lost=lost, is_open=(strengths == DOUBTFUL).any()[None])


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
    """Compile ``measure`` so that each device of the mesh takes one left block and one right one.

    All threads share what is compiled here. ``x64`` serves only as part of the cache's key.
    """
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
    """Return the lock by which threads that need one program take turns, so it compiles once."""
    return threading.RLock()


class Workers:
    """The devices that measure one metric's tiles, and the lanes that feed them.

    They are all devices of all ``jax.distributed`` processes, unless local ones are chosen.
    """

    def __init__(
        self, metric: Metric, devices: Sequence[Device] | None, is_small: bool = False
    ) -> None:
        self.is_small = is_small  # As for compile_wide.
        chosen = chosen_devices(devices)
        self.metric = metric
        self.devices = chosen or jax.local_devices()  # Those of this host.
        self.home = self.devices[0]  # Where encoded columns are kept.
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
        """Yield each label with what ``measure`` makes of its two ``blocks``, in order.

        The labels are dealt out one to a device, and every host gets all the results.
        """
        labels = iter(labels)
        local = len(self.devices)
        width = local * self.hosts
        pending: deque[tuple[list[Label], Future]] = deque()
        pool = ThreadPoolExecutor(self.lanes)
        try:
            while batch := list(islice(labels, width)):
                filled = batch + batch[-1:] * width  # Spare devices repeat the last tile.
                mine = filled[self.host * local : (self.host + 1) * local]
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
        """Measure a tile's pairs, and then again those that need refining. This runs in a lane.

        ``first`` is the first pass's program, if the caller has compiled it already.
        """
        with with_x64(self.x64):  # A caller's choice need not reach other threads.
            first = first or self._program(measure, self.metric.settings, (*sides, None))
            result = first(*sides, None)
            if self.metric.refinement is not None and np.asarray(result.is_open).any():
                refine = self._program(measure, self.metric.refinement, (*sides, result))
                result = refine(*sides, result)
        return jax.block_until_ready(result)

    def _program(self, measure: Callable, settings: Hashable, sides: PyTree) -> Callable:
        """Return the compiled program for arguments with the shapes of ``sides``."""

        def shape(leaf: jax.Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=self.sharding)

        shapes = jax.tree.map(shape, sides)
        with _turn_to_compile(settings):
            return compiled(
                measure, self.metric.tile, settings, self.mesh, shapes, self.x64, self.is_small
            )

    def _spread(self, *shards: jax.Array | np.ndarray) -> jax.Array:
        """Join one array for each local device into one that is sharded over them."""
        if len(shards) == 1 and isinstance(shards[0], jax.Array):  # It is at home already.
            return shards[0]
        shape = (len(shards) * shards[0].shape[0], *shards[0].shape[1:])
        placed = jax.device_put(list(shards), self.devices)
        return jax.make_array_from_single_device_arrays(shape, self.sharding, placed)

    def _collect(self, batch: list[Label], work: Future) -> Iterator[tuple[Label, Measured]]:
        """Wait for one call, and pair each of its labels with its device's part of the result."""
        parts = map(self._by_device, work.result())
        return zip(batch, map(Measured, *parts), strict=False)

    def _by_device(self, result: jax.Array) -> list[AnyArray]:
        """Split a result by device. Each part stays where it is, unless other hosts need it."""
        if self.hosts > 1:
            gathered = _from_all_hosts(np.asarray(result))
            return list(gathered.reshape(self.hosts * len(self.devices), -1, *result.shape[1:]))
        parts = {shard.device: shard.data for shard in result.addressable_shards}
        return [parts[device] for device in self.devices]

    def least(self, *sizes: int) -> list[int]:
        """Return each size's least among the hosts, which must all make the same calls."""
        if self.hosts == 1:
            return list(sizes)
        return _from_all_hosts(np.array(sizes, np.int32)).min(0).tolist()

    def check_same_job(self, pairs: object) -> None:
        """Refuse to go on unless all hosts were given the same table, metric and pairs.

        ``pairs`` is anything whose repr tells which pairs are wanted, and in which tiles.
        """
        if self.hosts == 1:
            return
        metric, ranks = self.metric, self.metric.ranks
        basis = [] if ranks.basis is None else [ranks.basis]
        checksum = 0
        for block in chain(dense_blocks(metric.values), basis):
            checksum = zlib.crc32(block.astype(np.float64).tobytes(), checksum)
        shared = {
            "the same version of fermat-jax": __version__,
            "the same table": (ranks.n, ranks.d, checksum),
            "the same x64 setting": metric.dtype.name,
            "the same metric, bandwidth and options": metric.arguments,
            "the same regulators, pruning and memory limit": pairs,
            "the same number of devices": len(self.devices),
        }
        digests = [zlib.crc32(repr(value).encode()) for value in shared.values()]
        by_host = _from_all_hosts(np.array(digests, np.uint32))
        for need, digest in zip(shared, by_host.T, strict=True):
            if np.ptp(digest):
                raise ValueError(
                    f"Under jax.distributed every process must have {need}. For separate jobs, "
                    "pass devices=jax.local_devices()."
                )


def _from_all_hosts(values: np.ndarray) -> np.ndarray:
    """Return every host's values, on a new first axis."""
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(values))
