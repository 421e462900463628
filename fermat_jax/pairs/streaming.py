"""Finding a pruned graph from a stream of tiles, in memory that grows with d and not with d²."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.devices import running_on
from .._runtime.memory import require_memory
from .._runtime.numerics import power_below
from ..graphs.triangles import Pairs
from ..metrics.base import Metric
from ..significance import fdr
from ..significance.base import Cutoff, IndependenceTest
from .recheck import Survivors, settled
from .sets import PairSet
from .streaming_filter import Neighbours, StreamingFilter
from .tiles import Resources, device_resources, tile_size, tiles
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


class Keep(NamedTuple):
    """Which edges a stream must find. It always keeps each node's nearest neighbours."""

    alpha: float | None = None  # Those that can pass at this false discovery rate,
    first: int | None = None  # or else the first so many,
    left_out: np.ndarray | None = None  # or else none. These columns then get no neighbours.


class Streamed(NamedTuple):
    """The graph's edges in order, and their strengths with those of each node's nearest pairs."""

    edges: Pairs
    values: sparse.csr_array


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
