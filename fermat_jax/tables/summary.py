"""What is known of a table's columns without their values, and the checks that need no more."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._runtime.checks import listed, warn

# With fewer, a pair's estimate is mostly noise.
_MIN_SHARED_ROWS = 10


@dataclass(frozen=True, eq=False)
class ColumnSummary:
    """What is known of a table's columns without their values.

    The methods that refuse a table take the name of the ``user`` that cannot work with it.
    """

    # These are the table's own.
    n: int
    names: list[Hashable]
    levels: dict[int, np.ndarray]
    unordered: frozenset[int]
    dtype: np.dtype
    # These have one entry for each column.
    observed: np.ndarray  # The number of its values that are not missing.
    constant: np.ndarray  # Whether it has fewer than two distinct values.
    infinite: np.ndarray  # Whether it holds ±inf.

    @property
    def d(self) -> int:
        """The number of columns."""
        return len(self.names)

    @property
    def has_missing(self) -> bool:
        return bool((self.observed < self.n).any())

    @property
    def min_shared(self) -> int:
        """The fewest shared rows on which a pair is measured."""
        return min(_MIN_SHARED_ROWS, self.n)

    @property
    def uninformative(self) -> np.ndarray:
        """By column: whether it is constant or nearly empty, and so cannot have an edge."""
        return self.constant | (self.observed < self.min_shared)

    def named(self, mask: np.ndarray) -> str:
        """List the names of the columns in a mask, for a message."""
        return listed(self.names[k] for k in np.flatnonzero(mask))

    def require_ordered(self, user: str) -> None:
        """Refuse a table with unordered categories."""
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
        """Refuse a table with infinite values."""
        if self.infinite.any():
            raise ValueError(
                f"{user} cannot use the infinite values in {self.named(self.infinite)}. "
                "Replace them, or use a rank metric such as the default copula one."
            )

    def require_complete(self, user: str) -> None:
        """Refuse a table with missing values."""
        if self.has_missing:
            raise ValueError(
                f"{user} cannot handle the missing values (NaN) in "
                f"{self.named(self.observed < self.n)}. Drop or fill those rows. The "
                '"copula", "kde", "gaussian" and "discrete" metrics work pair by pair.'
            )

    def warn_of_uninformative(self, is_adjusted: bool = False) -> None:
        """Name the constant and the nearly empty columns, in one warning for each kind."""
        empty = self.observed < self.min_shared
        constant = self.constant & ~empty
        if constant.any():
            given = ", given the covariates," if is_adjusted else ""
            warn(
                f"Constant columns{given} carry no information and get no edge: "
                f"{self.named(constant)}."
            )
        if empty.any():
            warn(
                f"A column needs {self.min_shared} observed values. Those with too many missing "
                f"get no edge: {self.named(empty)} (at most {self.observed[empty].max()} "
                f"of {self.n:,} values observed)."
            )
