"""The model's features for a few variables, and regressions among them."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chndtrinc, ndtr, ndtri

from ..._runtime.columns import CACHED_CELLS, batches
from ...conditional.evidence import chi_square_as_z, shape_of
from ...conditional.features import Features, blocks_of, features_of
from ...conditional.lagged import explained
from ...conditional.model import Model
from ...conditional.orthonormal import orthonormal, spanning, whitening
from ...conditional.partial import covariances_of, given_the_rest, orientations
from ...conditional.past import INNOVATION, OWN_PAST, lagged_guides, past_of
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
    """A few variables with their features, numbered from 0 whatever their columns are."""

    features: Features
    names: list[Hashable]
    levels: np.ndarray  # By variable: its number of levels, or 0 for a number.
    signs: np.ndarray  # By variable: -1 if its first feature falls as it rises, and otherwise 1.
    used: int  # The degrees of freedom that the mean, covariates and an own past have taken.
    rows_per_sample: float = 1  # For the first two variables: the rows that are worth one sample.

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.features.values.shape[1]

    def determine(self, k: int) -> np.ndarray:
        """Return by variable whether its features span those of variable k, as a copy's do."""
        squares = ((self.features.of(k) @ self.features.values.T) ** 2).sum(0)
        shared = np.bincount(self.features.columns, squares)
        return shared >= (1 - _ROUNDING) * shared[k]

    def seen(self, k: int) -> np.ndarray:
        """Return by row whether variable k has a value."""
        return np.any(self.features.of(k), 0)

    def rows(self, k: int, whole: bool) -> np.ndarray:
        """Return the places of variable k's features: all if ``whole``, or only the first."""
        return self.features.starts[k] + np.arange(self.features.sizes[k] if whole else 1)

    def shapes(self, pairs: np.ndarray, model: Model = MODEL) -> tuple[np.ndarray, np.ndarray]:
        """Return by pair whether a line misses part of it, and whether it is monotone even so."""
        is_nonlinear = np.ones(len(pairs), bool)  # These two stand for a pair with a category.
        is_monotone = (self.levels[pairs] <= 2).all(1)
        numbers = np.flatnonzero(~self.levels[pairs].any(1))
        for part in batches(len(numbers), self.n, CACHED_CELLS):
            which = numbers[part]
            places = self.features.starts[pairs[which].T, None] + np.arange(MODEL.number_features)
            a, b = self.features.values[places]
            rows = (a.any(1) & b.any(1)).sum(1) * (1 - (self.used - 1) / self.n)
            cross = (a @ b.mT).astype(float) / (1 + MODEL.nugget)
            is_nonlinear[which], is_monotone[which] = shape_of(cross, rows, model)
        return is_nonlinear, is_monotone


def variables_of_columns(ranks: Ranks, columns: np.ndarray) -> Variables:
    """Make the variables of these columns, in their order."""
    features = features_of(ranks, MODEL, columns)
    return Variables(
        features=features,
        names=[ranks.names[k] for k in columns],
        levels=ranks.categories.levels[columns],
        signs=orientations(features.values, features.starts, ranks, columns),
        used=1 if ranks.basis is None else len(ranks.basis),
        rows_per_sample=float(ranks.rows_per_sample(columns[:1], columns[1:2])[0]),
    )


