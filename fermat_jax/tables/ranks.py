"""The one record of a table's ranks, which every later step reads, and Spearman's correlation."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._runtime.columns import Matrix, batches, dense_blocks
from .._runtime.memory import require_memory
from ..copula.intervals import MISSING, Intervals, intervals_in_halves, rank_intervals
from . import Table
from .levels import pooled_codes
from .summary import ColumnSummary

# The columns' centred ranks are all made at once if they take no more than 256 MB.
_MOST_KEPT_CELLS = 2**26
# A pair on its own takes as long as this many entries of a whole matrix product.
_LISTED_COST = 8


class Categories(NamedTuple):
    """The unordered columns, with their rare levels pooled."""

    columns: np.ndarray
    codes: np.ndarray  # One row for each of those, with -1 for a missing value.
    levels: np.ndarray  # By column of the table, with 0 for an ordered one.

    @classmethod
    def of(cls, codes: Mapping[int, np.ndarray], n: int, d: int) -> "Categories":
        columns, levels = np.array(sorted(codes), int), np.zeros(d, np.int32)
        stacked = np.array([codes[k] for k in columns], np.int16).reshape(-1, n)
        levels[columns] = np.maximum(stacked.max(1, initial=0) + 1, 1)
        return cls(columns, stacked, levels)

    def by_column(self) -> dict[int, np.ndarray]:
        return dict(zip(self.columns.tolist(), self.codes, strict=True))

    def codes_of(self, columns: np.ndarray) -> np.ndarray:
        return self.codes[np.searchsorted(self.columns, columns)]

    def indicators(self, column: int) -> np.ndarray:
        """One row for each level, with NaN where the column is missing."""
        codes = self.codes_of(np.array(column))
        members = codes == np.arange(self.levels[column])[:, None]
        return np.where(codes < 0, np.nan, members.astype(np.float32))


class Cells(NamedTuple):
    """A number for every cell, with the table's columns in rows.

    A sparse table's zeros are all tied, so its cells stay sparse as differences from them.
    """

    stored: Matrix
    at_zero: np.ndarray | None = None

    def take(self, columns: np.ndarray) -> np.ndarray:
        if self.at_zero is None:
            return self.stored[columns]
        return self.stored[columns].toarray() + self.at_zero[columns, None]

    def totals(self) -> np.ndarray:
        at_zero = 0 if self.at_zero is None else self.stored.shape[1] * self.at_zero.astype(float)
        return self.stored.sum(1, dtype=float) + at_zero


@dataclass(frozen=True, eq=False)
class Ranks(ColumnSummary):
    """Each cell's rank interval, plain or conditional on covariates. Its arrays are read-only.

    Plain ranks are kept as whole numbers over each column's denominator, so that they are small,
    and exact in any float type.
    """

    midpoints: Cells
    widths: Cells
    denominators: np.ndarray
    seen: np.ndarray  # For each column, which rows are observed, packed eight to a byte.
    categories: Categories
    #: After adjusting: orthonormal functions of the covariates, one to a row.
    basis: np.ndarray | None = None

    def __post_init__(self) -> None:
        for part in (*vars(self).values(), *self.midpoints, *self.widths, *self.categories):
            array = cast(Matrix, part).data if sparse.issparse(part) else part
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @property
    def is_adjusted(self) -> bool:
        return self.basis is not None

    @cached_property
    def ties(self) -> np.ndarray:
        """By column: the chance that two rows are in one tied group, which is the mean width."""
        return self.widths.totals() / (self.denominators * np.maximum(self.observed, 1))

    def intervals(self, columns: np.ndarray, dtype: DTypeLike = float) -> Intervals:
        """Fresh arrays with one row for each of these columns."""
        parts = (cells.take(columns) for cells in (self.midpoints, self.widths))
        denominators = self.denominators[columns, None]
        return Intervals(*(np.divide(part, denominators, dtype=dtype) for part in parts))

    def midranks(self, columns: np.ndarray) -> np.ndarray:
        """The midpoints alone, with NaN for a missing value."""
        midpoint = self.midpoints.take(columns) / self.denominators[columns, None]
        midpoint[midpoint == MISSING] = np.nan
        return midpoint

    def value_counts(self, columns: np.ndarray) -> Iterator[np.ndarray]:
        """For each column of plain ranks, the rows with each of its values, smallest first."""
        for part in batches(len(columns), self.n):
            for halves in self.midpoints.take(columns[part]):
                counts = np.bincount(halves[halves > 0])
                yield counts[counts > 0]

    def value_codes(self, columns: np.ndarray) -> np.ndarray:
        """Of plain ranks: each cell's place among its column's distinct values, or -1."""
        halves = np.maximum(self.midpoints.take(columns), 0)
        is_used = np.zeros((len(columns), 2 * self.n), bool)
        np.put_along_axis(is_used, halves, halves > 0, 1)
        return np.take_along_axis(is_used.cumsum(1, np.int32), halves, 1) - 1

    def shared_rows(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """For each listed pair, the number of rows in which both columns are observed."""
        if not self.has_missing:
            return np.full(len(i), self.n)
        counts = np.empty(len(i), int)
        for part in batches(len(i), self.n):
            counts[part] = np.bitwise_count(self.seen[i[part]] & self.seen[j[part]]).sum(1)
        return counts

    def shared_with(self, columns: np.ndarray, others: slice) -> np.ndarray:
        """:meth:`shared_rows` for each of these columns with each of the others."""
        counts = np.minimum.outer(self.observed[columns], self.observed[others])
        # Only a pair with missing values in both its columns needs counting.
        a, b = (np.flatnonzero(self.observed[side] < self.n) for side in (columns, others))
        left, right = self.seen[columns[a]], self.seen[others][b]
        for top, start in product(batches(len(a), self.n), batches(len(b), self.n)):
            sides = [
                np.unpackbits(bits, 1).astype(np.float32) for bits in (left[top], right[start])
            ]
            counts[np.ix_(a[top], b[start])] = sides[0] @ sides[1].T
        return counts


def rank(table: Table) -> Ranks:
    """The table's plain ranks. They are sparse if it is."""
    is_sparse = sparse.issparse(table.values)
    # A stored cell has two numbers, each with an index if sparse. Joining the parts copies them.
    number_bytes = np.min_scalar_type(-2 * table.n).itemsize + 4 * is_sparse
    require_memory(
        4 * number_bytes * table.values.size, "Ranking the table", "Use fewer rows or columns."
    )
    midpoints, widths, denominators, seen = [], [], [], []
    for block in dense_blocks(table.values):
        halves, denominator = intervals_in_halves(block)
        a_zero = (block == 0).argmax(1) if is_sparse else None
        midpoints.append(_compact(halves.midpoint, a_zero))
        widths.append(_compact(halves.width, a_zero))
        denominators.append(denominator)
        seen.append(np.packbits(halves.midpoint > 0, axis=1))
    codes = {k: pooled_codes(table.block(np.array([k]))[0]) for k in table.unordered}
    return Ranks(
        **vars(table.summary),
        midpoints=_joined(midpoints),
        widths=_joined(widths),
        denominators=np.concatenate(denominators),
        seen=np.concatenate(seen),
        categories=Categories.of(codes, table.n, table.d),
    )


