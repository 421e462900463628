"""Smoothing kernels on [-1, 1], their cosine transforms, and how many modes a bandwidth needs."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.aliases import AnyArray
from .._runtime.checks import check_choice, require_untraced


class Kernel(NamedTuple):
    """A smoothing kernel, described as the density of a variable t on [-1, 1]."""

    moment: Callable  # From m to E[t^2m].
    transform: Callable  # From ω, sin ω and cos ω to K̂(ω) = E[cos ωt], in closed form.


KERNELS = {
    "epanechnikov": Kernel(
        moment=lambda m: 3 / ((2 * m + 1) * (2 * m + 3)),
        transform=lambda w, sin, cos: 3 * (sin - w * cos) / w**3,
    ),
    "biweight": Kernel(
        moment=lambda m: 15 / ((2 * m + 1) * (2 * m + 3) * (2 * m + 5)),
        transform=lambda w, sin, cos: 15 * ((3 - w**2) * sin - 3 * w * cos) / w**5,
    ),
    "triangular": Kernel(
        moment=lambda m: 1 / ((2 * m + 1) * (m + 1)),
        transform=lambda w, sin, cos: 2 * (1 - cos) / w**2,
    ),
}
#: A narrower kernel needs more modes than fit in memory.
SMALLEST_BANDWIDTH = 0.005

#: A number, which may be traced.
Scalar: TypeAlias = float | int | np.number | np.ndarray | jax.Array
#: Numbers in any container that NumPy reads, such as a list or a Series. They may be traced.
Numbers: TypeAlias = Any


def default_bandwidth(n: int) -> float:
    """Return 0.5 (log n / n)^(1/6): the paper's rate, with a constant chosen for graph recovery.

    Args:
        n: The number of samples.

    Returns:
        The bandwidth, on the scale of ranks in [0, 1].
    """
    return 0.5 * (math.log(n) / n) ** (1 / 6)


def mode_weights(bandwidth: AnyArray, modes: int, kernel: str, xp: ModuleType = jnp) -> AnyArray:
    """Return w_k = K̂(πkh) for k = 1 to ``modes``, on a new last axis.

    Smoothing with the kernel multiplies mode k by w_k. On the host, pass NumPy as ``xp``.
    """
    check_choice("kernel", kernel, KERNELS)
    moment, transform = KERNELS[kernel]
    k = xp.arange(1, modes + 1, dtype=bandwidth.dtype)
    omega = math.pi * bandwidth[..., None] * k.reshape((1,) * bandwidth.ndim + (modes,))
    # The closed forms cancel near 0, where Taylor's series stands in. Each branch sees only
    # arguments that keep its gradient finite.
    near = omega < 1.5
    small, large = xp.where(near, omega, 0), xp.where(near, 1.5, omega)
    series = xp.zeros_like(omega)
    for m in reversed(range(9)):
        series = moment(m) / math.factorial(2 * m) - small**2 * series
    return xp.where(near, series, transform(large, xp.sin(large), xp.cos(large)))


def mode_count(n: int, bandwidth: float | None = None) -> int:
    """Return the number of cosine modes per axis, for n rows and this bandwidth.

    Noise-free oscillating pairs need about 3.5 / h of them to stay within 1e-3 + 0.5% of the
    literal estimate. The count is the same for all bandwidths above three quarters of the
    default, and grows in steps below that, so that few shapes are compiled.
    """
    modes = math.ceil(4 / default_bandwidth(n))
    if bandwidth is not None and modes * bandwidth < 3:
        while modes * bandwidth < 3.5:
            modes = math.ceil(1.4 * modes)
    return modes


def grid_size(modes: int) -> int:
    """Return the number of quadrature points per axis that suits this many modes."""
    return max(16, math.ceil(1.5 * modes))


def check_bandwidth(bandwidth: object, shapes: list[tuple[int, ...]]) -> np.ndarray:
    """Return a usable bandwidth as floats on the host: one number, or one of these ``shapes``."""
    usable = f"bandwidth must be a number in (0, 1], and at least {SMALLEST_BANDWIDTH} to fit"
    require_untraced(bandwidth, "For a traced bandwidth, use fj.copula.mi_matrix.")
    if isinstance(bandwidth, str) and bandwidth == "cv":
        raise ValueError(
            'Only KITE takes bandwidth="cv". Leave it out, or pass a number such as '
            "fj.tune_bandwidth(x).bandwidth."
        )
    values = np.asarray(bandwidth)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"{usable} in memory; got {bandwidth!r}.")
    check_bandwidth_shape(values.shape, shapes)
    bad = ~((values >= SMALLEST_BANDWIDTH * (1 - 1e-6)) & (values <= 1))
    if bad.any():
        raise ValueError(f"{usable} in memory; got {values[bad].flat[0]}.")
    return values.astype(float)


def check_bandwidth_shape(shape: tuple[int, ...], shapes: list[tuple[int, ...]]) -> None:
    """Refuse a bandwidth that is neither one number nor of one of these ``shapes``."""
    if shape and shape not in shapes:
        raise ValueError(
            f"bandwidth must be one number or have shape {' or '.join(map(str, shapes))}; got "
            f"shape {shape}."
        )


def check_truncation(floor: Scalar, ceiling: Scalar | None) -> None:
    """Refuse limits (4.8) that would cut the density of independence, which is 1."""
    if not 0 < floor < 1 or not (ceiling is None or ceiling > 1):
        raise ValueError(
            f"Truncation needs 0 < floor < 1 < ceiling (or no ceiling); got {floor} and {ceiling}."
        )
