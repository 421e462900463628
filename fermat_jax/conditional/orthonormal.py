"""Making a batch of features orthonormal, where some of them may be redundant.

:func:`whitening` does it wherever any basis of their span will do. A block's first feature must
stay its normal score, so blocks are made orthonormal in order instead. LAPACK's QR and Cholesky
keep the order too, but cannot drop the redundant features of one matrix in a batch.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .model import Model

#: Of a feature of length 1 in single precision, this much variance may be rounding.
ROUNDING = 1e-6


def whitening(gram: np.ndarray, floor: float) -> np.ndarray:
    """Return the matrices W that make features x orthonormal as W x, from their products x xᵀ.

    Each row of W is a principal direction. It is 0 if its variance is no more than ``floor``.
    """
    variances, vectors = np.linalg.eigh(gram)
    scales = np.where(variances > floor, variances, np.inf) ** -0.5
    return (vectors * scales[..., None, :]).mT


def spanning(features: np.ndarray, floor: float) -> np.ndarray:
    """Return orthonormal features that span these [..., feature, row], and 0 for the rest."""
    return whitening(np.asarray(features @ features.mT, float), floor) @ features


def orthonormal(blocks: np.ndarray, model: Model) -> np.ndarray:
    """Make each block of [column, feature, row] orthonormal in place, by modified Gram-Schmidt.

    The first feature keeps its direction. One that adds too little to the earlier ones becomes 0.
    """
    for k, feature in enumerate(blocks.swapaxes(0, 1)):
        before = np.einsum("cn,cn->c", feature, feature)
        for earlier in blocks.swapaxes(0, 1)[:k]:
            feature -= np.einsum("cn,cn->c", feature, earlier)[:, None] * earlier
        left = np.einsum("cn,cn->c", feature, feature)
        is_new = left > model.collinearity_tolerance * before + ROUNDING
        feature /= np.sqrt(np.where(is_new, left, np.inf))[:, None]
    return blocks


def whitening_in_order(gram: Float[Array, "k b b"], model: Model) -> Float[Array, "k b b"]:
    """Return on the device the triangular W for which W x is ``orthonormal(x)``, from x xᵀ."""
    rows: list[Array] = []
    for a, unit in enumerate(np.eye(gram.shape[1], dtype=np.float32)):
        row = unit[None] - sum(r * (r * gram[:, a]).sum(1, keepdims=True) for r in rows)
        left = (row[:, :, None] * gram * row[:, None]).sum((1, 2))
        is_new = left > model.collinearity_tolerance * gram[:, a, a] + ROUNDING
        rows.append(row / jnp.sqrt(jnp.where(is_new, left, jnp.inf))[:, None])
    return jnp.stack(rows, 1)