def _compact(numbers: np.ndarray, a_zero: np.ndarray | None) -> Cells:
    """In the smallest type that holds them. ``a_zero`` has a row where each sparse column is 0."""
    if a_zero is None:
        return Cells(numbers.astype(_smallest_type(numbers)))
    at_zero = numbers[np.arange(len(numbers)), a_zero]
    differences = numbers - at_zero[:, None]
    return Cells(sparse.csr_array(differences.astype(_smallest_type(differences))), at_zero)


def _smallest_type(numbers: np.ndarray) -> np.dtype:
    return np.min_scalar_type(min(numbers.min(), -numbers.max() - 1))


def _joined(parts: list[Cells]) -> Cells:
    stored, at_zero = zip(*parts, strict=True)
    if at_zero[0] is None:
        return Cells(np.concatenate(stored))
    return Cells(sparse.vstack(stored, "csr"), np.concatenate(at_zero))


def conditional_record(
    intervals: Intervals,
    basis: np.ndarray,
    codes: Mapping[int, np.ndarray],
    names: list[Hashable],
) -> Ranks:
    """The record of conditional ranks. ``codes`` has those of each unordered column."""
    midpoint, (d, n) = intervals.midpoint, intervals.midpoint.shape
    seen = midpoint != MISSING
    lowest = midpoint.min(1, where=seen, initial=np.inf)
    return Ranks(
        n=n,
        names=names,
        levels={},
        unordered=frozenset(codes),
        dtype=midpoint.dtype,
        observed=seen.sum(1),
        constant=lowest >= midpoint.max(1),
        infinite=np.zeros(d, bool),
        midpoints=Cells(midpoint),
        widths=Cells(intervals.width),
        denominators=np.ones(d),
        seen=np.packbits(seen, axis=1),
        categories=Categories.of(codes, n, d),
        basis=basis,
    )


def spearman(ranks: Ranks, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The rank correlation of each listed pair on its shared rows; NaN without an order."""
    result = np.empty(len(i))
    used, places = np.unique(np.stack([i, j]), return_inverse=True)
    if not ranks.has_missing and len(used) * ranks.n <= _MOST_KEPT_CELLS:
        scores = np.empty((len(used), ranks.n), np.float32)
        for part in batches(len(used), ranks.n):
            scores[part] = _unit_ranks(ranks.midranks(used[part]), not ranks.is_adjusted)
        left, right = places.reshape(2, -1)
        if _LISTED_COST * len(i) > len(used) ** 2:
            result[:] = (scores @ scores.T)[left, right]
        else:
            for part in batches(len(i), ranks.n):
                result[part] = (scores[left[part]] * scores[right[part]]).sum(1)
    else:
        are_uniform = not (ranks.has_missing or ranks.is_adjusted)
        for part in batches(len(i), ranks.n):
            a, b = ranks.midranks(i[part]), ranks.midranks(j[part])
            unshared = np.isnan(a) | np.isnan(b)
            a[unshared] = b[unshared] = np.nan
            result[part] = (_unit_ranks(a, are_uniform) * _unit_ranks(b, are_uniform)).sum(1)
    has_order = ranks.categories.levels <= 2
    return np.where(has_order[i] & has_order[j], result.clip(-1, 1), np.nan)


def _unit_ranks(midranks: np.ndarray, are_uniform: bool) -> np.ndarray:
    """Centred and of length 1. Conditional ranks, and those of only some rows, are evened out."""
    midpoint = midranks if are_uniform else rank_intervals(midranks).midpoint
    centred = np.where(midpoint == MISSING, 0, midpoint - 0.5)
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(1, keepdims=True))
