"""The information distance (2.9) between categorical variables."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.linalg import singular_values
from ..kernel.tile import measured
from .contingency import CountSettings, Discrete, joint_counts


class Information(Discrete):
    """-Σ log σ over the singular values of the table P_ij / √(p_i p_j).

    With equal numbers of levels this is (2.9) with an absolute determinant. Otherwise the table
    has as many singular values as the smaller number of levels. A singular table gives +∞.
    """

    is_information = False

    @staticmethod
    def tile(settings: CountSettings, left: Array, right: Array, wanted: Array) -> Array:
        counts = joint_counts(left, right, settings.levels).transpose(2, 3, 0, 1)
        rows, columns = counts.sum(3, keepdims=True), counts.sum(2, keepdims=True)
        values = singular_values(counts / jnp.sqrt(jnp.maximum(rows * columns, 1)))
        used = jnp.minimum(*((side > 0).sum((2, 3), dtype=jnp.int32) for side in (rows, columns)))
        kept = jnp.arange(settings.levels, dtype=jnp.int32)[None, None, :] < used[:, :, None]
        values = jnp.where(values > 4 * np.finfo(values.dtype).eps, jnp.minimum(values, 1), 0)
        strength = jnp.where(used > 1, jnp.log(jnp.where(kept, values, 1)).sum(2), -jnp.inf)
        return measured(strength, counts.sum((2, 3)), settings.min_shared)
