"""Cutting a set of pairs into tiles, within a memory limit and with progress, for any metric."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from .._checks import check_count, is_silenced, listed, warn
from .._devices import free_bytes, running_on
from .._memory import TooLarge, format_bytes, parse_bytes, require_memory
from .._progress import show_progress
from ..metrics.base import Metric
from .pair_set import PairSet
from .workers import Workers

DEFAULT_MEMORY = 2**30
_SMALL_TILE = 16


@dataclass(frozen=True)
class Resources:
    """How pairs are measured. None of it changes the result."""

    memory_limit: int | str | None = None
    tile: int | None = None
    progress: bool | None = None
    devices: Sequence[Any] | None = None

    @property
    def limit(self) -> int:
        return DEFAULT_MEMORY if self.memory_limit is None else parse_bytes(self.memory_limit)


class Tile(NamedTuple):
    """Strengths at the places ``rows`` × ``columns``: -inf where not wanted or measured."""

    rows: slice
    columns: slice
    strengths: np.ndarray


def tile_size(metric: Metric, resources: Resources, d: int) -> int:
    """A power of two. Half the memory limit is for the tile, and half for encoded columns."""
    if resources.tile is None:
        size = min(metric.largest_tile, max(_SMALL_TILE, _power_above(d)))
    else:
        size = min(_power_above(check_count("tile", resources.tile) + 1) // 2, _power_above(d))
    while size > 1 and 2 * metric.tile_bytes(size) > resources.limit:
        size //= 2
    if (needed := 2 * metric.tile_bytes(size)) > resources.limit:
        raise TooLarge(
            f"One pair of columns needs {format_bytes(needed)}, above the memory limit of "
            f"{format_bytes(resources.limit)}. Raise memory_limit.{metric.advice()}"
        )
    return size


def _power_above(count: int) -> int:
    return 1 << (count - 1).bit_length()


def tiles(metric: Metric, pairs: PairSet, resources: Resources) -> Iterator[Tile]:
    table, d = metric.table, len(pairs.order)
    dead, unmeasured = table.dead[pairs.order], _Unmeasured()
    progress = False if is_silenced() else resources.progress
    with running_on(resources.devices), show_progress(pairs.total, "pairs", progress) as advance:
        for (a, b), values in _raw_tiles(metric, pairs, resources):
            rows, columns = (
                slice(a, min(a + len(values), pairs.rows)),
                slice(b, min(b + values.shape[1], d)),
            )
            values = values[: rows.stop - a, : columns.stop - b]
            wanted = np.arange(a, rows.stop)[:, None] < np.arange(b, columns.stop)
            done = int(np.count_nonzero(wanted))
            if resources.progress or done < pairs.total:  # One slow compilation is no long wait.
                advance(done)
            wanted &= ~dead[rows, None] & ~dead[columns]
            if (lost := np.isnan(values) & wanted).any():
                if not table.has_gaps:
                    i, j = (table.names[k] for k in pairs.order[np.argwhere(lost)[0] + (a, b)])
                    raise ValueError(f"The metric gave NaN for the columns {i!r} and {j!r}.")
                unmeasured.add(pairs.order[rows], pairs.order[columns], lost)
            yield Tile(rows, columns, np.where(wanted & ~lost, values, -np.inf))
    if unmeasured.count:
        names = (f"{table.names[i]} & {table.names[j]}" for i, j in unmeasured.examples)
        warn(
            f"{unmeasured.count} pairs share fewer than {table.min_shared} rows and get no edge, "
            f"among them {listed(names, 5)}."
        )


def _raw_tiles(
    metric: Metric, pairs: PairSet, resources: Resources
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Each tile's corner and values, padding included."""
    if metric.on_host is not None:
        return iter(
            [((0, pairs.start), metric.on_host(metric.table.block(pairs.order))[:, pairs.start :])]
        )
    d = len(pairs.order)
    workers = Workers(metric, resources.devices)
    free = min(map(free_bytes, workers.devices))
    require_memory(2 * metric.tile_bytes(1), "One pair of columns", "Use fewer rows.", free)
    resources = replace(resources, memory_limit=int(max(1, min(resources.limit, free))))
    size = tile_size(metric, resources, d)
    workers.check_same_job(metric, (pairs.order.tolist(), pairs.rows, pairs.start, size))
    height = min(size, max(_SMALL_TILE, _power_above(pairs.rows)))
    corners = [
        (a, b)
        for a in range(0, pairs.rows, height)
        for b in range(pairs.start, d, size)
        if a < min(b + size, d) - 1
    ]
    blocks = _Blocks(metric, pairs.order, resources.limit // 2, workers.home)
    return workers.run(corners, lambda a, b: (blocks.get(a, height), blocks.get(b, size)))


class _Blocks:
    """Encoded blocks of columns. As many as fit stay on the device; the rest are made again."""

    def __init__(self, metric: Metric, order: np.ndarray, room: int, device: Any) -> None:
        self.metric, self.order, self.room, self.device = metric, order, room, device
        self.kept: dict[tuple[int, int], Any] = {}
        self.recent: dict[tuple[int, int], Any] = {}

    def get(self, start: int, size: int) -> Any:
        key = start, size
        if key in self.kept:
            return self.kept[key]
        block = self.recent.pop(key, None) or self._encode(start, size)
        if (used := sum(leaf.nbytes for leaf in jax.tree.leaves(block))) <= self.room:
            self.kept[key], self.room = block, self.room - used
        else:
            self.recent = dict([*self.recent.items(), (key, block)][-2:])
        return block

    def _encode(self, start: int, size: int) -> Any:
        """The block, and its columns' places in the pair set. Padding has the place -1."""
        columns = self.order[start : start + size]
        parts = [
            self.metric.encode(self.metric.table.block(columns[part]), columns[part])
            for part in self.metric.table.batches(len(columns))
        ]

        def join(*leaves: np.ndarray) -> np.ndarray:
            return np.concatenate([*leaves, np.repeat(leaves[0][:1], size - len(columns), 0)])

        places = np.arange(start, start + size, dtype=np.int32)
        places[len(columns) :] = -1
        return jax.device_put((jax.tree.map(join, *parts), places), self.device)


class _Unmeasured:
    def __init__(self) -> None:
        self.count = 0
        self.examples: list[tuple[int, int]] = []

    def add(self, rows: np.ndarray, columns: np.ndarray, lost: np.ndarray) -> None:
        self.count += int(lost.sum())
        found = np.argwhere(lost)[: 5 - len(self.examples)]
        self.examples += [(rows[a], columns[b]) for a, b in found]