def variables_of_links(series: Series, links: np.ndarray) -> Variables:
    """Make the variables of a series' links, which are rows of (effect, cause, lag).

    First comes each distinct effect's innovation, and then each link's cause in the form that
    explains more. As in the fit, the effect's own past is taken out of both.
    """
    columns, ends = np.unique(links[:, :2], return_inverse=True)
    effect, cause = ends.reshape(-1, 2).T
    lag = links[:, 2]
    ranks = rank(series.table.take_columns(columns))
    features = features_of(ranks, MODEL)
    levels = ranks.categories.levels
    guides = partial(lagged_guides, features, series.steps.lags, model=MODEL)
    blocks = blocks_of(features, levels, guides, MODEL)
    past = past_of(blocks, ranks, series.steps, series.basis, MODEL)

    stack = past.stack[..., : past.n]
    size = stack.shape[3]
    effects = np.unique(effect)
    values = np.empty((len(effects) + len(links), size, past.n), np.float32)
    for place, k in enumerate(effects):
        its_links = np.flatnonzero(effect == k)
        innovation = stack[INNOVATION, 0, k]
        seen = innovation.any(0)
        constant = seen / np.sqrt(max(seen.sum(), 1), dtype=np.float32)
        held = np.vstack([stack[OWN_PAST, :, k].reshape(-1, past.n), constant])
        # Each cause has two forms, its level and its innovation.
        forms = stack[:OWN_PAST, lag[its_links], cause[its_links]] * seen
        forms = forms.reshape(-1, size, past.n)
        forms = orthonormal(forms - forms @ held.T @ held, MODEL).reshape(2, -1, size, past.n)
        best = np.argmax(explained(innovation @ forms.mT, past.n, MODEL), 0)
        values[place] = innovation
        values[len(effects) + its_links] = forms[best, np.arange(len(its_links))]

    which = np.r_[effects, cause]
    signs = orientations(blocks.values[:, 0], np.arange(ranks.d), ranks, np.arange(ranks.d))
    return Variables(
        features=Features(values.reshape(-1, past.n), starts=size * np.arange(len(which) + 1)),
        names=[ranks.names[k] for k in which],
        levels=levels[which],
        signs=signs[which],
        used=len(series.basis) + (series.steps.lags + 1) * MODEL.number_features,
    )


class Remainder(NamedTuple):
    """The dependence that is left between two variables, given some features."""

    correlation: float  # The partial correlation, or without a sign √(1 - Λ).
    low: float  # The lower end of its interval,
    high: float  # and the upper one.
    z: float  # The size of its z-score.
    p_value: float  # The p-value of the hypothesis that nothing is left.
    has_sign: bool  # Which of the two kinds the correlation is.
    residuals: np.ndarray  # [variable, row]: of their first features, or NaN if either is missing.


def fisher_interval(r: float | np.ndarray, error: float | np.ndarray) -> np.ndarray:
    """Return the interval of r as [end, ...], where ``error`` is the standard error of atanh r."""
    return np.tanh(to_fisher(r) + np.multiply.outer(ndtri(_TAILS), error))


def to_fisher(r: float | np.ndarray) -> np.ndarray:
    """Return Fisher's transform atanh r, which is kept finite."""
    return np.arctanh(np.clip(r, -_NEARLY_ONE, _NEARLY_ONE))


def remainder(
    variables: Variables, given: np.ndarray, has_sign: bool, known: float = np.nan
) -> Remainder:
    """Measure what the features at ``given`` leave of the first two variables' dependence.

    With a sign, that is the partial correlation of their normal scores. With none it is √(1 - Λ),
    where Λ is Wilks' lambda of all their features, so for a line the two are of one size. A partial
    correlation that is ``known`` from the fit only gets its interval.
    """
    features = variables.features
    first, second = variables.rows(0, not has_sign), variables.rows(1, not has_sign)
    chosen = np.r_[first, second, given].astype(int)
    x = features.values[chosen]
    seen = np.array([variables.seen(k) for k in features.columns[chosen]])
    covariances = covariances_of(x[None], None if seen.all() else seen[None])
    split, count = len(first), len(first) + len(second)
    (slopes,), (left,) = given_the_rest(covariances, count)

    shared = variables.seen(0) & variables.seen(1)
    samples = shared.sum() / variables.rows_per_sample
    free = max(samples * (1 - (variables.used - 1) / len(shared)) - len(given) - 3, 1)
    residuals = np.where(shared, (x[:count] - slopes.T @ x[count:])[[0, split]], np.nan)
    residuals *= variables.signs[:2, None]
    if not has_sign:
        return _unsigned_remainder(left, split, free, residuals)

    r = left[0, 1] / np.sqrt(left[0, 0] * left[1, 1])
    weights = np.hstack([np.eye(2), -slopes.T]) / np.sqrt(left.diagonal())[:, None]
    error = max(free**-0.5, _sandwich_error(x, seen, weights, r) / max(1 - r**2, _ROUNDING))
    r = r * variables.signs[:2].prod() if np.isnan(known) else known
    low, high = fisher_interval(r, error)
    z = float(abs(to_fisher(r)) / error)
    return Remainder(
        correlation=r,
        low=low,
        high=high,
        z=z,
        p_value=float(2 * ndtr(-z)),
        has_sign=True,
        residuals=residuals,
    )


