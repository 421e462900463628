"""On the device: the dependence of a pair within strata of a third column.

A few features cannot follow a strongly curved link or a category, so a regression leaves the
children of such a parent dependent. Strata of a few rows each can, as in the
Cochran-Mantel-Haenszel test.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._runtime.columns import batches
from ..._runtime.numerics import einsum
from ...ranks.record import Ranks

#: Rows in each stratum of a number: so few that a straight line fits any curve within one.
STRATUM_ROWS = 8
# A stratum counts for less once its variance is this many times the mean. At the ends of the
# conditioning variable's range even a few rows span too much of a curve.
_OUTLYING = 2
_TINY = 1e-10


def strata_of(ranks: Ranks) -> np.ndarray:
    """As [column, row]: a level, or a run of neighbouring ranks. A missing value has -1."""
    strata, count = np.empty((ranks.d, ranks.n), np.int32), max(ranks.n // STRATUM_ROWS, 2)
    for part in batches(ranks.d, ranks.n):
        # Counted from the middle, the strata of a reversed column are the same ones.
        place = (ranks.midranks(np.arange(ranks.d)[part]) - 0.5) * (count - 1 - 1e-6)
        strata[part] = np.nan_to_num(np.round(place) + count // 2, nan=-1)
    strata[ranks.categories.columns] = ranks.categories.codes
    return strata


@partial(jax.jit, static_argnums=3)
def conditional_z_scores(
    features: Float[Array, "d b n"], strata: Int[Array, "d n"], tests: Int[Array, "t 5"], count: int
) -> Float[Array, "t 2 b b"]:
    """Z-scores of each pair's features given a third column: by its features, and its strata.

    A test lists the pair, the conditioning variable, a second one whose levels split the strata
    further, and its number of levels. Without a second conditioning variable, those are the first
    one and 0.
    """

    def one(test: Array) -> Array:
        (a, b, conditioning), places = features[test[:3]], strata[test[:4]]
        seen = (places >= 0).all(0)
        columns = jnp.concatenate([conditioning[:1], a, b]).T
        slopes = einsum("fn,nc->fc", conditioning, columns[:, 1:])
        left = columns.at[:, 1:].add(-einsum("fn,fc->nc", conditioning, slopes))
        whole = _within(left, jnp.where(seen, 0, 1).astype(places.dtype), 1)
        stratum = jnp.where(seen, places[2] * test[4] + places[3], count)
        return jnp.stack([whole, _within(columns, stratum, count)])

    return jax.vmap(one)(tests)


def _within(columns: Array, stratum: Array, count: int) -> Array:
    """Column 0 is the conditioning variable's score. A row in stratum ``count`` is left out."""
    size = columns.shape[1] // 2

    def total(values: Array) -> Array:
        if count == 1:
            return jnp.where(stratum[:, None] == 0, values, 0).sum(0, keepdims=True)
        return jax.ops.segment_sum(values, stratum, count)

    rows = total(jnp.ones_like(columns[:, :1]))
    centred = columns - (total(columns) / jnp.maximum(rows, 1)).at[stratum].get(mode="clip")
    along = total(centred * centred[:, :1])
    has_slope = along[:, :1] > _TINY
    slopes = along[:, 1:] / jnp.where(has_slope, along[:, :1], jnp.inf)
    rest = centred[:, 1:] - slopes.at[stratum].get(mode="clip") * centred[:, :1]
    products = total((rest[:, :size, None] * rest[:, None, size:]).reshape(len(rest), -1))
    degrees = jnp.maximum(rows - 1 - has_slope.astype(rows.dtype), 0)
    variance = total(rest**2) / jnp.where(degrees > 0, degrees, jnp.inf)
    typical = (variance * degrees).sum(0, keepdims=True) / jnp.maximum(degrees.sum(), 1)
    weight = jnp.where(degrees > 0, 1 / jnp.sqrt(variance + _OUTLYING * typical + _TINY), 0)

    def outer(values: Array) -> Array:
        return values[:, :size, None] * values[:, None, size:]

    spread = (degrees[:, :, None] * outer(variance * weight**2)).sum(0)
    return (products.reshape(-1, size, size) * outer(weight)).sum(0) / jnp.sqrt(spread + 1e-3)
