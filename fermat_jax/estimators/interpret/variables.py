"""The model's features for a few variables, and regressions among them."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chndtrinc, ndtr, ndtri

from ..._runtime.columns import CACHED_CELLS, batches
from ...conditional.evidence import chi_square_as_z, shape_of
from ...conditional.features import Features, blocks_of, features_of, orthonormal
from ...conditional.lagged import explained
from ...conditional.model import Model
from ...conditional.partial import covariances_of, given_the_rest, orientations
from ...conditional.past import lagged_guides, past_of
from ...tables.ranks import Ranks, rank
from ..result import Series

MODEL = Model()
#: An interval misses with this chance, and a p-value above it is within noise.
CHANCE = 0.05
_TAILS = np.array([CHANCE / 2, 1 - CHANCE / 2])
# Of features of length 1, a direction with less variance than this is only rounding.
_ROUNDING = 1e-4
# Fisher's transform of a correlation nearer to 1 would be infinite.
_NEARLY_ONE = 1 - 1e-7


class Variables(NamedTuple):
    """Numbered from 0, whatever their columns in the table are."""

    features: Features
    names: list[Hashable]
    levels: np.ndarray  # 0 for a number.
    signs: np.ndarray  # -1 where the first feature falls as the variable rises.
    used: int  # The degrees of freedom that the mean, covariates and an own past have taken.

    @property
    def n(self) -> int:
        return self.features.values.shape[1]

    def determine(self, k: int) -> np.ndarray:
        """By variable: whether its features span those of this one, as a copy's do."""
        squares = ((self.features.of(k) @ self.features.values.T) ** 2).sum(0)
        shared = np.bincount(self.features.columns, squares)
        return shared >= (1 - _ROUNDING) * shared[k]

    def seen(self, k: int) -> np.ndarray:
        return np.any(self.features.of(k), 0)

    def rows(self, k: int, whole: bool) -> np.ndarray:
        """The places of its features: all, or only the first."""
        return self.features.starts[k] + np.arange(self.features.sizes[k] if whole else 1)

    def shapes(self, pairs: np.ndarray, model: Model = MODEL) -> tuple[np.ndarray, np.ndarray]:
        """By pair: whether a line misses part of it, and whether it is monotone all the same."""
        is_nonlinear, is_monotone = np.ones(len(pairs), bool), (self.levels[pairs] <= 2).all(1)
        numbers, n = np.flatnonzero(~self.levels[pairs].any(1)), self.n
        for part in batches(len(numbers), n, CACHED_CELLS):
            which = numbers[part]
            places = self.features.starts[pairs[which].T, None] + np.arange(MODEL.number_features)
            a, b = self.features.values[places]
            rows = (a.any(1) & b.any(1)).sum(1) * (1 - (self.used - 1) / n)
            cross = (a @ b.mT).astype(float) / (1 + MODEL.nugget)
            is_nonlinear[which], is_monotone[which] = shape_of(cross, rows, model)
        return is_nonlinear, is_monotone


def of_columns(ranks: Ranks, columns: np.ndarray) -> Variables:
    features, levels = features_of(ranks, MODEL, columns), ranks.categories.levels[columns]
    signs = orientations(features.values, features.starts, ranks, columns)
    used = 1 if ranks.basis is None else len(ranks.basis)
    return Variables(features, [ranks.names[k] for k in columns], levels, signs, used)


def of_links(series: Series, links: np.ndarray) -> Variables:
    """Of rows (effect, cause, lag): each effect's innovation, and then each cause's best form.

    As in the fit, the effect's own past is taken out of both.
    """
    columns, ends = np.unique(links[:, :2], return_inverse=True)
    ranks, (effect, cause) = rank(series.table.take_columns(columns)), ends.reshape(-1, 2).T
    features, levels = features_of(ranks, MODEL), ranks.categories.levels
    guides = partial(lagged_guides, features, series.steps.lags, model=MODEL)
    blocks = blocks_of(features, levels, guides, MODEL)
    past = past_of(blocks, ranks, series.steps, series.basis, MODEL)
    stack = past.stack[..., : past.n]
    size, effects = stack.shape[3], np.unique(effect)
    values = np.empty((len(effects) + len(links), size, past.n), np.float32)
    for place, k in enumerate(effects):
        own, into = stack[1, 0, k], np.flatnonzero(effect == k)
        seen, held = own.any(0), stack[2, :, k].reshape(-1, past.n)
        held = np.vstack([held, seen / np.sqrt(max(seen.sum(), 1), dtype=np.float32)])
        x = (stack[:2, links[into, 2], cause[into]] * seen).reshape(-1, size, past.n)
        forms = orthonormal(x - x @ held.T @ held, MODEL).reshape(2, -1, size, past.n)
        best = np.argmax(explained(own @ forms.mT, past.n, MODEL), 0)
        values[place], values[len(effects) + into] = own, forms[best, np.arange(len(into))]
    which = np.r_[effects, cause]
    names: list[Hashable] = [ranks.names[k] for k in which]
    signs = orientations(blocks.values[:, 0], np.arange(ranks.d), ranks, np.arange(ranks.d))
    flat = Features(values.reshape(-1, past.n), size * np.arange(len(which) + 1))
    used = len(series.basis) + (series.steps.lags + 1) * MODEL.number_features
    return Variables(flat, names, levels[which], signs[which], used)


