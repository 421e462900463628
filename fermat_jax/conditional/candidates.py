"""Each node's candidate partners, and the undirected pairs that they make."""

from functools import cached_property

import numpy as np

# Up to this many nodes, pairs are looked up in a table of 64 MB or less, and not searched for.
_MOST_TABULATED = 4096


class Candidates:
    """``partners[i]`` lists node i's candidates, best first. A spare slot holds i itself."""

    def __init__(self, partners: np.ndarray) -> None:
        self.partners, self.d = partners, len(partners)
        self.nodes = np.broadcast_to(np.arange(self.d)[:, None], partners.shape)
        self.real = partners != self.nodes
        self.keys, places = np.unique(
            self._key(self.nodes, partners)[self.real], return_inverse=True
        )
        self.i, self.j = np.divmod(self.keys, self.d)
        self.slots = np.full(partners.shape, len(self.keys))
        self.slots[self.real] = places

    def __len__(self) -> int:
        return len(self.keys)

    def _key(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b).astype(np.int64) * self.d + np.maximum(a, b)

    def find(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The positions of these pairs, or ``len(self)`` for one that is no candidate."""
        if self.d <= _MOST_TABULATED:
            return self._positions[a, b]
        wanted = self._key(a, b)
        found = np.searchsorted(self.keys, wanted)
        return np.where(np.append(self.keys, -1)[found] == wanted, found, len(self))

    @cached_property
    def _positions(self) -> np.ndarray:
        table = np.full((self.d, self.d), len(self), np.int32)
        table[self.i, self.j] = table[self.j, self.i] = np.arange(len(self))
        return table

    def mean(self, by_slot: np.ndarray) -> np.ndarray:
        """For each pair, the mean over the one or two nodes that list it."""
        slots = self.slots[self.real]
        return np.bincount(slots, by_slot[self.real], len(self)) / np.bincount(
            slots, None, len(self)
        )

    def least(self, by_slot: np.ndarray) -> np.ndarray:
        """For each pair, the smaller value of the one or two nodes that list it."""
        result = np.full(len(self) + 1, np.inf)
        np.minimum.at(result, self.slots.ravel(), by_slot.ravel())
        return result[:-1]

    def by_node(self, by_pair: np.ndarray) -> np.ndarray:
        """For each node, the sum over the pairs that touch it."""
        return np.bincount(self.i, by_pair, self.d) + np.bincount(self.j, by_pair, self.d)

    def leading(self, by_pair: np.ndarray, count: int) -> np.ndarray:
        """For each node, the places in its list of the ``count`` pairs with the largest values."""
        return np.argsort(-look_up(by_pair, self.slots), axis=1, kind="stable")[:, :count]


def look_up(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Values by pair, with 0 for a pair that is no candidate."""
    return np.append(values, 0)[positions]
