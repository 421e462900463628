"""The public functions of the core, which check a user's arguments and turn tables into ranks.

The other modules of this folder take arrays only. This one alone may import ``tables`` and ``io``.
It does so inside the functions that need them, so that ranking an array loads no pandas.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from .._runtime.aliases import TableLike
from .._runtime.checks import check_choice, check_count
from .._runtime.devices import require_device_memory
from .._runtime.numerics import concrete, nan_unless_positive, working_dtype
from . import estimates, kernels, losses
from .intervals import Intervals
from .kernels import Numbers, Scalar
from .quadrature import FLOOR
from .ranks import rank_columns
from .soft_graph import soft_adjacency

# The soft graph holds this many matrices at once: the distances, the total, one node's terms, and
# their gradients.
_SOFT_GRAPH_MATRICES = 8


def pseudo_observations(x: TableLike, *, softness: ArrayLike | None = None) -> Float[Array, "n d"]:
    """Return (rank - ½) / n in each column. Ties share their mean rank, and NaN stays NaN.

    With ``softness`` τ > 0 the rank of x_s is Σ_t sigmoid((x_s - x_t) / (τ sd)), so gradients
    reach the data. This costs O(n²) time per column and tends to the hard rank as τ → 0.

    Args:
        x: Samples in rows. NaN is a missing value, and n counts a column's other values.
        softness: τ, in standard deviations of the column. The default is hard ranks.

    Returns:
        The scaled ranks, between 0 and 1, in the shape of ``x``.

    >>> pseudo_observations(jnp.array([[3.0], [1.0], [3.0], [2.0]])).ravel().tolist()
    [0.75, 0.125, 0.75, 0.375]
    """
    midpoint = _ranks(x, softness).midpoint.T
    return jnp.where(midpoint < 0, jnp.nan, midpoint)


def mi_matrix(
    x: TableLike,
    bandwidth: Numbers = None,
    *,
    kernel: str = "epanechnikov",
    floor: float = FLOOR,
    ceiling: float | None = None,
    modes: int | None = None,
    grid: int | None = None,
    softness: ArrayLike | None = None,
) -> Float[Array, "d d"]:
    """Return the copula mutual information ∬ c log c, in nats, for all pairs of columns.

    Args:
        x: Samples in rows. NaN is a missing value.
        bandwidth: One value in (0, 1], one per variable, or a d × d matrix with one per pair (its
            upper triangle is read). The default is :func:`default_bandwidth`. A traced one cannot
            be checked, and gives NaN unless it is positive.
        kernel: ``"epanechnikov"``, ``"biweight"`` or ``"triangular"``.
        floor: κ₁ of (4.8), the least value of the density, between 0 and 1.
        ceiling: κ₂ of (4.8), its greatest value, above 1. The default is no limit.
        modes: Cosine modes per axis. With a traced bandwidth the default comes from n alone, and
            suits bandwidths down to 3/4 of the default one. For a smaller h pass ``ceil(3.5/h)``.
        grid: Quadrature points per axis. The default is 1.5 per mode, and at least 16.
        softness: Use soft ranks, as in :func:`pseudo_observations`.

    Returns:
        A d × d matrix that is symmetric, never negative, and has a zero diagonal.

    >>> x = jax.random.normal(jax.random.key(0), (200, 2)).cumsum(1)
    >>> bool(jax.grad(lambda h: mi_matrix(x, h)[0, 1])(0.3) < 0)
    True
    """
    ranks = _ranks(x, softness)
    d = len(ranks.midpoint)
    h, modes, grid = _bandwidth_and_sizes(
        ranks, bandwidth, [(d,), (d, d)], modes, grid, floor, ceiling
    )
    needed = 4 * h.dtype.itemsize * d**2
    require_device_memory(needed, f"A {d:,} × {d:,} matrix", "Use mi_pairs, or fewer columns.")
    return estimates.information_matrix(ranks, h, kernel, modes, grid, floor, ceiling)


def mi_pairs(
    x: TableLike,
    pairs: Numbers,
    bandwidth: Numbers = None,
    *,
    kernel: str = "epanechnikov",
    floor: float = FLOOR,
    ceiling: float | None = None,
    modes: int | None = None,
    grid: int | None = None,
    softness: ArrayLike | None = None,
) -> Float[Array, " k"]:
    """Return the entries of :func:`mi_matrix` for the listed pairs alone.

    Args:
        x, kernel, floor, ceiling, modes, grid, softness: As for :func:`mi_matrix`.
        pairs: (k, 2) column numbers.
        bandwidth: One value in (0, 1], or one per listed pair. Otherwise as for :func:`mi_matrix`.

    Returns:
        The k values, in nats.
    """
    ranks = _ranks(x, softness)
    pairs = check_pairs(pairs, len(ranks.midpoint))
    h, modes, grid = _bandwidth_and_sizes(
        ranks, bandwidth, [(len(pairs),)], modes, grid, floor, ceiling
    )
    return estimates.information_of_pairs(ranks, pairs, h, kernel, modes, grid, floor, ceiling)


def density(
    x: TableLike,
    bandwidth: Numbers = None,
    *,
    kernel: str = "epanechnikov",
    floor: float = FLOOR,
    ceiling: float | None = None,
    modes: int | None = None,
    grid: int | None = None,
    softness: ArrayLike | None = None,
) -> Float[Array, "d d m m"]:
    """Return the truncated copula density (4.8) of every pair of columns.

    Args:
        x, bandwidth, kernel, floor, ceiling, modes, grid, softness: As for :func:`mi_matrix`.

    Returns:
        A (d, d, m, m) array, where m is ``grid``. Entry [i, j, a, b] is at u_i = (a + ½) / m and
        u_j = (b + ½) / m.
    """
    ranks = _ranks(x, softness)
    d = len(ranks.midpoint)
    h, modes, grid = _bandwidth_and_sizes(
        ranks, bandwidth, [(d,), (d, d)], modes, grid, floor, ceiling
    )
    needed = 4 * h.dtype.itemsize * (d * grid) ** 2
    require_device_memory(needed, "The density of every pair", "Choose fewer columns.")
    return estimates.densities(ranks, h, kernel, modes, grid, floor, ceiling)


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
    """Return one of these losses of the listed pairs' copula densities, to choose a bandwidth by.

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
    ranks, scored = ranks_for_loss(x, loss, holdout)
    d = len(ranks.midpoint)
    pairs = check_pairs(pairs, d)
    h, modes, _ = _bandwidth_and_sizes(ranks, bandwidth, [(d,), (d, d)], modes)
    inputs = losses.loss_inputs(ranks, scored, pairs, modes)
    return losses.pair_losses(inputs, losses.bandwidths_by_axis(h, pairs), loss, kernel).mean()


