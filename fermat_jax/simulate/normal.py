"""Gaussian graphical models and the paper's two distortions of them (Section 5.2)."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._runtime.checks import check_choice, check_count
from .._runtime.columns import Matrix
from .._runtime.linalg import inverse_root, smallest_eigenvalue
from .._runtime.numerics import concrete, einsum, working_dtype
from . import blocks
from .memory import require_simulation_room, simulation_bytes

#: What ``jnp.asarray`` takes. Checked at run time, NumPy's type alone refuses floats and tuples.
Values: TypeAlias = ArrayLike | npt.ArrayLike | Sequence[object]

#: The mean of every variable in the paper's simulations.
MEAN = 0.5
#: The named ways to draw the entries of a precision matrix.
WEIGHTS = ("paper", "equal")


def precision(
    key: PRNGKeyArray,
    adjacency: Matrix,
    *,
    weights: str | ArrayLike = "paper",
    size: int | None = None,
) -> Float[Array, "d d"]:
    """Draw a precision matrix with the graph as its support and 1 as its smallest eigenvalue.

    Args:
        key: A JAX random key.
        adjacency: A dense symmetric matrix whose non-zero entries are the edges.
        weights: The entries on the edges: ``"paper"`` (uniform on [-30, 10]), ``"equal"`` (all -1)
            or one number for all.
        size: The size of the diagonal blocks, on which the work is done one by one. It is read
            off the matrix, except under ``jit``, so pass it there when d is large.

    Returns:
        The d × d matrix.
    """
    joined = blocks.from_dense(adjacency, size, "adjacency").astype(bool)
    require_simulation_room(
        simulation_bytes(entries=2 * np.size(adjacency), factorised=joined.size)
    )
    return blocks.to_dense(precision_blocks(key, joined, weights), np.shape(adjacency)[0])


def precision_blocks(
    key: PRNGKeyArray, joined: Bool[Array, "count size size"], weights: str | ArrayLike
) -> Float[Array, "count size size"]:
    """Draw the diagonal blocks of :func:`precision`, from those of the graph."""
    if isinstance(weights, str):
        check_choice("weights", weights, WEIGHTS)
        low, high = (-30.0, 10.0) if weights == "paper" else (-1.0, -1.0)
        return _precision_blocks(key, joined, low, high)
    return _precision_blocks(key, joined, weights, weights)


@jax.jit
def _precision_blocks(key: Array, joined: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """Draw the edges' weights from [low, high], and set the one value of the whole diagonal."""

    # Each entry has a key of its own, so its weight does not depend on the block size.
    def draw(number: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, number), (), jnp.float32, low, high)

    ids = blocks.node_ids(*joined.shape[:2]).astype(jnp.uint32)
    i, j = ids[:, :, None], ids[:, None, :]
    numbers = jnp.maximum(i, j) ** 2 + jnp.minimum(i, j)
    drawn = jax.lax.map(draw, numbers.ravel(), batch_size=numbers.shape[1] ** 2)
    weights = jnp.where(joined & (i != j), drawn.reshape(joined.shape), 0).astype(working_dtype())
    return jnp.where(i == j, 1 - smallest_eigenvalue(weights).min(), weights)


def gaussian(
    key: PRNGKeyArray,
    precision: Matrix,
    n: int,
    *,
    mean: Values = MEAN,
    size: int | None = None,
) -> Float[Array, "n d"]:
    """Draw from the normal distribution N(mean, precision⁻¹).

    Args:
        key: A JAX random key.
        precision: A symmetric positive definite d × d matrix.
        n: The number of samples.
        mean: One number, or one per variable. The default is the paper's.
        size: As for :func:`precision`.

    Returns:
        The n × d samples.
    """
    n = check_count("n", n)
    roots = _checked_roots(precision, size, rows=n)
    x = draw_blocks(key, roots, n, np.shape(precision)[0])
    return x + jnp.broadcast_to(jnp.asarray(mean, x.dtype), x.shape)


def _checked_roots(precision: Matrix, size: int | None, rows: int = 0) -> Array:
    """Return the :func:`covariance_roots` of a user's matrix, which must be positive definite.

    There must be memory for them, and for the ``rows`` that are then to be drawn.
    """
    stack = blocks.from_dense(precision, size, "precision")
    cells = rows * np.shape(precision)[0]
    require_simulation_room(simulation_bytes(cells=cells, factorised=stack.size))
    roots = covariance_roots(stack.astype(working_dtype(stack.dtype)))
    host = concrete(roots)
    if host is not None and not np.isfinite(host).all():
        raise ValueError(
            "precision must be positive definite. To make one from a graph, call "
            "simulate.precision(key, adjacency)."
        )
    return roots


@jax.jit
def covariance_roots(stack: Float[Array, "count size size"]) -> Float[Array, "count size size"]:
    """Return, for each precision block, the upper triangular R with R Rᵀ as its inverse."""
    return inverse_root(stack)


@partial(jax.jit, static_argnums=(2, 3))
def draw_blocks(
    key: PRNGKeyArray, roots: Float[Array, "count size size"], n: int, d: int
) -> Float[Array, "n d"]:
    """Draw n rows with a mean of 0, as each block's root times standard normal noise."""
    count, size, _ = roots.shape
    noise = jnp.pad(jax.random.normal(key, (d * n,), roots.dtype), (0, (count * size - d) * n))
    return einsum("cij,cjn->cin", roots, noise.reshape(count, size, n)).reshape(-1, n)[:d].T


def deviations(roots: Float[Array, "count size size"], d: int) -> Float[Array, " d"]:
    """Return each variable's marginal standard deviation."""
    return jnp.sqrt((roots**2).sum(2)).reshape(-1)[:d]


def box_cox(x: Values, *, power: ArrayLike = 2.5) -> Float[Array, "..."]:
    """Return ``(sign(x) |x|^power - 1) / power``, which keeps the order of the values.

    Args:
        x: Values of any shape.
        power: A positive number. The default is the paper's.

    Returns:
        The transformed values, in the shape of ``x``.
    """
    if isinstance(power, int | float) and not power > 0:
        raise ValueError(f"power must be positive; got {power!r}.")
    x = jnp.asarray(x)
    x = x.astype(working_dtype(x.dtype))
    return (jnp.sign(x) * jnp.abs(x) ** power - 1) / power


def nonparanormal(
    x: Values,
    precision: Matrix,
    *,
    mean: Values = MEAN,
    size: int | None = None,
) -> Float[Array, "n d"]:
    """Put each column of a Gaussian sample through its own distribution function.

    Args:
        x: The n × d samples.
        precision, mean, size: Those that :func:`gaussian` drew them with.

    Returns:
        The n × d values, with each column uniform on [0, 1].
    """
    x = jnp.asarray(x)
    roots = _checked_roots(precision, size)
    d = np.shape(precision)[0]
    if x.ndim != 2 or x.shape[1] != d:
        raise ValueError(f"x must have shape (n, {d}) to match precision; got {x.shape}.")
    x = x.astype(working_dtype(x.dtype))
    centred = x - jnp.broadcast_to(jnp.asarray(mean, x.dtype), x.shape)
    return ndtr(centred / deviations(roots, d).astype(x.dtype)[None, :])