class Remainder(NamedTuple):
    """The dependence of two variables, given some features."""

    correlation: float
    low: float
    high: float
    z: float
    p_value: float
    has_sign: bool
    residuals: np.ndarray  # Of the two first features, with NaN where either is missing.


def fisher_interval(r: float | np.ndarray, error: float | np.ndarray) -> np.ndarray:
    """As [end, ...], where ``error`` is the standard error of atanh r."""
    return np.tanh(to_fisher(r) + np.multiply.outer(ndtri(_TAILS), error))


def to_fisher(r: float | np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(r, -_NEARLY_ONE, _NEARLY_ONE))


def remainder(
    variables: Variables, given: np.ndarray, has_sign: bool, known: float = np.nan
) -> Remainder:
    """Of the first two: the partial correlation of their normal scores, or with no sign √(1 - Λ).

    Λ is Wilks' lambda of all their features, so for a line the two are of one size. A partial
    correlation that is ``known`` from the fit only gets its interval.
    """
    features, own = variables.features, [variables.rows(k, not has_sign) for k in (0, 1)]
    chosen = np.r_[own[0], own[1], given].astype(int)
    x, shared = features.values[chosen], variables.seen(0) & variables.seen(1)
    seen = np.array([variables.seen(k) for k in features.columns[chosen]])
    covariances = covariances_of(x[None], None if seen.all() else seen[None])
    split, count = len(own[0]), len(own[0]) + len(own[1])
    (slopes,), (left,) = given_the_rest(covariances, count)
    free = max(shared.sum() * (1 - (variables.used - 1) / len(shared)) - len(given) - 3, 1)
    residuals = np.where(shared, (x[:count] - slopes.T @ x[count:])[[0, split]], np.nan)
    residuals *= variables.signs[:2, None]
    if not has_sign:
        return Remainder(*_of_blocks(left, split, free), False, residuals)
    r = left[0, 1] / np.sqrt(left[0, 0] * left[1, 1])
    weights = np.hstack([np.eye(2), -slopes.T]) / np.sqrt(left.diagonal())[:, None]
    error = max(free**-0.5, _sandwich_error(x, seen, weights, r) / max(1 - r**2, _ROUNDING))
    r = r * variables.signs[:2].prod() if np.isnan(known) else known
    (low, high), z = fisher_interval(r, error), float(abs(to_fisher(r)) / error)
    return Remainder(r, low, high, z, float(2 * ndtr(-z)), True, residuals)


def _sandwich_error(x: np.ndarray, seen: np.ndarray, weights: np.ndarray, r: float) -> float:
    """The standard error of r from each row's influence on it, whatever the gaps or the spread.

    ``weights`` make the two standardised residuals, u and v. Then dr = uᵀ dC v - r (uᵀ dC u +
    vᵀ dC v) / 2, where each entry of the covariance C is a mean over its own shared rows.
    """
    (u, v), seen = weights, seen.astype(float)
    shared = np.maximum(seen @ seen.T, 1)
    x = x * np.sqrt(shared.diagonal())[:, None]
    slope = (np.outer(u, v) - r * (np.outer(u, u) + np.outer(v, v)) / 2) / shared
    influence = (slope @ x * x - (slope * (x @ x.T) / shared) @ seen * seen).sum(0)
    return float(np.sqrt((influence**2).sum()))


def _of_blocks(
    left: np.ndarray, split: int, free: float
) -> tuple[float, float, float, float, float]:
    """-ν log Λ is about noncentral χ², whose centre gives the size without the bias of chance."""

    a, b = slice(split), slice(split, None)
    cross = _whitening(left[a, a]) @ left[a, b] @ _whitening(left[b, b]).T
    canonical = np.linalg.svd(cross, compute_uv=False).clip(0, _NEARLY_ONE) if cross.size else 0
    free, degrees = max(free - sum(cross.shape) / 2 + 1.5, 1), max(cross.size, 1)
    chi2 = -free * np.log1p(-np.square(canonical)).sum()
    p_value = float(chdtrc(degrees, chi2))
    # A test that is this far below chance would leave the upper end at 0, which no data can show.
    ends = chndtrinc([chi2, max(chi2, degrees)], degrees, 1 - _TAILS) * [p_value < _TAILS[0], 1]
    size, low, high = np.sqrt(-np.expm1(-np.r_[max(chi2 - degrees, 0), ends] / free))
    return size, low, high, float(chi_square_as_z(np.array(chi2), np.array(degrees))), p_value


def carried(variables: Variables, third: np.ndarray, given: np.ndarray) -> float:
    """The size of the first two's correlation that runs through ``third``, beyond ``given``.

    For lines and nothing given, it is the product of their correlations with the third variable.
    """
    values, is_curved = variables.features.values, len(third) > 1
    held = _basis(values[given.astype(int)])
    through = _basis(values[third] - values[third] @ held.T @ held)
    a, b = (values[variables.rows(k, is_curved)] @ through.T for k in (0, 1))
    return float(np.linalg.norm(a @ b.T))


def _basis(rows: np.ndarray) -> np.ndarray:
    return _whitening((rows @ rows.T).astype(float)) @ rows


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """A row for each direction that varies, which gives it a variance of 1."""
    variances, vectors = np.linalg.eigh(covariance)
    return (vectors[:, variances > _ROUNDING] / np.sqrt(variances[variances > _ROUNDING])).T
