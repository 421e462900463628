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
    """For each left column with the right one in the same place, or -inf if there is none."""
    found = np.empty(len(left), metric.dtype)
    if not len(left):
        return found
    with running_on(resources.devices):
        workers = Workers(metric, resources.devices)
        resources = device_resources(metric, resources, workers)
        side = min(_SIDE * metric.batching.widening, tile_size(metric, resources, metric.ranks.d))
        room = int(resources.limit / 2 / metric.column_bytes())
        tiles = min(_TILES_PER_CALL, power_below(room / (_COPIES_PER_LANE * workers.lanes * side)))
        # All columns are encoded once if they fit, and otherwise for each part of the list.
        step = len(left) if metric.ranks.d <= room else max(1, room // 2)
        tiles, side, step = workers.least(tiles, side, step)  # Their free memory and cores differ.
        for start in range(0, len(left), step):
            part = slice(start, start + step)
            found[part] = _measure(workers, np.stack([left[part], right[part]]), (tiles, side))
    return found


def _measure(workers: Workers, ends: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    used, places = np.unique(ends, return_inverse=True)
    columns, places = encoded(workers.metric, used, len(used)), places.reshape(2, -1)
    size = shape[0] * shape[1]

    def blocks(start: int) -> tuple:
        sides = (np.resize(side[start : start + size], shape) for side in places)
        left, right = (jax.tree.map(lambda leaf, side=side: leaf[side], columns) for side in sides)
        return (left, workers.metric.shared), right

    results = workers.run(range(0, ends.shape[1], size), blocks, diagonals)
    found = [np.asarray(measured.strengths).ravel() for _, measured in results]
    return np.concatenate(found)[: ends.shape[1]]


def diagonals(
    tile: Callable, settings: Hashable, first: tuple, right: PyTree, so_far: Measured | None
) -> Measured:
    left, shared = first
    wanted = jnp.ones(jax.tree.leaves(left)[0].shape[:2], bool)
    wanted = wanted if so_far is None else so_far.strengths == DOUBTFUL

    def diagonal(sides: tuple) -> jax.Array:
        return tile(settings, *sides[:2], jnp.diag(sides[2]), *shared).diagonal()

    return masked(jax.lax.map(diagonal, (left, right, wanted)), wanted, so_far)
