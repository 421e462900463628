"""From the dependence between two blocks to one z-score, on the same scale for any kind of pair."""

import numpy as np
from scipy.special import ndtri

from ..significance.copula_null import CopulaTest
from .candidates import Candidates, look_up
from .regression import Partial

# A pair is non-Gaussian if its blocks share this much more variance than a Gaussian copula would
# give them,
_LEAST_DEPARTURE = 0.02
# and by this many standard errors.
_DEPARTURE_ERRORS = 5
#: Beyond the most rows that the odds were fitted on, evidence counts for less and less: faults
#: of the model would otherwise become as significant as edges.
FULLY_COUNTED_ROWS = 5000
#: Copula MI is about this share of the Gaussian information of the same pair.
SMOOTHING = 0.7
# Smaller p-values are too near the end of the range of floats to be told apart.
_SMALLEST_P = 1e-290


def of_chi_square(chi2: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """About the z-score that is as unlikely, by matching the exponents of their tails."""
    ratio = np.maximum(chi2 / degrees, 1e-9)
    excess = degrees * (ratio - 1 - np.log(ratio))
    squared = np.where(ratio > 1, excess + 1 + np.log(excess + 1.5), 1.4 * ratio)
    return np.sqrt(np.minimum(squared, degrees * ratio))


class ZScores:
    """Two numbers are judged by their normal scores alone, unless they are non-Gaussian.

    Any other pair has many degrees of freedom, and is judged by its whole blocks.
    """

    def __init__(
        self,
        pairs: Candidates,
        test: CopulaTest,
        degrees: np.ndarray,
        local: np.ndarray,
        mi: np.ndarray,
    ) -> None:
        self.pairs, self.test, (i, j) = pairs, test, (pairs.i, pairs.j)
        self.n, self.levels = test.ranks.n, test.ranks.categories.levels
        self.rows, self.degrees = (
            test.ranks.shared_rows(i, j),
            np.maximum(degrees[i] * degrees[j], 1),
        )
        count, size = pairs.partners.shape[1], local.shape[1] // (pairs.partners.shape[1] + 1)
        blocks = local[:, :size, size:].reshape(-1, size, count, size)
        straight = pairs.mean(blocks[:, 0, :, 0] ** 2)
        departure = pairs.mean((blocks**2).sum((1, 3))) - straight - straight**2 - straight**3
        chance = self.degrees + _DEPARTURE_ERRORS * np.sqrt(2 * self.degrees)
        self.has_category = (self.levels[i] + self.levels[j]) > 0
        self.is_non_gaussian = (
            self.rows * (departure - _LEAST_DEPARTURE) > chance
        ) & ~self.has_category
        self.p_values = test.p_values(i, j, mi)
        self.of_mi = -ndtri(np.maximum(self.p_values, _SMALLEST_P) / 2)
        self.discreteness = test.spectra.discreteness[i] * test.spectra.discreteness[j]
        self.tempering = min(1, FULLY_COUNTED_ROWS / self.n) ** 0.25
        self.scale = self.tempering * np.sqrt(self.rows / self.n / test.inflation(i, j))

    @property
    def has_many_degrees(self) -> np.ndarray:
        return self.has_category | self.is_non_gaussian

    def chosen(self, straight: np.ndarray, of_blocks: np.ndarray, which: np.ndarray) -> np.ndarray:
        """For the pairs at the positions ``which``. Only a straight one has a sign."""
        has_category, is_non_gaussian = (
            look_up(kind, which) > 0 for kind in (self.has_category, self.is_non_gaussian)
        )
        of_numbers = np.where(is_non_gaussian, np.maximum(np.abs(straight), of_blocks), straight)
        return np.where(has_category, of_blocks, of_numbers)

    def by_slot(self, found: Partial) -> np.ndarray:
        free = np.maximum(self.n - 2 - found.used, 1)
        squares = np.minimum(found.correlation**2, 0.9999)
        straight = np.sign(found.correlation) * np.sqrt(-free * np.log1p(-squares))
        if not self.has_many_degrees.any():
            return straight
        degrees = np.maximum(look_up(self.degrees, self.pairs.slots), 1)
        chi2 = np.maximum(free - np.sqrt(degrees), 1) * found.information.sum(2)
        return self.chosen(straight, of_chi_square(chi2, degrees), self.pairs.slots)

    def by_pair(self, by_slot: np.ndarray) -> np.ndarray:
        """The mean over the ends that list the pair, for its own rows and ties."""
        z, k = self.pairs.mean(by_slot) * self.scale, np.flatnonzero(self.discreteness)
        # Coarse columns match by chance more often than normal ones, as Pearson's χ² knows.
        n, squares = np.maximum(self.rows[k], 1), z[k] ** 2
        chi2 = squares - self.discreteness[k] * (squares + n * np.expm1(-squares / n))
        chi2 = self.test.discounted(self.pairs.i[k], self.pairs.j[k], chi2, n)
        z[k] = np.sign(z[k]) * np.sqrt(chi2)
        return z

    def hold_to_mi(self, marginal: np.ndarray) -> np.ndarray:
        """From now on, scale a category's pairs so that they claim no more than their p-values."""
        is_held = self.has_category & (self.p_values > _SMALLEST_P)
        allowed = self.tempering * np.maximum(self.of_mi, 1) / np.maximum(np.abs(marginal), 1e-3)
        factor = np.where(is_held, np.minimum(allowed, 1), 1)
        self.scale = self.scale * factor
        return marginal * factor
