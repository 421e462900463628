"""The precision rules that all device code follows."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def einsum(subscripts: str, *operands: Any) -> jax.Array:
    """A product at full precision. The default is bfloat16 on TPU and TF32 on recent GPUs."""
    return jnp.einsum(subscripts, *operands, precision=jax.lax.Precision.HIGHEST)


def working_dtype(dtype: Any = np.float64) -> np.dtype:
    """float32, unless x64 is on and the input is at least double precision."""
    wide = jnp.issubdtype(dtype, jnp.floating) and np.dtype(dtype).itemsize >= 8
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32))


def concrete(value: Any) -> np.ndarray | None:
    """The value on the host, or None while ``jit`` or ``vmap`` is tracing it."""
    from jax.extend import core

    # Older JAX releases have it only in jax.core, where newer ones deprecate it.
    unwrap = getattr(core, "concrete_or_error", None) or jax.core.concrete_or_error
    try:
        return np.asarray(unwrap(None, value))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        return None
