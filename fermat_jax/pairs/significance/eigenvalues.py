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

# So many of a column's eigenvalues are kept one by one, and the rest only as sums.
_LEADING = 4
# Ties lower the k-th eigenvalue by about k² times the sum of their groups' cubed shares.
_SLIGHT_TIES = 1e-4
# The leverage of a row in a group of two. A row alone in its group has no variance to scale.
_MOST_LEVERAGE = 0.5


class Spectra(NamedTuple):
    """The eigenvalues of each column's weighted feature covariance, with one row per column."""

    leading: np.ndarray  # The few largest eigenvalues, in falling order.
    trace: np.ndarray  # The sum of all eigenvalues.
    power: np.ndarray  # The sum of their squares.
    rare: np.ndarray  # The share of ones in a 0/1 variable as skewed as the leading eigenfunction.
    discreteness: np.ndarray  # From 0 without ties to 1 for two values.
    #: After adjusting: how the features' variance follows the covariates. The product of two
    #: columns' profiles is the factor by which their statistic exceeds that of shuffled rows.
    profile: np.ndarray | None = None


class FeatureMoments(NamedTuple):
    """The moments of some columns' weighted features, with one row for each of those columns."""

    columns: np.ndarray  # Their numbers in the table.
    covariances: np.ndarray  # As [column, mode, mode].
    third: np.ndarray  # The third central moment along the leading eigenvector.
    profile: np.ndarray | None = None  # After adjusting, as in Spectra.


def spectra_of(ranks: Ranks, weights: np.ndarray, tied: FeatureMoments) -> Spectra:
    """Return every column's spectrum, from the ``weights`` as [column, mode].

    ``tied`` has the moments of all the ordered columns that are tied or adjusted.
    """
    # Without ties the features are orthonormal, and the eigenvalues are the squared weights.
    squares = weights**2
    spectra = Spectra(
        leading=-np.sort(-squares, axis=1)[:, :_LEADING],
        trace=squares.sum(1),
        power=(squares**2).sum(1),
        rare=np.full(ranks.d, 0.5),
        discreteness=np.zeros(ranks.d),
        profile=None if ranks.basis is None else np.zeros((ranks.d, len(ranks.basis))),
    )
    _enter_tied(spectra, ranks, tied)
    for k in ranks.categories.columns:
        _enter_category(spectra, ranks, k)
    return spectra


def _enter_eigenvalues(spectra: Spectra, columns: np.ndarray, eigenvalues: np.ndarray) -> None:
    """Overwrite these columns' eigenvalues, which are given in any order with a row for each."""
    values = np.pad(np.maximum(eigenvalues, 0), ((0, 0), (0, _LEADING)))
    spectra.leading[columns] = -np.sort(-values, axis=1)[:, : spectra.leading.shape[1]]
    spectra.trace[columns] = values.sum(1)
    spectra.power[columns] = (values**2).sum(1)


def _enter_tied(spectra: Spectra, ranks: Ranks, tied: FeatureMoments) -> None:
    """Overwrite the rows of the ordered columns that are tied or adjusted."""
    columns = tied.columns
    _enter_eigenvalues(spectra, columns, np.linalg.eigvalsh(tied.covariances))
    skew = tied.third / np.maximum(spectra.leading[columns, 0], 1e-30) ** 1.5
    rare = 0.5 - 0.5 * np.abs(skew) / np.sqrt(skew**2 + 4)
    spectra.rare[columns] = rare
    ties_of_two_values = rare**2 + (1 - rare) ** 2
    spectra.discreteness[columns] = np.minimum(1, ranks.ties[columns] / ties_of_two_values)
    if spectra.profile is not None:
        spectra.profile[columns] = tied.profile


