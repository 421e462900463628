"""Settling the pairs whose mediators a stream could not all try, by measuring those again.

A *mediator* of the pair (i, j) is a node k that is nearer to both i and j than they are to each
other. A pair with a mediator is *refuted*: it is no edge of the triangle-free graph.
"""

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
# The strengths that are compared at a time, when pairs are tried against whole rows.
_COMPARED_CELLS = 2**20


class Survivors(NamedTuple):
    """The pairs for which no mediator has been found so far, with one entry for each."""

    i: np.ndarray  # The earlier of the two places.
    j: np.ndarray  # The later one.
    strength: np.ndarray
    is_sure: np.ndarray  # Whether all the nodes seen so far have been ruled out as mediators.

    def take(self, which: np.ndarray) -> "Survivors":
        """Return the pairs at these positions, or those of this mask."""
        return Survivors(*(field[which] for field in self))

    @classmethod
    def none(cls, dtype: np.dtype) -> "Survivors":
        """Return an empty list of pairs, whose strengths have this type."""
        no_places = np.empty(0, np.int32)
        return cls(i=no_places, j=no_places, strength=np.empty(0, dtype), is_sure=np.empty(0, bool))

    @classmethod
    def join(cls, parts: "list[Survivors]") -> "Survivors":
        """Put several lists of pairs end to end."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class NearestSoFar(NamedTuple):
    """Each node's nearest neighbours up to the end of its own strip, as [place, neighbour].

    Every later node was tried as a mediator when its strip came.
    """

    strengths: np.ndarray  # Strongest first. A spare slot has -inf.
    places: np.ndarray  # The neighbours' own places.


@silenced()
def without_mediators(
    metric: Metric,
    pairs: PairSet,
    resources: Resources,
    survivors: Survivors,
    nearest: NearestSoFar,
) -> Survivors:
    """Return the survivors that truly have no mediator so far, all marked as sure.

    An unsure pair (i, j) is first tried against j's nearest neighbours, for as long as measuring
    those with i costs less than whole rows would. What is still open is tried against every node.
    """
    is_kept = np.ones(len(survivors.i), bool)
    is_open = ~survivors.is_sure
    for slots in _NEIGHBOURS_BY_ROUND:
        which = np.flatnonzero(is_open)
        part = survivors.take(which)
        k = nearest.places[part.j, slots]
        with_j = nearest.strengths[part.j, slots]
        near_j = is_ahead(with_j, pairs.order[k], part.strength[:, None], pairs.order[part.i, None])
        if _LISTED_COST * near_j.sum() > _cost_of_whole_rows(part, len(pairs.order)):
            break
        pair, slot = np.nonzero(near_j)
        near_i = _is_near_i(metric, pairs, resources, part, pair, k[pair, slot])
        refuted = which[pair[near_i]]
        is_kept[refuted] = is_open[refuted] = False
        is_open[which[with_j[:, -1] < part.strength]] = False  # No neighbour is left.
    which = np.flatnonzero(is_open)
    is_kept[which] = ~_has_any_mediator(metric, pairs, resources, survivors.take(which))
    return survivors._replace(is_sure=is_kept).take(is_kept)


def _cost_of_whole_rows(survivors: Survivors, d: int) -> int:
    """Count the pairs in the whole rows of all the survivors' ends."""
    return d * len(np.union1d(survivors.i, survivors.j))


def _is_near_i(
    metric: Metric,
    pairs: PairSet,
    resources: Resources,
    survivors: Survivors,
    pair: np.ndarray,
    k: np.ndarray,
) -> np.ndarray:
    """Return whether each node k is nearer to the i of its ``pair`` than that pair's j is.

    The pair itself is measured again too, and all pairs the same way round as in the stream, so
    that rounding breaks no tie between copies.
    """
    used, which = np.unique(pair, return_inverse=True)
    ends = np.append(survivors.i[pair], survivors.i[used]), np.append(k, survivors.j[used])
    measured = listed_strengths(metric, resources, *pairs.order[np.sort(ends, axis=0)])
    with_i, own = np.split(measured, [len(k)])
    return is_ahead(with_i, pairs.order[k], own[which], pairs.order[survivors.j[pair]])


def _has_any_mediator(
    metric: Metric, pairs: PairSet, resources: Resources, survivors: Survivors
) -> np.ndarray:
    """Return whether any node is a mediator of each pair, from the whole rows of its two ends.

    If those rows do not all fit in memory, the ends are cut into panels of which any two do. The
    pairs between the same two panels then go together.
    """
    d = len(pairs.order)
    refuted = np.zeros(len(survivors.i), bool)
    ends, positions = np.unique(np.stack([survivors.i, survivors.j]), return_inverse=True)
    room = max(2, int(_ROWS_SHARE * resources.limit / (metric.dtype.itemsize * d)))
    panel_size = room if len(ends) <= room else room // 2
    panels = positions.reshape(2, -1) // panel_size
    group_of = panels[0] * len(ends) + panels[1]
    for group in np.unique(group_of):
        which = np.flatnonzero(group_of == group)
        nodes = np.union1d(survivors.i[which], survivors.j[which])
        rows = _whole_rows(metric, pairs, resources, nodes)
        for part in np.array_split(which, -(-len(which) * d // _COMPARED_CELLS)):
            i, j, k = survivors.i[part], survivors.j[part], pairs.order
            row_i, row_j = np.searchsorted(nodes, [i, j])
            near_i = is_ahead(rows[row_i], k, rows[row_i, j, None], k[j, None])
            near_j = is_ahead(rows[row_j], k, rows[row_j, i, None], k[i, None])
            refuted[part] = (near_i & near_j).any(1)
    return refuted


def _whole_rows(
    metric: Metric, pairs: PairSet, resources: Resources, nodes: np.ndarray
) -> np.ndarray:
    """Return the strengths of these sorted places with every place, as [node, place].

    Each pair is measured the same way round as in the stream, with the earlier place on the left.
    """
    resources = replace(resources, square=True)
    places = np.arange(len(pairs.order))
    rows = np.full((len(nodes), len(places)), -np.inf, metric.dtype)
    step = _NODES_AT_A_TIME * metric.batching.widening
    for start in range(0, len(nodes), step):
        group = nodes[start : start + step, None]
        group_rows = rows[start : start + step]
        chosen = pairs.order[group[:, 0]]

        later = places[group[0, 0] + 1 :]
        after = strength_matrix(metric, PairSet.between(chosen, pairs.order[later]), resources)
        group_rows[:, later] = np.where((later > group) & (group < pairs.rows), after, -np.inf)

        earlier = places[: min(pairs.rows, group[-1, 0])]
        before = strength_matrix(metric, PairSet.between(pairs.order[earlier], chosen), resources)
        np.copyto(group_rows[:, : len(earlier)], before.T, where=earlier < group)
    return rows
