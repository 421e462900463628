"""Algorithm 2 made smooth, so that a loss on the graph has a gradient."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@partial(jax.jit, static_argnums=2)
def soft_adjacency(
    distance: Float[Array, "d d"], temperature: Float[Array, ""], rounding: float
) -> Float[Array, "d d"]:
    """Return how far each pair survives all third nodes, by the formula of ``public.soft_mtg``.

    The result is NaN unless the temperature is positive and the matrix is symmetric, to within the
    share ``rounding`` of an entry and of a typical one.
    """
    # The diagonal counts as +∞ too, so a pair's own ends are no third nodes.
    distance = jnp.where(jnp.eye(len(distance), dtype=bool), jnp.inf, distance)
    is_finite = jnp.isfinite(distance).astype(distance.dtype)
    typical = jnp.where(is_finite > 0, jnp.abs(distance), 0).sum() / jnp.maximum(is_finite.sum(), 1)
    is_symmetric = jnp.isclose(distance, distance.T, rounding, rounding * typical).all()
    distance = distance / 2 + distance.T / 2
    is_linked = distance != jnp.inf
    # Infinite values are kept out of all arithmetic, whose gradient they would make NaN.
    largest = jnp.finfo(distance.dtype).max / 4
    scaled = jnp.where(jnp.isinf(distance), 0, distance) / temperature
    scaled = jnp.where(distance == -jnp.inf, -largest, scaled).clip(-largest, largest)

    @jax.checkpoint  # The gradient works each node's terms out again, and stores none.
    def log_survival(to_node: Array, is_near: Array) -> Array:
        """Return the log of each pair's survival of one third node, from the distances to it."""
        longer = jnp.logaddexp(to_node[:, None], to_node[None, :])
        terms = jax.nn.log_sigmoid(longer - scaled)
        return jnp.where(is_near[:, None] & is_near[None, :], terms, 0)

    def add_node(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        return total + log_survival(*node), None

    total = jax.lax.scan(add_node, jnp.zeros_like(scaled), (scaled, is_linked))[0]
    adjacency = jnp.where(is_linked, jnp.exp(total), 0)
    is_valid = is_symmetric & (temperature > 0)
    return adjacency * jnp.where(is_valid, 1, jnp.nan).astype(adjacency.dtype)
