"""The moments of the features of conditional ranks, which the test of independence needs.

Every cell of such ranks differs, so the moments are summed on the device and not from counts.
"""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._runtime.devices import columns_per_batch, in_batches, pad_rows
from ..._runtime.numerics import einsum
from ...copula import moments
from ...copula.intervals import MISSING, Intervals
from ...copula.screening import NEGLIGIBLE
from ...tables.ranks import Ranks
from ..significance.eigenvalues import FeatureMoments, variance_by_row

# A covariance is squared so often to leave only its leading eigenvector.
_SQUARINGS = 10


def moments_of_adjusted(ranks: Ranks, basis: np.ndarray, weights: np.ndarray) -> FeatureMoments:
    """Return the moments of the ordered columns, from the ``weights`` as [column, mode].

    Later modes hold under a hundredth of the trace, and are left out.
    """
    columns = np.flatnonzero(~ranks.uninformative & (ranks.categories.levels == 0))
    is_needed = np.abs(weights).max(0) ** 2 > NEGLIGIBLE
    modes = max(2, np.flatnonzero(is_needed).max(initial=0) + 1)
    on_device = jax.device_put(pad_rows(basis, 0))

    def batch_moments(columns: np.ndarray) -> tuple[Array, ...]:
        midpoint, width = ranks.intervals(columns, np.float32)
        cells = Intervals(pad_rows(midpoint, MISSING), pad_rows(width, 0))
        return feature_moments(
            cells, weights[columns, :modes].astype(np.float32), on_device, np.float32(ranks.n)
        )

    covariances, third, profile = in_batches(batch_moments, columns_per_batch(ranks.n), columns)
    return FeatureMoments(
        columns=columns,
        covariances=covariances.astype(float),
        third=third.astype(float),
        profile=profile.astype(float),
    )


@jax.jit
def feature_moments(cells: Intervals, weights: Array, basis: Array, n: Array) -> tuple[Array, ...]:
    """Return a batch's ``covariances``, ``third`` and ``profile``, as in :class:`FeatureMoments`.

    The cells are [column, row] and the basis is [function, row], both padded beyond their n rows.
    """
    modes = range(1, weights.shape[1] + 1)
    seen = cells.midpoint != MISSING
    count = jnp.maximum(seen.sum(1, dtype=jnp.float32), 1)
    features = jax.vmap(lambda column: moments.features(column, modes))(cells) * weights[:, :, None]
    means = features.sum(2) / count[:, None]
    centred = jnp.where(seen[:, None], features - means[:, :, None], 0)
    covariances = einsum("ckn,cln->ckl", centred, centred) / count[:, None, None]
    third = (einsum("ck,ckn->cn", _leading_vectors(covariances), centred) ** 3).sum(1) / count
    squares = reduce(jnp.add, (centred[:, k] ** 2 for k in range(len(modes))))
    profile = einsum("cn,pn->cp", variance_by_row(squares, seen, basis, n, jnp), basis)
    return covariances, third, profile


def _leading_vectors(covariances: Array) -> Array:
    """Return each covariance's leading unit eigenvector, by the power method with squaring."""

    def squared(_: Array, power: Array) -> Array:
        power = power / jnp.maximum(jnp.trace(power, axis1=1, axis2=2), 1e-30)[:, None, None]
        return einsum("ckl,clm->ckm", power, power)

    power = jax.lax.fori_loop(0, _SQUARINGS, squared, covariances)
    longest = jnp.diagonal(power, axis1=1, axis2=2).argmax(1)
    vectors = jnp.take_along_axis(power, longest[:, None, None], 1)[:, 0]
    return vectors / jnp.maximum(jnp.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
