"""Losses for choosing a bandwidth. MI is not one of them, since it grows as h shrinks."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.numerics import einsum
from .intervals import Intervals
from .kernels import mode_weights
from .moments import features, pair_moments

LOSSES = ("loo", "holdout", "lscv")
# A loss is averaged over at most this many evenly spaced rows. The density uses all of them.
_SCORED_ROWS = 2048
# A leave-one-out density can be negative, so inside a logarithm it is floored smoothly near this.
_SOFT_FLOOR = 0.01


class LossInputs(NamedTuple):
    """All that a loss needs and that does not depend on the bandwidth, with one row per pair."""

    moments: Array  # C, as [pair, left mode, right mode].
    counts: Array  # The rows that the pair's density is built on.
    left: Intervals  # The first column's ranks at the scored rows.
    right: Intervals  # The second column's ranks at those rows.


def bandwidths_by_axis(h: Array, pairs: Array) -> Float[Array, "k 2"]:
    """Return the bandwidth on each axis of each pair, from one number, a vector or a matrix."""
    if h.ndim == 2:
        h = h[pairs.min(1), pairs.max(1)][:, None]
    elif h.ndim == 1:
        h = h[pairs]
    return jnp.broadcast_to(h, pairs.shape)


@partial(jax.jit, static_argnums=3)
def loss_inputs(ranks: Intervals, scored: Intervals, pairs: Array, modes: int) -> LossInputs:
    """Collect the listed pairs' moments from ``ranks``, and the rows to score from ``scored``."""
    moments, counts = jax.lax.map(
        lambda pair: pair_moments(ranks.take(pair[:1]), ranks.take(pair[1:]), modes), pairs
    )
    n = scored.midpoint.shape[1]
    rows = np.linspace(0, n - 1, min(n, _SCORED_ROWS)).round().astype(np.int32)
    scored = Intervals(scored.midpoint[:, rows], scored.width[:, rows])
    return LossInputs(
        moments=moments[:, :, 0, :, 0],
        counts=counts[:, 0, 0],
        left=scored.take(pairs[:, 0]),
        right=scored.take(pairs[:, 1]),
    )


@partial(jax.jit, static_argnums=(2, 3))
def pair_losses(
    inputs: LossInputs, h: Float[Array, "k 2"], loss: str, kernel: str
) -> Float[Array, " k"]:
    """Return each pair's loss, as ``public.selection_loss`` defines it, at the bandwidths ``h``."""
    modes = inputs.moments.shape[1]

    def loss_of_pair(pair: tuple[LossInputs, Array]) -> Array:
        (moments, n, left, right), (v, w) = pair  # v and w are the weights of the two axes' modes.
        a = features(left, range(1, modes + 1))
        b = features(right, range(1, modes + 1))
        weighted = moments * v[:, None] * w[None, :]
        c = 1 + (a * einsum("kl,ln->kn", weighted, b)).sum(0)
        if loss != "holdout":  # Each row's own kernel is taken out of the density at that row.
            own = (1 + (v[:, None] * a**2).sum(0)) * (1 + (w[:, None] * b**2).sum(0))
            c = (n * c - own) / jnp.maximum(n - 1, 1)
        if loss == "lscv":  # By Parseval's identity, ∬ c² = 1 + Σ A².
            terms = 1 + (weighted**2).sum() - 2 * c
        else:  # log of (c + √(c² + 4 floor²)) / 2, which tends to log c.
            terms = -jnp.arcsinh(c / (2 * _SOFT_FLOOR)) - float(np.log(_SOFT_FLOOR))
        seen = ((left.midpoint >= 0) & (right.midpoint >= 0) & (n > 1)).astype(c.dtype)
        return (terms * seen).sum() / jnp.maximum(seen.sum(), 1)

    return jax.lax.map(jax.checkpoint(loss_of_pair), (inputs, mode_weights(h, modes, kernel)))
