"""The checked table that every later layer reads, one block of columns at a time."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.checks import listed, warn

MIN_ROWS = 5
MIN_SHARED_ROWS = 10
BLOCK_CELLS = 2**21
# Rounding matters once its step is above this share of a column's standard deviation.
_COARSE_STEP = 0.01


def default_names(d: int) -> list[Any]:
    return [f"x{k}" for k in range(d)]


class ColumnSummary(NamedTuple):
    """One entry per column."""

    observed: np.ndarray
    constant: np.ndarray
    infinite: np.ndarray


class Adjustment(NamedTuple):
    """What goes with conditional ranks, whose midpoints are then a table's values."""

    widths: np.ndarray  # One row per column.
    basis: np.ndarray  # Orthonormal functions of the covariates, one to a row.
    codes: dict[int, np.ndarray]  # Of each unordered column.

    def take(self, columns: np.ndarray) -> "Adjustment":
        return Adjustment(self.widths[columns], self.basis, _renumbered(self.codes, columns))


def _renumbered(by_column: dict[int, np.ndarray], columns: np.ndarray) -> dict[int, np.ndarray]:
    return {new: by_column[old] for new, old in enumerate(columns) if old in by_column}


@dataclass(frozen=True, eq=False)
class Table:
    """Samples in rows, at their own precision, with NaN for missing cells.

    Text columns hold codes into ``levels``. ``unordered`` lists those whose codes have no order.
    ``covariates`` has the same rows, and is replaced by an ``adjustment`` once that is made.
    """

    values: Any
    names: list[Hashable]
    labelled: bool = False
    levels: dict[int, np.ndarray] = field(default_factory=dict)
    unordered: frozenset[int] = frozenset()
    covariates: "Table | None" = None
    adjustment: Adjustment | None = None
    titles: tuple[Hashable, ...] = ()  # Of the levels of the names, if they are a MultiIndex.

    @property
    def n(self) -> int:
        return self.values.shape[0]

    @property
    def d(self) -> int:
        return self.values.shape[1]

    @property
    def min_shared(self) -> int:
        """A pair with fewer shared rows than this is not measured."""
        return min(MIN_SHARED_ROWS, self.n)

    def block(self, columns: np.ndarray) -> np.ndarray:
        """A fresh dense array with one *row* per requested column."""
        picked = self.values[:, columns].T
        return np.ascontiguousarray(picked.toarray() if sparse.issparse(picked) else picked)

    def compact_blocks(self, columns: np.ndarray) -> Iterator[tuple[slice, Any]]:
        """Parts of the columns with their blocks, which stay sparse if all values are finite."""
        stays_sparse = sparse.issparse(self.values) and np.isfinite(self.values.data).all()
        for part in self.batches(len(columns)):
            yield (
                part,
                self.values[:, columns[part]].T if stays_sparse else self.block(columns[part]),
            )

    def batches(self, count: int) -> Iterator[slice]:
        """Slices of ``range(count)``, each few enough columns to make dense together."""
        step = max(1, BLOCK_CELLS // self.n)
        return (slice(start, start + step) for start in range(0, count, step))

    def blocks(self) -> Iterator[np.ndarray]:
        return (self.block(np.arange(self.d)[part]) for part in self.batches(self.d))

    @cached_property
    def summary(self) -> ColumnSummary:
        parts = [
            (
                self.n - np.isnan(block).sum(1),
                ~(np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1)),
                np.isinf(block).any(1),
            )
            for block in self.blocks()
        ]
        return ColumnSummary(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def has_missing(self) -> bool:
        return bool((self.summary.observed < self.n).any())

    def shared_rows(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """For each listed pair, the number of rows in which both columns are observed."""
        if not self.has_missing:
            return np.full(len(i), self.n)
        seen, counts = self.seen_bits, np.empty(len(i), int)
        for part in self.batches(len(i)):
            counts[part] = np.bitwise_count(seen[i[part]] & seen[j[part]]).sum(1)
        return counts

    def shared_with(self, columns: np.ndarray, others: slice) -> np.ndarray:
        """:meth:`shared_rows` for each of these columns with each of the others."""
        observed = self.summary.observed
        counts = np.minimum.outer(observed[columns], observed[others])
        # Only a pair with missing values in both its columns needs counting.
        a, b = (np.flatnonzero(observed[side] < self.n) for side in (columns, others))
        left, right = self.seen_bits[columns[a]], self.seen_bits[others][b]
        for top, start in product(self.batches(len(a)), self.batches(len(b))):
            sides = [
                np.unpackbits(bits, 1).astype(np.float32) for bits in (left[top], right[start])
            ]
            counts[np.ix_(a[top], b[start])] = sides[0] @ sides[1].T
        return counts

    @cached_property
    def seen_bits(self) -> np.ndarray:
        """For each column, which rows are observed, packed eight to a byte."""
        return np.concatenate([np.packbits(~np.isnan(block), axis=1) for block in self.blocks()])

    def take_rows(self, rows: np.ndarray | slice) -> "Table":
        covariates = self.covariates and self.covariates.take_rows(rows)
        return replace(self, values=self.values[rows], covariates=covariates, adjustment=None)

    def take_columns(self, columns: np.ndarray) -> "Table":
        return Table(
            self.values[:, columns],
            [self.names[old] for old in columns],
            self.labelled,
            _renumbered(self.levels, columns),
            frozenset(new for new, old in enumerate(columns) if old in self.unordered),
            self.covariates,
            self.adjustment and self.adjustment.take(columns),
            self.titles,
        )

    def coded_as(self, other: "Table") -> "Table":
        """The same cells with the other table's categories. A new level gets a new code."""
        if not self.levels and not other.levels:
            return replace(self, unordered=other.unordered)
        if differing := set(self.levels) ^ set(other.levels):
            name = self.names[min(differing)]
            raise ValueError(f"Column {name!r} holds text in one table and numbers in the other.")
        values = self.values.copy()
        for k, levels in self.levels.items():
            known = {level: code for code, level in enumerate(other.levels[k])}
            codes = np.array([known.setdefault(level, len(known)) for level in levels])
            seen = ~np.isnan(values[:, k])
            values[seen, k] = codes[values[seen, k].astype(int)]
        return replace(self, values=values, unordered=other.unordered)

    def named(self, mask: np.ndarray) -> str:
        return listed(self.names[k] for k in np.flatnonzero(mask))

    def require_rows(self, least: int = MIN_ROWS) -> None:
        if self.n < least:
            raise ValueError(
                f"Expected at least {least} rows (samples); got n_samples={self.n} with "
                f"{self.d} columns. If the variables are in rows, transpose the table."
            )

    def require_ordered(self, user: str) -> None:
        if self.unordered:
            first = min(self.unordered)
            examples = f" ({listed(self.levels[first], 4)})" if first in self.levels else ""
            raise ValueError(
                f"{user} needs values with an order, but "
                f"{listed(self.names[k] for k in sorted(self.unordered))} holds unordered "
                f"categories{examples}. Choose the other columns, make it an ordered category, or "
                'use KITE with its default metric, or metric="discrete" if every column is '
                "categorical."
            )

    def require_finite(self, user: str) -> None:
        if self.summary.infinite.any():
            raise ValueError(
                f"{user} cannot use the infinite values in {self.named(self.summary.infinite)}. "
                "Replace them, or use a rank metric such as the default copula one."
            )

    def require_complete(self, user: str) -> None:
        if self.has_missing:
            raise ValueError(
                f"{user} cannot handle the missing values (NaN) in "
                f"{self.named(self.summary.observed < self.n)}. Drop or fill those rows. The "
                '"copula", "kde", "gaussian" and "discrete" metrics work pair by pair.'
            )

    def warn_of_uninformative(self) -> None:
        empty = self.summary.observed < self.min_shared
        constant = self.summary.constant & ~empty
        if constant.any():
            given = ", given the covariates," if self.adjustment else ""
            warn(
                f"Constant columns{given} carry no information and get no edge: "
                f"{self.named(constant)}."
            )
        if empty.any():
            warn(
                f"A column needs {self.min_shared} observed values. Those with too many missing "
                f"get no edge: {self.named(empty)} (at most {self.summary.observed[empty].max()} "
                f"of {self.n:,} values observed)."
            )

    def warn_of_rounding(self, dtype: Any, user: str) -> None:
        """For work on the values themselves, unscaled, in the given float type."""
        if (coarse := np.concatenate([_too_coarse(block, dtype) for block in self.blocks()])).any():
            warn(
                f"{user} works in {np.dtype(dtype)}, which rounds away the differences within "
                f"{self.named(coarse)}. Subtract a typical value from each column and scale it to "
                "about 1."
            )

    @property
    def uninformative(self) -> np.ndarray:
        """The columns that cannot have an edge."""
        return self.summary.constant | (self.summary.observed < self.min_shared)


def _too_coarse(block: np.ndarray, dtype: Any) -> np.ndarray:
    """Which rows vary, but by too little for their size or outside the range of ``dtype``."""
    finite = np.ma.masked_invalid(block.astype(np.result_type(np.float64, block.dtype)))
    size, limits = np.abs(finite).max(1), np.finfo(dtype)
    relative_spread = (finite / size[:, None]).std(1)
    # Most measures of dependence square the values.
    out_of_range = (size > np.sqrt(limits.max)) | (size < np.sqrt(limits.tiny))
    varies = np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1)
    return varies & (out_of_range | (limits.eps > _COARSE_STEP * relative_spread)).filled(False)
