"""The integral of a screening tier, and whether it can be trusted.

What a weak pair loses with the products that are left out is bounded. In a strong pair the
logarithm mixes the modes, and the plan's *risk* stands for the largest error seen in pairs like it.
A pair is trusted while that is within the tolerance. ``scripts/studies/tolerance.py`` checks this.
"""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import compress

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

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

_UNIT_OF_EXPONENT = 2**23  # In the bits of a float32.
_BITS_OF_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)


def estimate(
    terms: Terms, plan: Plan, left: Columns, right: Columns, operand: str
) -> tuple[Array, Array]:
    """The information of each pair, and whether it is trusted."""
    (on_left, of_left), (on_right, of_right) = _features(left, plan), _features(right, plan)
    roughness = terms.factor**2 * _sum(
        jnp.maximum(of_left[k, :, None], of_right[m, None, :]) * value**2
        for k, m, value in terms.each()
    )
    value, low = _integrals(terms, plan, on_left, on_right)
    # Each row is a tied group too, which counts in a short table.
    ties = (left.ties[:, None] + right.ties[None, :] + 2 / left.count[0]).astype(jnp.float32)
    of_ties = plan.risk.of_ties + _RISK_OF_ROUNDING * float(jnp.finfo(operand).eps)
    risk = plan.risk.of_low * low + plan.risk.of_roughness * roughness + of_ties * ties * value
    return jnp.maximum(value, 0), risk < ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * value


def _integrals(terms: Terms, plan: Plan, on_left: Array, on_right: Array) -> tuple[Array, Array]:
    """∬ c log c and the risk's ∬ max(low - c, 0)^power, a row of the grid at a time.

    They are the two parts of a complex number, which has both made in one pass.
    """
    is_shared = on_right.shape[2] == 1
    is_fused = is_shared and sum(plan.lengths) <= _MOST_FUSED

    def integrands(c: Array) -> Array:
        below, c = _at_least(plan.risk.low - c, 0), _at_least(c, quadrature.FLOOR)
        return lax.complex(c * quick_log(c), below**plan.risk.power)

    def add_row(totals: Array, at_u: Array) -> tuple[Array, None]:
        factors, values = list(at_u[:, :, None]), list(terms.each())
        along_v = [
            _sum(factors[k] * value for k, m, value in values if m == mode)
            for mode in range(len(plan.modes))
        ]
        # XLA on a CPU vectorises a loop only if a column's factor is the same along the last axis.
        along_v = along_v if is_shared else [part.T for part in along_v]
        if is_fused:
            return totals + _sum(map(integrands, _densities(along_v, plan))), None

        def add_point(totals: Array, at_v: Array) -> tuple[Array, None]:
            return totals + integrands(1 + _sum(map(jnp.multiply, at_v[:, :, None], along_v))), None

        return lax.scan(add_point, totals, on_right)

    start = jnp.zeros(terms.rectangles[0].sums.shape[::3], jnp.complex64)
    totals = lax.scan(add_row, start if is_shared else start.T, terms.factor * on_left)[0]
    totals = totals if is_shared else totals.T
    return totals.real / plan.grid**2, totals.imag / plan.grid**2


def _features(side: Columns, plan: Plan) -> tuple[Array, Array]:
    """Their values as [point, feature, column], and their (1 - |w|)⁴. All columns share modes."""
    phi = quadrature.basis(plan.modes, plan.grid, np.float32)
    rough = (1 - jnp.abs(side.weights[0, np.subtract(plan.modes, 1)].astype(jnp.float32))) ** 4
    if side.directions is None:
        return jnp.asarray(phi)[:, :, None], rough[:, None]
    vectors = side.directions.vectors
    return einsum("gk,cak->gac", phi, vectors), einsum("k,cak->ac", rough, vectors**2)


def _densities(along_v: list[Array], plan: Plan) -> Iterator[Array]:
    """c at each point of a row. A mode is even or odd about ½, so v and 1 - v share their sums."""
    is_odd = np.mod(plan.modes, 2) == 1
    for point, at_v in enumerate(quadrature.basis(plan.modes, plan.grid, np.float32)):
        parts = list(map(jnp.multiply, at_v, along_v))
        even, odd = _sum([1, *compress(parts, ~is_odd)]), _sum(compress(parts, is_odd))
        if 2 * point + 1 < plan.grid:
            yield from (even + odd, even - odd)
        elif 2 * point + 1 == plan.grid:
            yield even


def _sum(terms: Iterable) -> Array:
    """Written out, a sum fuses into one pass, where a reduction would not."""
    return reduce(jnp.add, terms)


def _at_least(x: Array, least: float) -> Array:
    """One instruction, where a maximum would look for NaN as well."""
    return lax.select(x > least, x, jnp.full_like(x, least))


def quick_log(x: Array) -> Array:
    """For positive normal float32, to 1e-5, and near 1 to rounding. It takes half XLA's time."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _BITS_OF_ROOT_HALF) & -_UNIT_OF_EXPONENT
    t = lax.bitcast_convert_type(bits - exponent, jnp.float32) - 1
    # For 1 + t within a factor √2 of 1, a least-squares fit of (log(1 + t) - t + t²/2) / t³.
    rest = 0.332861 + t * (-0.251961 + t * (0.217243 - t * 0.148687))
    whole = math.log(2) / _UNIT_OF_EXPONENT * exponent.astype(jnp.float32)
    return whole + t * (1 + t * (t * rest - 0.5))
