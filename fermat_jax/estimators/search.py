"""From a metric to its triangle-free graph, through a whole matrix or a stream of tiles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._memory import TooLarge, format_bytes, require_memory
from ..graphs import pruning
from ..graphs.triangles import Pairs, triangle_free, triangle_free_among
from ..metrics.base import Metric, Null
from ..metrics.driver import Job, Resources, strengths, tiles

# Peak bytes per pair when the graph is built from a square matrix, and from a list of pairs.
_MATRIX_BYTES = 32
_LIST_BYTES = 128
_PILOT_COLUMNS = 512
_RECHECKED = 128


class Found(NamedTuple):
    """The graph's edges in order, and the strengths behind them.

    ``matrix`` is d × d, or has one row per regulator, or is sparse after a streamed search.
    """

    edges: Pairs
    matrix: Any


def dense_bytes(job: Job) -> int:
    return job.pairs * (_MATRIX_BYTES if job.rows == len(job.order) else _LIST_BYTES)


def whole_matrix(metric: Metric, job: Job, resources: Resources) -> np.ndarray:
    """A job's strengths with the columns in the table's order. No information means no edge."""
    matrix = strengths(metric, job, resources)
    if metric.is_information:
        matrix[matrix <= 0] = -np.inf
    return matrix if job.rows == len(job.order) else matrix[:, np.argsort(job.order)]


def listed_pairs(matrix: Any, job: Job) -> Pairs:
    """The measured pairs of a :class:`Found` matrix, in order."""
    if sparse.issparse(matrix):
        upper = sparse.triu(matrix, 1, "coo")
        return Pairs(upper.row, upper.col, -upper.data).ordered()
    rows, columns = np.nonzero(
        (matrix > -np.inf) & (np.arange(job.rows)[:, None] < np.argsort(job.order))
    )
    return _pairs(job.order[rows], columns, matrix[rows, columns]).ordered()


def _pairs(a: np.ndarray, b: np.ndarray, strength: np.ndarray) -> Pairs:
    return Pairs(np.minimum(a, b).astype(np.int32), np.maximum(a, b).astype(np.int32), -strength)


def dense_search(metric: Metric, job: Job, resources: Resources) -> Found:
    d = len(job.order)
    require_memory(
        dense_bytes(job),
        f"Keeping all {job.pairs:,} pairs",
        'Use prune="fdr" or a number of edges, which keep only the pairs that matter, or choose '
        "fewer columns or a list of regulators.",
    )
    matrix = whole_matrix(metric, job, resources)
    if job.rows == d:
        return Found(triangle_free(-matrix), matrix)
    pairs = listed_pairs(matrix, job)
    return Found(pairs.take(triangle_free_among(pairs, d)), matrix)


def stream_strongest(metric: Metric, job: Job, resources: Resources, edges: int) -> Found:
    """The first ``edges`` edges. A witness is stronger than its pair, so the top pairs suffice."""
    d, room = len(job.order), min(resources.limit // _LIST_BYTES, 1000 * edges + 10**6)
    held_bytes = min(2 * room, job.pairs) * _LIST_BYTES
    require_memory(held_bytes, "Keeping the strongest pairs", "Lower memory_limit.")
    bar, parts, held = 0.0 if metric.is_information else -np.inf, [], 0
    for rows, columns, values in tiles(metric, job, resources):
        a, b = np.nonzero(values > bar)
        parts.append(_pairs(job.order[rows][a], job.order[columns][b], values[a, b]))
        if (held := held + len(a)) > 2 * room:
            pairs = Pairs.join(parts)
            bar = -np.partition(pairs.distance, room)[room]
            parts = [pairs.take(-pairs.distance > bar)]
            held = len(parts[0].i)
    pairs = Pairs.join(parts).ordered()
    kept = pairs.take(triangle_free_among(pairs, d))
    if len(kept.i) < edges and bar > (0 if metric.is_information else -np.inf):
        raise TooLarge(
            f"The {held:,} strongest pairs hold only {len(kept.i):,} edges. Ask for fewer, or pass "
            f"dense=True, which needs {format_bytes(dense_bytes(job))}."
        )
    return Found(kept, _sparse_matrix(pairs, d))


def stream_significant(
    metric: Metric, job: Job, resources: Resources, null: Null, alpha: float
) -> Found:
    """Every edge that passes false-discovery control, exactly as the dense search finds it."""
    d, p = len(job.order), pruning.largest_p_value(alpha, len(job.order), job.pairs)

    def cutoff(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        least = 0 if metric.is_information else -np.inf
        return np.broadcast_to(
            np.maximum(null.cutoff(rows, columns, p), least), (len(rows), len(columns))
        )

    _check_room(_pilot_share(metric, job, resources, cutoff) * job.pairs, job, resources)
    # A node's stored pairs are complete above this strength.
    complete, parts, held = np.full(d, -np.inf), [], 0
    for tile in tiles(metric, job, resources):
        rows, columns = job.order[tile.rows], job.order[tile.columns]
        bar = cutoff(rows, columns)
        complete[rows] = np.maximum(complete[rows], bar.max(1))
        complete[columns] = np.maximum(complete[columns], bar.max(0))
        a, b = np.nonzero(tile.strengths > bar)
        parts.append(_pairs(rows[a], columns[b], tile.strengths[a, b]))
        _check_room((held := held + len(a)) / 1.5, job, resources)
    pairs = Pairs.join(parts).ordered()
    edges = pairs.take(triangle_free_among(pairs, d))
    p_values = null.p_values(edges.i, edges.j, -edges.distance)
    edges = edges.take(pruning.discoveries(p_values, alpha, d, job.pairs))
    # With ties, a weak pair can be significant while its stronger witnesses are not.
    unsure = np.flatnonzero(-edges.distance <= np.maximum(complete[edges.i], complete[edges.j]))
    kept = np.ones(len(edges.i), bool)
    for start in range(0, len(unsure), _RECHECKED):
        part = unsure[start : start + _RECHECKED]
        kept[part] = ~_has_witness(metric, job, resources, edges.take(part))
    return Found(edges.take(kept), _sparse_matrix(pairs, d))


def _pilot_share(metric: Metric, job: Job, resources: Resources, cutoff: Callable) -> float:
    """The share of pairs above the cutoff, among a fixed scatter of columns."""
    random = np.random.default_rng(0)
    rows = random.permutation(job.order[: job.rows])[: _PILOT_COLUMNS // 2]
    columns = random.permutation(job.order)[:_PILOT_COLUMNS]
    values = strengths(metric, Job.between(rows, columns), resources, quiet=True)
    return float(((values > cutoff(rows, columns)) & (rows[:, None] != columns)).mean())


def _check_room(pairs: float, job: Job, resources: Resources) -> None:
    if (needed := pairs * _LIST_BYTES) > 2 * resources.limit:
        raise TooLarge(
            f"About {pairs:,.0f} of the {job.pairs:,} pairs could be significant, as happens when "
            f"one factor drives most variables. Holding them needs {format_bytes(needed)}. Regress "
            "that factor out, ask for a number of edges (prune=), give a list of regulators, raise "
            f"memory_limit to {format_bytes(needed / 2)}, or pass dense=True, which needs "
            f"{format_bytes(dense_bytes(job))}."
        )
    require_memory(
        needed,
        f"Holding about {pairs:,.0f} possibly significant pairs",
        "Ask for a number of edges (prune=), or give a list of regulators.",
    )


def _has_witness(metric: Metric, job: Job, resources: Resources, edges: Pairs) -> np.ndarray:
    """Check some edges against their ends' whole rows, computed again."""
    nodes, (first, second) = np.arange(len(job.order)), np.arange(2 * len(edges.i)).reshape(2, -1)
    ends, others = np.append(edges.i, edges.j), np.append(edges.j, edges.i)
    rows = strengths(metric, Job.between(ends, nodes), resources, quiet=True)
    own = rows[np.arange(len(ends)), others, None]
    ahead = (rows > own) | ((rows == own) & (nodes < others[:, None]))
    leads = np.isin(nodes, job.order[: job.rows])
    ahead &= (nodes != ends[:, None]) & (leads | leads[ends, None])
    return (ahead[first] & ahead[second]).any(1)


def _sparse_matrix(pairs: Pairs, d: int) -> sparse.csr_array:
    ends = np.append(pairs.i, pairs.j), np.append(pairs.j, pairs.i)
    return sparse.csr_array((np.tile(-pairs.distance, 2), ends), (d, d))
