"""The forest density (4.15), of unbounded numbers and of categories."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtr
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .._runtime.numerics import working_dtype
from ..graphs.graph import Graph
from ..tables.summary import ColumnSummary

# The kernel values that are worked out at a time.
_BATCH_VALUES = 2**20
# Scaled values are clipped to this size, so that their squares stay finite in float32.
_FARTHEST = 1e15


class LogDensities(NamedTuple):
    """The terms of a forest's log-density, with one column for each sample."""

    alone: np.ndarray  # Each node's marginal, as it is estimated if the node has no edge.
    joined: np.ndarray  # Each node's marginal, as it is estimated if the node has one.
    pairs: np.ndarray  # Each edge's joint log-density.


class ForestDensity:
    """A density that factorises over a forest. A subclass estimates its nodes and its edges.

    log p(x) = Σ over nodes of log p(x_k) + Σ over edges of log p(x_j, x_k) / p(x_j) p(x_k).

    Samples come in as a complete array of [node, sample].
    """

    def __init__(self, forest: Graph) -> None:
        self.forest = forest

    def terms(self, new: np.ndarray) -> LogDensities:
        """Return the log-densities of the nodes and of the edges, at each new sample."""
        raise NotImplementedError

    def sample(self, key: jax.Array, n: int) -> np.ndarray:
        """Draw n samples, as [sample, node]."""
        raise NotImplementedError

    def log_density(self, new: np.ndarray) -> np.ndarray:
        """Return log p(x) of each new sample."""
        alone, joined, pairs = self.terms(new)
        degrees = self.forest.degrees[:, None]
        return np.where(degrees > 0, (1 - degrees) * joined, alone).sum(0) + pairs.sum(0)

    def path(self, new: np.ndarray) -> np.ndarray:
        """Return the mean log-density with the first 0, 1, 2, ... edges of the forest."""
        alone, joined, pairs = (term.mean(1) for term in self.terms(new))
        edges = self.forest.edges
        gains = pairs - joined[edges].sum(1) + first_touches(edges, joined - alone)
        return alone.sum() + np.append(0, np.cumsum(gains))

    def sampling_order(self) -> np.ndarray:
        """Return (node, parent) rows, with parents first. A root is its own parent."""
        adjacency = self.forest.adjacency()
        _, tree_of_node = connected_components(adjacency)
        _, roots = np.unique(tree_of_node, return_index=True)
        rows = [np.column_stack([roots, roots])]
        for root in roots[self.forest.degrees[roots] > 0]:
            order, parents = breadth_first_order(adjacency, root)
            rows.append(np.column_stack([order[1:], parents[order[1:]]]))
        return np.concatenate(rows).astype(np.int32)


