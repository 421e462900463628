"""Order MCMC: averaging over acyclic graphs by sampling orders (Friedman and Koller 2003).

Given an order, each node picks its parents among the earlier ones on its own. So with F(v, A) the
sum of the scores of v's parent sets within A, an order weighs ∏ F(v, the nodes before v), and

    P(u → v | order) = 1 - F(v, those nodes without u) / F(v, those nodes).

Each node has a position in (0, 1), which is cut into equal intervals. A move draws one point in
each, puts the node's own position in place of the one in its interval, and picks among them by
their weights. That is a Gibbs step on the position and the other points (Andrieu, Doucet and
Holenstein 2010), and it needs no sorting. Nodes move at once only if no family holds two of them.

A set of a node's candidate parents is a mask of bits. The last node is a spare, and comes last.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._runtime.aliases import AnyArray, PyTree
from .._runtime.devices import current_batching
from .._runtime.numerics import einsum, power_below
from .elimination import take
from .model import Model

# The shapes of one call, which leave the chain's law alone. A row has room for a typical node's
# children, and a call has enough steps to outlast its launch.
_CHILDREN, _STEPS = 8, 16
# Nodes move in about this many groups, which have at most this many rows in a step on a CPU.
_GROUPS, _MOST_ROWS = 32, 32


class Families(NamedTuple):
    parents: Int[Array, "d k"]  # Each node's candidates.
    sums: Float[Array, "d sets"]  # log F.


class Steps(NamedTuple):
    """Each row is a node and some of its children. A hub takes many rows, and even many steps."""

    node: Int[np.ndarray, "step row"]
    is_last: Bool[np.ndarray, "step row"]  # Of its node's rows.
    children: Int[np.ndarray, "step row child"]
    bits: Int[np.ndarray, "step row child"]  # The node's bit in each child's sets, or 0.


class State(NamedTuple):
    positions: Float[Array, "d chain"]
    pending: Float[Array, "point chain"]  # The log weights so far of a node with rows to come,
    waiting: Int[Array, ""]  # and that node.


def arc_probabilities(
    parents: np.ndarray, sums: np.ndarray, sweeps: int, random: np.random.Generator, model: Model
) -> np.ndarray:
    """As [chain, node, candidate], from log F. A spare slot holds the node itself.

    A parent that has no row of its own, as the past has none, is before every node. The first half
    of the sweeps anneal, and are left out.
    """
    d, spare = len(parents), len(sums) - 1
    # Nodes take their turns by their scores, so that the order of the columns does not matter.
    turns = np.argsort(-sums[:d, -1], kind="stable")
    rows = min(max(power_below(spare / _GROUPS), 2), _MOST_ROWS * current_batching().widening)
    own = np.arange(d)[:, None]
    moving = np.where(parents < d, parents, own)
    steps = _schedule(moving, _colours(moving, turns), turns, rows, spare)
    calls = [
        jax.device_put(Steps(*(part[start : start + _STEPS] for part in steps)))
        for start in range(0, len(steps.node), _STEPS)
    ]
    padded = np.select([parents == own, parents >= d], [spare, spare + 1], parents)
    padded = np.pad(padded, ((0, spare + 1 - d), (0, 0)), constant_values=spare)
    families = Families(*jax.device_put((padded.astype(np.int32), sums)))

    def uniform(*shape: int) -> Array:
        """By node, then 1 for the spares, and then the place of what is before every node."""
        draws = np.ones((spare + 2, *shape, model.chains), np.float32)
        draws[-1] = -1
        draws[turns] = random.random((d, *shape, model.chains), np.float32)
        return jax.device_put(draws)

    pending = np.zeros((model.proposals, model.chains), np.float32)
    state: PyTree = uniform(), pending, np.int32(spare)
    total = np.zeros((*padded.shape, model.chains), np.float32)
    typical = max(sums[:d, -1].mean(), model.annealed_score)
    for sweep in range(sweeps):
        heat = max(1 - 2 * (sweep + 1) / sweeps, 0)
        inverse_temperature = np.float32((model.annealed_score / typical) ** heat)
        given = uniform(model.proposals), uniform(), inverse_temperature
        for call in calls:
            state = run_steps(State(*state), families, call, *given)
        jax.block_until_ready(state)  # Else the draws of many sweeps would wait on the device.
        if 2 * sweep >= sweeps:
            total = add_arcs(total, state[0], families)
    return np.asarray(total)[:d].transpose(2, 0, 1) / (sweeps // 2)


@jax.jit
def run_steps(
    state: State,
    families: Families,
    steps: Steps,
    points: Float[Array, "d point chain"],
    picks: Float[Array, "d chain"],
    inverse_temperature: Array,
) -> tuple[Array, ...]:
    """The fields of the next :class:`State`. ``points`` and ``picks`` are uniform on (0, 1).

    Each node has its own. Nodes that shared their points would move together, and bias the chain.
    """
    parents, count = families.parents, points.shape[1]
    intervals = np.arange(count, dtype=np.float32)[None, :, None]

    def step(state: State, given: Steps) -> tuple[State, None]:
        (node, is_last, children, bits), positions = given, state.positions
        point, pick = take(points, node), take(picks, node)
        now = take(positions, node)[:, None]
        is_own = jnp.minimum(jnp.floor(now * count), count - 1) == intervals
        trial = jnp.where(is_own, now, (intervals + point) / count)  # [row, point, chain]

        # Before a child, the node adds to the child's choice of parents.
        theirs = take(positions, children)
        allowed = _earlier(take(positions, take(parents, children)), theirs)
        child, bit = children[:, :, None], bits[:, :, None]
        gain = _log_sum(families, child, allowed | bit) - _log_sum(families, child, allowed & ~bit)
        weight = sum(
            jnp.where(trial < theirs[:, k, None], gain[:, k, None], 0) for k in range(_CHILDREN)
        )
        own = _earlier(take(positions, take(parents, node))[:, None], trial)
        weight += jnp.where(is_last[:, None, None], _log_sum(families, node[:, None, None], own), 0)
        weight = einsum("rs,spc->rpc", (node[:, None] == node[None]).astype(weight.dtype), weight)
        weight += jnp.where((node == state.waiting)[:, None, None], state.pending[None], 0)

        chance = jnp.exp(inverse_temperature * (weight - weight.max(1, keepdims=True)))
        below = einsum("pq,rqc->rpc", np.tri(count, dtype=np.float32), chance)
        chosen = (below[:, :-1] < pick[:, None] * below[:, -1:]).sum(1, keepdims=True, dtype="f")
        new = jnp.where(chosen == intervals, trial, 0).sum(1)
        moved = positions.at[jnp.where(is_last, node, len(positions))].set(new, mode="drop")
        return State(moved, jnp.where(is_last[-1], 0, weight[-1]), node[-1]), None

    return tuple(jax.lax.scan(step, state, steps)[0])


@jax.jit
def add_arcs(
    total: Float[Array, "d k chain"], positions: Float[Array, "d chain"], families: Families
) -> Float[Array, "d k chain"]:
    """With each arc's probability in these orders."""
    d, count = families.parents.shape
    allowed = _earlier(take(positions, families.parents), positions[:d])[:, None]
    node, bits = jnp.arange(d, dtype=np.int32)[:, None, None], 1 << np.arange(count, dtype=np.int32)
    without = _log_sum(families, node, allowed & ~bits[None, :, None])
    return total - jnp.expm1(without - _log_sum(families, node, allowed))


