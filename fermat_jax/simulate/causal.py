"""Structural equations on a graph's diagonal blocks: within a row, or from each row to the next."""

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
    """As [block, cause, effect], by a random order of each block's nodes; and that order."""
    times = jax.random.uniform(key, joined.shape[:2], jnp.float32)
    order = jnp.argsort(times, axis=1, dtype=jnp.int32)
    place = jnp.argsort(order, axis=1, dtype=jnp.int32)
    return joined & (place[:, :, None] < place[:, None, :]), order


def _shapes(x: Array) -> Array:
    """A line, a step, a U and a wave, each with a variance of about 1 for a standard normal x."""
    return jnp.stack([x, 1.25 * jnp.tanh(2 * x), 1.66 * jnp.abs(x) - 1.32, 1.41 * jnp.sin(2 * x)])


def _coefficients(key: PRNGKeyArray, arcs: Array, curved: ArrayLike) -> Float[Array, "shape c s s"]:
    size_key, sign_key, curve_key, shape_key = jax.random.split(key, 4)
    sizes = jax.random.uniform(size_key, arcs.shape, working_dtype(), _WEAKEST, _STRONGEST)
    signed = jnp.where(jax.random.uniform(sign_key, arcs.shape, jnp.float32) < 0.5, sizes, -sizes)
    is_curved = jax.random.uniform(curve_key, arcs.shape, jnp.float32) < curved
    shape = jnp.where(is_curved, jax.random.randint(shape_key, arcs.shape, 1, 4, jnp.int32), 0)
    is_used = arcs[None] & (shape[None] == jnp.arange(4, dtype=jnp.int32)[:, None, None, None])
    return jnp.where(is_used, signed[None], 0)


@partial(jax.jit, static_argnums=3)
def descend(
    key: PRNGKeyArray, arcs: Bool[Array, "c s s"], order: Array, n: int, curved: ArrayLike
) -> Float[Array, "n cs"]:
    """Each node after its causes: x = Σ w f(cause) + noise, scaled to a variance of 1."""
    weight_key, noise_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, (*order.shape, n), working_dtype())

    def block(weights: Array, order: Array, noise: Array) -> Array:
        def draw(shapes: Array, node: Array) -> tuple[Array, None]:
            x = einsum("fc,fcn->n", weights[:, :, node], shapes) + noise[node]
            return shapes.at[:, node].set(_shapes((x - x.mean()) / x.std())), None

        return jax.lax.scan(draw, jnp.zeros((4, *noise.shape), noise.dtype), order)[0][0]

    x = jax.vmap(block, (1, 0, 0))(_coefficients(weight_key, arcs, curved), order, noise)
    return x.reshape(-1, n).T


@partial(jax.jit, static_argnums=(2, 3))
def evolve(
    key: PRNGKeyArray,
    arcs: Bool[Array, "c s s"],
    n: int,
    lags: int,
    memory: ArrayLike,
    curved: ArrayLike,
) -> tuple[Float[Array, "n cs"], Array]:
    """x(t) = m x(t - 1) + √(1 - m²) (½ Σ w f(cause(t - lag)) / √causes + noise), and each lag."""
    weight_key, lag_key, noise_key = jax.random.split(key, 3)
    lag = jax.random.randint(lag_key, arcs.shape, 1, lags + 1, jnp.int32)
    causes = jnp.maximum(arcs.sum(1, keepdims=True, dtype=working_dtype()), 1)
    weights = _coefficients(weight_key, arcs, curved) / (2 * jnp.sqrt(causes))[None]
    at_lag = lag[None] == jnp.arange(1, lags + 1, dtype=jnp.int32)[:, None, None, None]
    weights = jnp.where(at_lag[None], weights[:, None], 0)

    def step(past: Array, noise: Array) -> tuple[Array, Array]:
        pushed = einsum("flbce,flbc->be", weights, _shapes(past)) + noise
        x = memory * past[0] + jnp.sqrt(1 - memory**2) * pushed
        return jnp.concatenate([x[None], past[:-1]]), x

    noise = jax.random.normal(noise_key, (_BURN_IN + n, *arcs.shape[:2]), working_dtype())
    x = jax.lax.scan(step, jnp.zeros((lags, *arcs.shape[:2]), noise.dtype), noise)[1]
    return x[_BURN_IN:].reshape(n, -1), jnp.where(arcs, lag, 0)
