"""What a column brings to the null distribution: the eigenvalues of its features' covariance."""

from collections import defaultdict
from itertools import chain
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..._runtime.aliases import AnyArray
from ..._runtime.columns import batches
from ..._runtime.threads import map_on_cores
from ...copula.intervals import Intervals, cosine_features
from ...tables.adjust.design import residual_indicators
from ...tables.ranks import Ranks

_LEADING = 4
# Ties lower the k-th eigenvalue by about k² times the sum of their groups' cubed shares.
_SLIGHT_TIES = 1e-4
# That of a row in a group of two. A row alone in its group has no variance left to scale.
_MOST_LEVERAGE = 0.5


class Spectra(NamedTuple):
    """One row per column."""

    leading: np.ndarray  # The largest eigenvalues.
    trace: np.ndarray  # The sum of all of them,
    power: np.ndarray  # and of their squares.
    rare: np.ndarray  # The share of ones in a 0/1 variable as skewed as the leading eigenfunction.
    discreteness: np.ndarray  # From 0 without ties to 1 for two values.
    #: After adjusting: how the features' variance follows the covariates. The product of two
    #: columns' profiles is the factor by which their statistic exceeds that of shuffled rows.
    profile: np.ndarray | None = None


class FeatureMoments(NamedTuple):
    """Of some columns' weighted features, with one row for each of those columns."""

    columns: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    third: np.ndarray  # The third central moment along the leading eigenvector.
    profile: np.ndarray | None = None  # As in Spectra.


def spectra_of(ranks: Ranks, weights: np.ndarray, tied: FeatureMoments) -> Spectra:
    """``tied`` has all the ordered columns that are tied or adjusted."""
    # Without ties the features are orthonormal, and the eigenvalues are the squared weights.
    squares, d = weights**2, ranks.d
    leading = -np.sort(-squares, axis=1)[:, :_LEADING]
    profile = None if ranks.basis is None else np.zeros((d, len(ranks.basis)))
    whole = Spectra(
        leading, squares.sum(1), (squares**2).sum(1), np.full(d, 0.5), np.zeros(d), profile
    )
    _enter(whole, tied.columns, np.linalg.eigvalsh(tied.covariances))
    skew = tied.third / np.maximum(leading[tied.columns, 0], 1e-30) ** 1.5
    whole.rare[tied.columns] = rare = 0.5 - 0.5 * np.abs(skew) / np.sqrt(skew**2 + 4)
    whole.discreteness[tied.columns] = np.minimum(
        1, ranks.ties[tied.columns] / (rare**2 + (1 - rare) ** 2)
    )
    if profile is not None:
        profile[tied.columns] = tied.profile
    for k in ranks.categories.columns:
        _enter_category(whole, ranks, k)
    return whole


def _enter(spectra: Spectra, columns: np.ndarray, eigenvalues: np.ndarray) -> None:
    values = np.pad(np.maximum(eigenvalues, 0), ((0, 0), (0, _LEADING)))
    spectra.leading[columns] = -np.sort(-values, axis=1)[:, : spectra.leading.shape[1]]
    spectra.trace[columns], spectra.power[columns] = values.sum(1), (values**2).sum(1)


def _enter_category(spectra: Spectra, ranks: Ranks, k: int) -> None:
    if ranks.basis is None or spectra.profile is None:
        codes = ranks.categories.codes_of(np.array(k))
        counts = np.bincount(codes[codes >= 0], minlength=1)
        _enter(spectra, np.array([k]), np.ones((1, len(counts) - 1)))
        if len(counts) == 2:
            spectra.rare[k], spectra.discreteness[k] = counts.min() / counts.sum(), 1
    elif not ranks.uninformative[k]:
        # On the observed rows: what the covariates leave of each level, over the root of its share.
        indicators = ranks.categories.indicators(k)
        seen = ~np.isnan(indicators[0])
        residuals = residual_indicators(indicators, ranks.basis)
        contrasts = np.nan_to_num(residuals / np.sqrt(np.nanmean(indicators, 1, keepdims=True)))
        _enter(
            spectra, np.array([k]), np.linalg.eigvalsh(contrasts @ contrasts.T / seen.sum())[None]
        )
        squares = (contrasts**2).sum(0)[None]
        spectra.profile[k] = (
            ranks.basis @ variance_by_row(squares, seen[None], ranks.basis, ranks.n, np)[0]
        )


def variance_by_row(
    squares: AnyArray, seen: AnyArray, basis: AnyArray, n: AnyArray, xp: ModuleType
) -> AnyArray:
    """``Spectra.profile`` by [column, row], from the summed squares of centred features."""
    count = seen.sum(1, keepdims=True, dtype=squares.dtype)
    variance = xp.where(seen, squares * count / xp.maximum(squares.sum(1, keepdims=True), 1e-30), 1)
    # Fitting takes this share of a row's freedom, and more where other rows are missing.
    taken = xp.minimum((basis**2).sum(0)[None] * n / xp.maximum(count, 1), _MOST_LEVERAGE)
    return variance / xp.sqrt(n * (1 - taken))


def moments_of_ties(ranks: Ranks, weights: np.ndarray) -> FeatureMoments:
    """For plain ranks, from each column's distinct values. Columns with as many go together."""
    # The chance of a tie is at least the sum of cubes.
    ordered = np.flatnonzero((ranks.categories.levels == 0) & (ranks.ties > _SLIGHT_TIES))
    modes = weights.shape[1]

    def of_batch(batch: slice) -> list[tuple[np.ndarray, ...]]:
        by_size: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        for k, counts in zip(ordered[batch], ranks.value_counts(ordered[batch]), strict=True):
            if ((counts[counts > 1] / counts.sum()) ** 3).sum() > _SLIGHT_TIES:
                by_size[len(counts)][k] = counts
        found: list[tuple[np.ndarray, ...]] = []
        for size, alike in by_size.items():
            columns, stacked = np.array(list(alike)), np.stack(list(alike.values()))
            for part in batches(len(columns), size * modes):
                found.append((columns[part], *_of_counts(stacked[part], weights[columns[part]])))
        return found

    found = chain.from_iterable(map_on_cores(of_batch, batches(len(ordered), ranks.n)))
    nothing = np.empty(0, int), np.empty((0, modes, modes)), np.empty(0)
    columns, covariances, third = map(np.concatenate, zip(nothing, *found, strict=True))
    return FeatureMoments(columns, np.zeros((len(columns), modes)), covariances, third)


def _of_counts(counts: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Covariances and third moments, from [column, value] and [column, mode]."""
    shares = counts / counts.sum(1, keepdims=True)
    features = weighted_features(shares.cumsum(1) - shares / 2, shares, weights.T).swapaxes(0, 1)
    covariances = (features * shares[:, None]) @ features.mT
    leading = np.einsum("ck,ckv->cv", np.linalg.eigh(covariances)[1][:, :, -1], features)
    return covariances, (shares * leading**3).sum(1)


def weighted_features(midpoint: np.ndarray, width: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """w_k times the mean of φ_k over each interval. The weights and result have the modes first."""
    modes = range(1, len(weights) + 1)
    return cosine_features(Intervals(midpoint, width), modes, 2**0.5 * weights[..., None])
