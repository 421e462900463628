"""On the device: a tile of copula information, with each pair in the first tier that suits it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._runtime.aliases import AnyArray, PyTree
from .._runtime.devices import Batching
from .._runtime.numerics import power_below
from ..copula import moments, quadrature, rounded, screening
from .base import measured
from .loops import over_blocks, over_marked, take

# The sides of blocks whose products run at full rate on a CPU and still fit its cache.
QUICK_BLOCK = 128
BLOCK = 64
# Above this share of doubtful pairs, a whole block is quicker than those pairs in a list.
_CROWDED = 0.06


class CopulaSettings(NamedTuple):
    modes: int
    grid: int
    floor: float
    ceiling: float | None
    centred: bool  # Each pair on its own rows, as missing values and conditional ranks need.
    min_shared: int
    screen: screening.Modes | None
    batching: Batching


class Columns(NamedTuple):
    cells: PyTree  # Ranks, or their rounded features.
    weights: AnyArray
    count: AnyArray
    ties: AnyArray  # The chance that two rows are in one tied group.


class State(NamedTuple):
    values: Array
    doubtful: Array


class _Tier(NamedTuple):
    modes: int
    of_block: Callable[[Columns, Columns], State]  # Each left column with each right one.
    of_list: Callable[[Columns, Columns], State]  # Each with the one in the same place.


def copula_tile(settings: CopulaSettings, left: Columns, right: Columns, wanted: Array) -> Array:
    """Only a pair's own data decides its tier, so no value depends on the rest of the tile."""
    state = State(jnp.zeros(wanted.shape, left.weights.dtype), wanted)
    if settings.screen is None:
        exact = partial(_exact_block, settings)
        return _by_blocks(settings, exact, BLOCK, left, right, state)[0].values
    last = settings.screen.middle[-1]
    a, b = (side._replace(cells=rounded.kept(side.cells, last)) for side in (left, right))
    quick = partial(_quick_block, settings, settings.screen)
    state, _ = _by_blocks(settings, quick, QUICK_BLOCK, a, b, state)
    state = _refine(settings, _middle_tier(settings, last), a, b, state)
    return _refine(settings, _exact_tier(settings), left, right, state).values


def _rounded_moments(
    settings: CopulaSettings, a: Columns, b: Columns, parts: Sequence[rounded.ModePairs]
) -> tuple[list[Array], Array]:
    count = None if settings.centred else a.count[0].astype(jnp.float32)
    return rounded.block_moments(a.cells, b.cells, parts, count, settings.batching.widening)


def _quick_block(settings: CopulaSettings, modes: screening.Modes, a: Columns, b: Columns) -> State:
    parts, counts = _rounded_moments(settings, a, b, modes.quick)
    estimate = screening.quick(parts, a.weights[0], modes, settings.centred)
    return _judged(settings, estimate, counts, a.ties[:, None] + b.ties[None, :])


def _middle_tier(settings: CopulaSettings, modes: int) -> _Tier:
    def of_block(a: Columns, b: Columns) -> State:
        every = range(1, modes + 1)
        (found,), counts = _rounded_moments(settings, a, b, [(every, every)])
        estimate = screening.middle(found, a.weights[0])
        return _judged(settings, estimate, counts, a.ties[:, None] + b.ties[None, :])

    def of_list(a: Columns, b: Columns) -> State:
        found, counts = rounded.pair_moments(a.cells, b.cells, modes)
        return _judged(settings, screening.middle(found, a.weights[0]), counts, a.ties + b.ties)

    return _Tier(modes, of_block, of_list)


def _judged(
    settings: CopulaSettings, estimate: screening.Estimate, counts: Array, ties: Array
) -> State:
    values = measured(estimate.value, counts, settings.min_shared).astype(ties.dtype)
    return State(values, ~estimate.is_trusted(ties.astype(jnp.float32)) & ~jnp.isnan(values))


def _exact_block(settings: CopulaSettings, a: Columns, b: Columns) -> State:
    every, count = range(1, settings.modes + 1), None if settings.centred else a.count[0]
    found, counts = moments.block_moments(a.cells, b.cells, every, every, count)
    weighted = found * a.weights.T[:, None, :, None] * b.weights.T[None, :, None, :]
    return _integrated(settings, weighted, counts)


def _exact_tier(settings: CopulaSettings) -> _Tier:
    def of_list(a: Columns, b: Columns) -> State:
        found, counts = moments.pair_moments(a.cells, b.cells, settings.modes)
        return _integrated(settings, found * a.weights.T[:, None] * b.weights.T[None, :], counts)

    return _Tier(settings.modes, partial(_exact_block, settings), of_list)


def _integrated(settings: CopulaSettings, weighted: Array, counts: Array) -> State:
    values = quadrature.information(
        weighted, settings.grid, settings.floor, settings.ceiling, settings.batching.values
    )
    return State(measured(values, counts, settings.min_shared), jnp.zeros(values.shape, bool))


def _refine(
    settings: CopulaSettings, tier: _Tier, left: Columns, right: Columns, state: State
) -> State:
    """Measure the doubtful pairs again: by blocks where they crowd, and in lists elsewhere."""
    state, done = _by_blocks(settings, tier.of_block, BLOCK, left, right, state, _CROWDED)
    rows = min(jax.tree.leaves(left.cells)[0].shape[-1], 2 * moments.CHUNK_ROWS)
    batch = min(power_below(4 * settings.batching.values / (tier.modes * rows)), len(left.count))

    def measure(i: Array, j: Array) -> State:
        return tier.of_list(take(left, i), take(right, j))

    return over_marked(measure, state.doubtful & ~done, state, max(2, batch))


def _by_blocks(
    settings: CopulaSettings,
    measure: Callable[[Columns, Columns], State],
    side: int,
    left: Columns,
    right: Columns,
    state: State,
    share: float = 0,
) -> tuple[State, Array]:
    """Measure each block with more than ``share`` in doubt, and tell which pairs were in those."""

    def visit(a: Columns, b: Columns, block: tuple[State, Array]) -> tuple[State, Array]:
        (old, done), new = block, measure(a, b)
        values = jnp.where(old.doubtful, new.values, old.values)
        return State(values, old.doubtful & new.doubtful), ~done

    def is_due(block: tuple[State, Array]) -> Array:
        doubtful = block[0].doubtful
        return doubtful.sum(dtype=jnp.int32) > int(share * doubtful.size)

    start = state, jnp.zeros_like(state.doubtful)
    return over_blocks(visit, is_due, left, right, start, side * settings.batching.widening)
