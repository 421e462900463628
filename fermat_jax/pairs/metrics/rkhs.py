"""The kernel pseudo-determinant distance (2.10)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..._runtime.checks import check_count
from ..._runtime.columns import Matrix
from ..._runtime.devices import pad_rows
from ..._runtime.linalg import singular_values
from ..._runtime.numerics import einsum
from ...copula.intervals import MISSING
from ...copula.kernels import check_bandwidth
from ...copula.moments import cross_sums, sum_over_rows
from ...tables.ranks import Ranks
from .base import Metric
from .contingency import table_bytes

# The median distance between two uniform points, which is the usual choice of kernel width.
DEFAULT_WIDTH = 1 - 0.5**0.5


class RkhsSettings(NamedTuple):
    """All that a tile of kernel distances treats as static."""

    width: float  # The Gaussian kernel's standard deviation, on the scale of ranks in [0, 1].
    rank: int  # The number of leading singular values in each determinant.


class Rkhs(Metric):
    """The distance -Σ log σ(C_ij) + ½ Σ log σ(C_ii) + ½ Σ log σ(C_jj).

    The sums are over the ``rank`` leading singular values σ. C is the uncentred covariance operator
    of the Gaussian kernel exp(-(u - v)² / 2 bandwidth²) on pseudo-observations. A singular operator
    gives +∞.
    """

    is_information = False
    largest_tile = 32

    def __init__(
        self, ranks: Ranks, values: Matrix, *, bandwidth: ArrayLike | None = None, rank: int = 2
    ) -> None:
        super().__init__(ranks, values)
        ranks.require_ordered("The rkhs metric")
        ranks.require_complete("The rkhs metric")
        self.bandwidth = check_bandwidth(DEFAULT_WIDTH if bandwidth is None else bandwidth, [])
        self.settings: RkhsSettings = RkhsSettings(
            width=float(self.bandwidth), rank=check_count("rank", rank, 2)
        )
        self.features = _feature_map(self.settings.width)[1].shape[1]
        if rank > self.features // 2:
            raise ValueError(
                f"rank can be at most {self.features // 2} at this bandwidth, since later singular "
                "values are lost in rounding. Lower the rank or the bandwidth."
            )

    def encode(self, columns: np.ndarray) -> np.ndarray:
        return pad_rows(self.ranks.intervals(columns, self.dtype).midpoint, MISSING)

    @staticmethod
    def tile(settings: RkhsSettings, left: Array, right: Array, wanted: Array) -> Array:
        points, whiten = (part.astype(left.dtype) for part in _feature_map(settings.width))

        def features(u: Array) -> Array:
            near = jnp.exp(-0.5 * ((u[None] - points[:, None, None]) / settings.width) ** 2)
            return einsum("gk,gin->kin", whiten, jnp.where(u[None] < 0, 0, near))

        def log_determinant(operators: Array) -> Array:
            values = singular_values(operators)[..., : settings.rank]
            rounding = 8 * np.finfo(left.dtype).eps * values[..., :1]
            return jnp.log(jnp.where(values > rounding, values, 0)).sum(-1)

        def own_term(u: Array) -> Array:
            sums = sum_over_rows(lambda u: einsum("kin,lin->ikl", features(u), features(u)), u)
            return log_determinant(sums) / 2

        cross = log_determinant(cross_sums(left, right, features).transpose(2, 3, 0, 1))
        strength = cross - own_term(left)[:, None] - own_term(right)[None, :]
        return jnp.where(jnp.isfinite(strength), jnp.minimum(strength, 0), -jnp.inf)

    def tile_bytes(self, size: int) -> float:
        return table_bytes(self, size, 2 * self.features)


def _feature_map(width: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the matrix of Nyström features that give the kernel to about 1e-6.

    A value's features are its kernel at those points, times that [point, feature] matrix.
    """
    points = np.linspace(0, 1, int(3 / width) + 6)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * ((points[:, None] - points) / width) ** 2))
    kept = values > 1e-6 * values[-1]
    return points, vectors[:, kept] / np.sqrt(values[kept])
