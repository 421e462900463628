"""The forest density (4.15), of unbounded numbers and of categories."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtr
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .._runtime.numerics import working_dtype
from ..graphs.graph import Graph
from ..tables.summary import ColumnSummary

_BATCH_VALUES = 2**20
# Squares of scaled values stay finite in float32.
_FARTHEST = 1e15


class ForestDensity:
    """log p(x) = Σ over nodes of log p(x_k) + Σ over edges of log p(x_j, x_k) / p(x_j) p(x_k).

    Samples come as a complete array with a row for each node.
    """

    def __init__(self, forest: Graph) -> None:
        self.forest = forest

    def terms(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Log-densities with a column for each sample of ``new``.

        They are each node's when isolated, each node's when joined, and each edge's joint one.
        """
        raise NotImplementedError

    def sample(self, key: jax.Array, n: int) -> np.ndarray:
        raise NotImplementedError

    def log_density(self, new: np.ndarray) -> np.ndarray:
        alone, joined, pairs = self.terms(new)
        degrees = self.forest.degrees[:, None]
        return np.where(degrees > 0, (1 - degrees) * joined, alone).sum(0) + pairs.sum(0)

    def path(self, new: np.ndarray) -> np.ndarray:
        """The mean log-density with the first 0, 1, 2, ... edges of the forest."""
        alone, joined, pairs = (term.mean(1) for term in self.terms(new))
        edges = self.forest.edges
        gains = pairs - joined[edges].sum(1) + first_touches(edges, joined - alone)
        return alone.sum() + np.append(0, np.cumsum(gains))

    def descent(self) -> np.ndarray:
        """(node, parent) rows with parents first. A root is its own parent."""
        adjacency = self.forest.adjacency()
        roots = np.unique(connected_components(adjacency)[1], return_index=True)[1]
        rows = [np.column_stack([roots, roots])]
        for root in roots[self.forest.degrees[roots] > 0]:
            order, parents = breadth_first_order(adjacency, root)
            rows.append(np.column_stack([order[1:], parents[order[1:]]]))
        return np.concatenate(rows).astype(np.int32)