def first_touches(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each edge, the sum of ``values`` over the nodes that it is the first to touch."""
    touched, first = np.unique(edges.ravel(), return_index=True)
    return np.bincount(first // 2, values[touched], len(edges))


def places_among(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each value's place among the sorted levels, or -1 if it is none of them."""
    return np.where(np.isin(values, levels), np.searchsorted(levels, values), -1)


class KernelForest(ForestDensity):
    """A forest of Gaussian kernel estimates, with bandwidths in each column's standard deviations.

    Joined nodes use h₂ = n^(-1/6) and isolated ones h₁ = 1.06 n^(-1/5), or in FDE h₂ too. An
    edge's estimate has its nodes' estimates as its margins, so the product integrates to 1.

    A category's kernel keeps a row's level, but for one row's worth that is spread over all levels.
    A level that was not seen in training scores as one with a count of 0.
    """

    def __init__(
        self, x: np.ndarray, forest: Graph, summary: ColumnSummary, one_bandwidth: bool
    ) -> None:
        super().__init__(forest)
        self.levels = {k: np.unique(x[k]) for k in summary.unordered}
        # Each node's number of levels, which is 0 for a number.
        self.sizes = np.array([len(self.levels.get(k, ())) for k in range(summary.d)], np.int32)
        self.centre = x.mean(1, keepdims=True)
        self.scale = np.where(summary.constant[:, None], 1, x.std(1, keepdims=True))
        self.centre[self.sizes > 0] = 0
        self.scale[self.sizes > 0] = 1
        self.dtype = working_dtype(summary.dtype)
        self.points = self._scaled(x)
        self.h_joined = summary.n ** (-1 / 6)
        self.h_alone = self.h_joined if one_bandwidth else 1.06 * summary.n ** (-1 / 5)

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        """Return numbers in standard deviations, and categories as :func:`places_among` levels."""
        z = ((x - self.centre) / self.scale).clip(-_FARTHEST, _FARTHEST).astype(self.dtype)
        for k, levels in self.levels.items():
            z[k] = places_among(levels, x[k])
        return z

    def terms(self, new: np.ndarray) -> LogDensities:
        z = self._scaled(new)
        nodes = np.arange(len(new))[:, None]

        def in_own_units(groups: np.ndarray, h: float) -> np.ndarray:
            values = log_kernel_density(self.points, z, groups.astype(np.int32), h, self.sizes)
            return np.asarray(values, float) - np.log(self.scale)[groups].sum(1)

        return LogDensities(
            alone=in_own_units(nodes, self.h_alone),
            joined=in_own_units(nodes, self.h_joined),
            pairs=in_own_units(self.forest.edges, self.h_joined),
        )

    def sample(self, key: Array, n: int) -> np.ndarray:
        h = np.where(self.forest.degrees > 0, self.h_joined, self.h_alone).astype(self.dtype)
        z = np.asarray(draw(key, self.points, self.sampling_order(), h, self.sizes, n))
        x = z * self.scale + self.centre
        for k, levels in self.levels.items():
            x[k] = levels[z[k].astype(int)]
        return x.T


def _log_kernel(point: Array, centres: Array, h: Array | float, levels: Array) -> Array:
    """Return one variable's log kernel at a point, around each of the training rows' ``centres``.

    The variable is a number if its count of ``levels`` is 0, and otherwise a category.
    """
    n = len(centres)
    size = jnp.maximum(levels, 1).astype(centres.dtype)
    gaussian = -0.5 * ((point - centres) / h) ** 2 - jnp.log(h * math.sqrt(2 * math.pi))
    same = jnp.log((n + 1 / size) / (n + 1))
    other = -jnp.log(size * (n + 1))
    return jnp.where(levels > 0, jnp.where(point == centres, same, other), gaussian)


@jax.jit
def log_kernel_density(
    points: Array, at: Array, groups: Array, h: Array | float, levels: Array
) -> Array:
    """Return the log of each group's product-kernel estimate, as [group, new sample].

    A row of ``groups`` lists its variables. The training ``points`` and the new samples ``at`` are
    [variable, sample], and ``levels`` counts each variable's levels.
    """
    n, size = points.shape[1], groups.shape[1]

    def of_group(group: Array) -> Array:
        centres, level_counts = points[group], levels[group]

        def value(point: Array) -> Array:
            return logsumexp(
                sum(_log_kernel(point[k], centres[k], h, level_counts[k]) for k in range(size))
            )

        batch = max(1, min(at.shape[1], _BATCH_VALUES // n))
        return jax.lax.map(value, at[group].T, batch_size=batch)

    return jax.lax.map(of_group, groups) - math.log(n)


@partial(jax.jit, static_argnums=5)
def draw(
    key: Array, points: Array, sampling_order: Array, h: Array, levels: Array, n: int
) -> Array:
    """Draw n samples of a :class:`KernelForest`, scaled and as [node, sample].

    Each node picks a training row in proportion to its parent's kernel, and adds noise.
    """
    rows = points.shape[1]
    pick_key, noise_key = jax.random.split(key)
    chance = jax.random.uniform(pick_key, (len(points), n), points.dtype)

    def visit(x: Array, step: Array) -> tuple[Array, None]:
        # Until a node is visited, its row of x holds its standard normal noise.
        node, parent = step

        def pick(sample: tuple[Array, Array]) -> Array:
            parent_value, uniform = sample
            closeness = _log_kernel(parent_value, points[parent], h[parent], levels[parent])
            total = jnp.cumsum(jax.nn.softmax(jnp.where(node == parent, 0, closeness)))
            return jnp.minimum((total <= uniform * total[-1]).sum(dtype=jnp.int32), rows - 1)

        batch = max(1, min(n, _BATCH_VALUES // rows))
        picked = jax.lax.map(pick, (x[parent], chance[node]), batch_size=batch)
        own = points[node, picked]
        # Once in rows + 1 draws, a category takes a uniformly chosen level in place of the row's.
        luck = ndtr(x[node]) * (rows + 1)
        level = jnp.where(luck < 1, jnp.floor(luck * levels[node].astype(x.dtype)), own)
        return x.at[node].set(jnp.where(levels[node] > 0, level, own + h[node] * x[node])), None

    noise = jax.random.normal(noise_key, chance.shape, points.dtype)
    return jax.lax.scan(visit, noise, sampling_order)[0]


class CategoricalForest(ForestDensity):
    """A forest of tables of counts, for a table in which every column is a category.

    Each table has one more row's worth spread evenly, so that the margins agree and no cell is 0. A
    level that was not seen in training scores as one with a count of 0.
    """

    def __init__(self, x: np.ndarray, forest: Graph) -> None:
        super().__init__(forest)
        self.levels = [np.unique(column) for column in x]
        self.codes = self._encode(x)

    def _encode(self, x: np.ndarray) -> np.ndarray:
        """Return each value's place among its node's levels, or -1 for an unseen one."""
        columns = zip(self.levels, x, strict=True)
        return np.array([places_among(seen, column) for seen, column in columns])

    def _probabilities(self, *nodes: int) -> np.ndarray:
        """Return these nodes' joint table. Each axis has a last place for unseen levels."""
        sizes = np.array([len(self.levels[k]) for k in nodes])
        counts = np.full(sizes + 1, 1 / sizes.prod())
        np.add.at(counts, tuple(self.codes[list(nodes)]), 1)
        return counts / (self.codes.shape[1] + 1)

    def terms(self, new: np.ndarray) -> LogDensities:
        codes = self._encode(new)
        nodes = np.log([self._probabilities(k)[codes[k]] for k in range(len(new))])
        pairs = [self._probabilities(j, k)[codes[j], codes[k]] for j, k in self.forest.edges]
        return LogDensities(
            alone=nodes, joined=nodes, pairs=np.log(pairs).reshape(-1, new.shape[1])
        )

    def sample(self, key: jax.Array, n: int) -> np.ndarray:
        chance = np.asarray(jax.random.uniform(key, (len(self.codes), n)))
        codes = np.zeros(chance.shape, int)
        for node, parent in self.sampling_order():
            if node == parent:
                weights = self._probabilities(node)[None, :-1]
            else:
                weights = self._probabilities(parent, node)[codes[parent], :-1]
            total = weights.cumsum(1)
            codes[node] = (total[:, :-1] <= chance[node, :, None] * total[:, -1:]).sum(1)
        return np.column_stack([seen[code] for seen, code in zip(self.levels, codes, strict=True)])
