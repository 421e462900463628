"""Block-diagonal matrices, held as a stack of equal blocks with the last one padded."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from .._runtime.checks import check_count
from .._runtime.columns import Matrix
from .._runtime.numerics import concrete


def node_ids(count: int, size: int) -> Int[Array, "count size"]:
    """Return the number of each block's each node, padding included."""
    return jnp.arange(count * size, dtype=jnp.int32).reshape(count, size)


def to_dense(blocks: Shaped[Array | np.ndarray, "count size size"], d: int) -> Shaped[Array, "d d"]:
    """Return the d × d matrix that has these diagonal blocks, without the padding."""
    ids = node_ids(*blocks.shape[:2])
    empty = jnp.zeros((d, d), blocks.dtype)
    return empty.at[ids[:, :, None], ids[:, None, :]].set(blocks, mode="drop")


def from_dense(matrix: Matrix, size: int | None, name: str) -> Shaped[Array, "count size size"]:
    """Return a symmetric matrix's diagonal blocks, with the last one padded as the identity.

    The block size is read off the matrix unless it is being traced. Then ``size`` gives it, and
    the default is one block. ``name`` is what an error calls the matrix.
    """
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be a square matrix; got shape {shape}.")
    d = shape[0]
    host = concrete(matrix)
    size = None if size is None else min(check_count("size", size), d)
    if host is not None:
        rows, columns = np.nonzero(host)
        if not np.allclose(host[rows, columns], host[columns, rows], rtol=1e-4, atol=1e-6):
            raise ValueError(f"{name} must be symmetric and hold no NaN.")
        crossed = _crossed_cuts(rows, columns, d)
        if size is None:
            size = next(s for s in range(1, d + 1) if not crossed[s:d:s].any())
        elif crossed[size:d:size].any():
            raise ValueError(f"{name} has entries outside blocks of size {size}. Leave size out.")
    size = size or d
    ids = node_ids(-(-d // size), size)
    i, j = ids[:, :, None], ids[:, None, :]
    picked = jnp.asarray(matrix).at[i, j].get(mode="clip")
    return jnp.where((i < d) & (j < d), picked, (i == j).astype(picked.dtype))


def _crossed_cuts(rows: np.ndarray, columns: np.ndarray, d: int) -> np.ndarray:
    """Return, for each position, whether an entry links a node before it to one at or after it."""
    reach = np.zeros(d, int)
    np.maximum.at(reach, rows, columns)
    return np.concatenate([[False], np.maximum.accumulate(reach) > np.arange(d)])
