"""Algorithm 2 without its loop.

Pairs are visited in the order (distance, i, j), and a pair is rejected when it closes a triangle
among the pairs visited before it, kept or not. So (i, j) is kept unless some *mediator* k has both
(i, k) and (j, k) ahead of it. Among pairs that share the node i, that order is (distance, other
node), so each node's neighbours can be ranked on their own. Trying the nearest ones first rejects
almost every pair at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.threads import map_on_cores
from ..copula.intervals import sort_rows

# Entries handled at a time: enough to hide NumPy's overhead, and few enough to stay in cache.
_CELLS = 2**20
# Counting the pairs that are still open costs as much as a round of mediators.
_ROUNDS_PER_COUNT = 4


class Pairs(NamedTuple):
    """Pairs with i < j."""

    i: np.ndarray
    j: np.ndarray
    distance: np.ndarray

    @classmethod
    def of_strengths(cls, a: np.ndarray, b: np.ndarray, strength: np.ndarray) -> "Pairs":
        return cls(np.minimum(a, b).astype(np.int32), np.maximum(a, b).astype(np.int32), -strength)

    def take(self, which: np.ndarray | slice) -> "Pairs":
        return Pairs(self.i[which], self.j[which], self.distance[which])

    def ordered(self) -> "Pairs":
        return self.take(np.lexsort((self.j, self.i, self.distance)))

    @classmethod
    def join(cls, parts: "list[Pairs]") -> "Pairs":
        empty = cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


class _Neighbours(NamedTuple):
    """Each node's neighbours, from the closest on."""

    nearest: np.ndarray  # Each node's first few neighbours.
    place: np.ndarray  # place[i, j] counts i's neighbours that are ahead of j.
    place_seen_from: np.ndarray  # Its transpose, laid out for reading by rows.


def triangle_free(matrix: np.ndarray, sign: int = 1) -> Pairs:
    """The kept pairs in order, for symmetric distances ``sign * matrix`` with a diagonal of +∞.

    The sign is applied a strip at a time, which saves a copy of a matrix of strengths.
    """
    ranking, d = _rank_neighbours(matrix, sign), len(matrix)

    def kept_in(rows: slice) -> Pairs:
        finite = np.triu(sign * matrix[rows, rows.start :] < np.inf, 1)
        i, j, tried = _try_nearest(ranking, rows, finite)
        rejected = np.zeros(len(i), bool)
        # A pair is settled if all of i's nearer neighbours were tried, or if j has none.
        unsettled = np.flatnonzero((ranking.place[i, j] > tried) & (ranking.place[j, i] > 0))
        for strip in _strips(len(unsettled), d):
            part = unsettled[strip]
            rejected[part] = _has_mediator(ranking.place, i[part], j[part])
        return Pairs(i, j, sign * matrix[i, j]).take(~rejected)

    return Pairs.join(map_on_cores(kept_in, _strips(d, d))).ordered()


