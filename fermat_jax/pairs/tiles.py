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

DEFAULT_MEMORY = 2**30
# An accelerator's tiles may by default take this share of its free memory, if that is more.
_ACCELERATOR_SHARE = 0.5
_SMALL_TILE = 16
_EXAMPLES = 5

Corner = tuple[int, int]


@dataclass(frozen=True)
class Resources:
    """How pairs are measured. None of it changes the result."""

    memory_limit: int | str | None = None
    tile: int | None = None
    progress: bool | None = None
    devices: Sequence[Device] | None = None
    square: bool = False  # Even for few rows, which spares compiling a second shape of tile.

    @property
    def limit(self) -> int:
        return DEFAULT_MEMORY if self.memory_limit is None else parse_bytes(self.memory_limit)


class Tile(NamedTuple):
    """Strengths at the places ``rows`` × ``columns``: -inf where not wanted or measured."""

    rows: slice
    columns: slice
    padded: jax.Array | np.ndarray  # Still on its device, and as large as every other tile.

    @property
    def strengths(self) -> np.ndarray:
        height, width = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        return np.asarray(self.padded)[:height, :width]


def tile_size(metric: Metric, resources: Resources, d: int) -> int:
    """Half the memory limit is for tiles, and half for encoded columns."""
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
    """The same, with the memory limit that suits these devices."""
    free, limit = min(map(free_bytes, workers.devices)), float(resources.limit)
    require_memory(2 * metric.tile_bytes(1), "One pair of columns", "Use fewer rows.", free)
    if resources.memory_limit is None and workers.home.platform != "cpu" and free < np.inf:
        limit = max(limit, _ACCELERATOR_SHARE * free)
    return replace(resources, memory_limit=int(max(1, min(limit, free))))


def tiles(
    metric: Metric, pairs: PairSet, resources: Resources, left_out: np.ndarray | None = None
) -> Iterator[Tile]:
    """From top to bottom in each strip of columns, from the first strip to the last.

    The columns marked in ``left_out``, by default the uninformative ones, get no strengths.
    """
    d, total, unmeasured = len(pairs.order), pairs.total, _Unmeasured(metric.ranks)
    left_out = metric.ranks.uninformative if left_out is None else left_out
    places = np.where(left_out[pairs.order], -1, np.arange(d, dtype=np.int32))
    measure = _on_devices if metric.on_host is None else partial(_on_host, metric.on_host)
    progress = False if is_silenced() else resources.progress
    with running_on(resources.devices), show_progress(total, "pairs", progress) as advance:
        for (a, b), (strengths, lost, _) in measure(metric, pairs, resources, places):
            rows = slice(a, min(a + strengths.shape[0], pairs.rows))
            columns = slice(b, min(b + strengths.shape[1], d))
            done = pairs.count_at(rows, columns)
            if resources.progress or done < total:  # One slow compilation is no long wait.
                advance(done)
            unmeasured.add(pairs.order[rows], pairs.order[columns], np.asarray(lost))
            yield Tile(rows, columns, strengths)
    unmeasured.warn()


def _on_host(
    on_host: Callable[[np.ndarray], np.ndarray],
    metric: Metric,
    pairs: PairSet,
    resources: Resources,
    places: np.ndarray,
) -> Iterator[tuple[Corner, Measured]]:
    values = on_host(dense_columns(metric.values, pairs.order))[: pairs.rows, pairs.start :]
    rows = places[: pairs.rows, None]
    wanted = (rows >= 0) & (rows < places[pairs.start :])
    lost = wanted & np.isnan(values)
    strengths = np.where(wanted & ~lost, values, -np.inf)
    yield (0, pairs.start), Measured(strengths, np.packbits(lost, 1), False)


