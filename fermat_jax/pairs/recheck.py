"""Settling the pairs whose mediators a stream could not all try, by measuring those again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._runtime.checks import silenced
from .listed import listed_strengths
from .metrics.base import Metric
from .sets import PairSet
from .strips import NEIGHBOURS, is_ahead
from .tiles import Resources, strength_matrix

# A listed pair takes as long as this many pairs of a tile.
_LISTED_COST = 50
# The first few neighbours refute most false pairs, so they are tried in growing groups.
_NEIGHBOURS_BY_ROUND = (slice(0, 2), slice(2, 8), slice(8, NEIGHBOURS))
# Whole rows may take this share of the memory limit, beside the tiles that make them.
_ROWS_SHARE = 0.5
# Neighbouring places are measured together, so that few pairs are needed both ways round.
_NODES_AT_A_TIME = 512
_COMPARED_CELLS = 2**20


class Survivors(NamedTuple):
    """Pairs of places i < j with no mediator so far."""

    i: np.ndarray
    j: np.ndarray
    strength: np.ndarray
    is_sure: np.ndarray  # Whether all the nodes seen so far have been ruled out.

    def take(self, which: np.ndarray) -> "Survivors":
        return Survivors(*(field[which] for field in self))

    @classmethod
    def none(cls, dtype: np.dtype) -> "Survivors":
        return cls(*(np.empty(0, kind) for kind in (np.int32, np.int32, dtype, bool)))

    @classmethod
    def join(cls, parts: "list[Survivors]") -> "Survivors":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class NearestSoFar(NamedTuple):
    """By place: each node's nearest neighbours up to the end of its own strip.

    Every later node was tried as a mediator when its strip came.
    """

    strengths: np.ndarray
    places: np.ndarray


@silenced()
def settled(
    metric: Metric, pairs: PairSet, resources: Resources, found: Survivors, nearest: NearestSoFar
) -> Survivors:
    """The survivors that truly have no mediator so far."""
    is_kept, is_open = np.ones(len(found.i), bool), ~found.is_sure
    for chosen in _NEIGHBOURS_BY_ROUND:
        which = np.flatnonzero(is_open)
        part = found.take(which)
        with_j, k = nearest.strengths[part.j, chosen], nearest.places[part.j, chosen]
        near_j = is_ahead(with_j, pairs.order[k], part.strength[:, None], pairs.order[part.i, None])
        if _LISTED_COST * near_j.sum() > _cost_of_whole_rows(part, len(pairs.order)):
            break
        pair, slot = np.nonzero(near_j)
        near_i = _is_near_i(metric, pairs, resources, part, pair, k[pair, slot])
        refuted = which[pair[near_i]]
        is_kept[refuted] = is_open[refuted] = False
        is_open[which[with_j[:, -1] < part.strength]] = False  # No neighbour is left.
    which = np.flatnonzero(is_open)
    is_kept[which] = ~_has_any_mediator(metric, pairs, resources, found.take(which))
    return found._replace(is_sure=is_kept).take(is_kept)


def _cost_of_whole_rows(found: Survivors, d: int) -> int:
    return d * len(np.union1d(found.i, found.j))


def _is_near_i(
    metric: Metric,
    pairs: PairSet,
    resources: Resources,
    found: Survivors,
    pair: np.ndarray,
    k: np.ndarray,
) -> np.ndarray:
    """Whether each node k is nearer to the i of its ``pair`` than that pair's j is.

    The pair itself is measured again too, and all pairs the same way round as in the stream, so
    that rounding breaks no tie between copies.
    """
    used, which = np.unique(pair, return_inverse=True)
    ends = np.append(found.i[pair], found.i[used]), np.append(k, found.j[used])
    measured = listed_strengths(metric, resources, *pairs.order[np.sort(ends, axis=0)])
    with_i, own = np.split(measured, [len(k)])
    return is_ahead(with_i, pairs.order[k], own[which], pairs.order[found.j[pair]])


def _has_any_mediator(
    metric: Metric, pairs: PairSet, resources: Resources, found: Survivors
) -> np.ndarray:
    """From the whole rows of both ends, for as many nodes at a time as fit in memory."""
    d, refuted = len(pairs.order), np.zeros(len(found.i), bool)
    ends, ranks = np.unique(np.stack([found.i, found.j]), return_inverse=True)
    room = max(2, int(_ROWS_SHARE * resources.limit / (metric.dtype.itemsize * d)))
    panels = ranks.reshape(2, -1) // (room if len(ends) <= room else room // 2)
    group_of = panels[0] * len(ends) + panels[1]
    for group in np.unique(group_of):
        which = np.flatnonzero(group_of == group)
        nodes = np.union1d(found.i[which], found.j[which])
        rows = _whole_rows(metric, pairs, resources, nodes)
        for part in np.array_split(which, -(-len(which) * d // _COMPARED_CELLS)):
            i, j, k = found.i[part], found.j[part], pairs.order
            row_i, row_j = np.searchsorted(nodes, [i, j])
            near_i = is_ahead(rows[row_i], k, rows[row_i, j, None], k[j, None])
            near_j = is_ahead(rows[row_j], k, rows[row_j, i, None], k[i, None])
            refuted[part] = (near_i & near_j).any(1)
    return refuted


def _whole_rows(
    metric: Metric, pairs: PairSet, resources: Resources, nodes: np.ndarray
) -> np.ndarray:
    """By place, with each pair the same way round as in the stream."""
    places, resources = np.arange(len(pairs.order)), replace(resources, square=True)
    rows = np.full((len(nodes), len(places)), -np.inf, metric.dtype)
    step = _NODES_AT_A_TIME * metric.batching.widening
    for start in range(0, len(nodes), step):
        group, found = nodes[start : start + step, None], rows[start : start + step]
        chosen = pairs.order[group[:, 0]]
        later, earlier = places[group[0, 0] + 1 :], places[: min(pairs.rows, group[-1, 0])]
        after = strength_matrix(metric, PairSet.between(chosen, pairs.order[later]), resources)
        found[:, later] = np.where((later > group) & (group < pairs.rows), after, -np.inf)
        before = strength_matrix(metric, PairSet.between(pairs.order[earlier], chosen), resources)
        np.copyto(found[:, : len(earlier)], before.T, where=earlier < group)
    return rows
