"""The dependence between two blocks as one z-score, on the same scale for any kind of pair.

Two numbers are judged by their normal scores alone, unless their link is curved. Any other pair
has many degrees of freedom, and is judged by its whole blocks.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._runtime.memory import require_memory
from ..graphs.triangles import Pairs, triangle_free_among
from ..pairs.strengths import Strengths
from ..significance.copula_null import CopulaTest
from ..tables.summary import ColumnSummary
from .candidates import Candidates
from .device.calls import OnDevice
from .device.regression import Partial
from .features import MOST_FEATURES, NUMBER_FEATURES, Blocks
from .model import Model

#: Copula MI is about this share of the Gaussian information of the same pair.
SMOOTHING = 0.7
# Smaller p-values are too near the end of the range of floats to be told apart.
_SMALLEST_P = 1e-290


class Scale(NamedTuple):
    """By pair: what turns a correlation into a z-score."""

    pairs: Candidates
    test: CopulaTest
    rows: np.ndarray
    degrees: np.ndarray
    has_category: np.ndarray
    is_curved: np.ndarray
    is_monotone: np.ndarray  # Whether a line holds enough of its dependence to give it a sign.
    factor: np.ndarray  # For the pair's own rows, and for what adjusting has used of them.

    @property
    def has_many_degrees(self) -> np.ndarray:
        return self.has_category | self.is_curved

    def chosen(self, which: np.ndarray, straight: np.ndarray, of_blocks: np.ndarray) -> np.ndarray:
        """For the pairs at the positions ``which``. Only a straight one has a sign."""
        either = np.maximum(np.abs(straight), of_blocks)
        of_numbers = np.where(self.is_curved[which], either, straight)
        return np.where(self.has_category[which], of_blocks, of_numbers)

    def z_scores(
        self, which: np.ndarray, of_scores: np.ndarray, of_blocks: np.ndarray, used: np.ndarray
    ) -> np.ndarray:
        """From -log(1 - r²) with r's sign, and the like of the blocks, given ``used`` features."""
        ranks, pairs = self.test.ranks, self.pairs
        free = np.maximum(ranks.n - 2 - used * self.test.inflation_per_row, 1)
        z = np.sign(of_scores) * np.sqrt(free * np.abs(of_scores))
        if self.has_many_degrees[which].any():
            degrees = self.degrees[which]
            chi2 = np.maximum(free - np.sqrt(degrees), 1) * of_blocks
            z = self.chosen(which, z, of_chi_square(chi2, degrees))
        z = z * self.factor[which]

        # Coarse columns match by chance more often than normal ones, as Pearson's χ² knows.
        of_columns = self.test.spectra.discreteness
        discreteness = (of_columns[pairs.i] * of_columns[pairs.j])[which]
        if (is_coarse := np.broadcast_to(discreteness > 0, z.shape)).any():
            k, share = (np.broadcast_to(part, z.shape)[is_coarse] for part in (which, discreteness))
            n, squares = np.maximum(self.rows[k], 1), z[is_coarse] ** 2
            chi2 = squares - share * (squares + n * np.expm1(-squares / n))
            chi2 = self.test.discounted(pairs.i[k], pairs.j[k], chi2, n)
            z[is_coarse] = np.sign(z[is_coarse]) * np.sqrt(chi2)
        return z

    def of_regression(self, found: Partial) -> np.ndarray:
        """By node and candidate."""
        squares = np.minimum(found.correlation**2, 0.9999)
        of_scores = -np.sign(found.correlation) * np.log1p(-squares)
        return self.z_scores(self.pairs.slots, of_scores, found.information.sum(2), found.used)


