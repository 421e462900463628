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
from .moments import Staircase, features, products, sum_over_rows


class Resolution(NamedTuple):
    """A Resolution says how finely a density is worked out. It is static under ``jit``."""

    #: The numbers k ≥ 1 of the cosine modes, in the order in which the arrays hold them.
    modes: tuple[int, ...]
    #: The number of quadrature points per axis.
    grid: int
    #: Whether the grid is folded into the features.
    is_folded: bool = False
    #: Each step's numbers of left and right modes, as in ``Staircase``. The default is one square.
    staircase: tuple[tuple[int, int], ...] | None = None
    #: The type that the features are rounded to before they are multiplied, if any.
    operand: str | None = None

    @classmethod
    def of_first(cls, modes: int, grid: int | None = None) -> "Resolution":
        """Return the resolution that takes all products of the first so many modes."""
        return cls(modes=tuple(range(1, modes + 1)), grid=grid or grid_size(modes))

    def summed_modes(self, has_mode_zero: bool) -> tuple[int, ...]:
        """Return the modes whose features are summed over the rows, with mode 0 first if it is."""
        return (0, *self.modes) if has_mode_zero else self.modes


class Integrals(NamedTuple):
    """What integrating each pair's density gives, as [left column, right column]."""

    nats: Array  # The mutual information.
    least_density: Array  # The density's least value on the grid, before truncation.


def information(
    coefficients: Staircase, resolution: Resolution, floor: Scalar, ceiling: Scalar | None
) -> Integrals:
    """Integrate c log c for each pair, from its A[k, l] or from its :func:`folded_sums`."""
    points = resolution.grid**2
    if resolution.is_folded:
        excess = coefficients[0].reshape(len(coefficients[0]), points, -1)
        grid_axis = 1
    else:
        excess = quadrature.on_grid(coefficients, resolution.modes, resolution.grid)
        grid_axis = 0
    nats = quadrature.integrand(excess, floor, ceiling).sum(grid_axis) / points
    # Unlike a maximum, this passes no gradient at 0, where that of a later log is not finite.
    return Integrals(nats=jnp.where(nats <= 0, 0, nats), least_density=1 + excess.min(grid_axis))


def block_sums(
    left: Intervals,
    right: Intervals,
    resolution: Resolution,
    has_mode_zero: bool,
    weights: tuple[Array, Array] | None = None,
    chunk: int = CHUNK_ROWS,
) -> Staircase:
    """Return Σ over the rows of φ_k(U) φ_l(V), for every pair of two blocks of columns.

    With ``has_mode_zero``, mode 0 comes first, so that ``moments.centre`` can count and centre each
    pair. ``weights`` multiply the features. Each side has them as [column, summed mode].
    """
    modes = resolution.summed_modes(has_mode_zero)
    first = int(has_mode_zero)  # The position of the resolution's own first mode.
    left_weights = 1.0 if weights is None else weights[0].T[:, :, None]
    right_weights = 1.0 if weights is None else weights[1].T[:, :, None]
    square = ((len(resolution.modes),) * 2,)

    def summand(left: Intervals, right: Intervals) -> Staircase:
        a = features(left, modes, left_weights)
        b = features(right, modes, right_weights)
        steps = []
        start, stop = 0, first
        for height, width in resolution.staircase or square:
            stop += width
            steps.append(products(a[: first + height], b[start:stop], resolution.operand))
            start = stop
        return steps

    return sum_over_rows(summand, left, right, chunk=chunk)


def folded_features(
    ranks: Intervals, weights: Float[Array, "d r"], resolution: Resolution
) -> Float[Array, "d m n"]:
    """Return g_a(U) = Σ φ_k(u_a) w_k φ_k(U), as [column, grid point, row]."""
    phi = quadrature.basis(resolution.modes, resolution.grid, weights.dtype)
    by_mode = jax.vmap(lambda column: features(column, resolution.modes))(ranks)
    return einsum("cak,ckn->can", phi[None] * weights[:, None], by_mode)


def folded_sums(
    left: Float[Array, "a m n"], right: Float[Array, "b m n"], resolution: Resolution
) -> Staircase:
    """Return Σ over the rows of g_u(U) g_v(V) as [a, u, v, b], for the columns a and b.

    That order keeps a pair's points together.
    """
    return [products(left, right.swapaxes(0, 1), resolution.operand)]
