"""Algorithm 2 made smooth, so that a loss on the graph has a gradient."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from .._runtime.devices import require_device_memory
from .._runtime.numerics import concrete, working_dtype
from ..tables.diagnostics.matrices import ROUNDING, check_distances

# The matrices held at once: the distances, the total, one node's terms, and their gradients.
_COPIES = 8


def soft_mtg(distance: ArrayLike, temperature: ArrayLike) -> Float[Array, "d d"]:
    """A smooth :func:`mtg`, for ``jit``, ``vmap`` and ``grad``.

    A pair survives a third node k if it is closer than the longer of its two links to k. With the
    temperature T, that maximum and that comparison are both smoothed::

        A[i, j] = Π_k sigmoid(log(exp(D[i, k] / T) + exp(D[j, k] / T)) - D[i, j] / T)

    As T falls, this becomes the adjacency matrix of ``mtg(distance)`` if no distances are tied. It
    takes O(d³) time, and O(d²) memory for the value and for the gradient alike.

    Args:
        distance: A symmetric d × d matrix, such as ``-log(mi)``. Its diagonal is ignored, and +∞
            is never an edge. A traced one that is not symmetric gives NaN.
        temperature: A positive number in the units of the distances. A traced one cannot be
            checked, and gives NaN unless it is positive.

    Returns:
        A symmetric d × d matrix of values in [0, 1], with a zero diagonal.

    >>> distance = jnp.array([[0.0, 1, 3], [1, 0, 2], [3, 2, 0]])
    >>> soft_mtg(distance, 0.01).round().tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]
    >>> bool(jax.grad(lambda d: soft_mtg(d, 0.5)[0, 2])(distance)[0, 2] < 0)
    True
    """
    _check_temperature(temperature)
    if not isinstance(distance, jax.Array):
        distance = check_distances(distance, None)[0]
    elif distance.ndim != 2 or distance.shape[0] != distance.shape[1] or not distance.size:
        raise ValueError(f"Expected a square matrix of distances; got shape {distance.shape}.")
    elif (host := concrete(distance)) is not None:
        check_distances(np.where(np.eye(len(host), dtype=bool), np.inf, host.astype(float)))
    dtype, d = working_dtype(distance.dtype), len(distance)
    require_device_memory(_COPIES * dtype.itemsize * d**2, "The soft graph", "Use fewer columns.")
    return _survival(jnp.asarray(distance, dtype), jnp.asarray(temperature, dtype))


def _check_temperature(temperature: ArrayLike) -> None:
    value = concrete(temperature) if isinstance(temperature, jax.Array) else np.asarray(temperature)
    is_usable = value is None or (
        value.dtype.kind in "iufV" and np.all((value > 0) & (value < np.inf))
    )
    if np.ndim(temperature) or not is_usable:
        raise ValueError(
            f"temperature must be one positive, finite number; got {value}. For the graph at "
            "temperature 0, use mtg."
        )


@jax.jit
def _survival(distance: Array, temperature: Array) -> Array:
    # The diagonal counts as +∞ too, so a pair's own ends are no third nodes.
    distance = jnp.where(jnp.eye(len(distance), dtype=bool), jnp.inf, distance)
    is_finite = jnp.isfinite(distance).astype(distance.dtype)
    typical = jnp.where(is_finite > 0, jnp.abs(distance), 0).sum() / jnp.maximum(is_finite.sum(), 1)
    is_symmetric = jnp.isclose(distance, distance.T, ROUNDING, ROUNDING * typical).all()
    distance = distance / 2 + distance.T / 2
    is_linked = distance != jnp.inf
    # Infinite values are kept out of all arithmetic, whose gradient they would make NaN.
    largest = jnp.finfo(distance.dtype).max / 4
    scaled = jnp.where(jnp.isinf(distance), 0, distance) / temperature
    scaled = jnp.where(distance == -jnp.inf, -largest, scaled).clip(-largest, largest)

    @jax.checkpoint  # The gradient works each node's terms out again, and stores none.
    def log_survival(to_node: Array, is_near: Array) -> Array:
        longer = jnp.logaddexp(to_node[:, None], to_node[None, :])
        terms = jax.nn.log_sigmoid(longer - scaled)
        return jnp.where(is_near[:, None] & is_near[None, :], terms, 0)

    def add_node(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        return total + log_survival(*node), None

    total = jax.lax.scan(add_node, jnp.zeros_like(scaled), (scaled, is_linked))[0]
    found = jnp.where(is_linked, jnp.exp(total), 0)
    return found * jnp.where(is_symmetric & (temperature > 0), 1, jnp.nan).astype(found.dtype)