def _sandwich_error(x: np.ndarray, seen: np.ndarray, weights: np.ndarray, r: float) -> float:
    """Return the standard error of r from each row's influence, whatever the gaps or the spread.

    ``weights`` make the two standardised residuals, u and v. Then dr = uᵀ dC v - r (uᵀ dC u +
    vᵀ dC v) / 2, where each entry of the covariance C is a mean over its own shared rows.
    """
    u, v = weights
    seen = seen.astype(float)
    shared = np.maximum(seen @ seen.T, 1)
    x = x * np.sqrt(shared.diagonal())[:, None]
    slope = (np.outer(u, v) - r * (np.outer(u, u) + np.outer(v, v)) / 2) / shared
    influence = ((slope @ x) * x - ((slope * (x @ x.T) / shared) @ seen) * seen).sum(0)
    return float(np.sqrt((influence**2).sum()))


def _unsigned_remainder(
    left: np.ndarray, split: int, free: float, residuals: np.ndarray
) -> Remainder:
    """Measure the dependence between two blocks, from the covariance ``left`` of their residuals.

    The second block starts at ``split``. -ν log Λ is about noncentral χ², whose noncentrality gives
    the size without the bias of chance.
    """
    a, b = slice(split), slice(split, None)
    of_a, of_b = whitening(left[a, a], _ROUNDING), whitening(left[b, b], _ROUNDING)
    cross = of_a[of_a.any(1)] @ left[a, b] @ of_b[of_b.any(1)].T  # Only directions that vary count.
    canonical = np.linalg.svd(cross, compute_uv=False).clip(0, _NEARLY_ONE) if cross.size else 0
    free = max(free - sum(cross.shape) / 2 + 1.5, 1)  # This is Bartlett's correction.
    degrees = max(cross.size, 1)
    chi2 = -free * np.log1p(-np.square(canonical)).sum()
    p_value = float(chdtrc(degrees, chi2))
    # A test that is this far below chance would leave the upper end at 0, which no data can show.
    ends = chndtrinc([chi2, max(chi2, degrees)], degrees, 1 - _TAILS) * [p_value < _TAILS[0], 1]
    size, low, high = np.sqrt(-np.expm1(-np.r_[max(chi2 - degrees, 0), ends] / free))
    z = float(chi_square_as_z(np.array(chi2), np.array(degrees)))
    return Remainder(
        correlation=size,
        low=low,
        high=high,
        z=z,
        p_value=p_value,
        has_sign=False,
        residuals=residuals,
    )


def carried(variables: Variables, third: np.ndarray, given: np.ndarray) -> float:
    """Return the size of the first two's correlation that runs through the features ``third``.

    It counts only what those add to the ones at ``given``. For lines and nothing given, it is the
    product of the two's correlations with the third variable.
    """
    values = variables.features.values
    is_curved = len(third) > 1
    held = spanning(values[given.astype(int)], _ROUNDING)
    through = spanning(values[third] - values[third] @ held.T @ held, _ROUNDING)
    a, b = (values[variables.rows(k, is_curved)] @ through.T for k in (0, 1))
    return float(np.linalg.norm(a @ b.T))
