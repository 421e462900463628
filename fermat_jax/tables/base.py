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

MIN_ROWS = 5
#: For a table that turns out to be a matrix between the variables.
OF_PAIRS = (
    "This is a matrix of pairs, such as correlations or distances, and not a table of samples. Fit "
    "the samples that it was made from. In Python, a full matrix of distances also gives a graph: "
    "fj.mtg(distance), or fj.mtg(1 - abs(correlation))."
)


@dataclass(frozen=True, eq=False)
class Table:
    """Samples in rows, at their own precision, with NaN for missing cells.

    Text columns hold codes into ``levels``. ``unordered`` lists those whose codes have no order.
    ``covariates`` has the same rows. So has ``set_aside``, which numbers the values of the columns
    that were left out as ids or dates. In a series, ``clock`` has each row's time: it rises by 1
    from step to step, and jumps between runs.
    """

    values: Matrix
    names: list[Hashable]
    labelled: bool = False
    levels: dict[int, np.ndarray] = field(default_factory=dict)
    unordered: frozenset[int] = frozenset()
    covariates: "Table | None" = None
    titles: tuple[Hashable, ...] = ()  # Of the levels of the names, if they are a MultiIndex.
    set_aside: "Table | None" = None
    clock: np.ndarray | None = None

    @property
    def n(self) -> int:
        return self.values.shape[0]

    @property
    def d(self) -> int:
        return self.values.shape[1]

    def block(self, columns: np.ndarray) -> np.ndarray:
        """A fresh dense array with one *row* per requested column."""
        return dense_columns(self.values, columns)

    def compact_blocks(self, columns: np.ndarray) -> Iterator[tuple[slice, Matrix]]:
        """Parts of the columns with their blocks, which stay sparse if all values are finite."""
        stays_sparse = sparse.issparse(self.values) and np.isfinite(self.values.data).all()
        for part in batches(len(columns), self.n):
            yield (
                part,
                self.values[:, columns[part]].T if stays_sparse else self.block(columns[part]),
            )

    @cached_property
    def summary(self) -> ColumnSummary:
        parts = [
            (
                self.n - np.isnan(block).sum(1),
                ~(np.fmin.reduce(block, 1) < np.fmax.reduce(block, 1)),
                np.isinf(block).any(1),
            )
            for block in dense_blocks(self.values)
        ]
        by_column = map(np.concatenate, zip(*parts, strict=True))
        return ColumnSummary(
            self.n, self.names, self.levels, self.unordered, self.values.dtype, *by_column
        )

    @property
    def high_levels(self) -> dict[Hashable, object]:
        """For each column of text with two levels, the one that is ranked above the other."""
        return {self.names[k]: levels[1] for k, levels in self.levels.items() if len(levels) == 2}

    def take_rows(self, rows: Index) -> "Table":
        covariates = self.covariates and self.covariates.take_rows(rows)
        set_aside = self.set_aside and self.set_aside.take_rows(rows)
        clock = None if self.clock is None else self.clock[rows]
        return replace(
            self, values=self.values[rows], covariates=covariates, set_aside=set_aside, clock=clock
        )

    def take_columns(self, columns: np.ndarray) -> "Table":
        return Table(
            self.values[:, columns],
            [self.names[old] for old in columns],
            self.labelled,
            {new: self.levels[old] for new, old in enumerate(columns) if old in self.levels},
            frozenset(new for new, old in enumerate(columns) if old in self.unordered),
            self.covariates,
            self.titles,
            self.set_aside,
            self.clock,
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
            codes = find_levels(levels, other.levels[k])
            codes[codes < 0] = len(other.levels[k]) + np.arange((codes < 0).sum())
            seen = ~np.isnan(values[:, k])
            values[seen, k] = codes[values[seen, k].astype(int)]
        return replace(self, values=values, unordered=other.unordered)

    def require_rows(self, least: int = MIN_ROWS) -> None:
        if self.n < least:
            raise ValueError(
                f"Expected at least {least} rows (samples); got n_samples={self.n} with "
                f"{self.d} columns. If the variables are in rows, transpose the table."
            )
