"""One pass over the tiles that keeps O(d) pairs, among them every edge above a threshold.

When a strip arrives, its new pairs (i, j) are tried against i's nearest neighbours so far, and the
survivors of earlier strips against each of its columns. A pair is then sure to have no mediator if
j was itself among those neighbours. The others are left to ``recheck``.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby

import jax
import numpy as np

from .._runtime.aliases import PyTree
from .._runtime.devices import current_device, in_batches
from ..metrics.base import Metric
from ..significance.base import Cutoff
from . import strips
from .recheck import NearestSoFar, Survivors
from .sets import PairSet
from .tiles import Tile

#: Lists of pairs go to the device in pieces of one size, so that each step compiles once.
PIECE = 4096
# A threshold is lowered by this share, so that rounding it to float32 loses no pair.
_THRESHOLD_MARGIN = 1e-5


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
            self.blocks[left] = strips.Nearest.empty(padded.shape[1], padded.dtype)
        square, self.blocks[top], self.blocks[left] = strips.absorb(
            padded, np.int32(top), np.int32(left), self.blocks[top], self.blocks[left]
        )
        return square

    def listed(self) -> Iterator[Survivors]:
        for start, (strength, places) in jax.device_get(self.blocks).items():
            row, slot = np.nonzero(strength > -np.inf)
            i, j = np.sort([start + row, places[row, slot]], axis=0)
            yield Survivors(i, j, strength[row, slot], np.zeros(len(i), bool))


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
        return jax.numpy.full((-(-self.pairs.rows // side) * side + 1, side), -np.inf, square.dtype)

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
        i, column = _set_bits(np.concatenate(jax.device_get(sifted)))
        strength = in_batches(partial(strips.look_up, strip), PIECE, i, column)
        weakest = np.concatenate([strips.weakest(nearest[top]) for top in tops])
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
