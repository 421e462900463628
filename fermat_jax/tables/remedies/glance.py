"""A glance at a table: the features of a few of its columns, which cost little to examine."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._runtime.columns import at_most
from ...copula.intervals import MISSING, rank_intervals
from ..adjust.design import design_of
from ..autocorrelation import commonest_levels, level_and_spread, unit_features
from ..base import Table
from ..covariates import complete_rows
from ..levels import pooled_codes

#: Below this, neither a pattern nor a repeat can be told from chance.
LEAST_ROWS = 20
#: The chance that any one test fires on a sound table.
FALSE_ALARMS = 1e-4
# As many columns are examined as have this many cells, within these limits.
_CELLS, _LEAST_COLUMNS, _MOST_COLUMNS = 2**16, 16, 128
# A column is coarse, as a treatment or a month is, with so many rows for each of so many values.
_ROWS_PER_LEVEL, _MOST_LEVELS = 8, 32
# A design with a few rows missing still has this share of its stretches whole.
_REGULAR = 0.8
#: So many coarse variables may account for a pattern in the rows. More are the pattern themselves.
MOST_COARSE = 6


def evenly_spaced(columns: np.ndarray, most: int) -> np.ndarray:
    """Choose at most so many of these columns."""
    return columns[at_most(most, len(columns))]


def examined_columns(table: Table) -> np.ndarray:
    """Choose evenly spaced columns that vary, or none if the table is too small to tell."""
    live = np.flatnonzero(~table.summary.uninformative)
    if len(live) < 2 or table.n < LEAST_ROWS:
        return live[:0]
    return evenly_spaced(live, int(np.clip(_CELLS // table.n, _LEAST_COLUMNS, _MOST_COLUMNS)))


class Glance(NamedTuple):
    """The examined columns, with the rows that have every covariate."""

    table: Table  # Those rows, with all the columns.
    rows: np.ndarray  # Their positions among all the rows.
    columns: np.ndarray
    features: np.ndarray  # As [column, feature, row], centred and of length 1, with 0 for a gap.

    @classmethod
    def at(cls, table: Table) -> "Glance | None":
        """Take a glance, unless the table has too few rows or columns to tell anything."""
        rows, columns = np.arange(table.n), examined_columns(table)
        if table.covariates is not None and table.covariates.summary.has_missing:
            rows = complete_rows(table.covariates)
            table = table.take_rows(rows)
        if not len(columns) or table.n < LEAST_ROWS:
            return None
        block = table.block(columns)
        midpoint = rank_intervals(block, np.float32).midpoint
        features = level_and_spread(np.where(midpoint == MISSING, np.nan, midpoint))
        for k in np.flatnonzero(np.isin(columns, list(table.unordered))):
            features[k] = commonest_levels(pooled_codes(block[k]))
        return cls(table=table, rows=rows, columns=columns, features=unit_features(features))

    def given(self, covariates: Table | None) -> np.ndarray:
        """Return the features with new noise in place of what these covariates explain."""
        if covariates is None:
            return self.features
        return without_span(self.features, design_of(covariates).basis)

    def coarse_columns(self) -> dict[int, np.ndarray]:
        """Return the codes of the columns that may be a study's conditions, by their places.

        They have few values. Unless two other columns have many, they must also change after
        regular stretches, as the factors of a design do.
        """
        most, found = min(self.table.n // _ROWS_PER_LEVEL, _MOST_LEVELS), {}
        for place, column in enumerate(self.table.block(self.columns)):
            codes, levels = pd.factorize(column, use_na_sentinel=False)
            if len(levels) <= most:
                found[place] = codes
        if len(found) + 2 <= len(self.columns):
            return found
        return {place: codes for place, codes in found.items() if _is_regular(codes)}


def _is_regular(codes: np.ndarray) -> bool:
    """Return whether most stretches of equal codes have the same length."""
    lengths = np.diff(np.flatnonzero(np.diff(codes, prepend=-1, append=-1)))
    return bool(np.bincount(lengths).max() >= _REGULAR * len(lengths))


def without_span(features: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Replace the features' part along orthonormal [function, row] values by that of noise.

    Plain residuals are negatively dependent, which the checks would see. The noise is the residuals
    themselves in a fixed random order, so what is independent given the basis stays so.
    """
    residuals = features - features @ basis.T @ basis
    return _with_noise(residuals, _shuffled(residuals) @ basis.T @ basis, len(basis))


def without_groups(features: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Do as :func:`without_span` for the means of groups, which may be very many."""
    residuals = features - group_means(features, codes)[..., codes]
    return _with_noise(residuals, group_means(_shuffled(residuals), codes)[..., codes], codes.max())


def group_means(features: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Average the last axis within each group. The codes are 0, 1, 2 and so on, all in use."""
    sizes = np.bincount(codes)
    ordered = features[..., np.argsort(codes, kind="stable")]
    return np.add.reduceat(ordered, sizes.cumsum() - sizes, -1) / sizes.astype(features.dtype)


def _shuffled(features: np.ndarray) -> np.ndarray:
    return features[..., np.random.default_rng(0).permutation(features.shape[-1])]


def _with_noise(residuals: np.ndarray, noise: np.ndarray, functions: int) -> np.ndarray:
    """Add the noise, scaled up for the degrees of freedom that the residuals have lost."""
    n = residuals.shape[-1]
    # A feature that the functions explain leaves only rounding, which must not count as a pattern.
    is_left = np.vecdot(residuals, residuals) > 1e-6
    whole = residuals + noise * (n / max(n - functions, 1)) ** 0.5
    return unit_features(whole * is_left[..., None] * n**0.5)


def independent_columns(features: np.ndarray) -> float:
    """Return how many independent columns the mean of these [column, row] features is worth."""
    squares = np.square(features @ features.T)
    return float(max(np.sqrt(squares.diagonal()).sum(), 1) ** 2 / max(squares.sum(), 1))
