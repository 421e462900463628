"""Finding a pruned graph from a stream of tiles, keeping only the pairs that can matter to it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._checks import silenced
from .._memory import TooLarge, format_bytes, require_memory
from ..graphs.triangles import Pairs, triangle_free_among
from ..metrics.base import Metric
from ..significance import fdr
from ..significance.base import IndependenceTest
from .matrix import LIST_BYTES, dense_bytes, strengths
from .pair_set import PairSet
from .tiles import Resources, tiles

# The share of significant pairs is estimated beforehand from this many columns.
_PILOT_COLUMNS = 512
# Edges whose ends' whole rows are measured again at a time: one tile's worth of ends.
_RECHECKED = 128


class Streamed(NamedTuple):
    """The graph's edges in order, and the strengths of the pairs that were kept."""

    edges: Pairs
    values: sparse.csr_array

    def triangle_free(self) -> Pairs:
        return self.edges


def stream_strongest(metric: Metric, pairs: PairSet, resources: Resources, edges: int) -> Streamed:
    """The first ``edges`` edges. A witness is stronger than its pair, so the top pairs suffice."""
    # Even among tightly dependent columns, about one pair in a thousand is an edge.
    room = min(resources.limit // LIST_BYTES, 1000 * edges + 10**6)
    needed = min(2 * room, pairs.total) * LIST_BYTES
    require_memory(needed, "Keeping the strongest pairs", "Lower memory_limit.")
    lowest = 0.0 if metric.is_information else -np.inf
    bar, parts, held = lowest, [], 0
    for rows, columns, values in tiles(metric, pairs, resources):
        a, b = np.nonzero(values > bar)
        parts.append(
            Pairs.of_strengths(pairs.order[rows][a], pairs.order[columns][b], values[a, b])
        )
        held += len(a)
        if held > 2 * room:
            kept = Pairs.join(parts)
            bar = -np.partition(kept.distance, room)[room]
            parts = [kept.take(-kept.distance > bar)]
            held = len(parts[0].i)
    kept, d = Pairs.join(parts).ordered(), len(pairs.order)
    found = kept.take(triangle_free_among(kept, d))
    if len(found.i) < edges and bar > lowest:
        raise TooLarge(
            f"The {held:,} strongest pairs hold only {len(found.i):,} edges. Ask for fewer, or "
            f"pass dense=True, which needs {format_bytes(dense_bytes(pairs))}."
        )
    return Streamed(found, _sparse_matrix(kept, d))


def stream_significant(
    metric: Metric, pairs: PairSet, resources: Resources, test: IndependenceTest, alpha: float
) -> Streamed:
    """Every edge that passes false-discovery control, exactly as the dense search finds it."""
    d = len(pairs.order)
    largest_p = fdr.largest_p_value(alpha, d, pairs.total)

    def cutoff(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        lowest = 0 if metric.is_information else -np.inf
        bar = np.maximum(test.cutoff(rows, columns, largest_p), lowest)
        return np.broadcast_to(bar, (len(rows), len(columns)))

    _check_room(_pilot_share(metric, pairs, resources, cutoff) * pairs.total, pairs, resources)
    complete_above, parts, held = np.full(d, -np.inf), [], 0
    for tile in tiles(metric, pairs, resources):
        rows, columns = pairs.order[tile.rows], pairs.order[tile.columns]
        bar = cutoff(rows, columns)
        complete_above[rows] = np.maximum(complete_above[rows], bar.max(1))
        complete_above[columns] = np.maximum(complete_above[columns], bar.max(0))
        a, b = np.nonzero(tile.strengths > bar)
        parts.append(Pairs.of_strengths(rows[a], columns[b], tile.strengths[a, b]))
        held += len(a)
        _check_room(held / 1.5, pairs, resources)  # The estimate may be low by half.
    kept = Pairs.join(parts).ordered()
    edges = kept.take(triangle_free_among(kept, d))
    p_values = test.p_values(edges.i, edges.j, -edges.distance)
    edges = edges.take(fdr.discoveries(p_values, alpha, d, pairs.total))
    # With ties, a weak pair can be significant while its stronger witnesses are not.
    sure_above = np.maximum(complete_above[edges.i], complete_above[edges.j])
    unsure, rejected = np.flatnonzero(-edges.distance <= sure_above), np.zeros(len(edges.i), bool)
    for start in range(0, len(unsure), _RECHECKED):
        part = unsure[start : start + _RECHECKED]
        rejected[part] = _has_witness(metric, pairs, resources, edges.take(part))
    return Streamed(edges.take(~rejected), _sparse_matrix(kept, d))


@silenced()
def _pilot_share(metric: Metric, pairs: PairSet, resources: Resources, cutoff: Callable) -> float:
    """The share of pairs above the cutoff, among a fixed scatter of columns."""
    random = np.random.default_rng(0)
    rows = random.permutation(pairs.leaders)[: _PILOT_COLUMNS // 2]
    columns = random.permutation(pairs.order)[:_PILOT_COLUMNS]
    values = strengths(metric, PairSet.between(rows, columns), resources)
    return float(((values > cutoff(rows, columns)) & (rows[:, None] != columns)).mean())


def _check_room(held: float, pairs: PairSet, resources: Resources) -> None:
    if (needed := held * LIST_BYTES) > 2 * resources.limit:
        raise TooLarge(
            f"About {held:,.0f} of the {pairs.total:,} pairs could be significant, as happens when "
            f"one factor drives most variables. Holding them needs {format_bytes(needed)}. Regress "
            "that factor out, ask for a number of edges (prune=), give a list of regulators, raise "
            f"memory_limit to {format_bytes(needed / 2)}, or pass dense=True, which needs "
            f"{format_bytes(dense_bytes(pairs))}."
        )
    require_memory(
        needed,
        f"Holding about {held:,.0f} possibly significant pairs",
        "Ask for a number of edges (prune=), or give a list of regulators.",
    )


@silenced()
def _has_witness(metric: Metric, pairs: PairSet, resources: Resources, edges: Pairs) -> np.ndarray:
    """Check some edges against their ends' whole rows, computed again."""
    nodes, (first, second) = np.arange(len(pairs.order)), np.arange(2 * len(edges.i)).reshape(2, -1)
    ends, others = np.append(edges.i, edges.j), np.append(edges.j, edges.i)
    rows = strengths(metric, PairSet.between(ends, nodes), resources)
    own = rows[np.arange(len(ends)), others, None]
    ahead = (rows > own) | ((rows == own) & (nodes < others[:, None]))
    leads = np.isin(nodes, pairs.leaders)
    ahead &= (nodes != ends[:, None]) & (leads | leads[ends, None])
    return (ahead[first] & ahead[second]).any(1)


def _sparse_matrix(pairs: Pairs, d: int) -> sparse.csr_array:
    ends = np.append(pairs.i, pairs.j), np.append(pairs.j, pairs.i)
    return sparse.csr_array((np.tile(-pairs.distance, 2), ends), (d, d))
