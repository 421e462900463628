"""Block-diagonal matrices, held as a stack of equal blocks with the last one padded."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from .._runtime.checks import check_count
from .._runtime.columns import Matrix
from .._runtime.devices import require_device_memory
from .._runtime.numerics import concrete, working_dtype

# Copies alive at once: of a sample's cell (random bits, the draw, its transforms), and of an
# entry of a block that is factorised (weights, eigenvectors, LAPACK's workspace).
_PER_CELL = 5
_PER_FACTORISED_ENTRY = 12


def node_ids(count: int, size: int) -> Int[Array, "count size"]:
    return jnp.arange(count * size, dtype=jnp.int32).reshape(count, size)


def join(blocks: Shaped[Array | np.ndarray, "count size size"], d: int) -> Shaped[Array, "d d"]:
    """The dense matrix, without the padding."""
    ids = node_ids(*blocks.shape[:2])
    empty = jnp.zeros((d, d), blocks.dtype)
    return empty.at[ids[:, :, None], ids[:, None, :]].set(blocks, mode="drop")


def split(matrix: Matrix, size: int | None, name: str) -> Shaped[Array, "count size size"]:
    """The diagonal blocks, padded as the identity matrix.

    The block size is read off the matrix unless it is being traced. Then ``size`` gives it, and
    the default is one block.
    """
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be a square matrix; got shape {shape}.")
    d, host = shape[0], concrete(matrix)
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
    """For each position, whether an entry links a node before it to one at or after it."""
    reach = np.zeros(d, int)
    np.maximum.at(reach, rows, columns)
    return np.concatenate([[False], np.maximum.accumulate(reach) > np.arange(d)])


def simulation_bytes(cells: int = 0, entries: int = 0, factorised: int = 0) -> int:
    """For this many cells of samples, entries of a graph, and entries of precision blocks."""
    floats = _PER_CELL * cells + _PER_FACTORISED_ENTRY * factorised
    return working_dtype().itemsize * floats + 2 * entries


def require_room(needed: int) -> None:
    way_out = "Lower n or d, or split the graph into components of a smaller size."
    require_device_memory(needed, "This simulation", way_out)
