"""Matrix factorisations that cannot deadlock. Device code takes all of them from here.

On a CPU, jaxlib 0.10 splits a *batch* of LAPACK calls over the thread pool that the call itself
runs on, and waits. Once every thread of the pool waits like that, nothing is left to do the work.
A single matrix is factorised in place, so on a CPU these functions loop over their batch, also
under ``vmap``. Accelerators get the whole batch at once.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from .aliases import PyTree
from .numerics import einsum


def _over_stacks(factorise: Callable[[Array], PyTree]) -> Callable[[Array], PyTree]:
    """Extend a function of one matrix to any leading axes."""

    def in_turn(stack: Array) -> PyTree:
        return jax.lax.map(factorise, stack)

    @jax.custom_batching.custom_vmap
    def extended(matrices: Array) -> PyTree:
        leading = matrices.shape[:-2]
        stack = matrices.reshape(-1, *matrices.shape[-2:])
        with jax.default_matmul_precision("highest"):
            results = jax.lax.platform_dependent(stack, cpu=in_turn, default=jax.vmap(factorise))
        return jax.tree.map(lambda result: result.reshape(leading + result.shape[1:]), results)

    @extended.def_vmap
    def with_one_more_axis(_size: int, _batched: PyTree, matrices: Array) -> tuple[PyTree, PyTree]:
        results = extended(matrices)
        return results, jax.tree.map(lambda _: True, results)

    return extended


def _inverse_root(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True, trans="T")


cholesky = _over_stacks(jnp.linalg.cholesky)
eigh = _over_stacks(jnp.linalg.eigh)
inverse = _over_stacks(jnp.linalg.inv)
singular_values = _over_stacks(jnp.linalg.svdvals)
_inverse_roots = _over_stacks(_inverse_root)


# The simulators can be differentiated, and JAX cannot reverse a custom batching rule. So the two
# factorisations that they use state their own derivatives.
@jax.custom_jvp
def inverse_root(matrices: Array) -> Array:
    """Return the upper triangular R for which R Rᵀ is each positive definite matrix's inverse."""
    return _inverse_roots(matrices)


@inverse_root.defjvp
def _inverse_root_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = inverse_root(*primals)
    change = (tangents[0] + tangents[0].mT) / 2
    whitened = einsum("...ki,...kl,...lj->...ij", root, change, root)
    upper_half = (jnp.triu(whitened) + jnp.triu(whitened, 1)) / 2
    return root, -einsum("...ik,...kj->...ij", root, upper_half)


@jax.custom_jvp
def smallest_eigenvalue(matrices: Array) -> Array:
    """Return the smallest eigenvalue of each symmetric matrix."""
    return eigh(matrices)[0][..., 0]


@smallest_eigenvalue.defjvp
def _eigenvalue_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    values, vectors = eigh(*primals)
    vector = vectors[..., 0]
    return values[..., 0], einsum("...i,...ij,...j->...", vector, tangents[0], vector)
