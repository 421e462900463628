"""Cutting a set of pairs into tiles, within a memory limit and with progress, for any metric."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._runtime.aliases import Device, PyTree
from .._runtime.checks import check_count, is_silenced, listed, warn
from .._runtime.columns import batches, dense_columns
from .._runtime.devices import free_bytes, running_on
from .._runtime.memory import TooLarge, format_bytes, parse_bytes, require_memory
from .._runtime.numerics import power_above, power_below
from .._runtime.progress import show_progress
from ..tables.ranks import Ranks
from .metrics.base import Metric
from .sets import PairSet
from .workers import Block, Measured, Workers

#: The memory limit in bytes, unless the user sets one.
DEFAULT_MEMORY = 2**30
# An accelerator's tiles may by default take this share of its free memory, if that is more.
_ACCELERATOR_SHARE = 0.5
# Narrower tables are padded to this side, so that they all share one compiled tile.
_SMALL_TILE = 16
# The pairs that a warning names.
_EXAMPLES = 5

#: The places of a tile's first row and first column.
Corner = tuple[int, int]


@dataclass(frozen=True)
class Resources:
    """The memory, devices and progress bar with which pairs are measured. None changes a result."""

    #: Working memory, in bytes or as text such as "2GB".
    memory_limit: int | str | None = None
    #: The most columns on a side of a tile. The default suits the metric and the device.
    tile: int | None = None
    #: Whether to show progress. By default only a long job does.
    progress: bool | None = None
    #: The devices to use. The default is all of them, or else ``jax.default_device`` if it is set.
    devices: Sequence[Device] | None = None
    #: Whether tiles are square even for few leaders, which spares compiling a second shape.
    square: bool = False

    @property
    def limit(self) -> int:
        """The memory limit in bytes."""
        return DEFAULT_MEMORY if self.memory_limit is None else parse_bytes(self.memory_limit)


class Tile(NamedTuple):
    """A Tile is a rectangle of strengths, with -inf for a pair that was not wanted or measured."""

    rows: slice  # The places of its left columns.
    columns: slice  # The places of its right columns.
    padded: jax.Array | np.ndarray  # Its values, still on their device and as large as any tile's.

    @property
    def strengths(self) -> np.ndarray:
        """The values on the host, without the padding."""
        height, width = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        return np.asarray(self.padded)[:height, :width]


def tile_size(metric: Metric, resources: Resources, d: int) -> int:
    """Return the side of a tile among d columns: the usual one, halved until it fits in memory.

    Half the memory limit is for tiles, and half for encoded columns.
    """
    if resources.tile is None:
        size = min(metric.largest_tile * metric.batching.widening, max(_SMALL_TILE, power_above(d)))
    else:
        size = min(power_below(check_count("tile", resources.tile)), power_above(d))
    while size > 1 and 2 * metric.tile_bytes(size) > resources.limit:
        size //= 2
    if (needed := 2 * metric.tile_bytes(size)) > resources.limit:
        raise TooLarge(
            f"One pair of columns needs {format_bytes(needed)}, above the memory limit of "
            f"{format_bytes(resources.limit)}. Raise memory_limit.{metric.advice()}"
        )
    return size


def device_resources(metric: Metric, resources: Resources, workers: Workers) -> Resources:
    """Return the resources with the memory limit that suits the workers' devices."""
    free = min(map(free_bytes, workers.devices))
    limit = float(resources.limit)
    require_memory(2 * metric.tile_bytes(1), "One pair of columns", "Use fewer rows.", free)
    if resources.memory_limit is None and workers.home.platform != "cpu" and free < np.inf:
        limit = max(limit, _ACCELERATOR_SHARE * free)
    return replace(resources, memory_limit=int(max(1, min(limit, free))))


def tiles(
    metric: Metric, pairs: PairSet, resources: Resources, left_out: np.ndarray | None = None
) -> Iterator[Tile]:
    """Yield the measured tiles, strip of columns after strip, and from top to bottom in each.

    The columns marked in ``left_out``, by default the uninformative ones, get no strengths.
    """
    d, total = len(pairs.order), pairs.total
    unmeasured = _Unmeasured(metric.ranks)
    left_out = metric.ranks.uninformative if left_out is None else left_out
    places = np.where(left_out[pairs.order], -1, np.arange(d, dtype=np.int32))
    measure = _on_devices if metric.on_host is None else partial(_on_host, metric.on_host)
    progress = False if is_silenced() else resources.progress
    with running_on(resources.devices), show_progress(total, "pairs", progress) as advance:
        for (top, left), measured in measure(metric, pairs, resources, places):
            height, width = measured.strengths.shape
            rows = slice(top, min(top + height, pairs.rows))
            columns = slice(left, min(left + width, d))
            done = pairs.count_at(rows, columns)
            if resources.progress or done < total:  # One slow compilation is no long wait.
                advance(done)
            unmeasured.add(pairs.order[rows], pairs.order[columns], np.asarray(measured.lost))
            yield Tile(rows=rows, columns=columns, padded=measured.strengths)
    unmeasured.warn()


def _on_host(
    on_host: Callable[[np.ndarray], np.ndarray],
    metric: Metric,
    pairs: PairSet,
    resources: Resources,
    places: np.ndarray,
) -> Iterator[tuple[Corner, Measured]]:
    """Yield all pairs as a single tile, for a metric that cannot be tiled."""
    values = on_host(dense_columns(metric.values, pairs.order))[: pairs.rows, pairs.start :]
    rows = places[: pairs.rows, None]
    wanted = (rows >= 0) & (rows < places[pairs.start :])
    lost = wanted & np.isnan(values)
    strengths = np.where(wanted & ~lost, values, -np.inf)
    yield (0, pairs.start), Measured(strengths=strengths, lost=np.packbits(lost, 1), is_open=False)


