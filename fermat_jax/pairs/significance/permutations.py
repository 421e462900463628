"""A permutation test, for metrics with no formula for their null distribution."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.columns import Matrix, dense_columns
from ...tables.ranks import Ranks
from .base import Cutoff

# Columns shuffled at a time, which is one tile for most metrics.
_COLUMNS = 64
# Numbers of rows at which the null is drawn, and the draws at each.
_RUNGS = 5
_DRAWS_PER_RUNG = 400


class Shuffler(NamedTuple):
    ranks: Ranks
    values: Matrix
    #: From a table of shuffled columns to its matrix of strengths.
    measure: Callable[[np.ndarray, list[Hashable]], np.ndarray]
    random: np.random.Generator
    may_repeat_columns: bool
    order: np.ndarray  # Of the rows, before they are shuffled.

    def draws(
        self, wanted: int, rows: int | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of strengths and of their pairs' shared rows.

        Columns keep their own missing values, or else all have their values in the same ``rows``.
        """
        live = np.flatnonzero(~self.ranks.uninformative)
        if len(live) < 2:
            return
        size = min(_COLUMNS, math.isqrt(2 * wanted) + 1 if self.may_repeat_columns else len(live))
        a, b = np.triu_indices(size, 1)
        for _ in range(max(1, round(wanted / len(a)))):
            chosen = np.sort(np.resize(self.random.permutation(live), size))
            block = dense_columns(self.values, chosen)[:, self.order]
            for column in block:
                seen = ~np.isnan(column)
                column[seen] = values = self.random.permutation(column[seen])
                if rows is not None:
                    column[:rows] = self.random.permutation(np.resize(values, rows))
                    column[rows:] = np.nan
            strengths = self.measure(block.T, [self.ranks.names[k] for k in chosen])[a, b]
            if rows is None:
                yield strengths.astype(float), self.ranks.shared_rows(chosen[a], chosen[b])
            else:
                yield strengths.astype(float), np.full(len(a), rows)


class NullByRows(NamedTuple):
    """Where noise lies at each of some numbers of shared rows."""

    log_rows: tuple[float, ...]
    centre: tuple[float, ...]
    spread: tuple[float, ...]

    @classmethod
    def drawn(cls, shuffler: Shuffler) -> "NullByRows | None":
        """None if the metric gives nothing for columns with missing values."""
        ranks, found = shuffler.ranks, []
        for rows in np.unique(np.geomspace(ranks.min_shared, ranks.n, _RUNGS).round().astype(int)):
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


# Draws for each real pair, so that a small table costs little, but never fewer than the least.
_DRAWS_PER_PAIR = 60
_LEAST_DRAWS = 400


class PermutationTest(NamedTuple):
    """Strengths of independently shuffled columns, pooled over pairs.

    Pooling bounds the expected number of false edges over the table as a whole. Beyond the top
    few per cent of the draws the tail is continued as an exponential, whose scale is raised by
    two standard errors. With missing values, mutual information is scaled by each pair's own count,
    and any other strength is standardised by the null at that count.
    """

    ranks: Ranks
    is_information: bool
    by_rows: NullByRows | None
    draws: np.ndarray = np.empty(0)  # In order.
    # Where the exponential tail starts, the chance of passing that, and its scale.
    start: float = 0
    tail: float = 1
    scale: float = 1

    @classmethod
    def drawn(cls, shuffler: Shuffler, most_draws: int, is_information: bool) -> "PermutationTest":
        ranks = shuffler.ranks
        needs_rows = ranks.has_missing and not is_information
        test = cls(ranks, is_information, NullByRows.drawn(shuffler) if needs_rows else None)
        pairs = math.comb(np.count_nonzero(~ranks.uninformative), 2)
        wanted = min(most_draws, max(_LEAST_DRAWS, _DRAWS_PER_PAIR * pairs))
        statistics = [test._statistic(*batch) for batch in shuffler.draws(wanted)]
        draws = np.sort(np.concatenate([np.empty(0), *statistics]))
        finite = draws[np.isfinite(draws)]
        top = finite[-min(100, max(20, len(finite) // 20)) :] if len(finite) else np.zeros(1)
        tail = (len(top) + 1) / (len(draws) + 1)
        scale = max((top - top[0]).mean() * (1 + 2 / math.sqrt(len(top))), 1e-30)
        return test._replace(draws=draws, start=top[0], tail=tail, scale=scale)

    def _statistic(self, strength: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if self.by_rows is not None:
            return self.by_rows.standardised(strength, rows)
        return strength * (np.maximum(rows, 1) / self.ranks.n) if self.is_information else strength

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        x = self._statistic(strength.astype(float), self.ranks.shared_rows(i, j))
        counted = (len(self.draws) - np.searchsorted(self.draws, x)) / (len(self.draws) + 1)
        continued = self.tail * np.exp(-np.maximum(x - self.start, 0) / self.scale)
        within = counted + 1 / (len(self.draws) + 1)
        return np.minimum(np.where(x > self.start, np.maximum(continued, counted), within), 1)

    def cutoff(self, p: float) -> Cutoff:
        is_known = p < self.tail and self.by_rows is None
        strength = self.start + self.scale * math.log(self.tail / p) if is_known else -np.inf
        return Cutoff.constant(strength, self.ranks.d)