def first_touches(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each edge, the sum of ``values`` over the nodes that it is the first to touch."""
    touched, first = np.unique(edges.ravel(), return_index=True)
    return np.bincount(first // 2, values[touched], len(edges))


def places_among(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's place among the sorted levels, or -1 if it is none of them."""
    return np.where(np.isin(values, levels), np.searchsorted(levels, values), -1)


class KernelForest(ForestDensity):
    """Gaussian kernels, with bandwidths in units of each column's standard deviation.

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
        self.sizes = np.array([len(self.levels.get(k, ())) for k in range(summary.d)], np.int32)
        self.centre, spread = x.mean(1, keepdims=True), x.std(1, keepdims=True)
        self.scale = np.where(summary.constant[:, None], 1, spread)
        self.centre[self.sizes > 0], self.scale[self.sizes > 0] = 0, 1
        self.dtype = working_dtype(summary.dtype)
        self.points = self._scaled(x)
        self.joined = summary.n ** (-1 / 6)
        self.alone = self.joined if one_bandwidth else 1.06 * summary.n ** (-1 / 5)

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        """Numbers in standard deviations, and categories as their place among the levels, or -1."""
        z = ((x - self.centre) / self.scale).clip(-_FARTHEST, _FARTHEST).astype(self.dtype)
        for k, levels in self.levels.items():
            z[k] = places_among(levels, x[k])
        return z

    def terms(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, nodes = self._scaled(new), np.arange(len(new))[:, None]

        def term(groups: np.ndarray, h: float) -> np.ndarray:
            values = log_kernel_density(self.points, z, groups.astype(np.int32), h, self.sizes)
            return np.asarray(values, float) - np.log(self.scale)[groups].sum(1)

        return (
            term(nodes, self.alone),
            term(nodes, self.joined),
            term(self.forest.edges, self.joined),
        )

    def sample(self, key: Array, n: int) -> np.ndarray:
        h = np.where(self.forest.degrees > 0, self.joined, self.alone).astype(self.dtype)
        z = np.asarray(draw(key, self.points, self.descent(), h, self.sizes, n))
        x = z * self.scale + self.centre
        for k, levels in self.levels.items():
            x[k] = levels[z[k].astype(int)]
        return x.T


def _log_kernel(point: Array, centres: Array, h: Array | float, levels: Array) -> Array:
    """Of one variable, which is a number if it has no levels."""
    n, size = len(centres), jnp.maximum(levels, 1).astype(centres.dtype)
    of_number = -0.5 * ((point - centres) / h) ** 2 - jnp.log(h * math.sqrt(2 * math.pi))
    same, other = jnp.log((n + 1 / size) / (n + 1)), -jnp.log(size * (n + 1))
    return jnp.where(levels > 0, jnp.where(point == centres, same, other), of_number)


@jax.jit
def log_kernel_density(
    points: Array, at: Array, groups: Array, h: Array | float, levels: Array
) -> Array:
    """For each row of ``groups``, the log of those variables' joint estimate at each new point."""
    n, size = points.shape[1], groups.shape[1]

    def one(group: Array) -> Array:
        centres, kinds = points[group], levels[group]

        def value(point: Array) -> Array:
            return logsumexp(
                sum(_log_kernel(point[k], centres[k], h, kinds[k]) for k in range(size))
            )

        batch = max(1, min(at.shape[1], _BATCH_VALUES // n))
        return jax.lax.map(value, at[group].T, batch_size=batch)

    return jax.lax.map(one, groups) - math.log(n)


@partial(jax.jit, static_argnums=5)
def draw(key: Array, points: Array, descent: Array, h: Array, levels: Array, n: int) -> Array:
    """Each node picks a training row in proportion to its parent's kernel, and adds noise."""
    rows = points.shape[1]
    pick_key, noise_key = jax.random.split(key)
    chance = jax.random.uniform(pick_key, (len(points), n), points.dtype)

    def visit(x: Array, step: Array) -> tuple[Array, None]:
        node, parent = step

        def pick(pair: tuple[Array, Array]) -> Array:
            closeness = _log_kernel(pair[0], points[parent], h[parent], levels[parent])
            total = jnp.cumsum(jax.nn.softmax(jnp.where(node == parent, 0, closeness)))
            return jnp.minimum((total <= pair[1] * total[-1]).sum(dtype=jnp.int32), rows - 1)

        batch = max(1, min(n, _BATCH_VALUES // rows))
        picked = jax.lax.map(pick, (x[parent], chance[node]), batch_size=batch)
        own, luck = points[node, picked], ndtr(x[node]) * (rows + 1)
        level = jnp.where(luck < 1, jnp.floor(luck * levels[node].astype(x.dtype)), own)
        return x.at[node].set(jnp.where(levels[node] > 0, level, own + h[node] * x[node])), None

    return jax.lax.scan(visit, jax.random.normal(noise_key, chance.shape, points.dtype), descent)[0]


class CategoricalForest(ForestDensity):
    """Tables of counts, plus one row's worth spread evenly, so that margins agree and none is 0.

    A level that was not seen in training scores as one with a count of 0.
    """

    def __init__(self, x: np.ndarray, forest: Graph) -> None:
        super().__init__(forest)
        self.levels = [np.unique(column) for column in x]
        self.codes = self._encode(x)

    def _encode(self, x: np.ndarray) -> np.ndarray:
        columns = zip(self.levels, x, strict=True)
        return np.array([places_among(seen, column) for seen, column in columns])

    def _probabilities(self, *nodes: int) -> np.ndarray:
        """Each axis has a last place for unseen levels."""
        sizes = np.array([len(self.levels[k]) for k in nodes])
        counts = np.full(sizes + 1, 1 / sizes.prod())
        np.add.at(counts, tuple(self.codes[list(nodes)]), 1)
        return counts / (self.codes.shape[1] + 1)

    def terms(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        codes = self._encode(new)
        nodes = np.log([self._probabilities(k)[codes[k]] for k in range(len(new))])
        pairs = [self._probabilities(j, k)[codes[j], codes[k]] for j, k in self.forest.edges]
        return nodes, nodes, np.log(pairs).reshape(-1, new.shape[1])

    def sample(self, key: jax.Array, n: int) -> np.ndarray:
        chance = np.asarray(jax.random.uniform(key, (len(self.codes), n)))
        codes = np.zeros(chance.shape, int)
        for node, parent in self.descent():
            if node == parent:
                weights = self._probabilities(node)[None, :-1]
            else:
                weights = self._probabilities(parent, node)[codes[parent], :-1]
            total = weights.cumsum(1)
            codes[node] = (total[:, :-1] <= chance[node, :, None] * total[:, -1:]).sum(1)
        return np.column_stack([seen[code] for seen, code in zip(self.levels, codes, strict=True)])
