"""Fewer products for a long table of counts, or of other columns with few distinct values.

A column's *directions* are the eigenvectors of its weighted features' covariance. Without ties they
are the modes, with the variances λ = w². Ties leave far fewer: a column of two values has one. The
product of two directions holds at most λ μ / 2 nats, so most of those can be left out. On sparse
counts that leaves a tenth of the staircase's products.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import AnyArray
from .._runtime.numerics import einsum
from .information import Resolution
from .intervals import Intervals
from .loops import over_due
from .moments import Staircase, features, products
from .screening import LEAST_PRODUCT

# A product of fewer directions than this would run well below a CPU's rate.
_LEAST_PART = 128


class Directions(NamedTuple):
    """Each column's principal components among its weighted features, the largest first."""

    variances: AnyArray  # The eigenvalues, as [column, direction].
    vectors: AnyArray  # The eigenvectors, as [column, direction, mode].


def directions_of(
    modes: tuple[int, ...],
    weights: np.ndarray,
    tied: np.ndarray,
    tied_covariances: np.ndarray,
    has_mode_zero: bool,
) -> Directions:
    """Find each column's directions among these ``modes``, from ``weights`` as [column, mode].

    ``tied_covariances`` holds the covariances of the ``tied`` columns' weighted features. Any
    column or mode that it leaves out is as without ties.

    Mode 0 is a direction of its own, with a variance so large that every product with it is taken.
    """
    reach = max(modes)
    places = np.subtract(modes, 1)
    known = min(reach, tied_covariances.shape[1])
    covariances = weights[:, :reach, None] ** 2 * np.eye(reach)
    covariances[tied, :known, :known] = tied_covariances[:, :known, :known]
    eigenvalues, eigenvectors = np.linalg.eigh(covariances[:, places][:, :, places])
    variances, vectors = eigenvalues[:, ::-1], eigenvectors.mT[:, ::-1]
    if has_mode_zero:
        variances = np.pad(variances, ((0, 0), (1, 0)), constant_values=1)
        vectors = np.pad(vectors, ((0, 0), (1, 0), (1, 0)))
        vectors[:, 0, 0] = 1
    return Directions(variances=variances.astype(np.float32), vectors=vectors.astype(np.float32))


def sums_by_directions(
    blocks: tuple[Intervals, Intervals],
    directions: tuple[Directions, Directions],
    resolution: Resolution,
    has_mode_zero: bool,
    weights: tuple[Array, Array],
    chunk: int,
) -> Staircase:
    """Return the sums of ``block_sums``, at a cost for each column that follows its directions.

    A block's directions are laid end to end, the largest variance first, and cut into parts. Two
    parts are multiplied only if some pair needs it.
    """
    left, right = directions
    left_parts, right_parts = _Parts.of(left.variances), _Parts.of(right.variances)
    is_due = left_parts.largest[:, None] * right_parts.largest[None, :] > LEAST_PRODUCT
    modes = resolution.summed_modes(has_mode_zero)

    def along_directions(side: int, start: Array) -> Array:
        """Return one block's component scores in a chunk of rows, as [column × direction, row]."""
        ranks = Intervals(
            *(lax.dynamic_slice_in_dim(part, start, chunk, 1) for part in blocks[side])
        )
        by_mode = jax.vmap(lambda column: features(column, modes))(ranks).astype(jnp.float32)
        loadings = directions[side].vectors * weights[side][:, None].astype(jnp.float32)
        return einsum("cak,ckn->can", loadings, by_mode).reshape(-1, chunk)

    def add_chunk(sums: Array, start: Array) -> tuple[Array, None]:
        first, second = along_directions(0, start), along_directions(1, start)

        def add_product(i: Array, j: Array, sums: Array) -> Array:
            sides = first[left_parts.members[i]][None], second[right_parts.members[j]][None]
            product = products(*sides, resolution.operand)[0, :, 0]
            corner = i * product.shape[0], j * product.shape[1]
            so_far = lax.dynamic_slice(sums, corner, product.shape)
            return lax.dynamic_update_slice(sums, so_far + product, corner)

        return over_due(add_product, is_due.sum(1, dtype=jnp.int32), sums), None

    midpoints = blocks[0].midpoint
    zeros = jnp.zeros((left_parts.members.size, right_parts.members.size), jnp.float32)
    starts = jnp.arange(0, midpoints.shape[1], chunk, dtype=jnp.int32)
    sums = lax.scan(add_chunk, zeros, starts)[0]
    sums = sums[left_parts.places.ravel()][:, right_parts.places.ravel()]
    sums = sums.reshape(*left.variances.shape, *right.variances.shape)
    # A pair leaves out the same products whichever columns share its block.
    is_taken = left.variances[:, :, None, None] * right.variances[None, None] > LEAST_PRODUCT
    # Both sides are turned back from directions to modes.
    sums = einsum("iak,iajb->ikjb", left.vectors, jnp.where(is_taken, sums, 0))
    return [einsum("jbl,ikjb->kilj", right.vectors, sums).astype(midpoints.dtype)]


class _Parts(NamedTuple):
    """A block's directions in order of falling variance, cut into parts of equal length."""

    members: Array  # As [part, member]: each one's flat position in [column, direction].
    largest: Array  # Each part's largest variance.
    places: Array  # As [column, direction]: each one's flat position among the members.

    @classmethod
    def of(cls, variances: AnyArray) -> "_Parts":
        """Sort and cut the directions that have these variances, as [column, direction]."""
        flat = jnp.ravel(variances)
        order = jnp.argsort(-flat).astype(jnp.int32)
        places = jnp.zeros_like(order).at[order].set(np.arange(flat.size, dtype=np.int32))
        length = min(max(_LEAST_PART, len(variances) // 2), flat.size)
        members = jnp.pad(order, (0, -flat.size % length)).reshape(-1, length)
        return cls(
            members=members, largest=flat[members[:, 0]], places=places.reshape(variances.shape)
        )
