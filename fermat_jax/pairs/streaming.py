"""Finding a pruned graph from a stream of tiles, in memory that grows with d and not with d².

One pass over the tiles that keeps O(d) pairs, among them every edge above a threshold.

When a strip arrives, its new pairs (i, j) are tried against i's nearest neighbours so far, and the
survivors of earlier strips against each of its columns. A pair is then sure to have no mediator if
j was itself among those neighbours. The others are left to ``recheck``.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from .._runtime.aliases import PyTree
from .._runtime.devices import current_device, in_batches, running_on
from .._runtime.memory import require_memory
from .._runtime.numerics import power_below
from ..graphs.triangles import Pairs
from . import strips
from .metrics.base import Metric
from .recheck import NearestSoFar, Survivors, settled
from .sets import PairSet
from .significance import fdr
from .significance.base import Cutoff, IndependenceTest
from .tiles import Resources, Tile, device_resources, tile_size, tiles
from .workers import Workers

# For each node: its lists of neighbours and survivors, and the sparse matrix made from them.
_NODE_BYTES = 8192
# Survivors per node at which the unsure ones are settled without waiting for the last strip.
_MOST_SURVIVORS = 64
# For a number of edges: the survivors kept for each, and the growth if that proves too few.
_SPARE = 8
# A strip is held beside the tiles, in at most this share of the memory limit.
_STRIP_SHARE = 0.25
_NARROWEST_STRIP = 16

#: Lists of pairs go to the device in pieces of one size, so that each step compiles once.
PIECE = 4096
# A threshold is lowered by this share, so that rounding it to float32 loses no pair.
_THRESHOLD_MARGIN = 1e-5


class Keep(NamedTuple):
    """Which edges a stream must find. It always keeps each node's nearest neighbours."""

    alpha: float | None = None  # Those that can pass at this false discovery rate,
    first: int | None = None  # or else the first so many,
    left_out: np.ndarray | None = None  # or else none. These columns then get no neighbours.


class Streamed(NamedTuple):
    """The graph's edges in order, and their strengths with those of each node's nearest pairs."""

    edges: Pairs
    values: sparse.csr_array


class Neighbours:
    """Each node's nearest neighbours so far, by the first place of its block."""

    def __init__(self, pairs: PairSet) -> None:
        self.pairs, self.device = pairs, current_device()
        self.blocks: dict[int, strips.Nearest] = {}

    def absorb(self, tile: Tile) -> jax.Array:
        """Returns the tile as a square on this device."""
        top, left = tile.rows.start, tile.columns.start
        padded = jax.device_put(tile.padded, self.device)
        if left not in self.blocks:
            # An array that is not tied to the device would have each step compiled once more.
            empty = strips.Nearest.empty(padded.shape[1], padded.dtype)
            self.blocks[left] = jax.device_put(empty, self.device)
        square, self.blocks[top], self.blocks[left] = strips.absorb(
            padded, np.int32(top), np.int32(left), self.blocks[top], self.blocks[left]
        )
        return square

    def listed(self) -> Iterator[Survivors]:
        for start, (strength, places) in jax.device_get(self.blocks).items():
            row, slot = np.nonzero(strength > -np.inf)
            i, j = np.sort([start + row, places[row, slot]], axis=0)
            yield Survivors(i, j, strength[row, slot], np.zeros(len(i), bool))


def search(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest, keep: Keep
) -> Streamed:
    if keep.alpha is not None:
        return stream_significant(metric, pairs, resources, test, keep.alpha)
    if keep.first is not None:
        return stream_strongest(metric, pairs, resources, keep.first)
    return stream_nearest(metric, pairs, resources, keep.left_out)


def require_streaming_room(pairs: PairSet) -> None:
    d = len(pairs.order)
    require_memory(d * _NODE_BYTES, f"A search among {d:,} columns", "Choose fewer columns.")


