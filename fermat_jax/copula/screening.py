"""A cheap estimate for weak pairs, with a test of whether it can be trusted.

Most pairs of a large table are weak, and their density is smooth. They need only the *core* modes
on a coarse grid, plus the series ½ Σ (w_k w_l C[k, l])² over two thin *arms* that catch fast
oscillations. Since |C| ≤ 1, a mode pair left out is worth less than 8e-4 nats.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._numerics import einsum
from . import quadrature
from .moments import block_moments
from .ranks import Ranks

CORE_WEIGHT = 0.1
NEGLIGIBLE_WEIGHT = 0.038
# The estimate's error grows with the product of its size and its share in rough modes. In
# simulations of 20 kinds of dependence the tolerance first broke at about twice this product.
TRUSTED_ROUGHNESS = 1e-4
TRUSTED_VALUE = 0.2


class Modes(NamedTuple):
    """The mode pairs kept: core × core, and arm × low both ways round."""

    core: tuple[int, ...]
    arm: tuple[int, ...]
    low: tuple[int, ...]

    @property
    def pairs(self) -> int:
        return len(self.core) ** 2 + 2 * len(self.arm) * len(self.low)

    @property
    def grid(self) -> int:
        return 2 * len(self.core)


def choose_modes(weights: np.ndarray) -> Modes:
    """From the largest |w_k| over all variables."""
    size, k = np.abs(weights), np.arange(1, len(weights) + 1)
    core = k <= max(2, k[size > CORE_WEIGHT].max(initial=0))
    arm = ~core & (size > NEGLIGIBLE_WEIGHT)
    low = core & (size * size[arm].max(initial=0) > NEGLIGIBLE_WEIGHT)
    return Modes(*(tuple(k[chosen].tolist()) for chosen in (core, arm & low.any(), low)))


def screen(
    left: Ranks,
    right: Ranks,
    left_weights: Float[Array, "a r"],
    right_weights: Float[Array, "b r"],
    modes: Modes,
    count: Any,
) -> tuple[Float[Array, "a b"], Bool[Array, "a b"], Any]:
    """The estimate for every pair of two blocks, whether to trust it, and the pairs' counts."""

    def part(rows: tuple[int, ...], columns: tuple[int, ...]) -> tuple[Array, Array, Any]:
        moments, counts = block_moments(left, right, rows, columns, count)
        a = left_weights.T[np.subtract(rows, 1)][:, None, :, None]
        b = right_weights.T[np.subtract(columns, 1)][None, :, None, :]
        weighted = moments * a * b
        rough = (1 - jnp.minimum(jnp.abs(a), jnp.abs(b))) ** 4
        return weighted, (weighted**2 * rough).sum((0, 1)), counts

    core, roughness, counts = part(modes.core, modes.core)
    value = _coarse_information(core, modes)
    if modes.arm:
        for rows, columns in ((modes.arm, modes.low), (modes.low, modes.arm)):
            arm, more, _ = part(rows, columns)
            value, roughness = value + (arm**2).sum((0, 1)) / 2, roughness + more
    trusted = (value < TRUSTED_VALUE) & (value * roughness < TRUSTED_ROUGHNESS)
    return jnp.maximum(value, 0), trusted, counts


def _coarse_information(core: Array, modes: Modes) -> Array:
    """With so few modes, one product expands both axes of a whole row of pairs."""
    r, _, a, b = core.shape
    if r > 10:
        return quadrature.information(core, modes.grid)
    phi = quadrature.basis(modes.core, modes.grid, core.dtype)
    both = np.kron(phi, phi)

    def rows(weighted: Array) -> Array:
        excess = einsum("gm,mp->gp", both, weighted)
        return quadrature.integrand(excess, quadrature.FLOOR, None).mean(0)

    width = min(a * b, 2048)
    return jax.lax.map(rows, core.reshape(r * r, -1, width).transpose(1, 0, 2)).reshape(a, b)
