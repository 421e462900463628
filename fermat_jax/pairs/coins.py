"""The information of pairs with a *coin*: an ordered column of two values.

Beside any category a coin is measured as one too, and otherwise it is smoothed as a number is. So
that its values do not depend on that, debiasing measures it again here, as ``copula.levels`` would.
This is done on the host, since another program would take longer to compile than to run.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..copula import quadrature
from ..copula.intervals import MISSING, Intervals, cosine_features
from ..copula.kernels import grid_size
from ..tables.ranks import Ranks
from .significance.classical import information_of_counts

# Listed pairs are taken so many at a time, as the block of all the columns that they have.
_LISTED = 256


def find_coins(ranks: Ranks) -> np.ndarray:
    """Return by column whether it is a coin. Conditional ranks have more than two values."""
    is_coin = np.zeros(ranks.d, bool)
    if not ranks.is_adjusted:
        # Two rows of a coin are on the same side at least about half of the time.
        likely = np.flatnonzero((ranks.ties > 0.4) & (ranks.categories.levels == 0))
        is_coin[likely] = [len(counts) == 2 for counts in ranks.value_counts(likely)]
    return is_coin


class Coins(NamedTuple):
    """A table's coins, with what it takes to measure them against its other columns."""

    ranks: Ranks
    weights: np.ndarray  # w_k, as [column, mode].
    is_coin: np.ndarray  # By column.

    def of_listed(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Measure listed pairs that each have a coin."""
        coin, other = np.where(self.is_coin[i], [i, j], [j, i])
        values, order = np.empty(len(i)), np.argsort(other, kind="stable")
        for part in batches(len(i), 1, _LISTED):
            pairs = order[part]
            coins, row = np.unique(coin[pairs], return_inverse=True)
            others, column = np.unique(other[pairs], return_inverse=True)
            values[pairs] = self._block(coins, others)[row, column]
        return values

    def in_place(self, matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Replace the positive entries that have a coin, in a matrix between these columns."""
        down, across = np.flatnonzero(self.is_coin[rows]), np.flatnonzero(self.is_coin[columns])
        numbers = np.flatnonzero(~self.is_coin[rows])
        if len(down):
            block = self._block(rows[down], columns)
            matrix[down] = np.where(matrix[down] > 0, block, matrix[down])
        if len(across) and len(numbers):
            cells = np.ix_(numbers, across)
            if np.array_equal(rows, columns):
                matrix[cells] = matrix[np.ix_(across, numbers)].T
            else:
                block = self._block(columns[across], rows[numbers]).T
                matrix[cells] = np.where(matrix[cells] > 0, block, matrix[cells])

    def _block(self, coins: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Measure each of these coins with each of the other columns."""
        sides, values = self._sides(coins), np.empty((len(coins), len(others)), np.float32)
        work = []
        for measure, is_own, size in (
            (self._with_coins, self.is_coin[others], 2),
            (self._with_numbers, ~self.is_coin[others], self.weights.shape[1]),
        ):
            own, cells = np.flatnonzero(is_own), size * max(self.ranks.n, 2 * len(coins))
            work += [(measure, own[part]) for part in batches(len(own), cells, 4 * CACHED_CELLS)]

        def fill(task: tuple) -> None:
            measure, places = task
            values[:, places] = measure(sides, others[places])

        map_on_cores(fill, work)
        return values

    def _sides(self, coins: np.ndarray) -> np.ndarray:
        """Return whether each row is on the low side and on the high one, as [side, coin, row]."""
        sides = np.empty((2, len(coins), self.ranks.n), np.float32)
        for part in batches(len(coins), self.ranks.n):
            midranks = self.ranks.midranks(coins[part])
            sides[:, part] = midranks < 0.5, midranks > 0.5
        return sides

    def _with_coins(self, sides: np.ndarray, coins: np.ndarray) -> np.ndarray:
        return information_of_counts(sides[:, None] @ self._sides(coins).mT, np)

    def _with_numbers(self, sides: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Return Σ over a coin's sides of p ∫ c log c, where c is the number's density on one."""
        modes = self.weights.shape[1]
        sums = np.tensordot(sides, self._features(numbers), (2, 1))  # [side, coin, number, mode]
        counts = sums[..., :1] / np.float32(2**0.5)  # Mode 0 is √2 in every row that has a value.
        total = np.maximum(counts.sum(0), 1)
        moments = sums[..., 1:] / np.maximum(counts, 1) - sums[..., 1:].sum(0) / total
        on_grid = quadrature.basis(range(1, modes + 1), grid_size(modes), np.float32)
        excess = np.tensordot(moments * self.weights[numbers].astype(np.float32), on_grid.T, 1)
        density = np.maximum(1 + excess, quadrature.FLOOR)
        return (counts / total * (density * np.log(density) - excess)).mean(3).sum(0)

    def _features(self, numbers: np.ndarray) -> np.ndarray:
        """Return φ_k from mode 0 on as [column, row, mode], worked out once for each interval."""
        midpoint, width = self.ranks.intervals(numbers, np.float32)
        codes, keys = pd.factorize(np.stack([midpoint, width], -1).view(np.int64).ravel())
        cells = Intervals(*keys.view(np.float32).reshape(-1, 2).T)
        table = cosine_features(cells, range(self.weights.shape[1] + 1)) * (
            cells.midpoint != MISSING
        )
        return np.ascontiguousarray(table.T, np.float32)[codes.reshape(midpoint.shape)]
