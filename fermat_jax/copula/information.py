"""The kernel: copula information (4.7 to 4.9) for all pairs of two blocks of columns.

In the cosine basis φ_k(u) = √2 cos(πku), the nine reflections of (4.7) are one series,

    c(u, v) = 1 + Σ A[k, l] φ_k(u) φ_l(v),    A[k, l] = w_k w_l C[k, l],

where w is the transform of the smoothing kernel and C[k, l] the covariance of φ_k(U) and φ_l(V).
So :func:`block_sums` is a matrix product over the rows, and :func:`information` a logarithm and a
sum over a grid. A :class:`Resolution` says how many modes and points they take.

In a short table, putting each pair's series on the grid would take as long as the product. So the
grid is *folded* into the features: with g_a(U) = Σ φ_k(u_a) w_k φ_k(U), the mean of g_a(U) g_b(V)
is c(u_a, v_b) - 1 itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._runtime.devices import CHUNK_ROWS
from .._runtime.numerics import einsum
from . import quadrature
from .intervals import Intervals
from .kernels import Scalar, grid_size
from .moments import Steps, features, products, sum_over_rows


class Resolution(NamedTuple):
    """How finely a density is worked out. It is static under ``jit``."""

    modes: tuple[int, ...]
    grid: int  # Points per axis.
    is_folded: bool = False
    #: Each step's numbers of left and right modes, as in ``Steps``. The default is one square.
    staircase: tuple[tuple[int, int], ...] | None = None
    #: The type that the features are rounded to before they are multiplied.
    operand: str | None = None

    @classmethod
    def of_first(cls, modes: int, grid: int | None = None) -> "Resolution":
        """All products of the first so many modes."""
        return cls(tuple(range(1, modes + 1)), grid or grid_size(modes))


class Information(NamedTuple):
    """By left and right column."""

    nats: Array
    least_density: Array  # Before truncation.


def information(
    coefficients: Steps, resolution: Resolution, floor: Scalar, ceiling: Scalar | None
) -> Information:
    """∬ c log c from each pair's A[k, l], or from the :func:`folded_sums` that stand for them."""
    points = resolution.grid**2
    if resolution.is_folded:
        excess, axis = coefficients[0].reshape(len(coefficients[0]), points, -1), 1
    else:
        excess, axis = quadrature.on_grid(coefficients, resolution.modes, resolution.grid), 0
    nats = quadrature.integrand(excess, floor, ceiling).sum(axis) / points
    # Unlike a maximum, this passes no gradient at 0, where that of a later log is not finite.
    return Information(jnp.where(nats <= 0, 0, nats), 1 + excess.min(axis))


def block_sums(
    left: Intervals,
    right: Intervals,
    resolution: Resolution,
    has_mode_zero: bool,
    weights: tuple[Array, Array] | None = None,
    chunk: int = CHUNK_ROWS,
) -> Steps:
    """Σ over the rows of φ_k(U) φ_l(V), for every pair of two blocks.

    Mode 0 comes first if the pairs are to be counted and centred. ``weights``, as [column, mode]
    for each side, multiply the other modes.
    """
    first = int(has_mode_zero)
    modes = (0,) * first + resolution.modes
    factors = [jnp.pad(side.T, ((first, 0), (0, 0)))[:, :, None] for side in weights or ()]
    of_left, of_right = factors or (1.0, 1.0)
    square = ((len(resolution.modes),) * 2,)

    def summand(left: Intervals, right: Intervals) -> Steps:
        a, b = features(left, modes, of_left), features(right, modes, of_right)
        steps, start, stop = [], 0, first
        for height, width in resolution.staircase or square:
            stop += width
            steps.append(products(a[: first + height], b[start:stop], resolution.operand))
            start = stop
        return steps

    return sum_over_rows(summand, left, right, chunk=chunk)


def folded_features(
    ranks: Intervals, weights: Float[Array, "d r"], resolution: Resolution
) -> Float[Array, "d m n"]:
    """g_a(U) for each column, point and row."""
    phi = quadrature.basis(resolution.modes, resolution.grid, weights.dtype)
    of_modes = jax.vmap(lambda column: features(column, resolution.modes))(ranks)
    return einsum("cak,ckn->can", phi[None] * weights[:, None], of_modes)


def folded_sums(
    left: Float[Array, "a m n"], right: Float[Array, "b m n"], resolution: Resolution
) -> Steps:
    """Σ over the rows of g_u(U) g_v(V), as [a, u, v, b], which keeps a pair's points together."""
    return [products(left, right.swapaxes(0, 1), resolution.operand)]