def soft_mtg(distance: TableLike, temperature: Numbers) -> Float[Array, "d d"]:
    """Return a smooth version of :func:`mtg`'s graph, for ``jit``, ``vmap`` and ``grad``.

    A pair survives a third node k if it is closer than the longer of its two links to k. With the
    temperature T, that maximum and that comparison are both smoothed::

        A[i, j] = Π_k sigmoid(log(exp(D[i, k] / T) + exp(D[j, k] / T)) - D[i, j] / T)

    As T falls, this becomes the adjacency matrix of ``mtg(distance)`` if no distances are tied. It
    takes O(d³) time, and O(d²) memory for the value and for the gradient alike.

    Args:
        distance: A symmetric d × d matrix, such as ``-log(mi)``. Its diagonal is ignored, and +∞
            is never an edge. A traced one that is not symmetric gives NaN.
        temperature: A positive number in the units of the distances. A traced one cannot be
            checked, and gives NaN unless it is positive.

    Returns:
        A symmetric d × d matrix of values in [0, 1], with a zero diagonal.

    >>> distance = jnp.array([[0.0, 1, 3], [1, 0, 2], [3, 2, 0]])
    >>> soft_mtg(distance, 0.01).round().tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]
    >>> bool(jax.grad(lambda d: soft_mtg(d, 0.5)[0, 2])(distance)[0, 2] < 0)
    True
    """
    from ..tables.matrices import ROUNDING, check_distances

    _check_temperature(temperature)
    if not isinstance(distance, jax.Array):
        distance = check_distances(distance, None)[0]
    elif distance.ndim != 2 or distance.shape[0] != distance.shape[1] or not distance.size:
        raise ValueError(f"Expected a square matrix of distances; got shape {distance.shape}.")
    elif (host := concrete(distance)) is not None:
        check_distances(np.where(np.eye(len(host), dtype=bool), np.inf, host.astype(float)))
    dtype = working_dtype(distance.dtype)
    needed = _SOFT_GRAPH_MATRICES * dtype.itemsize * len(distance) ** 2
    require_device_memory(needed, "The soft graph", "Use fewer columns.")
    return soft_adjacency(jnp.asarray(distance, dtype), jnp.asarray(temperature, dtype), ROUNDING)


