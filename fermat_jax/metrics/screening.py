"""Two cheap estimates of a pair's information, each with a test of whether it can be trusted.

Most pairs have a smooth density. The *quick* tier takes the series ½ Σ coefficient² over the
products of ``directions``, and integrates what the core adds to that on a coarse grid. The *middle*
tier integrates all modes as far as the kernel's first side lobe.

What a weak pair loses in the quick tier is bounded. In a strong pair the logarithm mixes the modes,
and a tier's *risk* stands for the largest error seen at such a value and roughness. A pair is
trusted while that is within the tolerance. ``scripts/studies/tolerance.py`` checks the constants.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import PyTree
from ..copula import quadrature
from .directions import Directions, Products, coarse_grid

ABSOLUTE_TOLERANCE = 1e-3
RELATIVE_TOLERANCE = 5e-3

# In units of 1 / h, the middle tier's modes: the end of the default kernel's first side lobe.
_MIDDLE_REACH = 2.3
# The quick tier errs where a strong density is also rough;
_RISK_OF_STRENGTH = 48
# where the density is below 0.3, which with missing values even a weak one can be by chance;
_RISK_OF_LOW_DENSITY, _LOW_DENSITY = 2, 0.3
# and where the rough directions or those beyond the core are large: their harmonics are lost.
_RISK_OF_HARMONICS = 75
_RISK_BEYOND_CORE = 2800
# The middle tier errs where the density is rough, and where its cut series dips below 0.
_RISK_OF_ROUGHNESS = 0.09
_RISK_OF_DIPS = 8.5
# It also errs in a strong pair with large tied groups, whose edges hold modes beyond its own.
_RISK_OF_TIES = 0.028
# Rounding errors cancel over distinct values, but add up within a tied group: to this many times
# the operands' relative precision.
_RISK_OF_ROUNDING = 3.6

_MANTISSA_BITS = 23
_BITS_OF_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)


class Estimate(NamedTuple):
    value: Array
    risk: Array

    def is_trusted(self, ties: Array, operand: str) -> Array:
        """``ties`` is the chance that two rows are tied, added over the two columns."""
        rounding = _RISK_OF_ROUNDING * float(jnp.finfo(operand).eps) * self.value * ties
        return self.risk + rounding < ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * self.value


def quick(
    coefficients: Array, products: Products, left: Directions, right: Directions, has_missing: bool
) -> Estimate:
    """From the coefficients as [pair of directions, left column, right column]."""
    a, b = np.transpose(products.pairs)
    core = products.core

    def add(totals: PyTree, term: PyTree) -> tuple[PyTree, None]:
        coefficient, is_beyond, rough_left, rough_right = term
        shares: tuple[Array | int, ...] = (
            1,
            is_beyond,
            jnp.maximum(rough_left[:, None], rough_right[None, :]),
        )
        return tuple(t + s * coefficient**2 for t, s in zip(totals, shares, strict=True)), None

    terms = (
        coefficients,
        (np.maximum(a, b) >= core).astype(np.float32),
        left.roughness.T[a],
        right.roughness.T[b],
    )
    energy, beyond_core, roughness = lax.scan(add, (jnp.zeros_like(coefficients[0]),) * 3, terms)[0]
    square = coefficients[: core**2].reshape(core, core, *energy.shape)
    integrands = [_beyond_series, _low_density] if has_missing else [_beyond_series]
    beyond_series, *low_density = _on_coarse_grid(square, left.on_grid, right.on_grid, integrands)
    value = jnp.maximum(energy / 2 + beyond_series, 0)
    risk = _RISK_OF_STRENGTH * value**2 * roughness + _RISK_OF_LOW_DENSITY * sum(low_density)
    risk += _RISK_OF_HARMONICS * roughness**2 + _RISK_BEYOND_CORE * beyond_core**2
    return Estimate(value, risk)


def middle_modes(products: Products, bandwidth: float) -> int:
    return max(round(_MIDDLE_REACH / bandwidth), *products.modes)


def middle(weighted: Array, weights: Array, ties: Array) -> Estimate:
    """From w_k w_l C[k, l, left column, right column]."""
    grid = coarse_grid(len(weights))
    integrands = [_information, lambda excess: jnp.maximum(-1 - excess, 0)]
    value, dips = quadrature.integrals(weighted, grid, integrands)
    rough = (1 - jnp.abs(weights)) ** 4
    rougher = jnp.maximum(rough[:, None], rough[None, :])
    roughness = (weighted**2 * rougher[..., None, None]).sum((0, 1))
    risk = _RISK_OF_ROUGHNESS * roughness + _RISK_OF_DIPS * dips + _RISK_OF_TIES * value * ties
    return Estimate(jnp.maximum(value, 0), risk)


def _total(terms: Iterable[Array]) -> Array:
    """A sum written out, which fuses with its terms. A reduction would not."""
    return reduce(jnp.add, terms)


def _on_coarse_grid(
    square: Array, left: Array, right: Array, integrands: Sequence[Callable[[Array], Array]]
) -> list[Array]:
    """The integral of each function of c - 1, a point at a time for all pairs.

    XLA on a CPU vectorises a loop only if a column's factor is the same along the last axis. So
    the pairs are transposed between the two axes of the grid.
    """
    core, grid = left.shape[1:]

    def add_row(totals: list[Array], at_u: Array) -> tuple[list[Array], None]:
        along_v = _total(at_u[k][None, :, None] * square[k] for k in range(core)).mT

        def add_point(totals: list[Array], at_v: Array) -> tuple[list[Array], None]:
            excess = _total(at_v[k][:, None] * along_v[k] for k in range(core))
            return [old + f(excess) for old, f in zip(totals, integrands, strict=True)], None

        return lax.scan(add_point, totals, right.T)

    zeros = [jnp.zeros_like(square[0, 0].T)] * len(integrands)
    return [total.T / grid**2 for total in lax.scan(add_row, zeros, left.T)[0]]


def _information(excess: Array) -> Array:
    """As :func:`quadrature.integrand`, with the default floor and no ceiling."""
    c = jnp.maximum(1 + excess, quadrature.FLOOR)
    return c * quick_log(c) - excess


def _beyond_series(excess: Array) -> Array:
    return _information(excess) - excess**2 / 2


def _low_density(excess: Array) -> Array:
    """Grows from 0 as the density nears 0, where the integrand is steep."""
    return jnp.maximum(_LOW_DENSITY - 1 - excess, 0) ** 2


def quick_log(x: Array) -> Array:
    """For positive normal float32, to 1e-5, and near 1 to rounding. It takes half XLA's time."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    t = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float32) - 1
    # For 1 + t within a factor √2 of 1, a least-squares fit of (log(1 + t) - t + t²/2) / t³.
    rest = 0.332861 + t * (-0.251961 + t * (0.217243 - t * 0.148687))
    return math.log(2) * exponent.astype(jnp.float32) + t * (1 + t * (t * rest - 0.5))