def _log_sum(families: Families, node: AnyArray, allowed: Array) -> Array:
    return take(families.sums.ravel(), node * families.sums.shape[1] + allowed)


def _earlier(of_parents: Float[Array, "... k chain"], position: Float[Array, "... chain"]) -> Array:
    """The set of the candidates that come before this position."""
    bits = (
        jnp.where(of_parents[..., k, :] < position, np.int32(1 << k), np.int32(0))
        for k in range(of_parents.shape[-2])
    )
    return reduce(jnp.bitwise_or, bits)


def _colours(parents: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """A greedy colouring of the moral graph: no family has two members of one colour."""
    member_of: list[list[int]] = [[v] for v in range(len(parents))]
    for child, own in enumerate(parents.tolist()):
        for parent in own:
            member_of[parent].append(child)
    colours, taken = np.zeros(len(parents), int), [0] * len(parents)
    for v in turns.tolist():
        used = 0
        for family in member_of[v]:
            used |= taken[family]
        free = ~used & (used + 1)  # The lowest bit that is not set.
        for family in member_of[v]:
            taken[family] |= free
        colours[v] = free.bit_length() - 1
    return colours


def _schedule(
    parents: np.ndarray, colours: np.ndarray, turns: np.ndarray, rows: int, spare: int
) -> Steps:
    """One sweep, in whole calls."""
    child, slot = np.nonzero(parents != np.arange(len(parents))[:, None])
    by_parent = np.argsort(parents[child, slot], kind="stable")
    child, slot = child[by_parent], slot[by_parent]
    parent = parents[child, slot]
    heights = np.maximum(-(-np.bincount(parent, minlength=len(parents)) // _CHILDREN), 1)

    # Each colour starts a new step, and its nodes' rows follow each other.
    order = turns[np.argsort(colours[turns], kind="stable")]
    needed = np.bincount(colours, heights).astype(int)
    lengths = -(-needed // rows)
    unused = np.append(0, (lengths * rows - needed).cumsum())
    first = np.empty(len(parents), int)
    first[order] = heights[order].cumsum() - heights[order] + unused[colours[order]]
    total = (lengths.sum() + -lengths.sum() % _STEPS) * rows

    node, is_last = np.full(total, spare, np.int32), np.zeros(total, bool)
    children, bits = np.zeros((2, len(node) * _CHILDREN), np.int32)
    place = first[parent] * _CHILDREN + np.arange(len(parent)) - np.searchsorted(parent, parent)
    children[place], bits[place] = child, 1 << slot
    node[place // _CHILDREN], node[first] = parent, np.arange(len(parents))
    is_last[first + heights - 1] = True
    by_row = (part.reshape(-1, rows) for part in (node, is_last))
    return Steps(*by_row, *(p.reshape(-1, rows, _CHILDREN) for p in (children, bits)))
