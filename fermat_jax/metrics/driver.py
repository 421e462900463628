"""The all-pairs driver: tiling, the memory limit and progress, written once for every metric."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from .._checks import check_count, listed, warn
from .._devices import free_bytes, running_on
from .._memory import TooLarge, format_bytes, parse_bytes, require_memory
from .._progress import show_progress
from .base import Metric
from .devices import Workers

DEFAULT_MEMORY = 2**30
_SMALL_TILE = 16


@dataclass(frozen=True)
class Resources:
    """How a job is run. None of it changes the result."""

    memory_limit: int | str | None = None
    tile: int | None = None
    progress: bool | None = None
    devices: Sequence[Any] | None = None

    @property
    def limit(self) -> int:
        return DEFAULT_MEMORY if self.memory_limit is None else parse_bytes(self.memory_limit)


class Job(NamedTuple):
    """The pairs (order[a], order[b]) with a < ``rows``, b ≥ ``start`` and a < b."""

    order: np.ndarray
    rows: int
    start: int = 0

    @classmethod
    def all_pairs(cls, d: int) -> "Job":
        return cls(np.arange(d), d)

    @classmethod
    def touching(cls, chosen: np.ndarray, d: int) -> "Job":
        return cls(np.concatenate([chosen, np.setdiff1d(np.arange(d), chosen)]), len(chosen))

    @classmethod
    def between(cls, left: np.ndarray, right: np.ndarray) -> "Job":
        return cls(np.concatenate([left, right]), len(left), len(left))

    @property
    def pairs(self) -> int:
        first = np.maximum(np.arange(self.rows) + 1, self.start)
        return int((len(self.order) - first).sum())


class Tile(NamedTuple):
    """Strengths at a job's places ``rows`` × ``columns``: -inf where not wanted or measured."""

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


def tiles(
    metric: Metric,
    job: Job,
    resources: Resources,
    quiet: bool = False,
) -> Iterator[Tile]:
    """Every tile of a job. A ``quiet`` job shows no progress and gives no warning."""
    table, d = metric.table, len(job.order)
    dead, unmeasured = table.dead[job.order], _Unmeasured()
    progress = False if quiet else resources.progress
    with running_on(resources.devices), show_progress(job.pairs, "pairs", progress) as advance:
        for (a, b), values in _raw_tiles(metric, job, resources):
            rows, columns = (
                slice(a, min(a + len(values), job.rows)),
                slice(b, min(b + values.shape[1], d)),
            )
            values = values[: rows.stop - a, : columns.stop - b]
            wanted = np.arange(a, rows.stop)[:, None] < np.arange(b, columns.stop)
            done = int(np.count_nonzero(wanted))
            if resources.progress or done < job.pairs:  # One slow compilation is no long job.
                advance(done)
            wanted &= ~dead[rows, None] & ~dead[columns]
            if (lost := np.isnan(values) & wanted).any():
                if not table.has_gaps:
                    i, j = (table.names[k] for k in job.order[np.argwhere(lost)[0] + (a, b)])
                    raise ValueError(f"The metric gave NaN for the columns {i!r} and {j!r}.")
                unmeasured.add(job.order[rows], job.order[columns], lost)
            yield Tile(rows, columns, np.where(wanted & ~lost, values, -np.inf))
    if unmeasured.count and not quiet:
        names = (f"{table.names[i]} & {table.names[j]}" for i, j in unmeasured.examples)
        warn(
            f"{unmeasured.count} pairs share fewer than {table.min_shared} rows and get no edge, "
            f"among them {listed(names, 5)}."
        )


def _raw_tiles(
    metric: Metric, job: Job, resources: Resources
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Each tile's corner and values, padding included."""
    if metric.on_host is not None:
        return iter(
            [((0, job.start), metric.on_host(metric.table.block(job.order))[:, job.start :])]
        )
    d = len(job.order)
    workers = Workers(metric, resources.devices)
    free = min(map(free_bytes, workers.devices))
    require_memory(2 * metric.tile_bytes(1), "One pair of columns", "Use fewer rows.", free)
    resources = replace(resources, memory_limit=int(max(1, min(resources.limit, free))))
    size = tile_size(metric, resources, d)
    workers.check_same_job(metric, (job.order.tolist(), job.rows, job.start, size))
    height = min(size, max(_SMALL_TILE, _power_above(job.rows)))
    corners = [
        (a, b)
        for a in range(0, job.rows, height)
        for b in range(job.start, d, size)
        if a < min(b + size, d) - 1
    ]
    blocks = _Blocks(metric, job.order, resources.limit // 2, workers.home)
    return workers.run(corners, lambda a, b: (blocks.get(a, height), blocks.get(b, size)))


def strengths(metric: Metric, job: Job, resources: Resources, quiet: bool = False) -> np.ndarray:
    """A job's whole matrix, with -inf on the diagonal and for pairs that were not measured."""
    shape = job.rows, len(job.order) - job.start
    require_memory(
        shape[0] * shape[1] * metric.dtype.itemsize,
        f"A {shape[0]:,} × {shape[1]:,} matrix",
        "Choose fewer columns or a list of regulators, or fit KITE, which keeps only the pairs "
        "that matter.",
    )
    matrix = np.full(shape, -np.inf, metric.dtype)
    for rows, columns, values in tiles(metric, job, resources, quiet):
        place = matrix[rows, columns.start - job.start : columns.stop - job.start]
        np.maximum(place, values, out=place)
        if columns.start < job.rows:
            place = matrix[columns, rows]
            np.maximum(place, values.T[: len(place)], out=place)
    return matrix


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
        """The block, and its columns' places in the job. Padding has the place -1."""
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
