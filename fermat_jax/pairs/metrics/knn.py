"""The nearest-neighbour estimate of Kraskov, Stögbauer and Grassberger, on normal scores."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma
from scipy.special import ndtri

from ..._runtime.checks import check_count
from ..._runtime.columns import Matrix
from ...copula.intervals import normal_scores
from ...copula.loops import map_pairs
from ...tables.ranks import Ranks
from .base import Metric

# Scores are whole multiples of 2^-24, so that distances compare exactly on every device.
_SCALE = 2**24
# The score of the padding beyond a column's ends, which is nobody's neighbour.
_FAR = 2**30
# The search for neighbours widens by this many places at a time.
_STRIDE = 8
# With this many times k exact copies, most of a sample's neighbours would be among them.
_COPIES_PER_NEIGHBOUR = 3


class KnnSettings(NamedTuple):
    """All that a tile of nearest-neighbour estimates treats as static."""

    k: int  # The number of neighbours.
    dtype: np.dtype  # The float type of the result, since the encoded columns are whole numbers.
    batch: int  # The pairs that are measured at a time.
    has_ties: bool  # Whether any column of the table has equal values.


def knn_tile(
    settings: KnnSettings, left: Array, right: Array, wanted: Array, scores: Array, draws: Array
) -> Array:
    """Measure a tile. ``scores`` are those of an untied column, and ``draws`` break the ties."""
    estimate = partial(_information, k=settings.k, dtype=settings.dtype)

    def one_way(ends: Array) -> Array:
        x, y = lax.sort(tuple(ends), num_keys=2)
        counted = _from_counts(x, y, settings.k, settings.dtype)
        return estimate(_untied(x, draws[0], scores), _untied(y, draws[1], scores), counted)

    def both_ways(x: Array, y: Array) -> Array:
        """Either column may take the first draws, and the mean does not depend on which is left."""
        return lax.map(one_way, jnp.array([[x, y], [y, x]])).mean()

    pair = both_ways if settings.has_ties else estimate
    return jnp.maximum(map_pairs(pair, left, right, wanted, settings.batch), 0)


class Knn(Metric):
    """The KSG estimate of mutual information: ψ(n) + the mean of ψ(k) - ψ(n_x) - ψ(n_y).

    ψ is the digamma function, and n_x counts the samples whose x is closer than the k-th neighbour.

    Ties are broken at random, which leaves the information of a pair as it is. The draws are fixed,
    and are dealt in the order of the pair's own values, so the order of the rows does not matter. A
    sample with many exact copies takes its term from their count, which is free of that noise.
    """

    tile: Any = staticmethod(knn_tile)
    largest_tile = 16
    null_draws = 1500

    def __init__(self, ranks: Ranks, values: Matrix, *, k: int = 5) -> None:
        super().__init__(ranks, values)
        ranks.require_ordered("The knn metric")
        ranks.require_complete("The knn metric")
        self._values_per_row = 8 * check_count("k", k) + 40
        self.settings: KnnSettings = KnnSettings(
            k=k,
            dtype=self.dtype,
            batch=self.pairs_per_step(self._values_per_row),
            has_ties=bool(ranks.ties.any()),
        )
        if k >= ranks.n:
            raise ValueError(f"The knn metric needs more than k = {k} rows; got {ranks.n}.")
        random = np.random.default_rng(0)
        draws = np.array([random.permutation(ranks.n) for _ in "xy"], np.int32)
        self.shared = _as_whole(ndtri((np.arange(ranks.n) + 0.5) / ranks.n)), draws

    def encode(self, columns: np.ndarray) -> np.ndarray:
        return _as_whole(normal_scores(self.ranks.intervals(columns)))

    def tile_bytes(self, size: int) -> float:
        batch = min(self.settings.batch, size**2)
        return 4 * self.ranks.n * (4 * size + batch * self._values_per_row)


def _as_whole(scores: np.ndarray) -> np.ndarray:
    return np.round(scores * _SCALE).astype(np.int32)


def _untied(column: Array, draws: Array, scores: Array) -> Array:
    """Give the cells distinct scores in the order of their values, and then of their draws."""
    places = jnp.arange(len(column), dtype=jnp.int32)
    order = lax.sort((column, draws, places), num_keys=2)[2]
    return jnp.zeros_like(column).at[order].set(scores, unique_indices=True)


def _from_counts(x: Array, y: Array, k: int, dtype: np.dtype) -> Array:
    """Return the term of each sample with many copies, or NaN. They are sorted by x and then y."""
    run = jnp.cumsum(jnp.append(True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])), dtype=jnp.int32)
    sides = (run, run), (x, x), (jnp.sort(y), y)
    copies, n_x, n_y = (_within(ordered, own, 1).astype(dtype) for ordered, own in sides)
    terms = digamma(copies) - digamma(n_x) - digamma(n_y)
    return jnp.where(copies >= _COPIES_PER_NEIGHBOUR * k, terms, jnp.nan)


def _information(
    x: Array, y: Array, counted: Array | None = None, *, k: int, dtype: np.dtype
) -> Array:
    """Return the estimate for two columns of distinct scores, some of whose terms are counted."""
    n = len(x)
    places = jnp.arange(n, dtype=jnp.int32)
    x, y, rows = lax.sort((x, y, places))
    sorted_y, x_by_y, order = lax.sort((y, x, places))
    radius = _kth_distance(jnp.stack([x, sorted_y]), jnp.stack([y, x_by_y]), order, k)
    n_x, n_y = _within(x, x, radius).astype(dtype), _within(sorted_y, y, radius).astype(dtype)
    terms = digamma(jnp.asarray(k, dtype)) - digamma(n_x) - digamma(n_y)
    if counted is not None:
        terms = jnp.where(jnp.isnan(counted[rows]), terms, counted[rows])
    return terms.mean() + digamma(jnp.asarray(n, dtype))


def _within(ordered: Array, centre: Array, reach: Array | int) -> Array:
    """Count the sorted values that are strictly within ``reach`` of each centre."""
    above = jnp.searchsorted(ordered, centre + reach, side="left")
    return above - jnp.searchsorted(ordered, centre - reach, side="right")


def _kth_distance(along: Array, across: Array, order: Array, k: int) -> Array:
    """Return each sample's exact max-norm distance to its k-th neighbour, in O(nk) memory.

    Row 0 is sorted by x and row 1 by y. ``along`` has the coordinate that a row is sorted by,
    ``across`` the other one, and ``order`` the position in row 0 of each sample of row 1.

    Both rows are searched outwards. A sample is settled once either search has gone further along
    its axis than the k-th distance found so far.
    """
    n = along.shape[1]
    margin = n + _STRIDE
    padded = [jnp.pad(a, ((0, 0), (margin, margin)), constant_values=_FAR) for a in (along, across)]

    def offsets(shift: Array) -> list[Array]:
        """Return each sample's distance along and across to the one ``shift`` places further on."""
        return [
            jnp.abs(lax.dynamic_slice_in_dim(wide, margin + shift, n, 1) - own)
            for wide, own in zip(padded, (along, across), strict=True)
        ]

    def by_x(values: Array) -> Array:
        return jnp.zeros_like(values).at[order].set(values, unique_indices=True)

    def look(step: Array, nearest: Array) -> Array:
        """Insert one more neighbour into the k sorted distances. The steps alternate sides."""
        distance = jnp.maximum(*offsets(jnp.where(step % 2 == 0, step // 2, -(step // 2))))[None]
        before = jnp.concatenate([jnp.zeros_like(distance), nearest[:-1]])
        return jnp.minimum(nearest, jnp.maximum(before, distance))

    def widen(state: tuple[Array, Array]) -> tuple[Array, Array]:
        shift, nearest = state
        return shift + _STRIDE, lax.fori_loop(2 * shift, 2 * (shift + _STRIDE), look, nearest)

    def unsettled(state: tuple[Array, Array]) -> Array:
        shift, nearest = state
        settled = jnp.minimum(offsets(shift)[0], offsets(-shift)[0]) >= nearest[-1]
        return (shift < n) & ~(settled[0][order] | settled[1]).all()

    start = jnp.int32(1), jnp.full((k, 2, n), 2**31 - 1, jnp.int32)
    radius = lax.while_loop(unsettled, widen, start)[1][-1]
    return jnp.minimum(radius[0], by_x(radius[1]))
