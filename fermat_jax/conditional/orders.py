"""Order MCMC: averaging over acyclic graphs by sampling orders (Friedman and Koller 2003).

Given an order, each node picks its parents among the earlier ones on its own. So with F(v, A) the
sum of the scores of v's parent sets within A, an order weighs ∏ F(v, the nodes before v), and

    P(u → v | order) = 1 - F(v, those nodes without u) / F(v, those nodes).

Each node has a position in (0, 1), which is cut into equal intervals. A move draws one point in
each, puts the node's own position in place of the one in its interval, and picks among them by
their weights. That is a Gibbs step on the position and the other points (Andrieu, Doucet and
Holenstein 2010), and it needs no sorting. Nodes move at once only if no family holds two of them.
A *sweep* moves every node once.

A set of a node's candidate parents is a mask of bits. Spare nodes fill the arrays up, and stand at
the position 1, after every real node. One more position, -1, is that of a series' past.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._runtime.aliases import AnyArray
from .._runtime.devices import current_batching
from .._runtime.numerics import einsum, power_below
from .elimination import rows_at
from .model import Model

# The shapes of one call, which leave the chain's law alone. A row has room for a typical node's
# children, and a call has enough steps to outlast its launch.
_CHILDREN, _STEPS = 8, 16
# Nodes move in about this many groups, which have at most this many rows in a step on a CPU.
_GROUPS, _MOST_ROWS = 32, 32


class Families(NamedTuple):
    """Each node's possible parents, and the weights of their sets."""

    parents: Int[Array, "d k"]  # Its candidate parents.
    sums: Float[Array, "d sets"]  # log F, for each set of those.


class Schedule(NamedTuple):
    """The order of a sweep's moves. The rows of one step are worked on at once.

    A row holds a node and some of its *children*: the nodes that have it as a candidate parent. A
    hub takes many rows, and even many steps.
    """

    node: Int[np.ndarray, "step row"]  # The node that is to move.
    is_last: Bool[np.ndarray, "step row"]  # Whether this is its last row, in which it moves.
    children: Int[np.ndarray, "step row child"]
    bits: Int[np.ndarray, "step row child"]  # The node's bit in each child's sets, or 0 if spare.


class ChainState(NamedTuple):
    """The state of all chains between two steps."""

    positions: Float[AnyArray, "d chain"]  # Each node's, which make the order.
    waiting: Int[AnyArray, ""]  # The node in the last row, which may have more rows to come.
    pending: Float[AnyArray, "point chain"]  # If it has, the log weights of its points so far.


