"""Finding the pairs that owe their dependence to a third column, which a regression cannot follow.

A few features cannot follow a sharp curve, so a regression leaves the children of such a parent
dependent. Strata of a few rows each can, as in the Cochran-Mantel-Haenszel test. In a triangle with
a side that is far from a line, each side is tested within the strata of the opposite corner. Only
the side that keeps the least share of its z-score counts, since a sibling may stand in for the
parent, and so seem to separate it from a child.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from .candidates import look_up
from .evidence import Evidence
from .model import Model

# A batch of tests takes about fifty NumPy calls, whose overhead this many cells hide.
_CELLS = 4 * CACHED_CELLS


class Ceilings:
    """The upper bounds that tests within strata put on the pairs' z-scores.

    The tests are costly, so only a pair beside a curve is tested, once, when it is significant.
    """

    def __init__(self, evidence: Evidence, model: Model) -> None:
        self._evidence = evidence
        self._model = model
        pairs, tests = evidence.pairs, evidence.tests
        has_residual = evidence.residual > model.significant_z
        self._is_curve = tests.has_category | ~tests.is_monotone | has_residual
        touches_curve = pairs.by_node(self._is_curve) > 0
        self._awaits_test = touches_curve[pairs.i] | touches_curve[pairs.j]
        #: By pair: the size of its z-score given nothing, with the part that only its MI shows.
        self.alone = np.hypot(evidence.marginal, evidence.residual)
        #: By pair: the most that its z-score can be.
        self.z = np.full(len(pairs), np.inf)

    def test(self, z: np.ndarray) -> None:
        """Test the pairs that these z-scores make significant, and lower their ceilings."""
        due = np.flatnonzero(self._awaits_test & (z > self._model.significant_z))
        self._awaits_test[due] = False
        corners = self._triangles(due)
        pair, within = self._test_first_sides(corners)
        # A triangle counts if it lowers its pair's z-score, and by more than its other sides'.
        counted = np.flatnonzero(within < z[pair])
        for turn in (1, 2):
            side, side_within = self._test_first_sides(np.roll(corners[counted], turn, 1))
            is_weaker = (
                within[counted] * self.alone[side] <= side_within * self.alone[pair[counted]]
            )
            counted = counted[is_weaker]
        np.minimum.at(self.z, pair[counted], within[counted])

    def _triangles(self, which: np.ndarray) -> np.ndarray:
        """Return rows of (i, j, third): these pairs, each with its likeliest few mediators.

        Those are the columns most strongly tied to both ends, and to at least one along a curve.
        """
        pairs = self._evidence.pairs

        def of_batch(part: slice) -> np.ndarray:
            i, j = pairs.i[which[part], None], pairs.j[which[part], None]
            thirds = np.sort(np.hstack([pairs.partners[i[:, 0]], pairs.partners[j[:, 0]]]), 1)
            is_distinct = np.diff(thirds, prepend=-1) > 0
            sides = pairs.find(np.stack([i, j]), thirds)
            weaker_side = look_up(self._evidence.strength, sides).min(0)
            weaker_side *= look_up(self._is_curve, sides).any(0) & is_distinct
            best = np.argsort(-weaker_side, 1, "stable")[:, : self._model.mediators]
            k, place = np.nonzero(np.take_along_axis(weaker_side, best, 1) > 0)
            return np.c_[i[k], j[k], thirds[k, best[k, place]]]

        parts = batches(max(len(which), 1), pairs.partners.shape[1], CACHED_CELLS)
        return np.vstack(map_on_cores(of_batch, parts))

    def _test_first_sides(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pair of each triangle's first two corners, and its z-score given the third."""
        evidence = self._evidence
        blocks = evidence.blocks.values
        d, size, n = blocks.shape
        pair = evidence.pairs.find(corners[:, 0], corners[:, 1])
        is_nonlinear = evidence.tests.is_nonlinear[pair]
        by_feature = np.zeros((len(corners), size, size))

        def fill(batch: np.ndarray) -> None:
            used = size if is_nonlinear[batch[0]] else 1  # A linear pair needs only its first.
            keys, ends = np.unique(corners[batch, :2] + d * corners[batch, 2:], return_inverse=True)
            third, end = np.divmod(keys, d)
            residuals, free = within_strata(
                blocks[end, :used], blocks[third, 0], self._strata[third]
            )
            by_feature[batch, :used, :used] = covariance_z_scores(residuals, free, ends)

        # Tests with the same third corner share residuals, so they are batched together.
        order = np.lexsort(corners.T)
        kinds = order[is_nonlinear[order]], order[~is_nonlinear[order]]
        map_on_cores(fill, [kind[part] for kind in kinds for part in batches(len(kind), n, _CELLS)])
        z = evidence.tests.combined(pair, by_feature[:, 0, 0], (by_feature**2).sum((1, 2)))
        return pair, np.hypot(z, evidence.residual[pair])

    @cached_property
    def _strata(self) -> np.ndarray:
        """Each cell's stratum, as [column, row]: a level or a run of ranks, or -1 if missing."""
        ranks = self._evidence.ranks
        count = max(ranks.n // self._model.stratum_rows, 2)
        strata = np.empty((ranks.d, ranks.n), np.int32)
        for part in batches(ranks.d, ranks.n):
            # Counted from the middle, the strata of a reversed column are the same ones.
            place = (ranks.midranks(np.arange(ranks.d)[part]) - 0.5) * (count - 1 - 1e-6)
            strata[part] = np.fmax(np.round(place) + count // 2, -1)
        strata[ranks.categories.columns] = ranks.categories.codes
        return strata


def within_strata(
    features: np.ndarray, scores: np.ndarray, strata: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress features on a line in ``scores``, with a mean and a slope for each stratum.

    ``features`` are [column, feature, row], where 0 is missing, and the rest are [column, row].
    Return the residuals, and by column the share of its degrees of freedom that is still free.
    """
    seen = (strata >= 0) & features.any(1)
    count = strata.max() + 1
    # Each column's strata get numbers of their own, so that one sparse product sums within all.
    stratum = np.maximum(strata, 0) + count * np.arange(len(strata), dtype=np.int32)[:, None]
    entries = np.float32(seen).ravel(), stratum.ravel(), np.arange(stratum.size + 1, dtype=np.int32)
    membership = sparse.csc_array(entries, (len(stratum) * count, stratum.size))
    stratum = stratum.astype(np.intp)

    def total(values: np.ndarray) -> np.ndarray:
        return membership @ values.ravel()

    rows = np.maximum(total(np.ones_like(scores)), 1)
    line = scores - (total(scores) / rows).take(stratum)
    spread = total(line**2)
    residuals = np.empty_like(features)
    for k, feature in enumerate(features.swapaxes(0, 1)):
        centred = feature - (total(feature) / rows).take(stratum)
        slope = total(centred * line) / (spread + 1e-10)
        residuals[:, k] = seen * (centred - line * slope.take(stratum))
    free = np.maximum(rows - 1 - (spread > 1e-10), 0).reshape(-1, count).sum(1)
    return residuals, free / np.maximum(seen.sum(1), 1)


def covariance_z_scores(residuals: np.ndarray, free: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Test pairs ``ends`` of the results of :func:`within_strata`, as [pair, feature, feature].

    This is the generalised covariance measure z = Σ ab / √Σ a²b², which holds however the spread
    of a and b varies (Shah and Peters 2020).
    """
    a, b = ends.T
    squared = residuals**2
    products = residuals[a] @ residuals[b].mT
    squares = squared[a] @ squared[b].mT
    # Each mean and slope takes a degree of freedom, which makes the products vary together.
    return products * np.sqrt(free[ends].mean(1)[:, None, None] / np.maximum(squares, 1e-30))
