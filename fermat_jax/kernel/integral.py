"""The integral of a screening tier, and whether it can be trusted.

What a weak pair loses with the products that are left out is bounded. In a strong pair the
logarithm mixes the modes, and the plan's *risk* stands for the largest error seen in pairs like it.
A pair is trusted while that is within the tolerance. ``scripts/studies/tolerance.py`` checks this.
"""

import math
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime.aliases import PyTree
from .._runtime.numerics import einsum
from ..copula import quadrature
from .plan import Plan
from .products import Columns, Terms

ABSOLUTE_TOLERANCE = 1e-3
RELATIVE_TOLERANCE = 5e-3
# Rounding errors cancel over distinct values, but add up within a tied group: to this many times
# the operands' relative precision.
_RISK_OF_ROUNDING = 3.6

# A sum of more terms than this takes long to compile, and comes with so many rows that it is cheap.
_MOST_FUSED = 128

_MANTISSA_BITS = 23
_BITS_OF_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)


def estimate(
    terms: Terms, plan: Plan, left: Columns, right: Columns, operand: str
) -> tuple[Array, Array]:
    """The information of each pair, and whether it is trusted."""
    (on_left, of_left), (on_right, of_right) = _features(left, plan), _features(right, plan)
    rougher = jnp.maximum(of_left[terms.left, :, None], of_right[terms.right, None, :])
    # A pass reads all terms side by side. If they lay a power of two apart, they would evict each
    # other from a CPU's cache, which doubles the time. So each gets a spare last row.
    terms = terms._replace(values=jnp.pad(terms.values, ((0, 0), (0, 1), (0, 0))))
    rows, is_fused = (rougher, terms.values), len(rougher) <= _MOST_FUSED
    roughness = terms.factor**2 * _total(lambda row: row[0] * row[1][:-1] ** 2, rows, is_fused)
    value, risk = _integrals(terms, plan, on_left, on_right, plan.risk.of_roughness * roughness)
    # Each row is a tied group too, which counts in a short table.
    ties = (left.ties[:, None] + right.ties[None, :] + 2 / left.count[0]).astype(jnp.float32)
    of_ties = plan.risk.of_ties + _RISK_OF_ROUNDING * float(jnp.finfo(operand).eps)
    risk += of_ties * ties * value
    return jnp.maximum(value, 0), risk < ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * value


def _integrals(
    terms: Terms, plan: Plan, on_left: Array, on_right: Array, risk: Array
) -> tuple[Array, Array]:
    """∬ c log c, and ``risk`` with that of low density added, a row of the grid at a time.

    They are the two parts of a complex number, which has both made in one pass.
    """
    is_shared = on_right.shape[2] == 1
    is_fused = is_shared and len(terms.values) <= _MOST_FUSED
    by_mode = [np.flatnonzero(terms.right == mode) for mode in range(len(plan.modes))]

    def add_row(totals: Array, at_u: Array) -> tuple[Array, None]:
        factors, values = list(at_u[:, :, None]), [one[:-1] for one in terms.values]
        along_v = [
            reduce(lax.add, (factors[terms.left[p]] * values[p] for p in some)) for some in by_mode
        ]
        # XLA on a CPU vectorises a loop only if a column's factor is the same along the last axis.
        along_v = along_v if is_shared else [part.T for part in along_v]

        def at(at_v: Array) -> Array:
            excess = reduce(lax.add, map(jnp.multiply, at_v[:, :, None], along_v))  # c - 1
            below = plan.risk.low - 1 - excess
            # A maximum would look for NaN as well, which takes a fifth of this loop's time.
            below = lax.select(below > 0, below, jnp.zeros_like(below))
            return lax.complex(_integrand(excess), below**plan.risk.power)

        return totals + _total(at, on_right, is_fused), None

    per_point = plan.risk.of_low / plan.grid**2
    start = lax.complex(jnp.zeros_like(risk), risk / per_point)
    totals = lax.scan(add_row, start if is_shared else start.T, terms.factor * on_left)[0]
    totals = totals if is_shared else totals.T
    return totals.real / plan.grid**2, totals.imag * per_point


def _features(side: Columns, plan: Plan) -> tuple[Array, Array]:
    """Their values as [point, feature, column], and their (1 - |w|)⁴. All columns share modes."""
    phi = quadrature.basis(plan.modes, plan.grid, np.float32)
    rough = (1 - jnp.abs(side.weights[0, np.subtract(plan.modes, 1)].astype(jnp.float32))) ** 4
    if side.directions is None:
        return jnp.asarray(phi)[:, :, None], rough[:, None]
    vectors = side.directions.vectors
    return einsum("gk,cak->gac", phi, vectors), einsum("k,cak->ac", rough, vectors**2)


def _total(term: Callable[[PyTree], Array], rows: PyTree, is_fused: bool) -> Array:
    """Σ term(row). Written out, a sum fuses into one pass, where a reduction would not."""
    first = jax.eval_shape(lambda: term(jax.tree.map(lambda part: part[0], rows)))
    zeros = jnp.zeros(first.shape, first.dtype)
    return lax.scan(lambda total, row: (total + term(row), None), zeros, rows, unroll=is_fused)[0]


def _integrand(excess: Array) -> Array:
    """As :func:`quadrature.integrand`, with the default floor and no ceiling."""
    c = jnp.maximum(1 + excess, quadrature.FLOOR)
    return c * quick_log(c) - excess


def quick_log(x: Array) -> Array:
    """For positive normal float32, to 1e-5, and near 1 to rounding. It takes half XLA's time."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    t = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float32) - 1
    # For 1 + t within a factor √2 of 1, a least-squares fit of (log(1 + t) - t + t²/2) / t³.
    rest = 0.332861 + t * (-0.251961 + t * (0.217243 - t * 0.148687))
    return math.log(2) * exponent.astype(jnp.float32) + t * (1 + t * (t * rest - 0.5))
