"""The midpoint grid on which a density is integrated, and the integrand of (4.9)."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.numerics import einsum
from .intervals import Intervals, cosine_features
from .kernels import Scalar
from .moments import Staircase

#: The default for κ₁ of (4.8), the least value of a density.
FLOOR = 1e-6


def basis(modes: Sequence[int], grid: int, dtype: np.dtype | type) -> np.ndarray:
    """Return φ_k at the grid's midpoints, with one row per point."""
    points = (np.arange(grid) + 0.5) / grid
    return np.ascontiguousarray(cosine_features(Intervals(points, None), modes).T, dtype)


def on_grid(coefficients: Staircase, modes: Sequence[int], grid: int) -> Float[Array, "points a b"]:
    """Return c(u, v) - 1 = Σ A[k, l] φ_k(u) φ_l(v), untruncated. Of the points, u runs fastest."""
    _, height, _, width = coefficients[0].shape
    phi = basis(modes, grid, coefficients[0].dtype)

    def over_left_modes(step: Array) -> Array:
        along_u = einsum("uk,kx->ux", phi[:, : len(step)], step.reshape(len(step), -1))
        return along_u.reshape(grid * height, -1, width).swapaxes(0, 1)

    by_right_mode = jnp.concatenate([over_left_modes(step) for step in coefficients])
    excess = einsum("vl,lx->vx", phi, by_right_mode.reshape(len(modes), -1))
    return excess.reshape(grid * grid, height, width)


def integrand(excess: Array, floor: Scalar, ceiling: Scalar | None) -> Array:
    """Return c log c with c = 1 + ``excess`` truncated (4.8), less the excess itself.

    That term integrates to 0, but cancels rounding.
    """
    c = jnp.clip(1 + excess, floor, ceiling)
    return c * jnp.log(c) - excess
