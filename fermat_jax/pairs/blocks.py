"""Blocks of columns, encoded for a metric and kept on the device while there is room."""

from typing import Any

import jax
import numpy as np

from ..metrics.base import Metric
from .pair_set import PairSet
from .workers import Block


def encoded(metric: Metric, columns: np.ndarray, size: int) -> Any:
    """On the host: these columns, and copies of the first to make ``size`` of them."""
    batches = [columns[part] for part in metric.table.batches(len(columns))]
    parts = [metric.encode(metric.table.block(batch), batch) for batch in batches]

    def join(*leaves: np.ndarray) -> np.ndarray:
        return np.concatenate([*leaves, np.repeat(leaves[0][:1], size - len(columns), 0)])

    return jax.tree.map(join, *parts)


class Blocks:
    """Encoded blocks of columns. As many as fit stay on the device; the rest are made again."""

    def __init__(
        self, metric: Metric, pairs: PairSet, places: np.ndarray, room: int, device: Any
    ) -> None:
        self.metric, self.pairs, self.places = metric, pairs, places
        self.room, self.device = room, device
        self.shared = jax.device_put(metric.shared, device)
        self.kept: dict[tuple[int, int], Any] = {}
        self.recent: dict[tuple[int, int], Any] = {}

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