def _on_devices(
    metric: Metric, pairs: PairSet, resources: Resources, places: np.ndarray
) -> Iterator[tuple[Corner, Measured]]:
    """Start the tiles on the devices. ``places`` has -1 for each column that is left out."""
    d = len(pairs.order)
    workers = Workers(metric, resources.devices)
    resources = device_resources(metric, resources, workers)
    size = tile_size(metric, resources, d)
    workers.lanes = min(workers.lanes, int(resources.limit / 2 // metric.tile_bytes(size)))
    workers.check_same_job((pairs.order.tolist(), pairs.rows, pairs.start, size))
    height = size if resources.square else min(size, max(_SMALL_TILE, power_above(pairs.rows)))
    corners = (
        (top, left)
        for left in range(pairs.start, d, size)
        for top in range(0, min(pairs.rows, left + size), height)
    )
    blocks = BlockCache(metric, pairs, places, resources.limit // 2, workers.home)

    def sides(corner: Corner) -> tuple[Block, Block]:
        top, left = corner
        return blocks.get(top, height), blocks.get(left, size)

    return workers.run(corners, sides)


class _Unmeasured:
    """A tally of the pairs for which a metric gave NaN, which only missing values can excuse."""

    def __init__(self, ranks: Ranks) -> None:
        self.ranks = ranks
        self.count = 0
        self.examples: list[tuple[Hashable, Hashable]] = []

    def add(self, rows: np.ndarray, columns: np.ndarray, bits: np.ndarray) -> None:
        """Count the pairs in a tile's ``Measured.lost``, whose sides have these column numbers."""
        if not bits.any():
            return
        self.count += int(np.bitwise_count(bits).sum())
        if room := _EXAMPLES - len(self.examples):
            names = self.ranks.names
            lost = np.argwhere(np.unpackbits(bits, axis=1))[:room]
            self.examples += [(names[rows[a]], names[columns[b]]) for a, b in lost]
        if not self.ranks.has_missing:
            i, j = self.examples[0]
            raise ValueError(f"The metric gave NaN for the columns {i!r} and {j!r}.")

    def warn(self) -> None:
        """Give one warning for all the pairs that were counted, if there are any."""
        if self.count:
            warn(
                f"{self.count} pairs share fewer than {self.ranks.min_shared} rows and get no "
                f"edge, among them {listed(f'{i} & {j}' for i, j in self.examples)}."
            )


def encoded(metric: Metric, columns: np.ndarray, size: int) -> PyTree:
    """Encode these columns on the host, with copies of the first to make ``size`` of them."""
    parts = [metric.encode(columns[part]) for part in batches(len(columns), metric.ranks.n)]

    def join(*leaves: np.ndarray) -> np.ndarray:
        return np.concatenate([*leaves, np.repeat(leaves[0][:1], size - len(columns), 0)])

    return jax.tree.map(join, *parts)


class BlockCache:
    """The encoded blocks of a job's columns, on the device.

    The first ones stay there, for as long as they fit in ``room`` bytes. Of the others only the
    two that were used last are kept, and the rest are encoded again when they are needed.
    """

    def __init__(
        self, metric: Metric, pairs: PairSet, places: np.ndarray, room: int, device: Device
    ) -> None:
        self.metric = metric
        self.pairs = pairs
        self.places = places
        self.room = room
        self.device = device
        self.shared = jax.device_put(metric.shared, device)
        # Both are by a block's first place and size.
        self.kept: dict[tuple[int, int], Block] = {}
        self.recent: dict[tuple[int, int], Block] = {}

    def get(self, start: int, size: int) -> Block:
        """Return the block of ``size`` columns from the place ``start`` on."""
        return self._unshared(start, size)._replace(shared=self.shared)

    def _unshared(self, start: int, size: int) -> Block:
        """Return the block without the metric's shared arrays, which take no room of its own."""
        key = start, size
        if key in self.kept:
            return self.kept[key]
        block = self.recent.pop(key, None) or self._encode(start, size)
        used = sum(leaf.nbytes for leaf in jax.tree.leaves(block))
        if used <= self.room:
            self.kept[key] = block
            self.room -= used
        else:
            self.recent = dict([*self.recent.items(), (key, block)][-2:])
        return block

    def _encode(self, start: int, size: int) -> Block:
        """Encode a block on the host, and send it to the device."""
        columns = self.pairs.order[start : start + size]
        places = np.full(size, -1, np.int32)
        places[: len(columns)] = self.places[start : start + size]
        block = Block(
            encoded=encoded(self.metric, columns, size),
            places=places,
            leads=places < self.pairs.rows,
        )
        return jax.device_put(block, self.device)


def strength_matrix(metric: Metric, pairs: PairSet, resources: Resources) -> np.ndarray:
    """Return all strengths as [leader, place from ``start`` on], with -inf where there is none.

    Its part among the leaders is symmetric.
    """
    shape = pairs.rows, len(pairs.order) - pairs.start
    require_memory(
        shape[0] * shape[1] * metric.dtype.itemsize,
        f"A {shape[0]:,} × {shape[1]:,} matrix",
        "Choose fewer columns or a list of regulators, or fit KITE, which keeps only the pairs "
        "that matter.",
    )
    matrix = np.full(shape, -np.inf, metric.dtype)
    for tile in tiles(metric, pairs, resources):
        rows, columns, values = tile.rows, tile.columns, tile.strengths
        part = matrix[rows, columns.start - pairs.start : columns.stop - pairs.start]
        np.maximum(part, values, out=part)
        if columns.start < pairs.rows:
            mirror = matrix[columns, rows]
            np.maximum(mirror, values.T[: len(mirror)], out=mirror)
    return matrix