def _on_devices(
    metric: Metric, pairs: PairSet, resources: Resources, places: np.ndarray
) -> Iterator[tuple[Corner, Measured]]:
    d, workers = len(pairs.order), Workers(metric, resources.devices)
    resources = device_resources(metric, resources, workers)
    size = tile_size(metric, resources, d)
    workers.lanes = min(workers.lanes, int(resources.limit / 2 // metric.tile_bytes(size)))
    workers.check_same_job((pairs.order.tolist(), pairs.rows, pairs.start, size))
    height = size if resources.square else min(size, max(_SMALL_TILE, power_above(pairs.rows)))
    corners = (
        (a, b)
        for b in range(pairs.start, d, size)
        for a in range(0, min(pairs.rows, b + size), height)
    )
    blocks = Blocks(metric, pairs, places, resources.limit // 2, workers.home)
    return workers.run(corners, lambda at: (blocks.get(at[0], height), blocks.get(at[1], size)))


class _Unmeasured:
    """The pairs for which a metric gave NaN, which only missing values can excuse."""

    def __init__(self, ranks: Ranks) -> None:
        self.ranks, self.count = ranks, 0
        self.examples: list[tuple[Hashable, Hashable]] = []

    def add(self, rows: np.ndarray, columns: np.ndarray, bits: np.ndarray) -> None:
        if not bits.any():
            return
        self.count += int(np.bitwise_count(bits).sum())
        if room := _EXAMPLES - len(self.examples):
            names, found = self.ranks.names, np.argwhere(np.unpackbits(bits, axis=1))[:room]
            self.examples += [(names[rows[a]], names[columns[b]]) for a, b in found]
        if not self.ranks.has_missing:
            i, j = self.examples[0]
            raise ValueError(f"The metric gave NaN for the columns {i!r} and {j!r}.")

    def warn(self) -> None:
        if self.count:
            warn(
                f"{self.count} pairs share fewer than {self.ranks.min_shared} rows and get no "
                f"edge, among them {listed(f'{i} & {j}' for i, j in self.examples)}."
            )


def encoded(metric: Metric, columns: np.ndarray, size: int) -> PyTree:
    """On the host: these columns, and copies of the first to make ``size`` of them."""
    parts = [metric.encode(columns[part]) for part in batches(len(columns), metric.ranks.n)]

    def join(*leaves: np.ndarray) -> np.ndarray:
        return np.concatenate([*leaves, np.repeat(leaves[0][:1], size - len(columns), 0)])

    return jax.tree.map(join, *parts)


class Blocks:
    """Encoded blocks of columns. As many as fit stay on the device; the rest are made again."""

    def __init__(
        self, metric: Metric, pairs: PairSet, places: np.ndarray, room: int, device: Device
    ) -> None:
        self.metric, self.pairs, self.places = metric, pairs, places
        self.room, self.device = room, device
        self.shared = jax.device_put(metric.shared, device)
        self.kept: dict[tuple[int, int], Block] = {}
        self.recent: dict[tuple[int, int], Block] = {}

    def get(self, start: int, size: int) -> Block:
        return self._unshared(start, size)._replace(shared=self.shared)

    def _unshared(self, start: int, size: int) -> Block:
        key = start, size
        if key in self.kept:
            return self.kept[key]
        block = self.recent.pop(key, None) or self._encode(start, size)
        if (used := sum(leaf.nbytes for leaf in jax.tree.leaves(block))) <= self.room:
            self.kept[key], self.room = block, self.room - used
        else:
            self.recent = dict([*self.recent.items(), (key, block)][-2:])
        return block

    def _encode(self, start: int, size: int) -> Block:
        columns = self.pairs.order[start : start + size]
        places = np.full(size, -1, np.int32)
        places[: len(columns)] = self.places[start : start + size]
        block = Block(encoded(self.metric, columns, size), places, places < self.pairs.rows)
        return jax.device_put(block, self.device)


def strength_matrix(metric: Metric, pairs: PairSet, resources: Resources) -> np.ndarray:
    """The strengths in the set's own order, with -inf for pairs that were not measured."""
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
        place = matrix[rows, columns.start - pairs.start : columns.stop - pairs.start]
        np.maximum(place, values, out=place)
        if columns.start < pairs.rows:
            mirror = matrix[columns, rows]
            np.maximum(mirror, values.T[: len(mirror)], out=mirror)
    return matrix
