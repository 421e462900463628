"""Two cheap estimates of a pair's information, each with a test of whether it can be trusted.

Most pairs have a smooth density. The *quick* tier takes only the core modes on a coarse grid, plus
the series ½ Σ (w_k w_l C[k, l])² over two thin *arms* that catch fast oscillations. Since |C| ≤ 1,
a mode pair left out is worth less than 7e-4 nats. The *middle* tier takes every mode as far as the
arms reach. Both work on features rounded to bfloat16.

A tier's *risk* stands for the largest error seen at such a value and roughness, and a pair is
trusted while that is within the tolerance. ``scripts/studies/tolerance.py`` checks the constants.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from . import coarse

ABSOLUTE_TOLERANCE = 1e-3
RELATIVE_TOLERANCE = 5e-3

# Modes of less weight than this add so little to c that their series will do.
_CORE_WEIGHT = 0.1
# Just above the default kernel's second side lobe.
_NEGLIGIBLE_WEIGHT = 0.037
# Nearer the core, a mode that is left out adds its error to its neighbours'.
_WEIGHT_WITHIN_ARMS = 0.02
# In units of 1 / h, the middle tier's modes: the end of the default kernel's first side lobe.
_MIDDLE_REACH = 2.3

# The quick tier errs where a strong density is also rough;
_RISK_OF_STRENGTH = 32
# where the density nears 0, which with missing values even a weak one can do by chance;
_RISK_OF_LOW_DENSITY = 2
# and where the rough modes or the arms are large, since their harmonics are then left out.
_RISK_OF_HARMONICS = 75
_RISK_OF_ARMS = 2800
# The middle tier errs where the density is rough, and where its cut series dips below 0.
_RISK_OF_ROUGHNESS = 0.09
_RISK_OF_DIPS = 8.5
# Rounding errors cancel over distinct values, but add up within a tied group.
_RISK_OF_ROUNDING = 0.028


class Modes(NamedTuple):
    """The quick tier has core × core, and arm × low both ways round. All are among ``middle``."""

    core: tuple[int, ...]
    arm: tuple[int, ...]
    low: tuple[int, ...]
    middle: tuple[int, ...]

    @property
    def quick(self) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        arms = [(self.arm, self.low), (self.low, self.arm)] if self.arm else []
        return [(self.core, self.core), *arms]


def choose_modes(weights: np.ndarray, bandwidth: float) -> Modes:
    """The modes that matter for these weights w_k."""
    size, k = np.abs(weights), np.arange(1, len(weights) + 1)
    core = k <= max(2, k[size > _CORE_WEIGHT].max(initial=0))
    reach = k[size > _NEGLIGIBLE_WEIGHT].max(initial=0)
    arm = ~core & (k <= reach) & (size > _WEIGHT_WITHIN_ARMS)
    low = core & (size * size[arm].max(initial=0) > _NEGLIGIBLE_WEIGHT)
    middle = k <= max(round(_MIDDLE_REACH / bandwidth), k[core | arm].max())
    return Modes(*(tuple(k[chosen].tolist()) for chosen in (core, arm & low.any(), low, middle)))


class Estimate(NamedTuple):
    value: Array
    risk: Array

    def is_trusted(self, ties: Array) -> Array:
        """``ties`` is the chance that two rows are tied, added over the two columns."""
        risk = self.risk + _RISK_OF_ROUNDING * self.value * ties
        return risk < ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * self.value


def quick(moments: Sequence[Array], weights: Array, modes: Modes, has_missing: bool) -> Estimate:
    """From C[k, l, *pairs] for each part of ``modes.quick``."""
    parts = [_Part.of(*part, weights) for part in zip(moments, modes.quick, strict=True)]
    core, *arms = parts
    integrands = [coarse.information, coarse.low_density] if has_missing else [coarse.information]
    in_core, *low_density = coarse.integrals(core.weighted, *integrands)
    in_arms = sum(coarse.energy(arm.weighted, jnp.ones_like(arm.roughness)) for arm in arms)
    roughness = sum(coarse.energy(*part) for part in parts)
    value = jnp.maximum(in_core + in_arms / 2, 0)
    risk = _RISK_OF_STRENGTH * value**2 * roughness + _RISK_OF_LOW_DENSITY * sum(low_density)
    risk += _RISK_OF_HARMONICS * roughness**2 + _RISK_OF_ARMS * in_arms**2
    return Estimate(value, risk)


def middle(moments: Array, weights: Array) -> Estimate:
    """From C[k, l, *pairs] for all of ``Modes.middle``."""
    part = _Part.of(moments, [range(1, len(moments) + 1)] * 2, weights)
    value, dips = coarse.integrals(part.weighted, coarse.information, coarse.dip)
    risk = _RISK_OF_ROUGHNESS * coarse.energy(*part) + _RISK_OF_DIPS * dips
    return Estimate(jnp.maximum(value, 0), risk)


class _Part(NamedTuple):
    weighted: Array  # w_k w_l C[k, l, *pairs]
    roughness: Array  # For each mode pair: near 0 if both weights are near 1, and else near 1.

    @classmethod
    def of(cls, moments: Array, modes: Sequence[Sequence[int]], weights: Array) -> "_Part":
        rows, columns = (weights[np.subtract(side, 1)].astype(jnp.float32) for side in modes)
        products = jnp.expand_dims(jnp.outer(rows, columns), range(2, moments.ndim))
        smaller = jnp.minimum(jnp.abs(rows)[:, None], jnp.abs(columns)[None, :])
        return cls(moments * products, (1 - smaller) ** 4)