def _check_temperature(temperature: Numbers) -> None:
    """Refuse all but one positive, finite number. Of a traced one, only the shape is known."""
    value = concrete(temperature) if isinstance(temperature, jax.Array) else np.asarray(temperature)
    is_usable = value is None or (
        value.dtype.kind in "iufV" and np.all((value > 0) & (value < np.inf))
    )
    if np.ndim(temperature) or not is_usable:
        raise ValueError(
            f"temperature must be one positive, finite number; got {value}. For the graph at "
            "temperature 0, use mtg."
        )


def check_pairs(pairs: Numbers, d: int) -> Array:
    """Return the pairs as (k, 2) column numbers, whose range is checked unless they are traced."""
    pairs = jnp.asarray(pairs)
    host = concrete(pairs)
    is_list = pairs.ndim == 2 and pairs.shape[1] == 2 and len(pairs) > 0
    if (
        not is_list
        or pairs.dtype.kind not in "iu"
        or (host is not None and not ((host >= 0) & (host < d)).all())
    ):
        raise ValueError(f"Expected pairs as a (k, 2) array of column numbers from 0 to {d - 1}.")
    return pairs


def _bandwidth_and_sizes(
    ranks: Intervals,
    bandwidth: Numbers,
    shapes: list[tuple[int, ...]],
    modes: int | None,
    grid: int | None = None,
    floor: Scalar = FLOOR,
    ceiling: Scalar | None = None,
) -> tuple[Array, int, int]:
    """Return the bandwidth as an array, and the numbers of modes and of grid points.

    Defaults are filled in, and each value is checked unless it is traced. The bandwidth may be one
    number, or have one of these ``shapes``.
    """
    n = ranks.midpoint.shape[1]
    if n < 2:
        raise ValueError(f"Expected at least 2 rows (samples); got {n}.")
    if concrete(floor) is not None and concrete(ceiling) is not None:
        kernels.check_truncation(floor, ceiling)
    bandwidth = kernels.default_bandwidth(n) if bandwidth is None else bandwidth
    kernels.check_bandwidth_shape(np.shape(bandwidth), shapes)
    host = concrete(bandwidth)
    smallest = None if host is None else float(kernels.check_bandwidth(host, shapes).min())
    modes = kernels.mode_count(n, smallest) if modes is None else check_count("modes", modes)
    grid = kernels.grid_size(modes) if grid is None else check_count("grid", grid)
    return nan_unless_positive(jnp.asarray(bandwidth, ranks.midpoint.dtype)), modes, grid


def ranks_for_loss(x: TableLike, loss: str, holdout: TableLike) -> tuple[Intervals, Intervals]:
    """Return the ranks that the density is built on, and those at which the loss scores it."""
    check_choice("loss", loss, losses.LOSSES)
    if (loss == "holdout") != (holdout is not None):
        raise ValueError('loss="holdout" and a holdout= table go together: pass both or neither.')
    ranks = rank_columns(_columns(x))
    scored = ranks if holdout is None else rank_columns(_columns(holdout, like=x))
    if len(scored.midpoint) != len(ranks.midpoint):
        raise ValueError("holdout must have the same columns as x.")
    return ranks, Intervals(*(part.astype(ranks.midpoint.dtype) for part in scored))


def _ranks(x: TableLike, softness: ArrayLike | None) -> Intervals:
    """Return the ranks of any table, which are soft ones if a ``softness`` is given."""
    columns = _columns(x)
    value = None if softness is None else concrete(softness)
    if value is not None and not value > 0:
        raise ValueError(f"softness must be positive, or None for hard ranks; got {value}.")
    return rank_columns(columns, softness)


def _columns(x: TableLike, like: TableLike = None) -> Array | np.ndarray:
    """Return a table's values as [column, row]. Only a JAX array stays on its device.

    A frame's columns are put in the order of those of ``like``, if they have the same names.
    """
    if isinstance(x, jax.Array):
        if x.ndim != 2 or 0 in x.shape or jnp.iscomplexobj(x):
            raise ValueError(
                f"Expected a real 2-D array with samples in rows; got {x.dtype} of shape {x.shape}."
            )
        return x.T
    if type(x) is np.ndarray and x.ndim == 2 and x.size and x.dtype.kind in "iuf":
        return np.ascontiguousarray(x.T)

    from ..io.reader import read_if_path
    from ..tables import as_table
    from ..tables.selection import by_column

    names = getattr(like, "columns", getattr(like, "names", []))
    table = as_table(read_if_path(by_column(x, names)))
    table.summary.require_ordered("A copula")
    return table.block(np.arange(table.d))
