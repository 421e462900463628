"""On the device: each node's block regressed on its candidates' blocks, batched over nodes.

Each feature is conditioned on as if seen through noise of variance 1 / weight. That is a ridge
regression, so an edge can enter and leave by degrees. One inverse serves all of a node's
candidates. A Schur complement then takes each one's own features out of the conditioning again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from ..._runtime.numerics import einsum

#: A node is conditioned on this many blocks' worth of features: those with the most weight.
ACTIVE = 8


class Partial(NamedTuple):
    """Of a node with each of its candidates, given the other ones."""

    correlation: np.ndarray  # Of their first features.
    information: (
        np.ndarray
    )  # [candidate, feature]: twice what each further feature tells of the node.
    variance: np.ndarray  # [candidate, feature]: what is left of that feature.
    used: np.ndarray  # The degrees of freedom that those others take.


class _Blocks(NamedTuple):
    """For each candidate, after sweeping on all the noisy features."""

    noisy: Array  # The inverse covariance of its own noisy features.
    to_node: Array  # Their slopes for the node's features,
    to_own: Array  # and for its own true ones.
    of_node: Array  # What is left of the node's covariance,
    between: Array  # of the node's with it,
    of_own: Array  # and of its own.


@jax.jit
def regress(
    correlations: Float[Array, "g kb kb"], weights: Float[Array, "g k b"], blur: Array
) -> tuple[Array, ...]:
    """The fields of a :class:`Partial`. ``blur`` is a variance that nothing explains."""
    nodes, count, size = weights.shape

    def pairs_last(part: Array) -> Array:
        """Each later step is then one long loop."""
        flat = jax.lax.optimization_barrier(part.reshape(nodes * count, -1).T)
        return flat.reshape(size, size, -1)

    blocks, used = jax.vmap(_conditioned)(correlations, weights)
    blocks = jax.tree.map(pairs_last, blocks)
    left = _joined(blocks.of_node, blocks.between, blocks.of_own)
    swept = _joined(-blocks.noisy, jnp.hstack([blocks.to_node, blocks.to_own]), left)
    pair = _eliminated(swept, size)[0] + blur * np.eye(2 * size, dtype=left.dtype)[:, :, None]
    alone = jnp.maximum(_eliminated(pair[size:, size:], size)[1], blur)
    given_node = jnp.maximum(_eliminated(pair, 2 * size)[1][size:], blur)
    correlation = pair[0, size] / jnp.sqrt(jnp.maximum(pair[0, 0], blur) * alone[0])
    information = jnp.log(alone / given_node).T.reshape(weights.shape)
    variance = alone.T.reshape(weights.shape)
    return correlation.reshape(nodes, count), information, variance, used


def _conditioned(correlations: Array, weights: Array) -> tuple[_Blocks, Array]:
    """For one node. Also the degrees of freedom that each candidate's conditioning takes."""
    count, size = weights.shape
    active = ACTIVE * size
    largest, chosen = jax.lax.top_k(weights.ravel(), active)
    signal, noise = jnp.sqrt(largest / (1 + largest)), jnp.diag(1 / (1 + largest))
    cross = correlations[size + chosen] * signal[:, None]
    inverse = _swept_inverse(cross[:, size + chosen] * signal[None] + noise)
    slopes = einsum("ab,bf->af", inverse, cross)

    # As [candidate, feature]: where its own features are, the node's, and its noisy ones.
    own = size + np.arange(count * size, dtype=np.int32).reshape(count, size)
    node = np.broadcast_to(np.arange(size, dtype=np.int32), own.shape)
    # Features that are not conditioned on read from spare rows, which change nothing.
    spare = jnp.asarray(active + node.ravel())
    noisy = spare.at[chosen].set(np.arange(active, dtype=np.int32)).reshape(count, size)
    padded_inverse = block_diag(inverse, jnp.eye(size, dtype=inverse.dtype))
    padded_slopes = jnp.pad(slopes, ((0, size), (0, 0)))

    with_node = correlations[:size] - einsum("af,ag->fg", cross[:, :size], slopes)
    a, b = (part[:, size:].reshape(active, count, size) for part in (cross, slopes))
    explained = [[(a[..., f] * b[..., g]).sum(0) for g in range(size)] for f in range(size)]
    blocks = _Blocks(
        noisy=_blocks_at(padded_inverse, noisy, noisy),
        to_node=_blocks_at(padded_slopes, noisy, node),
        to_own=_blocks_at(padded_slopes, noisy, own),
        of_node=_blocks_at(with_node, node, node),
        between=_blocks_at(with_node, node, own),
        of_own=_blocks_at(correlations, own, own) - jnp.array(explained).transpose(2, 0, 1),
    )
    taken = jnp.pad(1 - (inverse * noise).sum(0), (0, size))
    return blocks, taken.sum() - taken[noisy].sum(1)


def _blocks_at(matrix: Array, rows: Array | np.ndarray, columns: Array | np.ndarray) -> Array:
    """For each candidate, the block at its rows and columns."""
    return matrix.ravel().at[rows[:, :, None] * matrix.shape[1] + columns[:, None]].get(mode="clip")


def _swept_inverse(matrix: Array) -> Array:
    """Of a small positive definite matrix. In a batch it is several times as quick as LAPACK."""

    def sweep(old: Array, k: Array) -> tuple[Array, None]:
        is_pivot = jnp.arange(len(old), dtype=k.dtype) == k
        row = jnp.where(is_pivot, 1, old[k]) / old[k, k]
        rest = jnp.where(is_pivot[None], 0, old) - old[:, k, None] * row[None]
        return jnp.where(is_pivot[:, None], row[None], rest), None

    return jax.lax.scan(sweep, matrix, jnp.arange(len(matrix), dtype=jnp.int32))[0]


def _joined(first: Array, between: Array, second: Array) -> Array:
    """Symmetric matrices from their blocks, all as [row, column, batch]."""
    return jnp.vstack([jnp.hstack([first, between]), jnp.hstack([between.swapaxes(0, 1), second])])


def _eliminated(matrices: Array, count: int) -> tuple[Array, Array]:
    """What is left of [row, column, batch] after its first variables, and their pivots."""
    pivots = []
    for _ in range(count):
        matrices = jax.lax.optimization_barrier(matrices)  # Fused, each step would be redone.
        pivots.append(matrices[0, 0])
        matrices = matrices[1:, 1:] - matrices[1:, :1] * (matrices[:1, 1:] / matrices[:1, :1])
    return matrices, jnp.stack(pivots)
