"""How a latent Gaussian sample is observed in a real table: as categories, or as counts."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

# Standard deviations of a log rate: between columns, and within one from the latent sample.
_BETWEEN_COLUMNS = 1.0
_WITHIN_COLUMN = 0.7


@partial(jax.jit, static_argnums=2)
def as_mixed(
    key: PRNGKeyArray, z: Float[Array, "n d"], most_levels: int, share: ArrayLike
) -> tuple[Float[Array, "n d"], Int[Array, " d"]]:
    """Cut about this ``share`` of the standard normal columns into categories.

    Returns the table, and each column's number of levels, which is 0 for a number.
    """
    kind_key, size_key, label_key = jax.random.split(key, 3)
    d = z.shape[1]
    sizes = jax.random.randint(size_key, (d,), min(3, most_levels), most_levels + 1, jnp.int32)
    is_category = jax.random.uniform(kind_key, (d,), jnp.float32) < share
    bins = jnp.minimum((ndtr(z) * sizes[None].astype(z.dtype)).astype(jnp.int32), sizes[None] - 1)
    chance = jax.random.uniform(label_key, (most_levels, d), jnp.float32)
    is_used = jnp.arange(most_levels, dtype=jnp.int32)[:, None] < sizes[None]
    labels = jnp.argsort(jnp.where(is_used, chance, 2), axis=0)  # A shuffle of the used levels.
    codes = jnp.take_along_axis(labels, bins, 0).astype(z.dtype)
    return jnp.where(is_category[None], codes, z), jnp.where(is_category, sizes, 0)


@partial(jax.jit, static_argnums=2)
def as_counts(
    key: PRNGKeyArray,
    z: Float[Array, "n d"],
    batches: int,
    mean: ArrayLike,
    depth_spread: ArrayLike,
    batch_spread: ArrayLike,
) -> tuple[Float[Array, "n d"], Float[Array, " n"], Int[Array, " n"]]:
    """Draw Poisson counts whose log rates follow the standard normal columns.

    Returns the counts, and each row's depth and batch.
    """
    level_key, depth_key, batch_key, effect_key, count_key = jax.random.split(key, 5)
    n, d = z.shape
    level = _BETWEEN_COLUMNS * jax.random.normal(level_key, (1, d), z.dtype)
    depth = jnp.exp(depth_spread * jax.random.normal(depth_key, (n,), z.dtype))
    batch = jax.random.randint(batch_key, (n,), 0, batches, jnp.int32)
    effects = batch_spread * jax.random.normal(effect_key, (batches, d), z.dtype)
    rates = mean * depth[:, None] * jnp.exp(level + effects[batch] + _WITHIN_COLUMN * z)
    return jax.random.poisson(count_key, rates, dtype=jnp.int32).astype(z.dtype), depth, batch