def of_chi_square(chi2: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """About the z-score that is as unlikely, by matching the exponents of their tails."""
    ratio = np.maximum(chi2 / degrees, 1e-9)
    excess = degrees * (ratio - 1 - np.log(ratio))
    squared = np.where(ratio > 1, excess + 1 + np.log(excess + 1.5), 1.4 * ratio)
    return np.sqrt(np.minimum(squared, degrees * ratio))


def departure_from_line(
    cross: np.ndarray, rows: np.ndarray, degrees: np.ndarray | int, model: Model
) -> np.ndarray:
    """From the correlations of two numbers' features as [..., feature, feature].

    The variance that they share beyond a Gaussian copula's, or 0 if that could be chance.
    """
    straight = cross[..., 0, 0] ** 2
    departure = (cross**2).sum((-2, -1)) - straight - straight**2 - straight**3
    chance = degrees + model.departure_errors * np.sqrt(2 * degrees)
    return np.where(rows * (departure - model.least_departure) > chance, departure, 0)


class Evidence(NamedTuple):
    """What the undirected and directed views start from."""

    scale: Scale
    device: OnDevice
    local: np.ndarray  # By node: the correlations of its block and its candidates'.
    block_degrees: np.ndarray  # By node.
    alone: Partial  # Each node with each candidate, given nothing.
    blur: float
    tempering: float
    # The rest are by pair.
    correlation: np.ndarray  # Of the normal scores, or 0 with a category.
    marginal: np.ndarray  # The z-score given nothing.
    strength: np.ndarray  # Its mutual information, or what its features show if that is more.
    backbone: np.ndarray  # Whether it is in the triangle-free graph of those strengths.
    unseen: np.ndarray  # In the backbone: the z-score of a link too wavy for the features.

    @property
    def pairs(self) -> Candidates:
        return self.scale.pairs


def require_evidence_room(summary: ColumnSummary, model: Model) -> None:
    """For each column's features, two working copies, and its candidates' correlations."""
    size = MOST_FEATURES if summary.unordered else NUMBER_FEATURES
    each = 12 * (size + 1) * summary.n + 8 * (size * (model.candidates + 1)) ** 2
    require_memory(summary.d * each, "ConditionalKITE", "Choose fewer columns, or use KITE.")


def gather(
    pairs: Candidates,
    blocks: Blocks,
    mi: Strengths,
    p_values: np.ndarray,
    test: CopulaTest,
    model: Model,
) -> Evidence:
    ranks, i, j = test.ranks, pairs.i, pairs.j
    device, size = OnDevice(blocks.values, ranks), blocks.values.shape[1]
    local = device.local_correlations(pairs.partners)
    by_slot = local[:, :size, size:].reshape(ranks.d, size, -1, size).swapaxes(1, 2)
    cross = pairs.of_either_end(by_slot)
    tempering = min(1, model.fully_counted_rows / ranks.n) ** 0.25
    scale = _scale(pairs, blocks, cross, tempering, test, model)
    blur = model.blur + 0.5 / ranks.n
    alone = device.regress(local, np.zeros((*pairs.partners.shape, size)), blur)
    marginal = pairs.mean(scale.of_regression(alone))

    # A pair with a category may claim no more than its p-value does.
    of_mi = -tempering * ndtri(np.maximum(p_values, _SMALLEST_P) / 2)
    allowed = np.maximum(of_mi, tempering) / np.maximum(np.abs(marginal), 1e-3)
    held = np.where(scale.has_category & (p_values > _SMALLEST_P), np.minimum(allowed, 1), 1)
    scale, marginal = scale._replace(factor=scale.factor * held), marginal * held

    correlation = cross[:, 0, 0] * ~scale.has_category
    straight = 0.5 / ranks.n - SMOOTHING / 2 * np.log1p(-np.minimum(correlation**2, 0.9999))
    strength = mi.scores(i, j, np.maximum(mi.at(i, j), straight * ~scale.has_category))
    curved = SMOOTHING / 2 * pairs.mean(alone.information.sum(2))
    strength = np.where(scale.is_curved, np.maximum(strength, curved), strength)
    backbone = _triangle_free(pairs, strength)
    excess = of_mi**2 - (np.abs(marginal) + model.chance_excess) ** 2
    unseen = np.sqrt(np.maximum(excess, 0)) * backbone
    by_pair = correlation, marginal, strength, backbone, unseen
    return Evidence(scale, device, local, blocks.degrees, alone, blur, tempering, *by_pair)


def _scale(
    pairs: Candidates,
    blocks: Blocks,
    cross: np.ndarray,
    tempering: float,
    test: CopulaTest,
    model: Model,
) -> Scale:
    ranks, i, j = test.ranks, pairs.i, pairs.j
    rows, inflation = ranks.shared_rows(i, j), test.inflation(i, j)
    degrees = np.maximum(blocks.degrees[i] * blocks.degrees[j], 1)
    has_category = ranks.categories.levels[i] + ranks.categories.levels[j] > 0
    departure = departure_from_line(cross, rows / inflation, degrees, model)
    is_curved = (departure > 0) & ~has_category
    is_monotone = departure <= model.mostly_curved * cross[:, 0, 0] ** 2
    factor = tempering * np.sqrt(rows / ranks.n / inflation)
    return Scale(pairs, test, rows, degrees, has_category, is_curved, is_monotone, factor)


def _triangle_free(pairs: Candidates, strength: np.ndarray) -> np.ndarray:
    order, is_kept = np.argsort(-strength, kind="stable"), np.zeros(len(pairs), bool)
    is_kept[order] = triangle_free_among(Pairs(pairs.i, pairs.j, -strength).take(order), pairs.d)
    return is_kept
