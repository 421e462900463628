"""The strengths of listed pairs, from the same code as the tiles."""

from collections.abc import Callable, Hashable

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.aliases import PyTree
from .._runtime.devices import running_on
from .._runtime.numerics import power_below
from ..copula.tile import DOUBTFUL
from .metrics.base import Metric
from .tiles import Resources, device_resources, encoded, tile_size
from .workers import Measured, Workers, masked

# Listed pairs are the diagonals of small tiles. At this side a tile's features cost as much as its
# unwanted pairs.
_SIDE = 16
_TILES_PER_CALL = 64
# A call holds both its sides, and each lane has two calls waiting beside the one that runs.
_COPIES_PER_LANE = 8


def listed_strengths(
    metric: Metric, resources: Resources, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Return the strength of each pair (left[p], right[p]), or -inf if it cannot be measured."""
    strengths = np.empty(len(left), metric.dtype)
    if not len(left):
        return strengths
    with running_on(resources.devices):
        workers = Workers(metric, resources.devices)
        resources = device_resources(metric, resources, workers)
        side = min(_SIDE * metric.batching.widening, tile_size(metric, resources, metric.ranks.d))
        room = int(resources.limit / 2 / metric.column_bytes())  # In encoded columns.
        tiles = min(_TILES_PER_CALL, power_below(room / (_COPIES_PER_LANE * workers.lanes * side)))
        # All columns are encoded once if they fit, and otherwise for each part of the list.
        step = len(left) if metric.ranks.d <= room else max(1, room // 2)
        tiles, side, step = workers.least(tiles, side, step)  # Their free memory and cores differ.
        for start in range(0, len(left), step):
            part = slice(start, start + step)
            strengths[part] = _measure(workers, np.stack([left[part], right[part]]), (tiles, side))
    return strengths


def _measure(workers: Workers, ends: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Measure the pairs ``ends``, as [side, pair], in calls whose ``shape`` is (tiles, side)."""
    used, positions = np.unique(ends, return_inverse=True)
    left, right = positions.reshape(2, -1)
    columns = encoded(workers.metric, used, len(used))
    pairs_per_call = shape[0] * shape[1]

    def gathered(side: np.ndarray, start: int) -> PyTree:
        chosen = np.resize(side[start : start + pairs_per_call], shape)  # Repeats fill the last.
        return jax.tree.map(lambda leaf: leaf[chosen], columns)

    def sides(start: int) -> tuple:
        return (gathered(left, start), workers.metric.shared), gathered(right, start)

    results = workers.run(range(0, ends.shape[1], pairs_per_call), sides, diagonals)
    parts = [np.asarray(measured.strengths).ravel() for _, measured in results]
    return np.concatenate(parts)[: ends.shape[1]]


def diagonals(
    tile: Callable, settings: Hashable, first: tuple, right: PyTree, so_far: Measured | None
) -> Measured:
    """Measure the diagonals of a stack of tiles on the device, in place of ``measure_tile``.

    ``first`` holds the left columns and the metric's shared arrays. The result is [tile, pair].
    """
    left, shared = first
    if so_far is None:
        wanted = jnp.ones(jax.tree.leaves(left)[0].shape[:2], bool)
    else:
        wanted = so_far.strengths == DOUBTFUL

    def diagonal(one_tile: tuple) -> jax.Array:
        left, right, wanted = one_tile
        return tile(settings, left, right, jnp.diag(wanted), *shared).diagonal()

    return masked(jax.lax.map(diagonal, (left, right, wanted)), wanted, so_far)
