"""A permutation test, for metrics with no formula for their null distribution."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._runtime.columns import Matrix, dense_columns
from ...tables.ranks import Ranks
from .base import Cutoff

# Columns shuffled at a time, which is one tile for most metrics.
_COLUMNS = 64
# Numbers of rows at which the null is drawn, and the draws at each.
_RUNGS = 5
_DRAWS_PER_RUNG = 400
# Draws for each real pair, so that a small table costs little, but never fewer than the least.
_DRAWS_PER_PAIR = 60
_LEAST_DRAWS = 400
# A p-value of 0 would have no z-score.
_SMALLEST_P = 1e-300


class Shuffler(NamedTuple):
    """A source of strengths under independence, from columns that are shuffled one by one."""

    #: The table's ranks.
    ranks: Ranks
    #: The values that were ranked, which are what is shuffled.
    values: Matrix
    #: From a table of shuffled columns and their names to its matrix of strengths.
    measure: Callable[[np.ndarray, list[Hashable]], np.ndarray]
    #: The source of the shuffles.
    random: np.random.Generator
    #: Whether a narrow table may be widened with repeats, to get more pairs from each call.
    may_repeat_columns: bool
    #: The order that the rows are put in before they are shuffled.
    order: np.ndarray

    def draws(
        self, wanted: int, rows: int | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield about ``wanted`` strengths in batches, each with its pairs' numbers of shared rows.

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
                values = self.random.permutation(column[seen])
                column[seen] = values
                if rows is not None:
                    column[:rows] = self.random.permutation(np.resize(values, rows))
                    column[rows:] = np.nan
            strengths = self.measure(block.T, [self.ranks.names[k] for k in chosen])[a, b]
            if rows is None:
                yield strengths.astype(float), self.ranks.shared_rows(chosen[a], chosen[b])
            else:
                yield strengths.astype(float), np.full(len(a), rows)


class NullByRows(NamedTuple):
    """The location and scale of shuffled pairs' strengths, at a few numbers of shared rows."""

    log_rows: tuple[float, ...]  # The logarithms of those numbers, in rising order.
    centre: tuple[float, ...]  # The median strength at each.
    spread: tuple[float, ...]  # How far the 90% point lies above that median.

    @classmethod
    def drawn(cls, shuffler: Shuffler) -> "NullByRows | None":
        """Draw the null, or return None if the metric gives nothing for columns with gaps."""
        ranks = shuffler.ranks
        log_rows, centres, spreads = [], [], []
        for rows in np.unique(np.geomspace(ranks.min_shared, ranks.n, _RUNGS).round().astype(int)):
            batches = [values for values, _ in shuffler.draws(_DRAWS_PER_RUNG, rows)]
            draws = np.concatenate([np.empty(0), *batches])
            if np.isfinite(draws).any():
                centre, high = np.quantile(draws[np.isfinite(draws)], [0.5, 0.9]).tolist()
                log_rows.append(math.log(rows))
                centres.append(centre)
                spreads.append(max(high - centre, 1e-30))
        if len(log_rows) < 2:
            return None
        return cls(log_rows=tuple(log_rows), centre=tuple(centres), spread=tuple(spreads))

    def standardised(self, strength: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return (strength - centre) / spread, with both interpolated at each pair's ``rows``."""
        at = np.log(np.maximum(rows, 1))
        spread = np.exp(np.interp(at, self.log_rows, np.log(self.spread)))
        return (strength - np.interp(at, self.log_rows, self.centre)) / spread


class PermutationTest(NamedTuple):
    """A test against the strengths of independently shuffled columns, pooled over pairs.

    Pooling bounds the expected number of false edges over the table as a whole. Beyond the top
    few per cent of the draws the tail is continued as an exponential, whose scale is raised by
    two standard errors. With missing values, mutual information is scaled by each pair's own count,
    and any other strength is standardised by the null at that count.
    """

    ranks: Ranks  # For each pair's number of shared rows.
    is_information: bool  # Whether the strengths are mutual information.
    by_rows: NullByRows | None  # What standardises any other strength, if values are missing.
    draws: np.ndarray  # The shuffled pairs' statistics, in rising order.
    start: float  # The statistic at which the exponential tail starts.
    tail: float  # The chance of passing that start.
    scale: float  # The exponential's mean.

    @classmethod
    def drawn(cls, shuffler: Shuffler, most_draws: int, is_information: bool) -> "PermutationTest":
        """Draw the null distribution from up to about ``most_draws`` pairs, and fit its tail."""
        ranks = shuffler.ranks
        needs_rows = ranks.has_missing and not is_information
        by_rows = NullByRows.drawn(shuffler) if needs_rows else None
        pairs = math.comb(np.count_nonzero(~ranks.uninformative), 2)
        wanted = min(most_draws, max(_LEAST_DRAWS, _DRAWS_PER_PAIR * pairs))
        statistics = [
            _statistic(strength, rows, ranks.n, is_information, by_rows)
            for strength, rows in shuffler.draws(wanted)
        ]
        draws = np.sort(np.concatenate([np.empty(0), *statistics]))
        finite = draws[np.isfinite(draws)]
        top = finite[-min(100, max(20, len(finite) // 20)) :] if len(finite) else np.zeros(1)
        return cls(
            ranks=ranks,
            is_information=is_information,
            by_rows=by_rows,
            draws=draws,
            start=top[0],
            tail=(len(top) + 1) / (len(draws) + 1),
            scale=max((top - top[0]).mean() * (1 + 2 / math.sqrt(len(top))), 1e-30),
        )

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        rows = self.ranks.shared_rows(i, j)
        x = _statistic(
            strength.astype(float), rows, self.ranks.n, self.is_information, self.by_rows
        )
        counted = (len(self.draws) - np.searchsorted(self.draws, x)) / (len(self.draws) + 1)
        continued = self.tail * np.exp(-np.maximum(x - self.start, 0) / self.scale)
        within = counted + 1 / (len(self.draws) + 1)
        p = np.minimum(np.where(x > self.start, np.maximum(continued, counted), within), 1)
        if self.ranks.autocorrelations is None:
            return p
        # The statistic's scale is unknown, so its z-score is what dependent rows shrink.
        z = -ndtri(np.maximum(p, _SMALLEST_P) / 2)
        return 2 * ndtr(-z / np.sqrt(self.ranks.rows_per_sample(i, j)))

    def cutoff(self, p: float) -> Cutoff:
        is_known = p < self.tail and self.by_rows is None
        strength = self.start + self.scale * math.log(self.tail / p) if is_known else -np.inf
        return Cutoff.constant(strength, self.ranks.d)


def _statistic(
    strength: np.ndarray, rows: np.ndarray, n: int, is_information: bool, by_rows: NullByRows | None
) -> np.ndarray:
    """Put the strengths of pairs that share different numbers of the n rows on one scale."""
    if by_rows is not None:
        return by_rows.standardised(strength, rows)
    if is_information:
        return strength * (np.maximum(rows, 1) / n)
    return strength
