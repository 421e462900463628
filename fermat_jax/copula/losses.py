"""Losses for choosing a bandwidth. MI is not one of them, since it grows as h shrinks."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.aliases import TableLike
from .._runtime.checks import check_choice
from .._runtime.numerics import einsum
from .core import check_pairs, settle
from .intervals import Intervals
from .kernels import Numbers, mode_weights
from .moments import features, pair_moments
from .ranks import rank

LOSSES = ("loo", "holdout", "lscv")
# A loss is averaged over at most this many evenly spaced rows. The density uses all of them.
_SCORED_ROWS = 2048
_SOFT_FLOOR = 0.01


class Evidence(NamedTuple):
    """All that a loss needs and that does not depend on the bandwidth, one row per pair."""

    moments: Array
    counts: Array
    left: Intervals
    right: Intervals


def selection_loss(
    x: TableLike,
    pairs: Numbers,
    bandwidth: Numbers = None,
    *,
    loss: str = "loo",
    holdout: TableLike | None = None,
    kernel: str = "epanechnikov",
    modes: int | None = None,
) -> Float[Array, ""]:
    """One of these losses of the listed pairs' copula densities, for choosing a bandwidth.

    - ``"loo"``: minus the mean of log c₋ₛ(U_s), where c₋ₛ leaves sample s out.
    - ``"holdout"``: minus the mean of log c at the ranks of the table ``holdout``.
    - ``"lscv"``: ∬ c² less twice the mean of c₋ₛ(U_s).

    Inside the log, c is floored smoothly near 0.01. Each mean is over at most 2,048 evenly spaced
    rows.

    Args:
        x, bandwidth, kernel, modes: As for :func:`mi_matrix`.
        pairs: (k, 2) column numbers.
        loss: One of the names above.
        holdout: Other samples of the same columns, for ``loss="holdout"`` alone.

    Returns:
        The mean loss over the pairs, as a scalar. Lower is better.
    """
    ranks, scored = rank_both(x, loss, holdout)
    d = len(ranks.midpoint)
    pairs = check_pairs(pairs, d)
    h, modes, _ = settle(ranks, bandwidth, [(d,), (d, d)], modes)
    return pair_losses(gather(ranks, scored, pairs, modes), sides(h, pairs), loss, kernel).mean()


def rank_both(x: TableLike, loss: str, holdout: TableLike) -> tuple[Intervals, Intervals]:
    """The ranks that the density is built on, and those at which it is scored."""
    check_choice("loss", loss, LOSSES)
    if (loss == "holdout") != (holdout is not None):
        raise ValueError('loss="holdout" and a holdout= table go together: pass both or neither.')
    ranks = rank(x)
    scored = ranks if holdout is None else rank(holdout, like=x)
    if len(scored.midpoint) != len(ranks.midpoint):
        raise ValueError("holdout must have the same columns as x.")
    return ranks, Intervals(*(part.astype(ranks.midpoint.dtype) for part in scored))


def sides(h: Array, pairs: Array) -> Float[Array, "k 2"]:
    """The bandwidth on each axis of each pair."""
    if h.ndim == 2:
        h = h[pairs.min(1), pairs.max(1)][:, None]
    elif h.ndim == 1:
        h = h[pairs]
    return jnp.broadcast_to(h, pairs.shape)


@partial(jax.jit, static_argnums=3)
def gather(ranks: Intervals, scored: Intervals, pairs: Array, modes: int) -> Evidence:
    moments, counts = jax.lax.map(
        lambda pair: pair_moments(ranks.take(pair[:1]), ranks.take(pair[1:]), modes), pairs
    )
    n = scored.midpoint.shape[1]
    rows = np.linspace(0, n - 1, min(n, _SCORED_ROWS)).round().astype(np.int32)
    scored = Intervals(scored.midpoint[:, rows], scored.width[:, rows])
    return Evidence(
        moments[:, :, 0, :, 0], counts[:, 0, 0], scored.take(pairs[:, 0]), scored.take(pairs[:, 1])
    )


@partial(jax.jit, static_argnums=(2, 3))
def pair_losses(
    evidence: Evidence, h: Float[Array, "k 2"], loss: str, kernel: str
) -> Float[Array, " k"]:
    modes = evidence.moments.shape[1]

    def one(pair: tuple[Evidence, Array]) -> Array:
        (moments, n, left, right), (v, w) = pair
        a, b = features(left, range(1, modes + 1)), features(right, range(1, modes + 1))
        weighted = moments * v[:, None] * w[None, :]
        c = 1 + (a * einsum("kl,ln->kn", weighted, b)).sum(0)
        if loss != "holdout":
            own = (1 + (v[:, None] * a**2).sum(0)) * (1 + (w[:, None] * b**2).sum(0))
            c = (n * c - own) / jnp.maximum(n - 1, 1)
        if loss == "lscv":
            terms = 1 + (weighted**2).sum() - 2 * c
        else:  # log of (c + √(c² + 4 floor²)) / 2, which tends to log c.
            terms = -jnp.arcsinh(c / (2 * _SOFT_FLOOR)) - float(np.log(_SOFT_FLOOR))
        seen = ((left.midpoint >= 0) & (right.midpoint >= 0) & (n > 1)).astype(c.dtype)
        return (terms * seen).sum() / jnp.maximum(seen.sum(), 1)

    return jax.lax.map(jax.checkpoint(one), (evidence, mode_weights(h, modes, kernel)))
