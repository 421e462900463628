"""All pairs of many small tables in one call, where each table is one tile of the usual kind.

A call runs a fixed number of *steps* in turn, and each step measures some tables *abreast*.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np

from .._runtime.aliases import PyTree
from .._runtime.columns import batches
from .._runtime.devices import VECTOR, current_batching
from .._runtime.numerics import power_above, power_below
from ..copula.loops import zero_tile
from .metrics.base import Metric
from .sets import PairSet
from .tiles import Resources, device_resources, encoded, strength_matrix
from .workers import Block, Measured, Workers, measure_tile

#: A wider table fills a device by itself.
MOST_COLUMNS = 512
# The steps of one call, which then lasts far longer than it takes to make.
_STEPS = 16
# The most values in one call's tables and matrices. The host holds a few calls, at about 20 bytes
# to a value.
_MOST_VALUES = 2**24


def tables_per_step(n: int, d: int) -> int:
    """Return how many n × d tables run abreast, to fill the device's tile. On a CPU that is one."""
    return min(current_batching().widening ** 2, power_below(_MOST_VALUES / _STEPS / (d * (n + d))))


def tables_per_call(n: int, d: int) -> int:
    """Return how many n × d tables one call measures."""
    return _STEPS * tables_per_step(n, d)


def start_measuring(
    metrics: Sequence[Metric], resources: Resources
) -> Callable[[], list[np.ndarray]]:
    """Set the device to work on these tables, and return the function that waits for the results.

    Those are each table's :func:`strength_matrix`. None depends on the tables beside it.
    """
    blocks = [as_block(metric) for metric in metrics]
    by_program = defaultdict(list)  # Tables with equal settings and shapes can share a call.
    for table, (metric, block) in enumerate(zip(metrics, blocks, strict=True)):
        shapes = tuple(leaf.shape for leaf in jax.tree.leaves(block))
        by_program[metric.settings, metric.refinement, shapes].append(table)

    lane = ThreadPoolExecutor(1)
    calls = []
    for tables in by_program.values():
        workers = Workers(metrics[tables[0]], resources.devices, is_small=True)
        abreast = _tables_abreast(workers, resources, len(blocks[tables[0]].places))
        if not abreast:
            continue
        abreast = min(abreast, power_above(-(-len(tables) // _STEPS)))  # Few tables are not padded.
        for part in batches(len(tables), 1, _STEPS * abreast):
            stack = stacked([blocks[table] for table in tables[part]], abreast)
            sides = (jax.device_put(stack, workers.home),) * 2
            call = lane.submit(workers.measure_and_refine, whole_tables, sides)
            calls.append((tables[part], call))
    lane.shutdown(wait=False)

    def matrices() -> list[np.ndarray]:
        tiles: dict[int, np.ndarray] = {}
        for tables, call in calls:
            by_table = np.concatenate(np.asarray(call.result().strengths))
            tiles.update(zip(tables, by_table, strict=False))  # The rest only filled up the call.
        return [_matrix(metric, tiles.get(k), resources) for k, metric in enumerate(metrics)]

    return matrices


def _matrix(metric: Metric, tile: np.ndarray | None, resources: Resources) -> np.ndarray:
    """Return a table's symmetric matrix from its tile.

    A table that was too large for one tile, as with a tiny bandwidth, is measured here in several.
    """
    if tile is None:
        return strength_matrix(metric, PairSet.among(metric.ranks.d), resources)
    upper = tile[: metric.ranks.d, : metric.ranks.d]
    return np.maximum(upper, upper.T)


def as_block(metric: Metric) -> Block:
    """Encode all of a table's columns as one padded side of a tile."""
    columns = np.arange(metric.ranks.d, dtype=np.int32)
    step = max(VECTOR, power_above(len(columns)) // 16)  # So that even blocks divide it.
    size = -(-len(columns) // step) * step
    places = np.full(size, -1, np.int32)
    places[columns] = np.where(metric.ranks.uninformative, -1, columns)
    return Block(
        encoded=encoded(metric, columns, size),
        places=places,
        leads=places >= 0,
        shared=metric.shared,
    )


def _tables_abreast(workers: Workers, resources: Resources, size: int) -> int:
    """Return how many tables of ``size`` padded columns one step has memory for, which may be 0."""
    limit = device_resources(workers.metric, resources, workers).limit
    room = limit / 2 / workers.metric.tile_bytes(size)
    most = tables_per_step(workers.metric.ranks.n, workers.metric.ranks.d)
    return min(most, power_below(room)) if room >= 1 else 0


def stacked(blocks: list[Block], abreast: int) -> Block:
    """Stack the tables of one call as [step, table, ...].

    The call is filled up to whole steps with tables in which no pair is wanted.
    """
    unwanted = blocks[0]._replace(leads=np.zeros_like(blocks[0].leads))
    filled = blocks + [unwanted] * (_STEPS * abreast - len(blocks))
    return jax.tree.map(lambda *x: np.stack(x).reshape(_STEPS, abreast, *x[0].shape), *filled)


def whole_tables(
    tile: Callable, settings: Hashable, left: Block, right: Block, so_far: Measured | None
) -> Measured:
    """Measure a stack of tables on the device, in place of ``measure_tile``.

    The arrays have two more axes in front: the steps, and the tables of one step.
    """

    def with_tile(tile: Callable, tables: tuple[Block, Block, Measured | None]) -> Measured:
        abreast = left.places.shape[1]
        return jax.lax.map(
            lambda table: measure_tile(tile, settings, *table),
            tables,
            batch_size=abreast if abreast > 1 else None,
        )

    def step(tables: tuple[Block, Block, Measured | None]) -> Measured:

        is_due = tables[0].leads.any()
        return jax.lax.cond(is_due, partial(with_tile, tile), partial(with_tile, _idle), tables)

    return jax.lax.map(step, (left, right, so_far))


def _idle(
    _: Hashable, left: PyTree, right: PyTree, wanted: jax.Array, *shared: PyTree
) -> jax.Array:
    """Stand in for a metric's tile in a step that only fills up the call, and measure nothing."""
    return zero_tile(wanted, left)
