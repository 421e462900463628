"""The precision rules that all device code follows."""

import importlib
from contextlib import AbstractContextManager

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike


def einsum(subscripts: str, *operands: jax.Array | np.ndarray) -> jax.Array:
    """Multiply at full precision. JAX's default is bfloat16 on TPU and TF32 on recent GPUs.

    Operands that were rounded to 16 bits on purpose multiply exactly, and are summed in float32.
    """
    if all(operand.dtype in (jnp.bfloat16, jnp.float16) for operand in operands):
        return jnp.einsum(subscripts, *operands, preferred_element_type=jnp.float32)
    return jnp.einsum(subscripts, *operands, precision=jax.lax.Precision.HIGHEST)


def working_dtype(dtype: DTypeLike = np.float64) -> np.dtype:
    """Return float32, unless x64 is on and the input is at least double precision."""
    wide = jnp.issubdtype(np.dtype(dtype), jnp.floating) and np.dtype(dtype).itemsize >= 8
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32))


def with_x64(is_on: bool) -> AbstractContextManager:
    """Turn x64 on or off for this thread. JAX 0.7 has that only among its experiments."""
    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    return home.enable_x64(is_on)


def nan_unless_positive(value: jax.Array) -> jax.Array:
    """Make a traced argument NaN, with its gradient, where a check would have refused it."""
    return value * jnp.where(value > 0, 1, jnp.nan).astype(value.dtype)


def power_below(size: float) -> int:
    """Return the largest power of two up to ``size``, and at least 1."""
    return 1 << max(1, int(size)).bit_length() - 1


def power_above(size: int) -> int:
    """Return the smallest power of two that is at least ``size``."""
    return 1 << max(size - 1, 0).bit_length()


def largest_divisor(size: int, most: int) -> int:
    return next(k for k in range(max(min(most, size), 1), 0, -1) if size % k == 0)


def concrete(value: object) -> np.ndarray | None:
    """Return the value on the host, or None while ``jit`` or ``vmap`` is tracing it."""
    from jax.extend import core

    # Older JAX releases have it only in jax.core, where newer ones deprecate it.
    unwrap = getattr(core, "concrete_or_error", None) or jax.core.concrete_or_error
    try:
        return np.asarray(unwrap(None, value))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        return None
