"""The one record of a table's ranks, which every later step reads, and Spearman's correlation."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._runtime.aliases import Index
from .._runtime.columns import CACHED_CELLS, Matrix, batches, dense_blocks
from .._runtime.memory import require_memory
from .._runtime.threads import map_on_cores
from ..copula.intervals import MISSING, Intervals, intervals_in_halves, rank_intervals
from . import Table
from .autocorrelation import (
    autocorrelations,
    commonest_levels,
    level_and_spread,
    unit_features,
    variance_factors,
)
from .levels import pooled_codes
from .summary import ColumnSummary

# The columns' centred ranks are all made at once if they take no more than 256 MB.
_MOST_KEPT_CELLS = 2**26
# A pair on its own takes as long as this many entries of a whole matrix product.
_LISTED_COST = 8


class Categories(NamedTuple):
    """The table's unordered columns, with their rare levels pooled."""

    columns: np.ndarray  # Their positions in the table, in rising order.
    codes: np.ndarray  # Their levels as [column, row], with -1 for a missing value.
    levels: np.ndarray  # By column of the table: its number of levels, or 0 if it is ordered.

    @classmethod
    def of(cls, codes: Mapping[int, np.ndarray], n: int, d: int) -> "Categories":
        """Gather the ``codes`` of each unordered column, in a table of n rows and d columns."""
        columns = np.array(sorted(codes), int)
        stacked = np.array([codes[k] for k in columns], np.int16).reshape(-1, n)
        levels = np.zeros(d, np.int32)
        levels[columns] = np.maximum(stacked.max(1, initial=0) + 1, 1)
        return cls(columns=columns, codes=stacked, levels=levels)

    def by_column(self) -> dict[int, np.ndarray]:
        """Return each unordered column's codes under its position, as :meth:`of` takes them."""
        return dict(zip(self.columns.tolist(), self.codes, strict=True))

    def codes_of(self, columns: np.ndarray) -> np.ndarray:
        """Return the codes of some unordered columns, as [column, row]."""
        return self.codes[np.searchsorted(self.columns, columns)]

    def indicators(self, column: int) -> np.ndarray:
        """Return one row of 0s and 1s for each level, with NaN where the column is missing."""
        codes = self.codes_of(np.array(column))
        members = codes == np.arange(self.levels[column])[:, None]
        return np.where(codes < 0, np.nan, members.astype(np.float32))


class CellNumbers(NamedTuple):
    """One number for every cell of a table, as [column, row].

    A sparse table's zeros are all tied, so its cells stay sparse as differences from them.
    """

    stored: Matrix  # The numbers, or in a sparse table their differences from ``at_zero``.
    at_zero: np.ndarray | None = None  # In a sparse table: by column, what its zeros have.

    def of_columns(self, columns: np.ndarray) -> np.ndarray:
        """Return the numbers of these columns as a dense array."""
        if self.at_zero is None:
            return self.stored[columns]
        return self.stored[columns].toarray() + self.at_zero[columns, None]

    def totals(self) -> np.ndarray:
        """Return the sum of each column's numbers."""
        at_zero = 0 if self.at_zero is None else self.stored.shape[1] * self.at_zero.astype(float)
        return self.stored.sum(1, dtype=float) + at_zero


