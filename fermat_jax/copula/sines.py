"""The elementary functions of the cosine features, as polynomials for the device."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..ranks.cosines import Trigonometry


@jax.jit  # So that it is traced once for each shape.
def sinpi(x: Array) -> Array:
    """sin(πx) as a polynomial. Unlike ``jnp.sin`` it vectorises on CPUs, where it is 20× faster."""
    whole = jnp.round(x)
    y = x - whole
    total = jnp.zeros_like(x)
    for m in reversed(range(6 if x.dtype == jnp.float32 else 11)):
        total = math.pi ** (2 * m + 1) / math.factorial(2 * m + 1) - y * y * total
    return y * total * (1 - 4 * (whole / 2 - jnp.floor(whole / 2)))


def _times_sinc(values: Array, x: Array) -> Array:
    x = jnp.maximum(x, 1e-9)
    return values * sinpi(x) / (math.pi * x)


POLYNOMIALS = Trigonometry(lambda k, u: sinpi(k * u + 0.5), _times_sinc)
