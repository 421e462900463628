"""Finding a pruned graph from a stream of tiles, in memory that grows with d and not with d².

One pass over the tiles keeps O(d) pairs, among them every edge above a threshold. The tiles come a
*strip* at a time: one block of columns against all the leaders before it.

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
from .recheck import NearestSoFar, Survivors, without_mediators
from .sets import PairSet
from .significance import fdr
from .significance.base import Cutoff, IndependenceTest
from .tiles import Resources, Tile, device_resources, tile_size, tiles
from .workers import Workers

# The memory for each node's neighbours and survivors, and the sparse matrix made from them.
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
    """Keep says which edges a stream must find, beside each node's nearest neighbours.

    Only the first field that is set counts. With none, a stream finds no edges.
    """

    alpha: float | None = None  # Find the edges that can pass at this false discovery rate.
    first: int | None = None  # Find the first so many edges.
    left_out: np.ndarray | None = None  # Find none, and give these marked columns no neighbours.


class Streamed(NamedTuple):
    """What a stream has found, by column numbers."""

    edges: Pairs  # The graph's edges, in order.
    values: sparse.csr_array  # Their strengths and those of each node's nearest pairs, symmetric.


class NeighbourLists:
    """Each node's nearest neighbours so far, held on the device in blocks of a tile's width."""

    def __init__(self, pairs: PairSet) -> None:
        self.pairs = pairs
        self.device = current_device()
        self.blocks: dict[int, strips.Nearest] = {}  # By the first place of each.

    def absorb(self, tile: Tile) -> jax.Array:
        """Merge a tile's pairs into the lists, and return the tile as a square on this device."""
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
        """Yield each block's pairs of a node and a neighbour, on the host. A pair may repeat."""
        for start, (strength, places) in jax.device_get(self.blocks).items():
            row, slot = np.nonzero(strength > -np.inf)
            i, j = np.sort([start + row, places[row, slot]], axis=0)
            yield Survivors(i=i, j=j, strength=strength[row, slot], is_sure=np.zeros(len(i), bool))


def search(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest, keep: Keep
) -> Streamed:
    """Run the kind of stream that finds the edges to ``keep``."""
    if keep.alpha is not None:
        return stream_significant(metric, pairs, resources, test, keep.alpha)
    if keep.first is not None:
        return stream_strongest(metric, pairs, resources, keep.first)
    return stream_nearest(metric, pairs, resources, keep.left_out)


def require_streaming_room(pairs: PairSet) -> None:
    """Refuse a search whose lists of neighbours would not fit in the host's memory."""
    d = len(pairs.order)
    require_memory(d * _NODE_BYTES, f"A search among {d:,} columns", "Choose fewer columns.")


def stream_nearest(
    metric: Metric, pairs: PairSet, resources: Resources, left_out: np.ndarray | None
) -> Streamed:
    """Find no graph, but only each node's nearest neighbours among the columns not ``left_out``."""
    with running_on(resources.devices):
        neighbours = NeighbourLists(pairs)
        for tile in tiles(metric, pairs, resources, left_out):
            neighbours.absorb(tile)
    return _result(metric, neighbours, Survivors.none(metric.dtype))


def stream_significant(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest, alpha: float
) -> Streamed:
    """Find every edge that can pass false-discovery control, exactly as the dense search does."""
    d, total = len(pairs.order), pairs.total
    largest_p = fdr.largest_p_value(alpha, d, total)

    def p_values(survivors: Survivors) -> np.ndarray:
        i, j, distance = _by_number(pairs, survivors)
        return test.p_values(i, j, -distance)

    def is_eligible(survivors: Survivors) -> np.ndarray:
        return (survivors.strength > _no_edge(metric)) & (p_values(survivors) <= largest_p)

    with running_on(resources.devices):
        stream = StreamingFilter(metric, pairs, test.cutoff(largest_p))
        most = _MOST_SURVIVORS * d
        narrow_tiles = tiles(metric, pairs, _narrowed(metric, pairs, resources))
        for _ in stream.run(narrow_tiles, is_eligible):
            if len(stream.survivors.i) > most:
                stream.survivors = without_mediators(
                    metric, pairs, resources, stream.survivors, stream.nearest
                )
                most = max(most, 2 * len(stream.survivors.i))
    # What fails among the survivors would also fail among the edges, which are fewer.
    hopeful = stream.survivors.take(fdr.discoveries(p_values(stream.survivors), alpha, d, total))
    edges = without_mediators(metric, pairs, resources, hopeful, stream.nearest)
    return _result(metric, stream.neighbours, edges)


def stream_strongest(
    metric: Metric, pairs: PairSet, resources: Resources, count: int, room: int | None = None
) -> Streamed:
    """Find at least the first ``count`` edges, under a threshold that rises with the survivors.

    At most ``room`` survivors are kept from strip to strip. If too few of them prove to be edges,
    the pass is run again with more room.
    """
    d = len(pairs.order)
    threshold = _no_edge(metric)
    room = room or _SPARE * count + d

    def is_above_threshold(survivors: Survivors) -> np.ndarray:
        return survivors.strength > threshold

    with running_on(resources.devices):
        stream = StreamingFilter(metric, pairs, Cutoff.constant(threshold, d))
        narrow_tiles = tiles(metric, pairs, _narrowed(metric, pairs, resources))
        for _ in stream.run(narrow_tiles, is_above_threshold):
            if len(stream.survivors.i) > room:
                threshold = -np.partition(-stream.survivors.strength, room)[room]
                stream.survivors = stream.survivors.take(is_above_threshold(stream.survivors))
                stream.set_threshold(Cutoff.constant(threshold, d))
    edges = without_mediators(metric, pairs, resources, stream.survivors, stream.nearest)
    if len(edges.i) < count and threshold > _no_edge(metric):
        return stream_strongest(metric, pairs, resources, count, _SPARE * room)
    return _result(metric, stream.neighbours, edges)


