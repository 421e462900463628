"""The checked table, with its names and the roles of its columns."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._runtime.aliases import Index
from .._runtime.columns import Matrix, batches, dense_blocks, dense_columns
from .summary import ColumnSummary
from .text import find_levels

#: The fewest rows that a table may have.
MIN_ROWS = 5
#: The message for a table that turns out to be a matrix between the variables.
OF_PAIRS = (
    "This is a matrix of pairs, such as correlations or distances, and not a table of samples. Fit "
    "the samples that it was made from. In Python, a full matrix of distances also gives a graph: "
    "fj.mtg(distance), or fj.mtg(1 - abs(correlation))."
)


@dataclass(frozen=True, eq=False)
class Table:
    """A checked table with samples in rows, at their own precision, and NaN for missing cells."""

    #: The cells as [row, column], dense or sparse. A column of text holds codes into its levels.
    values: Matrix
    #: The columns' names.
    names: list[Hashable]
    #: Whether those names came with the data, and were not made up.
    labelled: bool = False
    #: For each column of text, by its position: the text that each code stands for.
    levels: dict[int, np.ndarray] = field(default_factory=dict)
    #: The positions of the columns whose values have no order.
    unordered: frozenset[int] = frozenset()
    #: What the columns are to be adjusted for, with the same rows.
    covariates: "Table | None" = None
    #: If the names are a MultiIndex, the titles of its levels.
    titles: tuple[Hashable, ...] = ()
    #: The names of the columns that were left out as ids, dates or free text.
    set_aside: tuple[Hashable, ...] = ()
    #: In a series, each row's time. It rises by 1 from step to step, and jumps between runs.
    clock: np.ndarray | None = None
    #: Whether rows are alike in the order of that clock, so that tests must allow for it.
    is_serial: bool = False
    #: In a comparison: each row's unit, such as a donor, if a unit has several rows.
    units: np.ndarray | None = None
    #: What was done to the table so that it gives no false edges, in sentences.
    remedies: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.values.shape[0]

    @property
    def d(self) -> int:
        """The number of columns."""
        return self.values.shape[1]

    def block(self, columns: np.ndarray) -> np.ndarray:
        """Return a fresh dense array with one *row* for each of these columns."""
        return dense_columns(self.values, columns)

    def compact_blocks(self, columns: np.ndarray) -> Iterator[tuple[slice, Matrix]]:
        """Yield slices of ``columns`` with their blocks, which stay sparse if all are finite."""
        stays_sparse = sparse.issparse(self.values) and np.isfinite(self.values.data).all()
        for part in batches(len(columns), self.n):
            if stays_sparse:
                yield part, self.values[:, columns[part]].T
            else:
                yield part, self.block(columns[part])

    @cached_property
    def summary(self) -> ColumnSummary:
        """What is known of each column without its values, which one pass finds."""
        observed, constant, infinite = [], [], []
        for block in dense_blocks(self.values):
            observed.append(self.n - np.isnan(block).sum(1))
            constant.append(~(np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1)))
            infinite.append(np.isinf(block).any(1))
        return ColumnSummary(
            n=self.n,
            names=self.names,
            levels=self.levels,
            unordered=self.unordered,
            dtype=self.values.dtype,
            observed=np.concatenate(observed),
            constant=np.concatenate(constant),
            infinite=np.concatenate(infinite),
        )

    @property
    def high_levels(self) -> dict[Hashable, object]:
        """For each column of text with two levels, the one that is ranked above the other."""
        return {self.names[k]: levels[1] for k, levels in self.levels.items() if len(levels) == 2}

    def take_rows(self, rows: Index) -> "Table":
        """Return these rows, with their covariates, their clock and their units."""
        covariates = self.covariates and self.covariates.take_rows(rows)
        clock = None if self.clock is None else self.clock[rows]
        units = None if self.units is None else self.units[rows]
        return replace(
            self, values=self.values[rows], covariates=covariates, clock=clock, units=units
        )

    def take_columns(self, columns: np.ndarray) -> "Table":
        """Return these columns, with all that is known of the rows."""
        return replace(
            self,
            values=self.values[:, columns],
            names=[self.names[old] for old in columns],
            levels={new: self.levels[old] for new, old in enumerate(columns) if old in self.levels},
            unordered=frozenset(new for new, old in enumerate(columns) if old in self.unordered),
        )

    def coded_as(self, other: "Table") -> "Table":
        """Return the same cells with the other table's categories. A new level gets a new code."""
        if not self.levels and not other.levels:
            return replace(self, unordered=other.unordered)
        if differing := set(self.levels) ^ set(other.levels):
            name = self.names[min(differing)]
            raise ValueError(f"Column {name!r} holds text in one table and numbers in the other.")
        values = self.values.copy()
        for k, levels in self.levels.items():
            codes = find_levels(levels, other.levels[k])
            codes[codes < 0] = len(other.levels[k]) + np.arange((codes < 0).sum())
            seen = ~np.isnan(values[:, k])
            values[seen, k] = codes[values[seen, k].astype(int)]
        return replace(self, values=values, unordered=other.unordered)

    def require_rows(self, least: int = MIN_ROWS) -> None:
        """Refuse a table with too few rows."""
        if self.n < least:
            raise ValueError(
                f"Expected at least {least} rows (samples); got n_samples={self.n} with "
                f"{self.d} columns. If the variables are in rows, transpose the table."
            )
