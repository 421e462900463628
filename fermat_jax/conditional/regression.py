"""On the device: each node's normal score regressed on its candidates', batched over nodes."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .. import _linalg
from .._numerics import einsum
from ..copula.moments import sum_over_rows

_RIDGE = 1e-4
# Correlations taken on different rows need not be positive definite together.
_LEAST_EIGENVALUE = 0.02
# On fewer than this share of the rows, a correlation is shrunk until its noise is no larger.
_TRUSTED_SHARE = 0.4


@partial(jax.jit, static_argnums=2)
def local_correlations(
    z: Float[Array, "d n"], groups: Int[Array, "g k"], gaps: bool
) -> Float[Array, "g k k"]:
    """The correlations within each group of columns, each pair on its shared rows."""

    def sums(block: Array) -> Array:
        x = jnp.nan_to_num(block)
        if not gaps:
            return einsum("in,jn->ij", x, x)
        powers = jnp.stack([(block == block).astype(x.dtype), x, x * x])
        return einsum("kin,ljn->klij", powers[:2], powers)

    def one(group: Array) -> Array:
        total = sum_over_rows(sums, z[group])
        if gaps:
            n, first = jnp.maximum(total[0, 0], 1), total[0, 1]
            spread = total[0, 2] - first**2 / n
            scale = jnp.where((n > 3) & (spread > 1e-4 * n), spread, jnp.inf)
            total = total[1, 1] - first * first.T / n
            total *= jnp.sqrt(jnp.minimum(n / (_TRUSTED_SHARE * n.max()), 1))
        else:
            scale = jnp.where(total.diagonal() > 0, total.diagonal(), jnp.inf)[None, :]
        return jnp.where(jnp.eye(len(group), dtype=bool), 1, total / jnp.sqrt(scale * scale.T))

    return jax.vmap(one)(groups)


@jax.jit
def positive_definite(correlations: Float[Array, "g k k"]) -> Float[Array, "g k k"]:
    values, vectors = _linalg.eigh(correlations)
    mended = einsum(
        "gik,gjk->gij", vectors * jnp.maximum(values, _LEAST_EIGENVALUE)[:, None], vectors
    )
    scale = jnp.sqrt(mended.diagonal(0, 1, 2))
    return mended / scale[:, :, None] / scale[:, None, :]


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, None))
def regress(
    correlations: Array, variances: Array, noise: Array, n: Array
) -> tuple[Array, Array, Array]:
    """Ridge regression of variable 0 on the rest, with the given prior variances for the slopes.

    Returns, for each candidate with its own prior taken away, the signed root of its likelihood
    ratio and its slope; and the new noise variance. A candidate with a tiny variance is barely
    conditioned on, so edges enter and leave by degrees.
    """
    identity = jnp.eye(len(variances), dtype=correlations.dtype)
    # Normal scores are estimates, so no column may explain another one completely.
    blur = _RIDGE + 0.5 / n
    gram, target = correlations[1:, 1:] + blur * identity, correlations[0, 1:]
    penalty = noise / (n * variances)
    scale = 1 / jnp.sqrt(1 + penalty)
    scales = scale[:, None] * scale[None, :]
    inverse = _linalg.inverse((gram + jnp.diag(penalty)) * scales) * scales
    mean, own = einsum("kl,l->k", inverse, target), inverse.diagonal()
    # The share of each slope that the data decide. As 1 - penalty * own it would cancel.
    share = jnp.maximum((inverse * gram).sum(1), 1e-6 * own)
    left = jnp.maximum(1 + blur - (mean * target).sum(), _RIDGE)
    partial_r2 = jnp.minimum(mean**2 / (own * share) / (left + mean**2 / own), 0.9999)
    degrees = jnp.maximum(n - 2 - share.sum(), 1)
    z = jnp.sign(mean) * jnp.sqrt(-degrees * jnp.log1p(-partial_r2))
    residual = jnp.maximum(left - (penalty * mean**2).sum(), _RIDGE)
    return z, mean / share, residual * n / (degrees + 1)
