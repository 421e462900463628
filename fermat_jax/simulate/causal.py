"""Structural equations on a graph's diagonal blocks: within a row, or from each row to the next.

Arcs are held as [block, cause, effect], in c blocks of s nodes each.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._runtime.numerics import einsum, working_dtype

# An arc's coefficient has a size between these, and either sign.
_WEAKEST, _STRONGEST = 0.5, 1.0
# The steps that a series takes before its first row, after which a memory of 0.9 has faded.
_BURN_IN = 100


def oriented(key: PRNGKeyArray, joined: Bool[Array, "c s s"]) -> tuple[Array, Array]:
    """Give each edge an arrow by a random order of its block's nodes, so that no cycle forms.

    Returns the arcs, and that order as [block, position].
    """
    times = jax.random.uniform(key, joined.shape[:2], jnp.float32)
    order = jnp.argsort(times, axis=1, dtype=jnp.int32)
    place = jnp.argsort(order, axis=1, dtype=jnp.int32)
    return joined & (place[:, :, None] < place[:, None, :]), order


def _links(x: Array) -> Array:
    """Return the four link functions of x on a new first axis: a line, a step, a U and a wave.

    Each has a variance of about 1 for a standard normal x.
    """
    return jnp.stack([x, 1.25 * jnp.tanh(2 * x), 1.66 * jnp.abs(x) - 1.32, 1.41 * jnp.sin(2 * x)])


def _arc_weights(key: PRNGKeyArray, arcs: Array, curved: ArrayLike) -> Float[Array, "link c s s"]:
    """Draw each arc's link and coefficient. An arc's weight is 0 for the three other links."""
    size_key, sign_key, curve_key, link_key = jax.random.split(key, 4)
    sizes = jax.random.uniform(size_key, arcs.shape, working_dtype(), _WEAKEST, _STRONGEST)
    signed = jnp.where(jax.random.uniform(sign_key, arcs.shape, jnp.float32) < 0.5, sizes, -sizes)
    is_curved = jax.random.uniform(curve_key, arcs.shape, jnp.float32) < curved
    link = jnp.where(is_curved, jax.random.randint(link_key, arcs.shape, 1, 4, jnp.int32), 0)
    is_used = arcs[None] & (link[None] == jnp.arange(4, dtype=jnp.int32)[:, None, None, None])
    return jnp.where(is_used, signed[None], 0)


@partial(jax.jit, static_argnums=3)
def draw_rows(
    key: PRNGKeyArray, arcs: Bool[Array, "c s s"], order: Array, n: int, curved: ArrayLike
) -> Float[Array, "n cs"]:
    """Draw each node after its causes, as Σ w f(cause) + noise scaled to a variance of 1."""
    weight_key, noise_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, (*order.shape, n), working_dtype())

    def draw_block(weights: Array, order: Array, noise: Array) -> Array:
        def draw_node(linked: Array, node: Array) -> tuple[Array, None]:
            # As [link, node, row], ``linked`` holds every link of the nodes drawn so far.
            x = einsum("fc,fcn->n", weights[:, :, node], linked) + noise[node]
            return linked.at[:, node].set(_links((x - x.mean()) / x.std())), None

        linked, _ = jax.lax.scan(draw_node, jnp.zeros((4, *noise.shape), noise.dtype), order)
        return linked[0]  # The first link is x itself.

    x = jax.vmap(draw_block, (1, 0, 0))(_arc_weights(weight_key, arcs, curved), order, noise)
    return x.reshape(-1, n).T


@partial(jax.jit, static_argnums=(2, 3))
def draw_series(
    key: PRNGKeyArray,
    arcs: Bool[Array, "c s s"],
    n: int,
    lags: int,
    memory: ArrayLike,
    curved: ArrayLike,
) -> tuple[Float[Array, "n cs"], Array]:
    """Draw n steps of a nonlinear autoregression, and return them with each arc's lag.

    x(t) = m x(t - 1) + √(1 - m²) (½ Σ w f(cause(t - lag)) / √causes + noise), with m the memory.
    """
    weight_key, lag_key, noise_key = jax.random.split(key, 3)
    lag = jax.random.randint(lag_key, arcs.shape, 1, lags + 1, jnp.int32)
    causes = jnp.maximum(arcs.sum(1, keepdims=True, dtype=working_dtype()), 1)
    weights = _arc_weights(weight_key, arcs, curved) / (2 * jnp.sqrt(causes))[None]
    at_lag = lag[None] == jnp.arange(1, lags + 1, dtype=jnp.int32)[:, None, None, None]
    weights = jnp.where(at_lag[None], weights[:, None], 0)

    def step(past: Array, noise: Array) -> tuple[Array, Array]:
        # The past is [lag - 1, block, node].
        pushed = einsum("flbce,flbc->be", weights, _links(past)) + noise
        x = memory * past[0] + jnp.sqrt(1 - memory**2) * pushed
        return jnp.concatenate([x[None], past[:-1]]), x

    noise = jax.random.normal(noise_key, (_BURN_IN + n, *arcs.shape[:2]), working_dtype())
    x = jax.lax.scan(step, jnp.zeros((lags, *arcs.shape[:2]), noise.dtype), noise)[1]
    return x[_BURN_IN:].reshape(n, -1), jnp.where(arcs, lag, 0)