def _no_edge(metric: Metric) -> float:
    """Return the strength that a pair must exceed to be an edge at all."""
    return 0 if metric.is_information else -np.inf


def _narrowed(metric: Metric, pairs: PairSet, resources: Resources) -> Resources:
    """Return the resources with tiles narrow enough for a strip of them to fit in memory."""
    limit = device_resources(metric, resources, Workers(metric, resources.devices)).limit
    widest = _STRIP_SHARE * limit / (metric.dtype.itemsize * pairs.rows)
    usual = tile_size(metric, replace(resources, memory_limit=limit), len(pairs.order))
    if usual <= max(widest, _NARROWEST_STRIP):
        return resources
    return replace(resources, tile=max(power_below(widest), _NARROWEST_STRIP))


def _by_number(pairs: PairSet, survivors: Survivors) -> Pairs:
    """Turn pairs of places into pairs of column numbers."""
    return Pairs.of_strengths(
        pairs.order[survivors.i], pairs.order[survivors.j], survivors.strength
    )


def _result(metric: Metric, neighbours: NeighbourLists, edges: Survivors) -> Streamed:
    """Put the edges in order, and gather their strengths with those of the nearest neighbours."""
    pairs = neighbours.pairs
    kept = Pairs.join([_by_number(pairs, part) for part in (edges, *neighbours.listed())])
    values = sparse_matrix(kept.take(-kept.distance > _no_edge(metric)), len(pairs.order))
    return Streamed(edges=_by_number(pairs, edges).ordered(), values=values)


def sparse_matrix(pairs: Pairs, d: int) -> sparse.csr_array:
    """Return the symmetric d × d matrix of these pairs' strengths. A pair may be listed twice."""
    _, once = np.unique(pairs.i.astype(np.int64) * d + pairs.j, return_index=True)
    i, j, distance = pairs.take(once)
    return sparse.csr_array((np.tile(-distance, 2), (np.append(i, j), np.append(j, i))), (d, d))


class StreamingFilter:
    """The state of one pass, which keeps the pairs above a threshold that no mediator has refuted.

    ``survivors`` holds those pairs. ``neighbours`` has the running lists of nearest neighbours, and
    ``nearest`` a copy of each node's list as it stood after its own strip, which ``recheck`` needs.
    """

    def __init__(self, metric: Metric, pairs: PairSet, cutoff: Cutoff) -> None:
        self.pairs = pairs
        self.dtype = metric.dtype
        self.neighbours = NeighbourLists(pairs)
        shape = len(pairs.order), strips.NEIGHBOURS
        self.nearest = NearestSoFar(
            strengths=np.full(shape, -np.inf, self.dtype), places=np.zeros(shape, np.int32)
        )
        self.survivors = Survivors.none(self.dtype)
        self.set_threshold(cutoff)

    def set_threshold(self, cutoff: Cutoff) -> None:
        """Set the strengths that the pairs of later strips must exceed."""
        self._threshold = cutoff.left - _THRESHOLD_MARGIN * np.abs(cutoff.left), cutoff.right
        self._on_device: PyTree = None

    def run(
        self, tiles: Iterable[Tile], is_wanted: Callable[[Survivors], np.ndarray]
    ) -> Iterator[None]:
        """Filter the tiles a strip at a time. A new pair survives only if it also ``is_wanted``.

        This pauses after each strip, when ``survivors`` and the threshold may be changed.
        """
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
        """Return a strip of -inf, with rows for whole tiles of leaders and one for other nodes."""
        side = len(square)
        shape = -(-self.pairs.rows // side) * side + 1, side
        return jax.numpy.full(shape, -np.inf, square.dtype, device=self.neighbours.device)

    def _by_place(self, side: int) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        """Return the columns' numbers and the threshold on the device, padded to whole blocks."""
        if self._on_device is None:
            order = np.pad(self.pairs.order, (0, -len(self.pairs.order) % side))
            threshold = tuple(factor[order].astype(self.dtype) for factor in self._threshold)
            self._on_device = jax.device_put((order.astype(np.int32), threshold))
        return self._on_device

    def _new_survivors(self, strip: jax.Array, tops: list[int], left: int) -> Survivors:
        """Return the strip's own pairs (i, j) that none of i's nearest neighbours refutes."""
        nearest = self.neighbours.blocks
        numbers, threshold = self._by_place(strip.shape[1])
        sifted = [
            strips.sift(strip, np.int32(top), np.int32(left), nearest[top], numbers, threshold)
            for top in tops
        ]
        bits, weakest = map(np.concatenate, zip(*jax.device_get(sifted), strict=True))
        i, column = _set_bits(bits)
        strength = in_batches(partial(strips.strengths_at, strip), PIECE, i, column)
        return Survivors(i=i, j=left + column, strength=strength, is_sure=strength > weakest[i])

    def _old_survivors(self, strip: jax.Array, left: int) -> Survivors:
        """Return the survivors of earlier strips that none of this strip's columns refutes."""
        numbers, _ = self._by_place(strip.shape[1])
        is_refuted = partial(strips.is_refuted, strip, np.int32(left), numbers)
        old = self.survivors
        return old.take(~in_batches(is_refuted, PIECE, old.i, old.j, old.strength))


def _set_bits(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``np.nonzero`` of rows of packed bits, unpacking only the few bytes that are not 0."""
    row, byte = np.nonzero(packed)
    which, bit = np.nonzero(np.unpackbits(packed[row, byte, None], axis=1))
    return row[which].astype(np.int32), (8 * byte[which] + bit).astype(np.int32)
