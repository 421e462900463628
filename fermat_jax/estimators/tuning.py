"""The public way to learn a bandwidth, which prepares a table for ``copula.descent``."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import ArrayLike

from .._runtime.aliases import TableLike
from .._runtime.checks import check_choice, check_count
from ..copula import descent, kernels, losses
from ..copula.public import check_pairs, mi_matrix, ranks_for_loss
from ..graphs.graph import Graph
from ..io.reader import read_if_path
from ..migrations import public
from ..pairs.metrics.copula import Copula
from ..pairs.sets import PairSet
from ..pairs.tiles import Resources, strength_matrix
from ..tables import Table, as_table
from ..tables.order import in_canonical_order
from ..tables.ranks import rank
from ..tables.selection import split_rows

# More edges would barely move one shared bandwidth.
_SHARED_EDGES = 48
# Bandwidths tried across the bounds, since the loss can have several minima.
_STARTS = 16


@public
class TunedBandwidth(NamedTuple):
    """The bandwidth that :func:`tune_bandwidth` found, and how its descent went.

    Args:
        bandwidth: The best bandwidth that the descent saw.
        losses: The loss before each step and, last, the loss of ``bandwidth``.
        converged: Whether the loss is flat there.
    """

    bandwidth: Array
    losses: Array
    converged: Array


def tune_bandwidth(
    x: TableLike,
    *,
    edges: ArrayLike | Graph | None = None,
    loss: str = "loo",
    per: str = "table",
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 50,
    start: float | None = None,
    bounds: tuple[float, float] | None = None,
    holdout: TableLike = None,
    kernel: str = "epanechnikov",
    random_state: int = 0,
) -> TunedBandwidth:
    """Minimise :func:`copula.selection_loss` over log h in a compiled loop. Works under ``jit``.

    Args:
        x: Samples in rows.
        edges: (k, 2) pairs to tune on. Independent pairs always prefer the widest kernel, so the
            default is the clearly dependent edges of the Chow-Liu tree (at most 48 of them for
            one shared bandwidth).
        loss: ``"loo"``, ``"holdout"`` or ``"lscv"``.
        per: ``"table"`` for one bandwidth, ``"variable"`` for d of them, or ``"edge"`` for a
            d × d matrix. Variables and pairs off the edges keep the default bandwidth.
        optimizer: Any optax optimiser. The default is Adam with a decaying step.
        steps: The number of updates. The best bandwidth seen is returned.
        start: The first bandwidth. The default is the best of 16 across the bounds.
        bounds: The range kept to, by default from a quarter of the default bandwidth to 1.
        holdout: The table that the ``"holdout"`` loss scores. The default is half of the rows.
        kernel: As in :func:`mutual_information`.
        random_state: The seed of that split.

    Returns:
        The ``bandwidth``, the ``losses`` on the way to it, and whether the descent ``converged``.

    >>> x = jax.random.normal(jax.random.key(0), (300, 3)).cumsum(1)
    >>> tuned = tune_bandwidth(x)
    >>> bool(tuned.converged), bool(0.1 < tuned.bandwidth < 0.4)
    (True, True)
    """
    check_choice("per", per, ("table", "variable", "edge"))
    steps = check_count("steps", steps)
    if not isinstance(x, jax.core.Tracer):
        x = as_table(read_if_path(x))
        x.require_rows()
        x = in_canonical_order(x)  # A loss is taken at evenly spaced rows.
    if loss == "holdout" and holdout is None:
        x, holdout = _halves(x, random_state)
    ranks, scored = ranks_for_loss(x, loss, holdout)
    d, n = ranks.midpoint.shape
    dtype = ranks.midpoint.dtype
    if d < 2:
        raise ValueError("Tuning a bandwidth needs at least two columns.")
    default = kernels.default_bandwidth(n)
    low, high = _check_bounds((default / 4, 1.0) if bounds is None else bounds, start)

    if edges is None:
        most = _SHARED_EDGES if per == "table" else d
        pairs, shares = descent.dependent_edges(_pilot_information(x, kernel), n, most)
    else:
        pairs = check_pairs(getattr(edges, "edges", edges), d)
        shares = jnp.ones(len(pairs))
    shares = shares.astype(dtype)
    count, owners = _parameters(per, pairs, d)
    objective = descent.Objective(
        inputs=losses.loss_inputs(ranks, scored, pairs, math.ceil(3 / low)),
        shares=shares / shares.sum(),
        owners=owners,
        limits=jnp.log(jnp.array([low, high], dtype)),
    )
    starts = np.geomspace(low, high, _STARTS) if start is None else [start]
    log_starts = jnp.log(jnp.array(starts, dtype))
    best = descent.minimise(objective, log_starts, count, loss, kernel, optimizer, steps)

    is_tuned = jnp.zeros(count, dtype).at[owners].add(shares[:, None]) > 0
    h = jnp.where(is_tuned, jnp.clip(jnp.exp(best.log_h), low, high), default)
    if per == "table":
        h = h[0]
    elif per == "edge":
        i, j = pairs.T
        h = jnp.full((d, d), default, dtype).at[i, j].set(h).at[j, i].set(h)
    return TunedBandwidth(bandwidth=h, losses=best.losses, converged=best.converged)


def _halves(x: Array | Table, random_state: int) -> list[Array] | list[Table]:
    """Split the rows at random into a half to build the density on and a half to score."""
    if isinstance(x, jax.Array):
        return [x[rows] for rows in split_rows(len(x), 0.5, random_state)]
    return [x.take_rows(rows) for rows in split_rows(x.n, 0.5, random_state)]


def _parameters(per: str, pairs: Array, d: int) -> tuple[int, Array]:
    """Return the number of bandwidths to learn, and which of them each axis of each pair has."""
    if per == "table":
        return 1, jnp.zeros_like(pairs)
    if per == "variable":
        return d, pairs
    return len(pairs), jnp.indices(pairs.shape)[0]


def _check_bounds(bounds: tuple[float, float], start: float | None) -> tuple[float, float]:
    """Return the bounds as two usable bandwidths, between which ``start`` must lie."""
    if np.shape(bounds) != (2,) or not bounds[0] < bounds[1]:
        raise ValueError(f"bounds must be (low, high) with low < high; got {bounds!r}.")
    low, high = kernels.check_bandwidth(bounds, [(2,)]).tolist()
    if start is not None and not low <= start <= high:
        raise ValueError(f"start must lie within the bounds [{low:.3g}, {high:.3g}]; got {start}.")
    return low, high


def _pilot_information(x: Array | Table, kernel: str) -> Array | np.ndarray:
    """Return every pair's mutual information at the default bandwidth, to choose edges by.

    A table on the host is measured at once by the fast path, even inside a caller's ``jit``.
    """
    if isinstance(x, jax.Array):
        return mi_matrix(x, kernel=kernel)
    with jax.core.eval_context():
        metric = Copula(rank(x), x.values, kernel=kernel)
        return np.maximum(strength_matrix(metric, PairSet.among(x.d), Resources()), 0)
