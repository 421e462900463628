"""Sines and cosines as polynomials. Unlike ``jnp.sin`` they vectorise on CPUs, and are 20× faster.

An angle is reduced to a share s of a turn, within ±½. The polynomials in s² are interpolants at
Chebyshev's points, and need half the terms of Taylor's series.
"""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

# By the bytes of a float: the degree at which the error is about the rounding of the angle.
_DEGREES = {4: 5, 8: 10}


@jax.jit  # So that it is traced once for each shape.
def cos2pi(x: Array) -> Array:
    """cos(2πx)."""
    s = x - jnp.round(x)
    return _even(np.cos, s)


@jax.jit
def sin2pi(x: Array) -> Array:
    """sin(2πx), which keeps its relative precision near 0."""
    s = x - jnp.round(x)
    return s * _even(_sine_per_turn, s)


def _sine_per_turn(angle: np.ndarray) -> np.ndarray:
    return 2 * math.pi * np.sin(angle) / angle


def _even(of_angle: Callable, s: Array) -> Array:
    """By Horner's rule in s²."""
    highest, *others = _coefficients(of_angle, _DEGREES[s.dtype.itemsize])
    total, square = jnp.full_like(s, highest), s * s
    for coefficient in others:
        total = total * square + coefficient
    return total


@cache
def _coefficients(of_angle: Callable, degree: int) -> list[float]:
    series = Chebyshev.interpolate(lambda t: of_angle(2 * math.pi * np.sqrt(t)), degree, (0, 0.25))
    return series.convert(kind=Polynomial).coef[::-1].tolist()
