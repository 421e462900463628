"""A permutation test, for metrics with no formula for their null distribution."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..tables import Table
from .base import Cutoff

# Columns shuffled at a time, which is one tile for most metrics.
_COLUMNS = 64
# Numbers of rows at which the null is drawn, and the draws at each.
_RUNGS = 5
_DRAWS_PER_RUNG = 400
# Noise reaches this many times as far above its median as its 90% point does: 4.5 standard errors
# for the size of a correlation.
_REACH = 4


class Shuffler(NamedTuple):
    table: Table
    measure: Callable[[Table], np.ndarray]
    random: np.random.Generator
    may_repeat_columns: bool

    def draws(
        self, wanted: int, rows: int | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of strengths and of their pairs' shared rows.

        Columns keep their own missing values, or else all have their values in the same ``rows``.
        """
        table, live = self.table, np.flatnonzero(~self.table.uninformative)
        if len(live) < 2:
            return
        size = min(_COLUMNS, math.isqrt(2 * wanted) + 1 if self.may_repeat_columns else len(live))
        a, b = np.triu_indices(size, 1)
        for _ in range(max(1, round(wanted / len(a)))):
            chosen = np.sort(np.resize(self.random.permutation(live), size))
            block = table.block(chosen)
            for column in block:
                seen = ~np.isnan(column)
                column[seen] = values = self.random.permutation(column[seen])
                if rows is not None:
                    column[:rows] = self.random.permutation(np.resize(values, rows))
                    column[rows:] = np.nan
            shuffled = Table(block.T, [table.names[k] for k in chosen])
            yield self.measure(shuffled)[a, b].astype(float), shuffled.shared_rows(a, b)


class NullByRows(NamedTuple):
    """Where noise lies at each of some numbers of shared rows. It is a null correction's rule too."""

    log_rows: tuple[float, ...]
    centre: tuple[float, ...]
    spread: tuple[float, ...]

    @classmethod
    def drawn(cls, shuffler: Shuffler) -> "NullByRows | None":
        """None if the metric gives nothing for columns with missing values."""
        table, found = shuffler.table, []
        for rows in np.unique(np.geomspace(table.min_shared, table.n, _RUNGS).round().astype(int)):
            batches = [values for values, _ in shuffler.draws(_DRAWS_PER_RUNG, rows)]
            draws = np.concatenate([np.empty(0), *batches])
            if np.isfinite(draws).any():
                centre, high = np.quantile(draws[np.isfinite(draws)], [0.5, 0.9]).tolist()
                found.append((math.log(rows), centre, max(high - centre, 1e-30)))
        return cls(*zip(*found, strict=True)) if len(found) > 1 else None

    def standardised(self, strength: np.ndarray, rows: np.ndarray) -> np.ndarray:
        at = np.log(np.maximum(rows, 1))
        spread = np.exp(np.interp(at, self.log_rows, np.log(self.spread)))
        return (strength - np.interp(at, self.log_rows, self.centre)) / spread

    def score(self, strength: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        return strength - self._shift(rows, xp)

    def strength(self, score: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        return score + self._shift(rows, xp)

    def _shift(self, rows: Any, xp: Any) -> Any:
        """How much further noise reaches than in a complete pair."""
        reach = np.add(self.centre, np.multiply(_REACH, self.spread))
        excess = np.maximum.accumulate(reach[::-1])[::-1] - reach[-1]
        rungs = (np.asarray(values, rows.dtype) for values in (self.log_rows, excess))
        return xp.interp(xp.log(rows), *rungs)


# Draws for each real pair, so that a small table costs little, but never fewer than the least.
_DRAWS_PER_PAIR = 60
_LEAST_DRAWS = 400


class PermutationTest:
    """Strengths of independently shuffled columns, pooled over pairs.

    Pooling bounds the expected number of false edges over the table as a whole. Beyond the top
    few per cent of the draws the tail is continued as an exponential, whose scale is raised by
    two standard errors. With missing values, mutual information is scaled by each pair's own count,
    and any other strength is standardised by the null at that count.
    """

    by_rows: NullByRows | None = None

    def __init__(self, shuffler: Shuffler, most_draws: int, is_information: bool) -> None:
        self.table, self.scaled = shuffler.table, is_information
        if self.table.has_missing and not is_information:
            self.by_rows = NullByRows.drawn(shuffler)
        pairs = math.comb(np.count_nonzero(~self.table.uninformative), 2)
        wanted = min(most_draws, max(_LEAST_DRAWS, _DRAWS_PER_PAIR * pairs))
        draws = [self._statistic(*batch) for batch in shuffler.draws(wanted)]
        self.draws = np.sort(np.concatenate([np.empty(0), *draws]))
        finite = self.draws[np.isfinite(self.draws)]
        top = finite[-min(100, max(20, len(finite) // 20)) :] if len(finite) else np.zeros(1)
        self.start, self.tail = top[0], (len(top) + 1) / (len(self.draws) + 1)
        self.scale = max((top - top[0]).mean() * (1 + 2 / math.sqrt(len(top))), 1e-30)

    def _statistic(self, strength: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if self.by_rows is not None:
            return self.by_rows.standardised(strength, rows)
        return strength * (np.maximum(rows, 1) / self.table.n) if self.scaled else strength

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        x = self._statistic(strength.astype(float), self.table.shared_rows(i, j))
        counted = (len(self.draws) - np.searchsorted(self.draws, x)) / (len(self.draws) + 1)
        continued = self.tail * np.exp(-np.maximum(x - self.start, 0) / self.scale)
        within = counted + 1 / (len(self.draws) + 1)
        return np.minimum(np.where(x > self.start, np.maximum(continued, counted), within), 1)

    def cutoff(self, p: float) -> Cutoff:
        is_known = p < self.tail and self.by_rows is None
        strength = self.start + self.scale * math.log(self.tail / p) if is_known else -np.inf
        return Cutoff.constant(strength, self.table.d)