def arc_probabilities(
    parents: np.ndarray, sums: np.ndarray, sweeps: int, random: np.random.Generator, model: Model
) -> np.ndarray:
    """Sample orders, and return the probability of each arc as [chain, node, candidate parent].

    A spare slot of ``parents`` holds the node itself. A parent that has no row of its own, as the
    past has none, is before every node. ``sums`` is log F, with at least one spare row at its end.
    The first half of the sweeps anneal, and are left out.
    """
    d = len(parents)
    spare, past = len(sums) - 1, len(sums)
    nodes = np.arange(d)[:, None]

    # Nodes take their turns by their scores, so that the order of the columns does not matter.
    turns = np.argsort(-sums[:d, -1], kind="stable")
    rows = min(max(power_below(spare / _GROUPS), 2), _MOST_ROWS * current_batching().widening)
    moving_parents = np.where(parents < d, parents, nodes)
    schedule = _schedule(moving_parents, _colours(moving_parents, turns), turns, rows, spare)
    calls = [
        jax.device_put(Schedule._make(field[start : start + _STEPS] for field in schedule))
        for start in range(0, len(schedule.node), _STEPS)
    ]
    padded = np.select([parents == nodes, parents >= d], [spare, past], parents)
    padded = np.pad(padded, ((0, spare + 1 - d), (0, 0)), constant_values=spare)
    families = Families(parents=jax.device_put(padded.astype(np.int32)), sums=jax.device_put(sums))

    def uniform(*shape: int) -> Array:
        """Draw as [node, *shape, chain], with the fixed positions of the spares and the past."""
        draws = np.ones((past + 1, *shape, model.chains), np.float32)
        draws[past] = -1
        draws[turns] = random.random((d, *shape, model.chains), np.float32)
        return jax.device_put(draws)

    state = ChainState(
        positions=uniform(),
        waiting=np.array(spare, np.int32),
        pending=np.zeros((model.proposals, model.chains), np.float32),
    )
    total = np.zeros((*padded.shape, model.chains), np.float32)
    typical_score = max(sums[:d, -1].mean(), model.annealed_score)
    for sweep in range(sweeps):
        heat = max(1 - 2 * (sweep + 1) / sweeps, 0)
        inverse_temperature = np.float32((model.annealed_score / typical_score) ** heat)
        points = uniform(model.proposals)
        picks = uniform()
        for call in calls:
            state = move_nodes(state, families, call, points, picks, inverse_temperature)
        jax.block_until_ready(state)  # Else the draws of many sweeps would wait on the device.
        if 2 * sweep >= sweeps:
            total = add_arcs(total, state.positions, families)
    return np.asarray(total)[:d].transpose(2, 0, 1) / (sweeps // 2)


@jax.jit
def move_nodes(
    state: ChainState,
    families: Families,
    schedule: Schedule,
    points: Float[Array, "d point chain"],
    picks: Float[Array, "d chain"],
    inverse_temperature: Array,
) -> ChainState:
    """Run some steps of a sweep. ``points`` and ``picks`` are uniform on (0, 1).

    Each node has its own. Nodes that shared their points would move together, and bias the chain.
    """
    count = points.shape[1]
    intervals = np.arange(count, dtype=np.float32)[None, :, None]

    def step(state: ChainState, rows: Schedule) -> tuple[ChainState, None]:
        node, positions = rows.node, state.positions
        now = rows_at(positions, node)[:, None]
        is_own_interval = jnp.minimum(jnp.floor(now * count), count - 1) == intervals
        drawn = (intervals + rows_at(points, node)) / count
        trial = jnp.where(is_own_interval, now, drawn)  # [row, point, chain]

        # A node's weights are the sum over its rows, in this step and in the ones before.
        weight = _log_weights(families, rows, positions, trial)
        is_same_node = (node[:, None] == node[None]).astype(weight.dtype)
        weight = einsum("rs,spc->rpc", is_same_node, weight)
        weight += jnp.where((node == state.waiting)[:, None, None], state.pending[None], 0)

        # The pick chooses a point by the inverse of their cumulative weights.
        chance = jnp.exp(inverse_temperature * (weight - weight.max(1, keepdims=True)))
        cumulative = einsum("pq,rqc->rpc", np.tri(count, dtype=np.float32), chance)
        is_passed = cumulative[:, :-1] < rows_at(picks, node)[:, None] * cumulative[:, -1:]
        chosen = is_passed.sum(1, keepdims=True, dtype=np.float32)
        new = jnp.where(chosen == intervals, trial, 0).sum(1)

        moved = positions.at[jnp.where(rows.is_last, node, len(positions))].set(new, mode="drop")
        pending = jnp.where(rows.is_last[-1], 0, weight[-1])
        return ChainState(positions=moved, waiting=node[-1], pending=pending), None

    return jax.lax.scan(step, state, schedule)[0]


def _log_weights(
    families: Families,
    rows: Schedule,
    positions: Float[Array, "d chain"],
    trial: Float[Array, "row point chain"],
) -> Float[Array, "row point chain"]:
    """Return each row's part in the log weight of the order, if its node stood at each point."""
    # Before a child, the node adds to the child's choice of parents.
    of_children = rows_at(positions, rows.children)
    allowed = _earlier(rows_at(positions, rows_at(families.parents, rows.children)), of_children)
    child, bit = rows.children[:, :, None], rows.bits[:, :, None]
    gain = _log_sum(families, child, allowed | bit) - _log_sum(families, child, allowed & ~bit)
    for_children = sum(
        jnp.where(trial < of_children[:, k, None], gain[:, k, None], 0) for k in range(_CHILDREN)
    )
    # Its own choice of parents counts once, in its last row.
    own_allowed = _earlier(rows_at(positions, rows_at(families.parents, rows.node))[:, None], trial)
    for_itself = _log_sum(families, rows.node[:, None, None], own_allowed)
    return for_children + jnp.where(rows.is_last[:, None, None], for_itself, 0)


@jax.jit
def add_arcs(
    total: Float[Array, "d k chain"], positions: Float[Array, "d chain"], families: Families
) -> Float[Array, "d k chain"]:
    """Add P(u → v | order) to ``total``, for each arc and each chain's present order."""
    d, count = families.parents.shape
    allowed = _earlier(rows_at(positions, families.parents), positions[:d])[:, None]
    node = jnp.arange(d, dtype=np.int32)[:, None, None]
    bits = 1 << np.arange(count, dtype=np.int32)
    without = _log_sum(families, node, allowed & ~bits[None, :, None])
    return total - jnp.expm1(without - _log_sum(families, node, allowed))


def _log_sum(families: Families, node: AnyArray, allowed: Array) -> Array:
    """Look up log F(node, allowed)."""
    return rows_at(families.sums.ravel(), node * families.sums.shape[1] + allowed)


def _earlier(of_parents: Float[Array, "... k chain"], position: Float[Array, "... chain"]) -> Array:
    """Return the set of the candidate parents whose positions come before this one."""
    bits = (
        jnp.where(of_parents[..., k, :] < position, np.int32(1 << k), np.int32(0))
        for k in range(of_parents.shape[-2])
    )
    return reduce(jnp.bitwise_or, bits)


def _colours(parents: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Colour the moral graph greedily, so that no family has two members of one colour."""
    families_of: list[list[int]] = [[node] for node in range(len(parents))]
    for child, its_parents in enumerate(parents.tolist()):
        for parent in its_parents:
            families_of[parent].append(child)
    colours = np.zeros(len(parents), int)
    taken = [0] * len(parents)  # By family: the colours of its members, as bits.
    for node in turns.tolist():
        used = 0
        for family in families_of[node]:
            used |= taken[family]
        free = ~used & (used + 1)  # The lowest bit that is not set.
        for family in families_of[node]:
            taken[family] |= free
        colours[node] = free.bit_length() - 1
    return colours


def _schedule(
    parents: np.ndarray, colours: np.ndarray, turns: np.ndarray, rows: int, spare: int
) -> Schedule:
    """Lay out one sweep in steps of so many ``rows``, filled with the ``spare`` to whole calls."""
    d = len(parents)
    # These list every possible arc, sorted by its parent.
    child, slot = np.nonzero(parents != np.arange(d)[:, None])
    by_parent = np.argsort(parents[child, slot], kind="stable")
    child, slot = child[by_parent], slot[by_parent]
    parent = parents[child, slot]
    rows_by_node = np.maximum(-(-np.bincount(parent, minlength=d) // _CHILDREN), 1)

    # Each colour starts a new step, and its nodes' rows follow each other.
    order = turns[np.argsort(colours[turns], kind="stable")]
    rows_by_colour = np.bincount(colours, rows_by_node).astype(int)
    steps_by_colour = -(-rows_by_colour // rows)
    unused_before = np.append(0, (steps_by_colour * rows - rows_by_colour).cumsum())
    used_before = rows_by_node[order].cumsum() - rows_by_node[order]
    first_row = np.empty(d, int)
    first_row[order] = used_before + unused_before[colours[order]]
    steps = steps_by_colour.sum()
    steps += -steps % _STEPS

    # Each arc has a place among all rows' children.
    place = first_row[parent] * _CHILDREN + np.arange(len(parent)) - np.searchsorted(parent, parent)
    children, bits = np.zeros((2, steps * rows * _CHILDREN), np.int32)
    children[place] = child
    bits[place] = 1 << slot
    node = np.full(steps * rows, spare, np.int32)
    node[place // _CHILDREN] = parent
    node[first_row] = np.arange(d)  # A node without children has a row too.
    is_last = np.zeros(steps * rows, bool)
    is_last[first_row + rows_by_node - 1] = True
    return Schedule(
        node=node.reshape(steps, rows),
        is_last=is_last.reshape(steps, rows),
        children=children.reshape(steps, rows, _CHILDREN),
        bits=bits.reshape(steps, rows, _CHILDREN),
    )
