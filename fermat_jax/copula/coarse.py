"""Integrals on a coarse grid in float32, written as loops that XLA fuses over the pairs.

With few modes this is three times as quick as the matrix products of ``quadrature``.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.numerics import einsum
from .quadrature import FLOOR, basis

# Loops up to this length are written out. Longer ones would gain little, and compile slowly.
_MOST_FUSED = 16
# For so few pairs a step of a loop costs more than its work, so the whole grid is one product.
_FEW_PAIRS = 1024
# Only an accelerator has blocks this large. It needs few steps more than quick compiling.
_MANY_PAIRS = 2**18
# Above this density the slope of c log c is mild.
_LOW_DENSITY = 0.3
_MANTISSA_BITS = 23
_BITS_OF_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)


def integrals(weighted: Array, *integrands: Callable[[Array], Array]) -> list[Array]:
    """From w_k w_l C[k, l, *pairs], the integral of each function of c - 1."""
    modes = len(weighted)
    # Any grid finer than the modes has the square of c exact, and half as fine again its cube.
    grid = max(modes + 2, math.ceil(1.4 * modes))
    phi = jnp.asarray(basis(range(1, modes + 1), grid, np.float32))
    pairs = weighted[0, 0].size
    if pairs <= _FEW_PAIRS:
        excess = einsum("ak,bl,kl...->ab...", phi, phi, weighted)
        return [f(excess).mean((0, 1)) for f in integrands]
    is_fused = grid <= _MOST_FUSED or pairs >= _MANY_PAIRS

    def add_row(totals: list[Array], at_u: Array) -> tuple[list[Array], None]:
        along_v = lax.optimization_barrier(_total(at_u[k] * weighted[k] for k in range(modes)))

        def add_point(totals: list[Array], at_v: Array) -> tuple[list[Array], None]:
            excess = _total(at_v[k] * along_v[k] for k in range(modes))
            return [old + f(excess) for old, f in zip(totals, integrands, strict=True)], None

        return lax.scan(add_point, totals, phi, unroll=is_fused)

    zeros = [jnp.zeros_like(weighted[0, 0])] * len(integrands)
    return [summed / grid**2 for summed in lax.scan(add_row, zeros, phi)[0]]


def energy(weighted: Array, scales: Array) -> Array:
    """Σ scales[k, l] weighted[k, l, *pairs]²."""

    def add_row(so_far: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        return so_far + _total(s * w**2 for s, w in zip(*row, strict=True)), None

    start = jnp.zeros_like(weighted[0, 0])
    return lax.scan(add_row, start, (scales, weighted), unroll=len(scales) <= _MOST_FUSED)[0]


def _total(terms: Iterable[Array]) -> Array:
    """A sum written out, which fuses with its terms where a reduction would not."""
    return reduce(jnp.add, terms)


def information(excess: Array) -> Array:
    """As :func:`quadrature.integrand`, with the default floor and no ceiling."""
    c = jnp.maximum(1 + excess, FLOOR)
    return c * log(c) - excess


def low_density(excess: Array) -> Array:
    """Grows from 0 as the density nears 0, where the integrand is steep."""
    return jnp.maximum(_LOW_DENSITY - 1 - excess, 0) ** 2


def dip(excess: Array) -> Array:
    """How far the cut series falls below 0."""
    return jnp.maximum(-1 - excess, 0)


def log(x: Array) -> Array:
    """For positive normal float32, to 1e-5, and near 1 to rounding. It takes half XLA's time."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    t = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float32) - 1
    # For 1 + t within a factor √2 of 1, a least-squares fit of (log(1 + t) - t + t²/2) / t³.
    rest = 0.332861 + t * (-0.251961 + t * (0.217243 - t * 0.148687))
    return math.log(2) * exponent.astype(jnp.float32) + t * (1 + t * (t * rest - 0.5))