def stream_nearest(
    metric: Metric, pairs: PairSet, resources: Resources, left_out: np.ndarray | None
) -> Streamed:
    """No graph: only each node's nearest neighbours, among the columns not ``left_out``."""
    with running_on(resources.devices):
        neighbours = Neighbours(pairs)
        for tile in tiles(metric, pairs, resources, left_out):
            neighbours.absorb(tile)
    return _result(metric, neighbours, Survivors.none(metric.dtype))


def stream_significant(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest, alpha: float
) -> Streamed:
    """Every edge that can pass false-discovery control, exactly as the dense search finds it."""
    d, total = len(pairs.order), pairs.total
    largest_p = fdr.largest_p_value(alpha, d, total)

    def p_values(found: Survivors) -> np.ndarray:
        i, j, distance = _by_number(pairs, found)
        return test.p_values(i, j, -distance)

    def is_eligible(found: Survivors) -> np.ndarray:
        return (found.strength > _no_edge(metric)) & (p_values(found) <= largest_p)

    with running_on(resources.devices):
        stream, most = StreamingFilter(metric, pairs, test.cutoff(largest_p)), _MOST_SURVIVORS * d
        for _ in stream.run(tiles(metric, pairs, _narrowed(metric, pairs, resources)), is_eligible):
            if len(stream.survivors.i) > most:
                stream.survivors = settled(
                    metric, pairs, resources, stream.survivors, stream.nearest
                )
                most = max(most, 2 * len(stream.survivors.i))
    # What fails among the survivors would also fail among the edges, which are fewer.
    hopeful = stream.survivors.take(fdr.discoveries(p_values(stream.survivors), alpha, d, total))
    edges = settled(metric, pairs, resources, hopeful, stream.nearest)
    return _result(metric, stream.neighbours, edges)


def stream_strongest(
    metric: Metric, pairs: PairSet, resources: Resources, count: int, room: int | None = None
) -> Streamed:
    """At least the first ``count`` edges, under a threshold that rises with the survivors."""
    d, threshold = len(pairs.order), _no_edge(metric)
    room = room or _SPARE * count + d

    def is_above_threshold(found: Survivors) -> np.ndarray:
        return found.strength > threshold

    with running_on(resources.devices):
        stream = StreamingFilter(metric, pairs, Cutoff.constant(threshold, d))
        for _ in stream.run(
            tiles(metric, pairs, _narrowed(metric, pairs, resources)), is_above_threshold
        ):
            if len(stream.survivors.i) > room:
                threshold = -np.partition(-stream.survivors.strength, room)[room]
                stream.survivors = stream.survivors.take(is_above_threshold(stream.survivors))
                stream.set_threshold(Cutoff.constant(threshold, d))
    edges = settled(metric, pairs, resources, stream.survivors, stream.nearest)
    if len(edges.i) < count and threshold > _no_edge(metric):
        return stream_strongest(metric, pairs, resources, count, _SPARE * room)
    return _result(metric, stream.neighbours, edges)


def _no_edge(metric: Metric) -> float:
    return 0 if metric.is_information else -np.inf


def _narrowed(metric: Metric, pairs: PairSet, resources: Resources) -> Resources:
    """With tiles narrow enough for a strip of them to fit."""
    limit = device_resources(metric, resources, Workers(metric, resources.devices)).limit
    widest = _STRIP_SHARE * limit / (metric.dtype.itemsize * pairs.rows)
    if tile_size(metric, replace(resources, memory_limit=limit), len(pairs.order)) <= max(
        widest, _NARROWEST_STRIP
    ):
        return resources
    return replace(resources, tile=max(power_below(widest), _NARROWEST_STRIP))


def _by_number(pairs: PairSet, found: Survivors) -> Pairs:
    return Pairs.of_strengths(pairs.order[found.i], pairs.order[found.j], found.strength)


def _result(metric: Metric, neighbours: Neighbours, edges: Survivors) -> Streamed:
    pairs, d = neighbours.pairs, len(neighbours.pairs.order)
    kept = Pairs.join([_by_number(pairs, found) for found in (edges, *neighbours.listed())])
    values = sparse_matrix(kept.take(-kept.distance > _no_edge(metric)), d)
    return Streamed(_by_number(pairs, edges).ordered(), values)


