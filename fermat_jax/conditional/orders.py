"""Averaging over acyclic graphs by sampling orders of the nodes (Friedman and Koller 2003).

Given an order, each node picks its parents among the earlier ones on its own. So with F(v, A) the
sum of the scores of v's parent sets within A, an order weighs ∏ F(v, the nodes before v), and

    P(u → v | order) = 1 - F(v, those nodes without u) / F(v, those nodes).

Each node has a position in (0, 1), which a Gibbs step draws again. A set is a mask of bits.
"""

from typing import NamedTuple

import numpy as np


class _Moves(NamedTuple):
    """Nodes that share no family, so that all can move at once, and their relatives, end to end.

    A node's first relative is a stand-in at position 0, which opens its first interval.
    """

    nodes: np.ndarray
    starts: np.ndarray  # Where each one's relatives begin.
    owner: np.ndarray  # By relative: the place of its node among these.
    relative: np.ndarray
    as_parent: np.ndarray  # Its bit in the node's sets, or 0.
    as_child: np.ndarray  # The node's bit in its sets, or 0.


class _Chains(NamedTuple):
    """As [chain, node]."""

    positions: np.ndarray
    allowed: np.ndarray  # The set of its candidates that come before it.


def subset_sums(scores: np.ndarray) -> np.ndarray:
    """log F from log scores, both as [set, node]. In place."""
    for bit in range(len(scores).bit_length() - 1):
        without, within = scores.reshape(-1, 2, scores.shape[1] << bit).swapaxes(0, 1)
        # As logaddexp, which takes several times as long.
        gap = np.abs(within - without)
        np.maximum(within, without, out=within)
        within += np.log1p(np.exp(-gap))
    return scores


def parent_probabilities(
    parents: np.ndarray, sums: np.ndarray, chains: int, sweeps: int, coolest: float
) -> np.ndarray:
    """By node and candidate, from log F as [node, set]. A spare slot holds the node itself.

    The first half of the sweeps anneal from the inverse temperature ``coolest``, and are left out.
    """
    d, count = parents.shape
    # Nodes take their turns by their scores, so that the order of the columns does not matter.
    turns = np.argsort(-sums[:, -1], kind="stable")
    groups = [_moves(nodes, parents) for nodes in _unrelated_groups(parents, turns)]
    sums, bits = np.vstack([sums, np.zeros_like(sums[:1])]), 1 << np.arange(count)
    offsets = np.arange(d)[:, None] << count

    random, total = np.random.default_rng(0), np.zeros(parents.shape)
    positions = np.zeros((chains, d + 1))
    positions[:, turns] = random.random((chains, d))
    allowed = (positions[:, parents] < positions[:, :d, None]) @ bits
    state = _Chains(positions, np.pad(allowed, ((0, 0), (0, 1))))
    for sweep in range(sweeps):
        coolness = coolest ** max(1 - 2 * (sweep + 1) / sweeps, 0)
        for moves in groups:
            _move(state, moves, sums, coolness, random)
        if 2 * sweep >= sweeps:
            sets = offsets + state.allowed[:, :d, None]
            total -= np.expm1(sums.take(sets & ~bits) - sums.take(sets)).mean(0)
    return total / (sweeps // 2)


def _move(
    state: _Chains, moves: _Moves, sums: np.ndarray, coolness: float, random: np.random.Generator
) -> None:
    """Each node's new position, in one of the intervals between its relatives. In place."""
    (positions, allowed), width, owner = state, sums.shape[1], moves.owner
    chains = np.arange(len(positions))[:, None]
    order = np.argsort(positions[:, moves.relative] + owner, axis=1)
    relative, bit = moves.relative[order], moves.as_child[order]
    places = chains * positions.shape[1] + relative
    lower = positions.take(places)
    upper = np.roll(lower, -1, 1)
    upper[:, moves.starts - 1] = 1

    # In the interval after a relative, the node may have it as a parent, and not as a child.
    passed = moves.as_parent[order].cumsum(1)
    own = passed - passed[:, moves.starts][:, owner]
    theirs = relative * width + allowed.take(places)
    lost = sums.take(theirs & ~bit) - sums.take(theirs | bit)
    weight = sums.take(moves.nodes[owner] * width + own) + lost.cumsum(1, dtype=float)
    weight -= np.maximum.reduceat(weight, moves.starts, 1)[:, owner]
    chance = np.exp((coolness * weight).astype(np.float32)) * (upper - lower)
    chance /= np.add.reduceat(chance, moves.starts, 1)[:, owner]
    draws = np.arange(len(moves.nodes)) + random.random((len(chains), len(moves.nodes)))
    chosen = np.searchsorted(chance.ravel().cumsum(), draws + chains * len(moves.nodes))
    firsts, lasts = moves.starts, np.append(moves.starts[1:], len(owner)) - 1
    chosen = chosen.clip(chains * len(owner) + firsts, chains * len(owner) + lasts)  # Rounding.
    start, end = lower.take(chosen), upper.take(chosen)
    new = start + (end - start) * random.random(chosen.shape)

    positions[:, moves.nodes], allowed[:, moves.nodes] = new, own.take(chosen)
    is_before = new[:, owner] < lower
    np.add.at(allowed.reshape(-1), places.ravel(), (bit * is_before - (theirs & bit)).ravel())


def _unrelated_groups(parents: np.ndarray, turns: np.ndarray) -> list[np.ndarray]:
    """A greedy colouring, in which no node has the colour of one of its candidates."""
    colours, taken = [0] * len(parents), [0] * len(parents)
    groups: dict[int, list[int]] = {}
    for v, own in zip(turns.tolist(), parents[turns].tolist(), strict=True):
        for u in own:
            taken[v] |= colours[u]
        colours[v] = ~taken[v] & (taken[v] + 1)  # The lowest bit that is free.
        for u in own:
            taken[u] |= colours[v]
        groups.setdefault(colours[v], []).append(v)
    return [np.array(nodes) for nodes in groups.values()]


def _moves(nodes: np.ndarray, parents: np.ndarray) -> _Moves:
    d = len(parents)
    place = np.full(d, -1)
    place[nodes] = np.arange(len(nodes))
    child, slot = np.nonzero(parents != np.arange(d)[:, None])
    parent = parents[child, slot]
    up, down = place[child] >= 0, place[parent] >= 0
    owners = np.concatenate([place[nodes], place[child[up]], place[parent[down]]])
    others = np.concatenate([np.full(len(nodes), d), parent[up], child[down]])
    keys, which = np.unique(owners * (d + 1) + others, return_inverse=True)
    _, of_parents, of_children = np.split(which, [len(nodes), len(nodes) + up.sum()])
    as_parent, as_child = np.zeros((2, len(keys)), int)
    as_parent[of_parents], as_child[of_children] = 1 << slot[up], 1 << slot[down]
    owner, relative = np.divmod(keys, d + 1)
    starts = np.searchsorted(owner, np.arange(len(nodes)))
    return _Moves(nodes, starts, owner, relative, as_parent, as_child)
