"""Covariates become groups of rows or an orthonormal basis, and least squares on that basis."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._runtime.checks import listed
from ..._runtime.memory import require_memory
from ...copula.intervals import normal_scores, rank_intervals
from .. import Table
from ..base import MIN_ROWS

# Each function costs a row, so that this many rows for each cost an eighth of the table.
_ROWS_PER_FUNCTION = 8
# Beyond this, a column's model mostly fits its noise.
_LEAST_ROWS_PER_FUNCTION = 3
# A numeric covariate gets this many functions for each cube root of the number of rows.
_FUNCTIONS_PER_ROOT = 2
_MOST_FUNCTIONS = 32
# Its cosines are of Φ(score / this), which puts more of their bends in the tails than ranks would.
_TAIL_SCALE = 1.5
# A direction this much shorter than the longest one is only rounding.
_COLLINEAR = 1e-5

# It settles the directions in which a column has no observed row.
_RIDGE = 1e-4


class Design(NamedTuple):
    basis: np.ndarray  # Orthonormal functions of the covariates, one to a row. They span 1.
    groups: np.ndarray | None  # Each row's group, if rows can simply be ranked within groups.


def design_of(covariates: Table) -> Design:
    n, budget = covariates.n, covariates.n // _ROWS_PER_FUNCTION
    wanted = min(round(_FUNCTIONS_PER_ROOT * n ** (1 / 3)), _MOST_FUNCTIONS)
    categories, numbers = [], []
    for k, column in enumerate(covariates.block(np.arange(covariates.d))):
        codes = np.unique(column, return_inverse=True)[1]
        # So few values may well be the codes of batches, and a curve would save little.
        if k in covariates.unordered or codes.max() < max(2, min(2 * wanted, budget // 2)):
            categories.append(codes)
        else:
            numbers.append(normal_scores(rank_intervals(column[None]))[0])
    if not numbers:
        groups = np.unique(categories, axis=1, return_inverse=True)[1].ravel()
        if len(categories) == 1 or groups.max() < budget:
            _require_rows(covariates, groups.max() + 1, groups.max() + 1 + MIN_ROWS)
            members = _indicators(groups)
            return Design(members / np.sqrt(members.sum(1, keepdims=True)), groups)
    least = 1 + sum(codes.max() for codes in categories) + len(numbers)
    _require_rows(covariates, least, _LEAST_ROWS_PER_FUNCTION * least)
    each = min(wanted, 1 + max(budget - least, 0) // max(len(numbers), 1))
    terms = [*map(_indicators, categories), *(_curves(score, each) for score in numbers)]
    room = budget - least - (each - 1) * len(numbers)
    terms += _interactions(categories, numbers, min(room, 2 * _MOST_FUNCTIONS))
    return Design(_orthonormal(np.vstack([np.ones(n), *terms])), None)


def _require_rows(covariates: Table, functions: int, rows: int) -> None:
    if covariates.n < rows:
        raise ValueError(
            f"Adjusting for {listed(covariates.names)} needs at least {rows:,} rows, and the table "
            f"has {covariates.n:,}. Use fewer covariates or factors, or merge their levels."
        )
    way_out = "Use fewer covariates, or merge their levels."
    require_memory(24 * functions * covariates.n, "Adjusting for the covariates", way_out)


def _indicators(codes: np.ndarray) -> np.ndarray:
    return (codes == np.arange(codes.max() + 1)[:, None]).astype(np.float32)


def _curves(score: np.ndarray, count: int) -> np.ndarray:
    """The normal score, which is all that a Gaussian copula needs, and then ever finer bends."""
    cosines = np.cos(np.pi * np.arange(1, count)[:, None] * ndtr(score / _TAIL_SCALE))
    return np.vstack([score, score**2, cosines])[:count]


def _interactions(
    categories: list[np.ndarray], numbers: list[np.ndarray], room: int
) -> list[np.ndarray]:
    """Products of two covariates, up to the highest power whose products all fit in the room."""
    for power in (3, 2, 1):
        sizes = [codes.max() for codes in categories] + [power] * len(numbers)
        if sum(a * b for a, b in itertools.combinations(sizes, 2)) <= room:
            sides = [_indicators(codes)[1:] for codes in categories]
            sides += [_curves(score, power) for score in numbers]
            pairs = itertools.combinations(sides, 2)
            return [(a[:, None] * b).reshape(-1, a.shape[1]) for a, b in pairs]
    return []


def _orthonormal(functions: np.ndarray) -> np.ndarray:
    _, lengths, directions = np.linalg.svd(functions, full_matrices=False)
    return directions[lengths > _COLLINEAR * lengths[0]].astype(np.float32)


class Projection:
    """``basis`` has a function in each row, and ``seen`` a column of the table in each row."""

    def __init__(self, basis: np.ndarray, seen: np.ndarray) -> None:
        self.basis, self.seen = basis, seen
        self.incomplete = np.flatnonzero(~seen.all(1))
        identity = np.eye(len(basis), dtype=basis.dtype)
        grams = [
            basis[:, seen[k]] @ basis[:, seen[k]].T + _RIDGE * identity for k in self.incomplete
        ]
        self.inverses = np.linalg.inv(np.reshape(grams, (-1, *identity.shape))).astype(basis.dtype)

    def all_inverses(self) -> np.ndarray:
        """For every column, the inverse of the basis's products over its observed rows."""
        found = np.tile(np.eye(len(self.basis), dtype=self.basis.dtype), (len(self.seen), 1, 1))
        found[self.incomplete] = self.inverses
        return found

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """For values as [..., column, row]."""
        if not len(self.incomplete):
            return values @ self.basis.T
        found = np.where(self.seen, values, 0) @ self.basis.T
        found[..., self.incomplete, :] = (self.inverses @ found[..., self.incomplete, :, None])[
            ..., 0
        ]
        return found

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The fitted values, which are 0 where values are missing."""
        fitted = self.coefficients(values) @ self.basis
        return fitted * self.seen if len(self.incomplete) else fitted


def residual_indicators(indicators: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What the basis leaves of each level of one category, with NaN where that is missing."""
    return indicators - Projection(basis, ~np.isnan(indicators[:1]))(indicators[:, None])[:, 0]