def _strips(count: int, width: int) -> list[slice]:
    step = max(1, _CELLS // width)
    return [slice(start, start + step) for start in range(0, count, step)]


def _try_nearest(
    ranking: _Neighbours, rows: slice, alive: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """The pairs (i, j) of a strip that i's nearest neighbours leave, and how many were tried."""
    columns, d = slice(rows.start, None), len(ranking.place)
    j_from_i, i_from_j = ranking.place[rows, columns], ranking.place_seen_from[rows, columns]
    for tried, k in enumerate(ranking.nearest[rows].T, 1):
        k_from_j = ranking.place_seen_from[k, columns]
        alive &= (j_from_i < tried) | (k_from_j >= i_from_j)
        if tried % _ROUNDS_PER_COUNT == 0:
            cost_of_whole_rows = d * np.count_nonzero(alive & (j_from_i > tried))
            if cost_of_whole_rows < tried * alive.size:
                break
    i, j = np.nonzero(alive)
    return i + rows.start, j + rows.start, tried


def _has_mediator(place: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return ((place[i] < place[i, j, None]) & (place[j] < place[j, i, None])).any(1)


def _rank_neighbours(matrix: np.ndarray, sign: int) -> _Neighbours:
    d = len(matrix)
    dtype = np.min_scalar_type(d)
    # Beyond a sixteenth of the nodes, whole rows are always the cheaper check.
    nearest, place = np.empty((d, min(d, 8 + d // 16)), dtype), np.empty((d, d), dtype)

    def rank(rows: slice) -> None:
        positions = sort_rows(sign * matrix[rows])[0]
        nearest[rows] = positions[:, : nearest.shape[1]] % d
        place[rows].ravel()[positions] = np.arange(d, dtype=dtype)

    strips, seen_from = _strips(d, 8 * d), np.empty_like(place)  # Sorting takes several copies.
    map_on_cores(rank, strips)
    map_on_cores(lambda rows: np.copyto(seen_from[rows], place[:, rows].T), strips)
    return _Neighbours(nearest, place, seen_from)


def triangle_free_among(pairs: Pairs, d: int, leaders: np.ndarray | None = None) -> np.ndarray:
    """Which of some ordered pairs are kept, when all other pairs are at +∞.

    If the pairs are most of those that touch some ``leaders``, naming these makes it quicker.
    """
    count = len(pairs.i)
    # A pair stands in the neighbour lists of both its ends, as entries 2p and 2p + 1.
    ends = np.column_stack([pairs.i, pairs.j]).ravel()
    by_node = np.argsort(ends.astype(np.min_scalar_type(d)), kind="stable")
    neighbours = ends[by_node ^ 1]
    list_start = np.searchsorted(ends[by_node], np.arange(d))
    entry = np.empty(2 * count, np.int64)
    entry[by_node] = np.arange(2 * count)
    ahead = (entry - list_start[ends]).reshape(-1, 2)
    # Mediators are sought in the list of the end that has fewer neighbours ahead of the pair.
    flip = ahead[:, 1] < ahead[:, 0]
    near, far = np.where(flip, pairs.j, pairs.i), np.where(flip, pairs.i, pairs.j)
    nearer = ahead.min(1)
    position_of = (
        position_finder(pairs, d) if leaders is None else _position_table(pairs, d, leaders)
    )

    kept, unsettled, tried = np.ones(count, bool), np.flatnonzero(nearer), 0
    while len(unsettled):
        width = max(1, min(tried, _CELLS // len(unsettled)))  # Doubling, while memory allows.
        places = np.minimum(tried + np.arange(width), nearer[unsettled, None] - 1)
        k = neighbours[list_start[near[unsettled], None] + places]
        rejected = (position_of(k, far[unsettled, None]) < unsettled[:, None]).any(1)
        kept[unsettled[rejected]] = False
        tried += width
        unsettled = unsettled[~rejected & (nearer[unsettled] > tried)]
    return kept


def position_finder(pairs: Pairs, d: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From two nodes to their pair's position, which is past the end if it is not listed."""
    keys = pd.Index(pairs.i.astype(np.int64) * d + pairs.j)
    keys.get_indexer(keys[:1])  # Builds its hash table, which threads may then share.

    def position_of(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        wanted = np.minimum(a, b).astype(np.int64) * d + np.maximum(a, b)
        found = keys.get_indexer(wanted.ravel()).reshape(wanted.shape)
        return np.where(found < 0, len(keys), found)

    return position_of


def _position_table(
    pairs: Pairs, d: int, leaders: np.ndarray
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The same from a table with a row for each leader, and a last one that lists nothing."""
    count, row_of = len(pairs.i), np.full(d, len(leaders))
    row_of[leaders] = np.arange(len(leaders))
    table = np.full((len(leaders) + 1, d), count, np.min_scalar_type(count))
    table[row_of[pairs.i], pairs.j] = table[row_of[pairs.j], pairs.i] = np.arange(count)
    table[-1] = count
    return lambda a, b: np.minimum(table[row_of[a], b], table[row_of[b], a])