def sparse_matrix(pairs: Pairs, d: int) -> sparse.csr_array:
    """Symmetric, from pairs that may repeat."""
    i, j, distance = pairs.take(np.unique(pairs.i.astype(np.int64) * d + pairs.j, True)[1])
    return sparse.csr_array((np.tile(-distance, 2), (np.append(i, j), np.append(j, i))), (d, d))


class StreamingFilter:
    def __init__(self, metric: Metric, pairs: PairSet, cutoff: Cutoff) -> None:
        self.pairs, self.neighbours, self.dtype = pairs, Neighbours(pairs), metric.dtype
        shape = len(pairs.order), strips.NEIGHBOURS
        self.nearest = NearestSoFar(np.full(shape, -np.inf, self.dtype), np.zeros(shape, np.int32))
        self.survivors = Survivors.none(self.dtype)
        self.set_threshold(cutoff)

    def set_threshold(self, cutoff: Cutoff) -> None:
        self._threshold = cutoff.left - _THRESHOLD_MARGIN * np.abs(cutoff.left), cutoff.right
        self._on_device: PyTree = None

    def run(
        self, tiles: Iterable[Tile], is_wanted: Callable[[Survivors], np.ndarray]
    ) -> Iterator[None]:
        """Pauses after each strip, when ``survivors`` and the threshold may be changed."""
        strip: PyTree = None  # Its shape is known once the first tile comes.
        for left, in_strip in groupby(tiles, lambda tile: tile.columns.start):
            tops = []
            for tile in in_strip:
                square = self.neighbours.absorb(tile)
                strip = self._empty_strip(square) if strip is None else strip
                strip = strips.stack(strip, square, np.int32(tile.rows.start))
                tops.append(tile.rows.start)
            new = self._new_survivors(strip, tops, left)
            self.survivors = Survivors.join(
                [self._old_survivors(strip, left), new.take(is_wanted(new))]
            )
            for whole, block in zip(self.nearest, self.neighbours.blocks[left], strict=True):
                whole[tile.columns] = np.asarray(block)[: tile.columns.stop - left]
            yield

    def _empty_strip(self, square: jax.Array) -> jax.Array:
        side = len(square)
        shape = -(-self.pairs.rows // side) * side + 1, side
        return jax.numpy.full(shape, -np.inf, square.dtype, device=self.neighbours.device)

    def _by_place(self, side: int) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        """The columns' numbers and the threshold, padded to whole blocks."""
        if self._on_device is None:
            order = np.pad(self.pairs.order, (0, -len(self.pairs.order) % side))
            threshold = tuple(factor[order].astype(self.dtype) for factor in self._threshold)
            self._on_device = jax.device_put((order.astype(np.int32), threshold))
        return self._on_device

    def _new_survivors(self, strip: jax.Array, tops: list[int], left: int) -> Survivors:
        nearest, shared = self.neighbours.blocks, self._by_place(strip.shape[1])
        sifted = [
            strips.sift(strip, np.int32(top), np.int32(left), nearest[top], *shared) for top in tops
        ]
        bits, weakest = map(np.concatenate, zip(*jax.device_get(sifted), strict=True))
        i, column = _set_bits(bits)
        strength = in_batches(partial(strips.look_up, strip), PIECE, i, column)
        return Survivors(i, left + column, strength, strength > weakest[i])

    def _old_survivors(self, strip: jax.Array, left: int) -> Survivors:
        def is_refuted(*piece: np.ndarray) -> jax.Array:
            return strips.is_refuted(strip, np.int32(left), numbers, *piece)

        old, (numbers, _) = self.survivors, self._by_place(strip.shape[1])
        return old.take(~in_batches(is_refuted, PIECE, old.i, old.j, old.strength))


def _set_bits(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.nonzero`` of rows of packed bits, most of which are 0."""
    row, byte = np.nonzero(packed)
    which, bit = np.nonzero(np.unpackbits(packed[row, byte, None], axis=1))
    return row[which].astype(np.int32), (8 * byte[which] + bit).astype(np.int32)
