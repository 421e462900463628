"""Discrete graphical models: the Ising model (2.3) and trees."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from .._runtime.checks import check_count
from .._runtime.numerics import einsum
from .memory import require_simulation_room, simulation_bytes
from .normal import Values
from .patterns import random_parents
from .trees import tree_adjacency


def ising(
    key: PRNGKeyArray,
    couplings: Values,
    n: int,
    *,
    field: Values = 0.0,
    sweeps: int = 200,
) -> Int[Array, "n d"]:
    """Draw from the Ising model P(x) ∝ exp(Σ_{i<j} couplings[i, j] x_i x_j + Σ_i field[i] x_i).

    Each row is the end of its own Gibbs chain, so rows are independent.

    Args:
        key: A JAX random key.
        couplings: A d × d matrix, of which only the part above the diagonal is read.
        n: The number of samples.
        field: One number, or one per variable.
        sweeps: Each chain's passes over all variables. Strong couplings mix slowly, and need more.

    Returns:
        The n × d samples, each -1 or 1.
    """
    couplings = jnp.asarray(couplings, jnp.float32)
    if couplings.ndim != 2 or couplings.shape[0] != couplings.shape[1]:
        raise ValueError(f"couplings must be a square matrix; got shape {couplings.shape}.")
    field = jnp.broadcast_to(jnp.asarray(field, jnp.float32), couplings.shape[:1])
    n = check_count("n", n)
    require_simulation_room(simulation_bytes(cells=n * len(field)))
    return _gibbs(key, couplings, field, n, check_count("sweeps", sweeps))


@partial(jax.jit, static_argnums=(3, 4))
def _gibbs(key: Array, couplings: Array, field: Array, n: int, sweeps: int) -> Array:
    """Run n Gibbs chains side by side from random spins, and return their last states."""
    d = len(field)
    symmetric = jnp.triu(couplings, 1) + jnp.triu(couplings, 1).T

    def sweep(spins: Array, key: Array) -> tuple[Array, None]:
        chance = jax.random.uniform(key, (d, n), jnp.float32)

        def update(node: Array, spins: Array) -> Array:
            pull = einsum("j,jn->n", symmetric[node], spins) + field[node]
            up = chance[node] < jax.nn.sigmoid(2 * pull)
            return spins.at[node].set(2 * up.astype(spins.dtype) - 1)

        return jax.lax.fori_loop(0, d, update, spins), None

    keys = jax.random.split(key, sweeps + 1)
    start = jax.random.rademacher(keys[0], (d, n), jnp.float32)
    return jax.lax.scan(sweep, start, keys[1:])[0].T.astype(jnp.int32)


def discrete_tree(
    key: PRNGKeyArray, n: int, d: int, *, levels: int = 3, strength: ArrayLike = 0.6
) -> tuple[Int[Array, "n d"], Bool[Array, "d d"]]:
    """Draw from a random tree of discrete variables.

    With probability ``strength`` a child is a fixed relabelling of its parent. Otherwise it is
    uniform. Each edge then has information distance -(levels - 1) log(strength).

    Args:
        key: A JAX random key.
        n: The number of samples.
        d: The number of variables.
        levels: The values run from 0 to ``levels`` - 1. At least 2.
        strength: A probability, from 0 to 1.

    Returns:
        The n × d samples, and the tree's d × d adjacency matrix.
    """
    if isinstance(strength, int | float) and not 0 <= strength <= 1:
        raise ValueError(f"strength must lie in [0, 1]; got {strength!r}.")
    n, d = check_count("n", n), check_count("d", d)
    levels = check_count("levels", levels, 2)
    require_simulation_room(simulation_bytes(cells=n * d, entries=d**2))
    return _discrete_tree(key, n, d, levels, strength)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _discrete_tree(
    key: Array, n: int, d: int, levels: int, strength: ArrayLike
) -> tuple[Array, Array]:
    """Start with uniform values, and let each node in turn copy its parent's, shifted."""
    tree_key, shift_key, copy_key, value_key = jax.random.split(key, 4)
    parents = random_parents(tree_key, d)
    shifts = jax.random.randint(shift_key, (d,), 0, levels, jnp.int32)
    copies = jax.random.uniform(copy_key, (d, n), jnp.float32) < strength

    def draw(node: Array, x: Array) -> Array:
        relabelled = (x[parents[node]] + shifts[node]) % levels
        return x.at[node].set(jnp.where(copies[node], relabelled, x[node]))

    start = jax.random.randint(value_key, (d, n), 0, levels, jnp.int32)
    return jax.lax.fori_loop(1, d, draw, start).T, tree_adjacency(parents)
