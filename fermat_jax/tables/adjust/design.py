"""Turning covariates into groups of rows or an orthonormal basis, and least squares on that."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtr

from ..._runtime.checks import listed
from ..._runtime.memory import require_memory
from ..._runtime.threads import serial_blas
from ...copula.intervals import normal_scores, rank_intervals
from .. import Table
from ..base import MIN_ROWS
from ..covariates import complete_rows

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

# This ridge settles the directions in which a column has no observed row.
_RIDGE = 1e-4


class Design(NamedTuple):
    """The covariates, in the forms in which columns are adjusted for them."""

    basis: np.ndarray  # [function, row]: orthonormal functions, which span the constant.
    groups: np.ndarray | None  # Each row's group, if rows can simply be ranked within groups.


def design_of(covariates: Table) -> Design:
    """Choose the functions of the covariates, as many as the number of rows can pay for.

    Categories alone give one group for each combination of their levels, if those are few enough.
    Otherwise the basis spans each category's levels, a curve in each number, and what interactions
    there is room for.
    """
    n = covariates.n
    budget = n // _ROWS_PER_FUNCTION  # The functions that the table can afford in all.
    per_number, categories, numbers = _kinds(covariates)
    if not numbers:
        groups = np.unique(categories, axis=1, return_inverse=True)[1].ravel()
        if len(categories) == 1 or groups.max() < budget:
            _require_rows(covariates, groups.max() + 1, groups.max() + 1 + MIN_ROWS)
            members = _indicators(groups)
            return Design(basis=members / np.sqrt(members.sum(1, keepdims=True)), groups=groups)

    # The constant, the levels and each number's line are needed, whatever the budget.
    least = 1 + sum(codes.max() for codes in categories) + len(numbers)
    _require_rows(covariates, least, _LEAST_ROWS_PER_FUNCTION * least)
    each = min(per_number, 1 + max(budget - least, 0) // max(len(numbers), 1))
    terms = [*map(_indicators, categories), *(_curves(score, each) for score in numbers)]
    room = budget - least - (each - 1) * len(numbers)
    terms += _interactions(categories, numbers, min(room, 2 * _MOST_FUNCTIONS))
    functions = np.vstack([np.ones(n), *terms])
    with serial_blas:  # SciPy's BLAS has threads of its own, which would spin on after the call.
        basis = orth(functions.T, _COLLINEAR).T
    return Design(basis=basis.astype(np.float32), groups=None)


def is_affordable(covariates: Table, more: int) -> bool:
    """Return whether the rows pay for these covariates and so many ``more`` numbers."""
    covariates = covariates.take_rows(complete_rows(covariates))
    if covariates.n < 2 * MIN_ROWS:
        return False
    _, categories, numbers = _kinds(covariates)
    least = 1 + sum(codes.max() for codes in categories) + len(numbers) + more
    is_one_category = covariates.d == len(categories) == 1 and not more
    return bool((2 if is_one_category else _LEAST_ROWS_PER_FUNCTION) * least <= covariates.n)


def _kinds(covariates: Table) -> tuple[int, list[np.ndarray], list[np.ndarray]]:
    """Return a number's most functions, the categories' codes, and the numbers' scores."""
    budget = covariates.n // _ROWS_PER_FUNCTION
    per_number = min(round(_FUNCTIONS_PER_ROOT * covariates.n ** (1 / 3)), _MOST_FUNCTIONS)
    categories, numbers = [], []
    for k, column in enumerate(covariates.block(np.arange(covariates.d))):
        codes = np.unique(column, return_inverse=True)[1]
        # So few values may well be the codes of batches, and a curve would save little.
        if k in covariates.unordered or codes.max() < max(2, min(2 * per_number, budget // 2)):
            categories.append(codes)
        else:
            numbers.append(normal_scores(rank_intervals(column[None]))[0])
    return per_number, categories, numbers


def _require_rows(covariates: Table, functions: int, rows: int) -> None:
    """Refuse a design of so many ``functions`` if the table lacks the ``rows`` or the memory."""
    if covariates.n < rows:
        raise ValueError(
            f"Adjusting for {listed(covariates.names)} needs at least {rows:,} rows, and the table "
            f"has {covariates.n:,}. Use fewer covariates or factors, or merge their levels."
        )
    way_out = "Use fewer covariates, or merge their levels."
    require_memory(24 * functions * covariates.n, "Adjusting for the covariates", way_out)


def _indicators(codes: np.ndarray) -> np.ndarray:
    """Return one row of 0s and 1s for each level."""
    return (codes == np.arange(codes.max() + 1)[:, None]).astype(np.float32)


def _curves(score: np.ndarray, count: int) -> np.ndarray:
    """Return ``count`` functions of a normal score: itself, its square, and ever finer bends.

    The score itself is all that a Gaussian copula needs.
    """
    cosines = np.cos(np.pi * np.arange(1, count)[:, None] * ndtr(score / _TAIL_SCALE))
    return np.vstack([score, score**2, cosines])[:count]


def _interactions(
    categories: list[np.ndarray], numbers: list[np.ndarray], room: int
) -> list[np.ndarray]:
    """Return products of two covariates, up to the highest power that fits in ``room`` terms."""
    for power in (3, 2, 1):
        sizes = [codes.max() for codes in categories] + [power] * len(numbers)
        if sum(a * b for a, b in itertools.combinations(sizes, 2)) <= room:
            sides = [_indicators(codes)[1:] for codes in categories]
            sides += [_curves(score, power) for score in numbers]
            pairs = itertools.combinations(sides, 2)
            return [(a[:, None] * b).reshape(-1, a.shape[1]) for a, b in pairs]
    return []


class Projection:
    """Least squares on an orthonormal basis, for columns that each have their own missing rows.

    ``basis`` is [function, row], and ``seen`` is [column, row].
    """

    def __init__(self, basis: np.ndarray, seen: np.ndarray) -> None:
        self.basis = basis
        self.seen = seen
        # On the rows of these columns the basis is not orthonormal, so each needs an inverse.
        self.incomplete = np.flatnonzero(~seen.all(1))
        identity = np.eye(len(basis), dtype=basis.dtype)
        grams = [
            basis[:, seen[k]] @ basis[:, seen[k]].T + _RIDGE * identity for k in self.incomplete
        ]
        self.inverses = np.linalg.inv(np.reshape(grams, (-1, *identity.shape))).astype(basis.dtype)

    def all_inverses(self) -> np.ndarray:
        """Return for every column the inverse of the basis's Gram matrix on its observed rows."""
        inverses = np.tile(np.eye(len(self.basis), dtype=self.basis.dtype), (len(self.seen), 1, 1))
        inverses[self.incomplete] = self.inverses
        return inverses

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Regress values, as [..., column, row], and return [..., column, function]."""
        if not len(self.incomplete):
            return values @ self.basis.T
        coefficients = np.where(self.seen, values, 0) @ self.basis.T
        solved = self.inverses @ coefficients[..., self.incomplete, :, None]
        coefficients[..., self.incomplete, :] = solved[..., 0]
        return coefficients

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the fitted values, which are 0 where values are missing."""
        fitted = self.coefficients(values) @ self.basis
        return fitted * self.seen if len(self.incomplete) else fitted


def residual_indicators(indicators: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return what the basis leaves of each level of one category, with NaN where it is missing."""
    return indicators - Projection(basis, ~np.isnan(indicators[:1]))(indicators[:, None])[:, 0]
