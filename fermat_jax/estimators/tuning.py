"""Learning the bandwidth by gradient descent on a selection loss."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import chdtri

from .._runtime.aliases import PyTree, TableLike
from .._runtime.checks import check_choice, check_count
from ..copula import kernels, losses, mi_matrix
from ..copula.core import check_pairs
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
# The descent has converged if the loss changes by less than this for a unit of log h.
_FLAT_SLOPE = 5e-3


@public
class TunedBandwidth(NamedTuple):
    """What :func:`tune_bandwidth` found.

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
        rows = split_rows(len(x) if isinstance(x, jax.Array) else x.n, 0.5, random_state)
        x, holdout = (x[part] if isinstance(x, jax.Array) else x.take_rows(part) for part in rows)
    ranks, scored = losses.rank_both(x, loss, holdout)
    (d, n), dtype = ranks.midpoint.shape, ranks.midpoint.dtype
    if d < 2:
        raise ValueError("Tuning a bandwidth needs at least two columns.")
    default = kernels.default_bandwidth(n)
    low, high = _check_bounds((default / 4, 1.0) if bounds is None else bounds, start)
    if edges is None:
        most = _SHARED_EDGES if per == "table" else d
        pairs, shares = _dependent_edges(_pilot(x, kernel), n, most)
    else:
        pairs = check_pairs(getattr(edges, "edges", edges), d)
        shares = jnp.ones(len(pairs))
    shares = shares.astype(dtype)
    evidence = losses.gather(ranks, scored, pairs, math.ceil(3 / low))
    starts = np.geomspace(low, high, _STARTS) if start is None else [start]
    count, owners = {
        "table": (1, jnp.zeros_like(pairs)),
        "variable": (d, pairs),
        "edge": (len(pairs), jnp.indices(pairs.shape)[0]),
    }[per]
    limits = jnp.log(jnp.array([low, high], dtype))
    problem = _Problem(evidence, shares / shares.sum(), owners, limits)
    log_h, history, converged = _descend(
        problem, jnp.log(jnp.array(starts, dtype)), count, loss, kernel, optimizer, steps
    )
    used = jnp.zeros(count, dtype).at[owners].add(shares[:, None]) > 0
    h = jnp.where(used, jnp.clip(jnp.exp(log_h), low, high), default)
    if per == "edge":
        i, j = pairs.T
        h = jnp.full((d, d), default, dtype).at[i, j].set(h).at[j, i].set(h)
    return TunedBandwidth(h[0] if per == "table" else h, history, converged)


def _check_bounds(bounds: tuple[float, float], start: float | None) -> tuple[float, float]:
    if np.shape(bounds) != (2,) or not bounds[0] < bounds[1]:
        raise ValueError(f"bounds must be (low, high) with low < high; got {bounds!r}.")
    low, high = kernels.check_bandwidth(bounds, [(2,)]).tolist()
    if start is not None and not low <= start <= high:
        raise ValueError(f"start must lie within the bounds [{low:.3g}, {high:.3g}]; got {start}.")
    return low, high


def _pilot(x: Array | Table, kernel: str) -> Array | np.ndarray:
    if isinstance(x, jax.Array):
        return mi_matrix(x, kernel=kernel)
    with jax.core.eval_context():
        metric = Copula(rank(x), x.values, kernel=kernel)
        return np.maximum(strength_matrix(metric, PairSet.among(x.d), Resources()), 0)


@partial(jax.jit, static_argnums=(1, 2))
def _dependent_edges(mi: Array, n: int, most: int) -> tuple[Array, Array]:
    """Edges of the maximum spanning tree (Prim), and which of them stand clear of noise.

    If none does, all count.
    """
    d = len(mi)

    def grow(state: tuple[Array, Array, Array], _: None) -> tuple[PyTree, Array]:
        best, link, inside = state
        node = jnp.where(inside, -1, best).argmax().astype(jnp.int32)
        link_next = jnp.where(mi[node] > best, node, link)
        return (jnp.maximum(best, mi[node]), link_next, inside.at[node].set(True)), jnp.stack(
            [link[node], node]
        )

    first = mi[0], jnp.zeros(d, jnp.int32), jnp.arange(d) == 0
    edges = jax.lax.scan(grow, first, length=d - 1)[1]
    # The null's mean is about (0.6 / h - 0.5)², and its largest term at most one χ²₁.
    noise = (0.6 / kernels.default_bandwidth(n) - 0.5) ** 2 + float(chdtri(1, 0.1 / d**2))
    clear = 2 * n * mi[edges[:, 0], edges[:, 1]] > noise
    clear = clear | ~clear.any()
    scattered = (np.arange(d - 1) * 0.618 % 1).astype(np.float32)
    chosen = jnp.argsort(jnp.where(clear, scattered, 2))[:most]
    return edges[chosen], clear[chosen]


class _Problem(NamedTuple):
    evidence: losses.Evidence
    shares: Array  # Each edge's weight in the loss.
    owners: Array  # Which parameter is the bandwidth on each axis of each edge.
    limits: Array


@partial(jax.jit, static_argnums=(2, 3, 4, 5, 6))
def _descend(
    problem: _Problem,
    starts: Array,
    count: int,
    loss: str,
    kernel: str,
    optimizer: optax.GradientTransformation | None,
    steps: int,
) -> tuple[Array, Array, Array]:
    low, high = problem.limits
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.15, steps), b1=0.6, b2=0.95)
    optimizer = optax.with_extra_args_support(optimizer)

    def objective(log_h: Array) -> Array:
        inside = jnp.where(log_h < low, low, jnp.where(log_h > high, high, log_h))
        values = losses.pair_losses(problem.evidence, jnp.exp(inside)[problem.owners], loss, kernel)
        return (problem.shares * values).sum()

    def step(carry: PyTree, _: None) -> tuple[PyTree, tuple[Array, Array, Array]]:
        log_h, state = carry
        value, slope = jax.value_and_grad(objective)(log_h)
        with jax.numpy_dtype_promotion("standard"):  # optax mixes integers and floats.
            update, state = optimizer.update(
                slope, state, log_h, value=value, grad=slope, value_fn=objective
            )
        return (jnp.clip(log_h + update.astype(log_h.dtype), low, high), state), (
            value,
            log_h,
            slope,
        )

    tried = jax.lax.map(lambda value: objective(jnp.full(count, value)), starts)
    first = jnp.full(count, starts[tried.argmin()])
    values, points, slopes = jax.lax.scan(step, (first, optimizer.init(first)), length=steps + 1)[1]
    best = jnp.nanargmin(values)
    free_slope = jnp.clip(points[best] - slopes[best], low, high) - points[best]
    return points[best], values.at[-1].set(values[best]), jnp.abs(free_slope).sum() < _FLAT_SLOPE
