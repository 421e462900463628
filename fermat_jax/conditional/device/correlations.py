"""On the device: the correlations of features within small groups of columns."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._runtime import linalg
from ..._runtime.numerics import einsum
from ...copula.moments import sum_over_rows

# On fewer than this share of the rows, a correlation is shrunk until its noise is no larger.
_TRUSTED_SHARE = 0.4


@partial(jax.jit, static_argnums=3)
def local_correlations(
    features: Float[Array, "d b n"],
    strata: Int[Array, "d n"],
    groups: Int[Array, "g k"],
    has_missing: bool,
) -> Float[Array, "g kb kb"]:
    """Among all the features of each group of columns, each pair of columns on its shared rows."""
    size = features.shape[1]

    def products(rows: Array) -> Array:
        return sum_over_rows(lambda part: einsum("in,jn->ij", part, part), rows)

    def one(group: Array) -> Array:
        found = products(features[group].reshape(-1, features.shape[2]))
        if not has_missing:
            return found
        shared = jnp.maximum(products((strata[group] >= 0).astype(found.dtype)), 1)
        trust = jnp.minimum(shared / (_TRUSTED_SHARE * shared.max()), 1)
        own = shared.diagonal()
        factor = jnp.sqrt(own[:, None] * own[None, :] * trust) / shared
        factor = jnp.where(group[:, None] == group[None, :], 1, factor)
        # Correlations taken on different rows need not be positive definite together.
        values, vectors = linalg.eigh(found * factor.repeat(size, 0).repeat(size, 1))
        return einsum("ik,jk->ij", vectors * jnp.maximum(values, 0)[None], vectors)

    return jax.vmap(one)(groups)