def _enter_category(spectra: Spectra, ranks: Ranks, k: int) -> None:
    """Overwrite the row of category k. Unadjusted, it has the eigenvalue 1 for each free level."""
    if ranks.basis is None or spectra.profile is None:
        codes = ranks.categories.codes_of(np.array(k))
        counts = np.bincount(codes[codes >= 0], minlength=1)
        _enter_eigenvalues(spectra, np.array([k]), np.ones((1, len(counts) - 1)))
        if len(counts) == 2:
            spectra.rare[k] = counts.min() / counts.sum()
            spectra.discreteness[k] = 1
    elif not ranks.uninformative[k]:
        # On the observed rows: what the covariates leave of each level, over the root of its share.
        indicators = ranks.categories.indicators(k)
        seen = ~np.isnan(indicators[0])
        residuals = residual_indicators(indicators, ranks.basis)
        contrasts = np.nan_to_num(residuals / np.sqrt(np.nanmean(indicators, 1, keepdims=True)))
        covariance = contrasts @ contrasts.T / seen.sum()
        _enter_eigenvalues(spectra, np.array([k]), np.linalg.eigvalsh(covariance)[None])
        squares = (contrasts**2).sum(0)[None]
        (variance,) = variance_by_row(squares, seen[None], ranks.basis, ranks.n, np)
        spectra.profile[k] = ranks.basis @ variance


def variance_by_row(
    squares: AnyArray, seen: AnyArray, basis: AnyArray, n: AnyArray, xp: ModuleType
) -> AnyArray:
    """Return each cell's relative variance, whose product with the basis is ``Spectra.profile``.

    ``squares`` holds the summed squares of each cell's centred features. It, ``seen`` and the
    result are [column, row].
    """
    count = seen.sum(1, keepdims=True, dtype=squares.dtype)
    variance = xp.where(seen, squares * count / xp.maximum(squares.sum(1, keepdims=True), 1e-30), 1)
    # Fitting takes this share of a row's freedom, and more where other rows are missing.
    taken = xp.minimum((basis**2).sum(0)[None] * n / xp.maximum(count, 1), _MOST_LEVERAGE)
    return variance / xp.sqrt(n * (1 - taken))


def moments_of_ties(ranks: Ranks, weights: np.ndarray) -> FeatureMoments:
    """Return the moments of the columns of plain ranks whose ties matter, from their value counts.

    Columns with the same number of distinct values are worked out together.
    """
    # The chance of a tie is at least the sum of cubes.
    ordered = np.flatnonzero((ranks.categories.levels == 0) & (ranks.ties > _SLIGHT_TIES))
    modes = weights.shape[1]

    def batch_moments(batch: slice) -> list[FeatureMoments]:
        by_size: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        for k, counts in zip(ordered[batch], ranks.value_counts(ordered[batch]), strict=True):
            if ((counts[counts > 1] / counts.sum()) ** 3).sum() > _SLIGHT_TIES:
                by_size[len(counts)][k] = counts
        parts = []
        for size, alike in by_size.items():
            columns = np.array(list(alike))
            stacked = np.stack(list(alike.values()))
            for part in batches(len(columns), size * modes):
                parts.append(_moments_of_counts(columns[part], stacked[part], weights))
        return parts

    no_columns = FeatureMoments(
        columns=np.empty(0, int), covariances=np.empty((0, modes, modes)), third=np.empty(0)
    )
    by_batch = map_on_cores(batch_moments, batches(len(ordered), ranks.n))
    parts = [no_columns, *chain.from_iterable(by_batch)]
    return FeatureMoments(
        columns=np.concatenate([part.columns for part in parts]),
        covariances=np.concatenate([part.covariances for part in parts]),
        third=np.concatenate([part.third for part in parts]),
    )


def _moments_of_counts(
    columns: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> FeatureMoments:
    """Return these columns' moments, from their ``counts`` as [column, value in rising order]."""
    shares = counts / counts.sum(1, keepdims=True)
    midpoints = shares.cumsum(1) - shares / 2
    features = weighted_features(midpoints, shares, weights[columns].T).swapaxes(0, 1)
    covariances = (features * shares[:, None]) @ features.mT
    leading = np.einsum("ck,ckv->cv", np.linalg.eigh(covariances)[1][:, :, -1], features)
    third = (shares * leading**3).sum(1)
    return FeatureMoments(columns=columns, covariances=covariances, third=third)


def weighted_features(midpoint: np.ndarray, width: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return w_k times the mean of φ_k over each interval. Weights and result have k first."""
    modes = range(1, len(weights) + 1)
    return cosine_features(Intervals(midpoint, width), modes, 2**0.5 * weights[..., None])
