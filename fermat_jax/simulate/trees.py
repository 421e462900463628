"""Trees whose edges are nonlinear, and often not monotone."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._runtime.checks import check_count
from .._runtime.numerics import working_dtype
from .memory import require_simulation_room, simulation_bytes
from .patterns import random_parents

_LINKS = (
    jnp.square,
    jnp.abs,
    lambda x: jnp.sin(2 * x),
    lambda x: jnp.cos(2 * x),
    lambda x: jnp.tanh(2 * x),
)


def nonlinear_tree(
    key: PRNGKeyArray, n: int, d: int, *, noise: ArrayLike = 0.6
) -> tuple[Float[Array, "n d"], Bool[Array, "d d"]]:
    """Draw from a random tree with nonlinear links.

    A child is f(parent), standardised, plus ``noise`` times a standard normal, and is then scaled
    to unit variance. Each edge draws f from x², abs(x), sin 2x, cos 2x and tanh 2x.

    Args:
        key: A JAX random key.
        n: The number of samples, at least 2.
        d: The number of variables.
        noise: The standard deviation of the noise, where that of f(parent) is 1.

    Returns:
        The n × d samples, and the tree's d × d adjacency matrix.
    """
    n, d = check_count("n", n, 2), check_count("d", d)
    require_simulation_room(simulation_bytes(cells=n * d, entries=2 * d**2))
    tree_key, data_key = jax.random.split(key)
    parents = random_parents(tree_key, d)
    return draw_down_tree(data_key, parents, n, noise), tree_adjacency(parents)


def tree_adjacency(parents: Int[Array, " d"]) -> Bool[Array, "d d"]:
    """Return the symmetric adjacency matrix of a tree in which each parent precedes its child."""
    nodes = jnp.arange(len(parents), dtype=parents.dtype)
    upper = (nodes[:, None] == parents[None, :]) & (nodes[:, None] < nodes[None, :])
    return upper | upper.T


@partial(jax.jit, static_argnums=2)
def draw_down_tree(
    key: PRNGKeyArray, parents: Int[Array, " d"], n: int, noise: ArrayLike = 0.6
) -> Float[Array, "n d"]:
    """Draw each node after its parent. A root is its own parent."""
    d = len(parents)
    link_key, noise_key = jax.random.split(key)
    links = jax.random.randint(link_key, (d,), 0, len(_LINKS), jnp.int32)

    def draw(x: Array, node: Array) -> tuple[Array, None]:
        signal = jax.lax.switch(links[node], _LINKS, x[parents[node]])
        signal = (signal - signal.mean()) / jnp.maximum(signal.std(), 1e-12)
        child = (signal + noise * x[node]) / jnp.sqrt(1.0 + noise**2)
        return x.at[node].set(jnp.where(parents[node] == node, x[node], child)), None

    start = jax.random.normal(noise_key, (d, n), working_dtype())
    return jax.lax.scan(draw, start, jnp.arange(d, dtype=parents.dtype))[0].T
