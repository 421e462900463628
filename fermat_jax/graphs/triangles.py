"""Algorithm 2 without its loop.

Pairs are visited in the order (distance, i, j), and a pair is rejected when it closes a triangle
among the pairs visited before it, kept or not. So (i, j) is kept unless some *witness* k has both
(i, k) and (j, k) ahead of it. Among pairs that share the node i, that order is (distance, other
node), so each node's neighbours can be ranked on their own. Trying the nearest ones first rejects
almost every pair at once.
"""

from typing import NamedTuple

import numpy as np

_CELLS = 2**20


class Pairs(NamedTuple):
    """Pairs with i < j."""

    i: np.ndarray
    j: np.ndarray
    distance: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Pairs":
        return Pairs(self.i[which], self.j[which], self.distance[which])

    def ordered(self) -> "Pairs":
        return self.take(np.lexsort((self.j, self.i, self.distance)))

    @classmethod
    def join(cls, parts: "list[Pairs]") -> "Pairs":
        empty = cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


def triangle_free(distance: np.ndarray) -> Pairs:
    """The kept pairs in order, from a symmetric matrix with +∞ on its diagonal."""
    d = len(distance)
    nearest, place = _rank_neighbours(distance)
    back, step, kept = np.ascontiguousarray(place.T), max(1, _CELLS // d), []
    for start in range(0, d, step):
        rows = slice(start, start + step)
        # For the pair (i, j): ahead is j's place in row i, and behind is i's place in row j.
        ahead, behind = place[rows, start:], back[rows, start:]
        alive = np.triu(distance[rows, start:] < np.inf, 1)
        for tried, k in enumerate(nearest[rows].T, 1):
            alive &= (ahead < tried) | (back[k, start:] >= behind)
            # Stop when the open pairs are few enough to check against whole rows.
            if (
                tried % 4 == 0
                and np.count_nonzero(alive & (ahead > tried)) * d < tried * alive.size
            ):
                break
        i, j = (index + start for index in np.nonzero(alive))
        unchecked = (place[i, j] > tried) & (place[j, i] > 0)
        for part in np.array_split(np.flatnonzero(unchecked), 1 + unchecked.sum() * d // _CELLS):
            a, b = i[part], j[part]
            unchecked[part] = ((place[a] < place[a, b, None]) & (place[b] < place[b, a, None])).any(
                1
            )
        kept.append(Pairs(i, j, distance[i, j]).take(~unchecked))
    return Pairs.join(kept).ordered()


def _rank_neighbours(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first few neighbours, and every node's place in each row."""
    d = len(distance)
    dtype = np.uint16 if d < 2**16 else np.uint32
    nearest, place = np.empty((d, min(d, 8 + d // 16)), dtype), np.empty((d, d), dtype)
    step = max(1, _CELLS // d)
    for start in range(0, d, step):
        order = _stable_order(distance[start : start + step])
        nearest[start : start + step] = order[:, : nearest.shape[1]]
        np.put_along_axis(place[start : start + step], order, np.arange(d, dtype=dtype), 1)
    return nearest, place


def _stable_order(rows: np.ndarray) -> np.ndarray:
    """``argsort(kind="stable")`` from two vectorised sorts, which is several times quicker."""
    order = np.argsort(rows, axis=1)
    ordered = np.take_along_axis(rows, order, 1)
    differs = ordered[:, 1:] != ordered[:, :-1]
    if differs.all():
        return order
    order[:, 1:] += np.cumsum(differs, axis=1) << 32
    return np.sort(order, axis=1) & (2**32 - 1)


def triangle_free_among(pairs: Pairs, d: int) -> np.ndarray:
    """Which of some ordered pairs are kept, when all other pairs are at +∞."""
    count = len(pairs.i)
    ends = np.column_stack([pairs.i, pairs.j]).ravel()
    by_node = np.argsort(ends, kind="stable")
    neighbours = ends[by_node ^ 1]
    first = np.searchsorted(ends[by_node], np.arange(d))
    place = np.empty(2 * count, np.int64)
    place[by_node] = np.arange(2 * count)
    place = (place - first[ends]).reshape(-1, 2)
    # Search from the end with fewer stronger neighbours.
    flip = place[:, 1] < place[:, 0]
    near, far = np.where(flip, pairs.j, pairs.i), np.where(flip, pairs.i, pairs.j)
    stronger = place.min(1)
    keys = pairs.i.astype(np.int64) * d + pairs.j
    by_key = np.argsort(keys)
    keys = keys[by_key]

    kept, open_, tried = np.ones(count, bool), np.flatnonzero(stronger), 0
    while len(open_):
        width = max(1, min(tried, _CELLS // len(open_)))
        ranks = np.minimum(tried + np.arange(width), stronger[open_, None] - 1)
        k, other = neighbours[first[near[open_], None] + ranks], far[open_, None]
        wanted = np.minimum(k, other).astype(np.int64) * d + np.maximum(k, other)
        found = np.minimum(np.searchsorted(keys, wanted), count - 1)
        rejected = ((keys[found] == wanted) & (by_key[found] < open_[:, None])).any(1)
        kept[open_[rejected]] = False
        tried += width
        open_ = open_[~rejected & (stronger[open_] > tried)]
    return kept
