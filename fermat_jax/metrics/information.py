"""The information distance (2.9) between categorical variables."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._linalg import singular_values
from .base import measured
from .discrete import Discrete, Settings, joint_counts, table_information


class Information(Discrete):
    """-Σ log σ over the singular values of the table P_ij / √(p_i p_j).

    With equal numbers of levels this is (2.9) with an absolute determinant. Otherwise the table
    has as many singular values as the smaller number of levels. A singular table gives +∞.
    """

    is_information = False

    @staticmethod
    def tile(settings: Settings, left: Array, right: Array, wanted: Array) -> Array:
        counts = joint_counts(left, right, settings.levels).transpose(2, 3, 0, 1)
        rows, columns = counts.sum(3, keepdims=True), counts.sum(2, keepdims=True)
        values = singular_values(counts / jnp.sqrt(jnp.maximum(rows * columns, 1)))
        used = jnp.minimum(*((side > 0).sum((2, 3), dtype=jnp.int32) for side in (rows, columns)))
        kept = jnp.arange(settings.levels, dtype=jnp.int32)[None, None, :] < used[:, :, None]
        values = jnp.where(values > 4 * np.finfo(values.dtype).eps, jnp.minimum(values, 1), 0)
        strength = jnp.where(used > 1, jnp.log(jnp.where(kept, values, 1)).sum(2), -jnp.inf)
        return measured(strength, counts.sum((2, 3)), settings.min_shared)

    def null(self) -> "TableTest":
        return TableTest(self)


class TableTest:
    """The G-test on each pair's table of counts. It does not look at the distance."""

    def __init__(self, metric: Discrete) -> None:
        self.metric, self.g_test = metric, Discrete.null(metric)

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        table, levels = self.metric.table, self.metric.settings.levels
        mi = np.empty(len(i))
        for part in table.batches(len(i)):
            a, b = (self.metric.encode(table.block(k[part]), k[part]).astype(int) for k in (i, j))
            cells = (np.arange(len(a))[:, None] * levels + a) * levels + b
            counts = np.bincount(cells[(a >= 0) & (b >= 0)], minlength=len(a) * levels**2)
            mi[part] = table_information(counts.reshape(-1, levels, levels).T, np)
        return self.g_test.p_values(i, j, mi)

    def cutoff(self, rows: np.ndarray, columns: np.ndarray, p: float) -> float:
        return -np.inf
