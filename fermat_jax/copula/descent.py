"""Learning bandwidths by gradient descent on a selection loss, as pure functions of arrays."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.special import chdtri

from .._runtime.aliases import AnyArray, PyTree
from .kernels import default_bandwidth
from .losses import LossInputs, pair_losses

# The descent has converged if the loss changes by less than this for a unit of log h.
_FLAT_SLOPE = 5e-3
# The fractional parts of this number's multiples are evenly spread, however many are taken.
_GOLDEN_SECTION = 0.618


class Objective(NamedTuple):
    """A weighted mean of some edges' losses, as a function of a vector of log bandwidths."""

    inputs: LossInputs
    shares: Array  # Each edge's weight in the mean.
    owners: Array  # As [edge, axis]: which entry of the vector is the bandwidth there.
    limits: Array  # The least and the greatest log bandwidth.


class Descent(NamedTuple):
    """The outcome of :func:`minimise`."""

    log_h: Array  # The best vector of log bandwidths that was seen.
    losses: Array  # The loss before each step and, last, the loss of ``log_h``.
    converged: Array  # Whether the loss is flat there, in the directions that the limits allow.


@partial(jax.jit, static_argnums=(2, 3, 4, 5, 6))
def minimise(
    objective: Objective,
    starts: Array,
    count: int,
    loss: str,
    kernel: str,
    optimizer: optax.GradientTransformation | None,
    steps: int,
) -> Descent:
    """Run projected gradient descent on ``count`` log bandwidths.

    They all begin at whichever of the ``starts`` has the least loss.
    """
    low, high = objective.limits
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.15, steps), b1=0.6, b2=0.95)
    optimizer = optax.with_extra_args_support(optimizer)

    def mean_loss(log_h: Array) -> Array:
        # Unlike clip, this passes the whole gradient at a limit itself.
        inside = jnp.where(log_h < low, low, jnp.where(log_h > high, high, log_h))
        values = pair_losses(objective.inputs, jnp.exp(inside)[objective.owners], loss, kernel)
        return (objective.shares * values).sum()

    def step(carry: PyTree, _: None) -> tuple[PyTree, tuple[Array, Array, Array]]:
        log_h, state = carry
        value, slope = jax.value_and_grad(mean_loss)(log_h)
        with jax.numpy_dtype_promotion("standard"):  # optax mixes integers and floats.
            update, state = optimizer.update(
                slope, state, log_h, value=value, grad=slope, value_fn=mean_loss
            )
        moved = jnp.clip(log_h + update.astype(log_h.dtype), low, high)
        return (moved, state), (value, log_h, slope)

    at_starts = jax.lax.map(lambda start: mean_loss(jnp.full(count, start)), starts)
    first = jnp.full(count, starts[at_starts.argmin()])
    _, history = jax.lax.scan(step, (first, optimizer.init(first)), length=steps + 1)
    values, points, slopes = history
    best = jnp.nanargmin(values)
    free_slope = jnp.clip(points[best] - slopes[best], low, high) - points[best]
    return Descent(
        log_h=points[best],
        losses=values.at[-1].set(values[best]),
        converged=jnp.abs(free_slope).sum() < _FLAT_SLOPE,
    )


@partial(jax.jit, static_argnums=(1, 2))
def dependent_edges(mi: AnyArray, n: int, most: int) -> tuple[Array, Array]:
    """Return up to ``most`` edges of the Chow-Liu tree to tune on, and whether each one counts.

    An edge counts if its information, from n rows, stands clear of noise. If none does, all count.
    Those that count come first, and are drawn evenly from the whole tree.
    """
    d = len(mi)
    edges = _maximum_spanning_tree(mi)
    # The null's mean is about (0.6 / h - 0.5)², and its largest term at most one χ²₁.
    noise = (0.6 / default_bandwidth(n) - 0.5) ** 2 + float(chdtri(1, 0.1 / d**2))
    is_clear = 2 * n * mi[edges[:, 0], edges[:, 1]] > noise
    is_clear = is_clear | ~is_clear.any()
    scattered = (np.arange(d - 1) * _GOLDEN_SECTION % 1).astype(np.float32)
    chosen = jnp.argsort(jnp.where(is_clear, scattered, 2))[:most]
    return edges[chosen], is_clear[chosen]


def _maximum_spanning_tree(mi: Array) -> Array:
    """Return the tree's (d - 1, 2) edges by Prim's algorithm, which can run under ``jit``."""
    d = len(mi)

    def add_nearest(state: tuple[Array, Array, Array], _: None) -> tuple[PyTree, Array]:
        # By node: its strongest link to the tree, that link's other end, and whether it has joined.
        strongest, partner, is_inside = state
        node = jnp.where(is_inside, -1, strongest).argmax().astype(jnp.int32)
        edge = jnp.stack([partner[node], node])
        partner = jnp.where(mi[node] > strongest, node, partner)
        return (jnp.maximum(strongest, mi[node]), partner, is_inside.at[node].set(True)), edge

    only_the_first = mi[0], jnp.zeros(d, jnp.int32), jnp.arange(d) == 0
    return jax.lax.scan(add_nearest, only_the_first, length=d - 1)[1]