@dataclass(frozen=True, eq=False)
class Ranks(ColumnSummary):
    """Each cell's rank interval, plain or conditional on covariates. Its arrays are read-only.

    A value's interval runs from F(x⁻) to F(x), so tied values share a wide one. Plain ranks are
    kept as whole numbers over each column's denominator, so that they are small, and exact in any
    float type. Those numbers count halves of a row.
    """

    #: The numerator of each interval's midpoint, which is negative for a missing value.
    midpoints: CellNumbers
    #: The numerator of its width. A plain rank without ties has a width of 0.
    widths: CellNumbers
    #: By column: the denominator of both. It is 1 for conditional ranks.
    denominators: np.ndarray
    #: By column: which rows are observed, packed eight to a byte.
    seen: np.ndarray
    #: The unordered columns, whose intervals have no meaning.
    categories: Categories
    #: After adjusting: orthonormal functions of the covariates, one to a row.
    basis: np.ndarray | None = None
    #: If the rows are not independent: each column's autocorrelations, as [column, feature, lag].
    autocorrelations: np.ndarray | None = None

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
        """Return these columns' intervals within [0, 1], as fresh arrays of [column, row]."""
        denominators = self.denominators[columns, None]
        return Intervals(
            midpoint=np.divide(self.midpoints.of_columns(columns), denominators, dtype=dtype),
            width=np.divide(self.widths.of_columns(columns), denominators, dtype=dtype),
        )

    def midranks(self, columns: np.ndarray) -> np.ndarray:
        """Return the intervals' midpoints alone, with NaN for a missing value."""
        midpoint = self.midpoints.of_columns(columns) / self.denominators[columns, None]
        midpoint[midpoint == MISSING] = np.nan
        return midpoint

    def value_counts(self, columns: np.ndarray) -> Iterator[np.ndarray]:
        """Yield for each column of plain ranks how often each value occurs, smallest first."""
        for part in batches(len(columns), self.n):
            for halves in self.midpoints.of_columns(columns[part]):
                counts = np.bincount(halves[halves > 0])
                yield counts[counts > 0]

    def value_codes(self, columns: np.ndarray) -> np.ndarray:
        """Return each cell's place among its column's distinct plain ranks, or -1 if missing."""
        halves = np.maximum(self.midpoints.of_columns(columns), 0)
        is_used = np.zeros((len(columns), 2 * self.n), bool)
        np.put_along_axis(is_used, halves, halves > 0, 1)
        return np.take_along_axis(is_used.cumsum(1, np.int32), halves, 1) - 1

    def shared_rows(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Count for each listed pair the rows in which both columns are observed."""
        if not self.has_missing:
            return np.full(len(i), self.n)
        counts = np.empty(len(i), int)
        for part in batches(len(i), self.n):
            counts[part] = np.bitwise_count(self.seen[i[part]] & self.seen[j[part]]).sum(1)
        return counts

    def rows_per_sample(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return for each listed pair how many rows are worth one independent sample.

        That is Bartlett's factor for the two of its columns' features that have the largest.
        """
        if self.autocorrelations is None:
            return np.ones(len(i))
        return variance_factors(self.autocorrelations, i, j).max((1, 2))

    def effective_rows(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return each listed pair's effective sample size."""
        return self.shared_rows(i, j) / self.rows_per_sample(i, j)

    def shared_with(self, columns: np.ndarray, others: Index) -> np.ndarray:
        """Count the shared rows of each of these columns with each of the others."""
        counts = np.minimum.outer(self.observed[columns], self.observed[others])
        # Only a pair with missing values in both its columns needs counting.
        a = np.flatnonzero(self.observed[columns] < self.n)
        b = np.flatnonzero(self.observed[others] < self.n)
        left, right = self.seen[columns[a]], self.seen[others][b]
        for of_a, of_b in product(batches(len(a), self.n), batches(len(b), self.n)):
            seen_a = np.unpackbits(left[of_a], 1).astype(np.float32)
            seen_b = np.unpackbits(right[of_b], 1).astype(np.float32)
            counts[np.ix_(a[of_a], b[of_b])] = seen_a @ seen_b.T
        return counts


def rank(table: Table) -> Ranks:
    """Return the table's plain ranks, which are sparse if it is."""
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


def with_autocorrelations(ranks: Ranks, places: np.ndarray) -> Ranks:
    """Add the autocorrelations to the ranks of rows that stand at these ``places`` in time."""

    def of_batch(part: slice) -> np.ndarray:
        columns = np.arange(ranks.d)[part]
        features = level_and_spread(ranks.midranks(columns).astype(np.float32))
        for k in np.flatnonzero(ranks.categories.levels[columns]):
            features[k] = commonest_levels(ranks.categories.codes_of(columns[k]))
        if ranks.basis is not None:
            unit = unit_features(features)
            features = np.where(
                np.isnan(features), np.nan, unit - unit @ ranks.basis.T @ ranks.basis
            )
        return autocorrelations(features, places)

    parts = map_on_cores(of_batch, batches(ranks.d, ranks.n, CACHED_CELLS))
    return replace(ranks, autocorrelations=np.concatenate(parts))


def _compact(numbers: np.ndarray, a_zero: np.ndarray | None) -> CellNumbers:
    """Store numbers in the smallest type that holds them.

    For a sparse table, ``a_zero`` has a row in which each column is 0.
    """
    if a_zero is None:
        return CellNumbers(numbers.astype(_smallest_type(numbers)))
    at_zero = numbers[np.arange(len(numbers)), a_zero]
    differences = numbers - at_zero[:, None]
    stored = sparse.csr_array(differences.astype(_smallest_type(differences)))
    return CellNumbers(stored=stored, at_zero=at_zero)


def _smallest_type(numbers: np.ndarray) -> np.dtype:
    """Return the smallest signed integer type that holds the numbers."""
    return np.min_scalar_type(min(numbers.min(), -numbers.max() - 1))


def _joined(parts: list[CellNumbers]) -> CellNumbers:
    """Stack the parts' columns."""
    stored, at_zero = zip(*parts, strict=True)
    if at_zero[0] is None:
        return CellNumbers(np.concatenate(stored))
    return CellNumbers(stored=sparse.vstack(stored, "csr"), at_zero=np.concatenate(at_zero))


def conditional_record(
    intervals: Intervals,
    basis: np.ndarray,
    codes: Mapping[int, np.ndarray],
    names: list[Hashable],
) -> Ranks:
    """Make the record of ranks that are conditional on the covariates' ``basis``.

    ``intervals`` are [column, row], and ``codes`` has those of each unordered column.
    """
    midpoint = intervals.midpoint
    d, n = midpoint.shape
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
        midpoints=CellNumbers(midpoint),
        widths=CellNumbers(intervals.width),
        denominators=np.ones(d),
        seen=np.packbits(seen, axis=1),
        categories=Categories.of(codes, n, d),
        basis=basis,
    )


def spearman(ranks: Ranks, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return Spearman's correlation of listed pairs on their shared rows, or NaN if unordered."""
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
    """Centre each row of ranks and scale it to a length of 1, with 0 where one is missing.

    Conditional ranks, and those of only some rows, are not uniform, and are first ranked again.
    """
    midpoint = midranks if are_uniform else rank_intervals(midranks).midpoint
    centred = np.where(midpoint == MISSING, 0, midpoint - 0.5)
    with np.errstate(invalid="ignore"):
        return centred / np.sqrt((centred**2).sum(1, keepdims=True))
