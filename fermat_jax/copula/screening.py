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
NEGLIGIBLE_WEIGHT = 0.04
# The estimate's error grows with the product of its size and its share in rough modes. In
# simulations of 20 kinds of dependence the tolerance first broke above this product.
TRUSTED_ROUGHNESS = 1.5e-4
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
    """The modes that matter for these weights w_k."""
    size, k = np.abs(weights), np.arange(1, len(weights) + 1)
    core = k <= max(2, k[size > CORE_WEIGHT].max(initial=0))
    arm = ~core & (size > NEGLIGIBLE_WEIGHT)
    low = core & (size * size[arm].max(initial=0) > NEGLIGIBLE_WEIGHT)
    return Modes(*(tuple(k[chosen].tolist()) for chosen in (core, arm & low.any(), low)))


def screen(
    left: Ranks, right: Ranks, weights: Float[Array, " r"], modes: Modes, count: Any
) -> tuple[Float[Array, "a b"], Bool[Array, "a b"], Any]:
    """The estimate for every pair of two blocks, whether to trust it, and the pairs' counts."""

    def part(rows: tuple[int, ...], columns: tuple[int, ...]) -> tuple[Array, Array, Array, Any]:
        moments, counts = block_moments(left, right, rows, columns, count)
        moments = moments.transpose(2, 0, 1, 3).reshape(moments.shape[2], -1, moments.shape[3])
        a, b = weights[np.subtract(rows, 1), None], weights[None, np.subtract(columns, 1)]
        rough = (1 - jnp.minimum(jnp.abs(a), jnp.abs(b))) ** 4
        return moments, (a * b).ravel(), rough.ravel(), counts

    core, products, rough, counts = part(modes.core, modes.core)
    value, roughness = (
        _coarse_information(core, products, modes),
        _energy(core, products**2 * rough),
    )
    if modes.arm:
        for rows, columns in ((modes.arm, modes.low), (modes.low, modes.arm)):
            arm, products, rough, _ = part(rows, columns)
            value += _energy(arm, products**2 / 2)
            roughness += _energy(arm, products**2 * rough)
    trusted = (value < TRUSTED_VALUE) & (value * roughness < TRUSTED_ROUGHNESS)
    return jnp.maximum(value, 0), trusted, counts


def _energy(moments: Float[Array, "a m b"], scales: Float[Array, " m"]) -> Float[Array, "a b"]:
    return (moments**2 * scales[None, :, None]).sum(1)


def _coarse_information(
    core: Float[Array, "a m b"], products: Float[Array, " m"], modes: Modes
) -> Float[Array, "a b"]:
    """With so few modes, one product expands both axes of a whole row of pairs."""
    (a, _, b), r = core.shape, len(modes.core)
    if r > 10:
        weighted = core.swapaxes(0, 1) * products[:, None, None]
        return quadrature.information(weighted.reshape(r, r, a, b), modes.grid)
    phi = quadrature.basis(modes.core, modes.grid, core.dtype)
    both = np.kron(phi, phi) * products[None, :]

    def row(moments: Array) -> Array:
        excess = einsum("gm,mb->gb", both, moments)
        return quadrature.integrand(excess, quadrature.FLOOR, None).mean(0)

    return jax.lax.map(row, core, batch_size=min(a, 8))
