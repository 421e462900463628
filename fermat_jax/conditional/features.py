"""On the device: dependence between small groups of rank features, batched over pairs."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._linalg import cholesky
from .._numerics import einsum
from .._traces import call_traced
from ..copula.moments import features, sum_over_rows
from ..copula.ranks import Ranks
from . import shapes

#: A variable's normal score and its next cosine modes.
FEATURES = 10
#: How many of them are tested for dependence, once others are conditioned on.
TESTED = 3
#: The degrees of freedom of the test for a bend.
BEND_DEGREES = 7
_RIDGE = 1e-3
# A larger batch would mostly be padding in a table with few bends.
_MOST_GROUPS = 64


def for_groups(function: Callable, z: Array, ranks: Ranks, groups: np.ndarray) -> np.ndarray:
    """``function`` for each group of columns."""
    size = shapes.batch_size(FEATURES * z.shape[1], min(len(z), _MOST_GROUPS))
    return shapes.in_batches(
        partial(call_traced, function, z, ranks), size, groups.astype(np.int32)
    ).astype(float)


def _whitened(covariance: Array, cross: Array) -> Array:
    """Covariances ``cross`` with some variables, after making those orthonormal in order."""
    size = len(covariance)

    def eliminate(matrix: Array, k: Array) -> tuple[Array, Array]:
        row = matrix[k] / jnp.sqrt(matrix[k, k])
        return matrix - row[:size, None] * row[None, :], row[size:]

    return jax.lax.scan(eliminate, jnp.hstack([covariance, cross]), jnp.arange(size))[1]


def _expand(z: Array, ranks: Ranks, of_pair: int = FEATURES) -> Array:
    """A constant, then each variable's features, all zero on rows where any variable is missing.

    The first two variables give only their ``of_pair`` leading features.
    """
    rows = [jnp.ones_like(z[:1])]
    for part, count in ((slice(2), of_pair), (slice(2, None), FEATURES)):
        cosines = features(ranks.take(part), range(2, count + 1))
        both = jnp.concatenate([z[part, None], cosines.swapaxes(0, 1)], 1)
        rows.append(both.reshape(-1, z.shape[1]))
    return jnp.where(jnp.isnan(z).any(0)[None], 0, jnp.concatenate(rows))


def _covariance(z: Array, ranks: Ranks, of_pair: int = FEATURES) -> tuple[Array, Array, Array]:
    def products(z: Array, ranks: Ranks) -> Array:
        rows = _expand(z, ranks, of_pair)
        return einsum("in,jn->ij", rows, rows)

    sums = sum_over_rows(products, z, ranks)
    n = jnp.maximum(sums[0, 0], 1)
    mean = sums[0, 1:] / n
    ridge = _RIDGE * jnp.eye(len(mean), dtype=z.dtype)
    return sums[1:, 1:] / n - mean[:, None] * mean[None, :] + ridge, mean, n


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0))
@jax.default_matmul_precision("highest")
def strength_and_bend(z: Array, ranks: Ranks, pair: Array) -> Array:
    """A pair's Gaussian information between its two sets of features, and its bend.

    Under a Gaussian copula, what is left of one normal score after regressing on the other is
    independent of that other. The bend is the share of this residual, and of its size, that the
    other's features still explain, in whichever direction is larger.
    """
    z, ranks = z[pair], ranks.take(pair)
    covariance, mean, n = _covariance(z, ranks)
    sides = slice(FEATURES), slice(FEATURES, None)
    joint, second = cholesky(covariance), cholesky(covariance[sides[1], sides[1]])
    strength = jnp.log(second.diagonal() / joint.diagonal()[FEATURES:]).sum()

    centred = jnp.nan_to_num(z) - mean[::FEATURES, None]
    slopes = covariance[0, FEATURES] / covariance.diagonal()[::FEATURES]
    residuals = centred[::-1] - slopes[:, None] * centred
    responses = jnp.where(
        jnp.isnan(z).any(0)[None], 0, jnp.concatenate([residuals, jnp.abs(residuals)])
    )
    cross = (
        sum_over_rows(lambda r, *data: einsum("rn,fn->rf", r, _expand(*data)), responses, z, ranks)
        / n
    )
    spread = (responses**2).sum(1) / n - cross[:, 0] ** 2 + _RIDGE
    cross = (cross[:, 1:] - cross[:, :1] * mean[None, :]) / jnp.sqrt(spread)[:, None]
    bends = []
    for k, side in enumerate(sides):
        explained = _whitened(covariance[side, side], cross[k::2, side].T) ** 2
        bends.append(explained[1:5, 0].sum() + explained[:3, 1].sum())
    return jnp.nan_to_num(jnp.stack([strength, jnp.maximum(*bends)]))


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0))
@jax.default_matmul_precision("highest")
def given_witnesses(z: Array, ranks: Ranks, group: Array) -> Array:
    """χ² statistics for the first two columns, given the others one at a time and all together.

    Returns the smallest for the ``TESTED`` leading features, and for the normal scores alone.
    """
    covariance, _, n = _covariance(z[group], ranks.take(group), TESTED)
    tested, others = np.split(np.arange(len(covariance)), [2 * TESTED])
    found = []
    for given in (*others.reshape(-1, FEATURES), others):
        order = np.concatenate([given, tested])
        factor = cholesky(covariance[np.ix_(order, order)])[len(given) :, len(given) :]
        # The added variance keeps features that are all but explained from counting.
        rest = einsum("ik,jk->ij", factor, factor) + 0.02 * jnp.eye(2 * TESTED, dtype=z.dtype)
        a, b, both = rest[:TESTED, :TESTED], rest[TESTED:, TESTED:], rest[:TESTED, TESTED:]
        trace = (_whitened(b, _whitened(a, both).T) ** 2).sum()
        found.append(jnp.stack([trace, both[0, 0] ** 2 / (a[0, 0] * b[0, 0])]) * (n - len(given)))
    return jnp.nan_to_num(jnp.stack(found).min(0))
