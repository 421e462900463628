"""Strengths of shuffled columns, for metrics with no formula for their null distribution."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..tables import Table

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

        Columns keep their own gaps, or else all have their values in the same ``rows``.
        """
        table, live = self.table, np.flatnonzero(~self.table.dead)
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
    """Where noise lies at each of some numbers of shared rows. It is a handicap's rule too."""

    log_rows: tuple[float, ...]
    centre: tuple[float, ...]
    spread: tuple[float, ...]

    @classmethod
    def drawn(cls, shuffler: Shuffler) -> "NullByRows | None":
        """None if the metric gives nothing for columns with gaps."""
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

    def standing(self, strength: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        return strength - self._shift(rows, xp)

    def strength(self, standing: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        return standing + self._shift(rows, xp)

    def _shift(self, rows: Any, xp: Any) -> Any:
        """How much further noise reaches than in a complete pair."""
        reach = np.add(self.centre, np.multiply(_REACH, self.spread))
        excess = np.maximum.accumulate(reach[::-1])[::-1] - reach[-1]
        rungs = (np.asarray(values, rows.dtype) for values in (self.log_rows, excess))
        return xp.interp(xp.log(rows), *rungs)
