"""Which pairs owe their dependence to a third column that a regression follows too loosely.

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
    """By pair, ``z`` is the most that its z-score can be. Each is tested once it is significant."""

    def __init__(self, evidence: Evidence, model: Model) -> None:
        self._evidence, self._model, pairs = evidence, model, evidence.pairs
        has_residual = evidence.residual > model.significant_z
        self._is_curve = evidence.has_category | ~evidence.is_monotone | has_residual
        has_curve = pairs.by_node(self._is_curve) > 0
        self._is_open = has_curve[pairs.i] | has_curve[pairs.j]
        self.alone = np.hypot(evidence.marginal, evidence.residual)
        self.z = np.full(len(pairs), np.inf)

    def applied(self, z: np.ndarray) -> np.ndarray:
        which = np.flatnonzero(self._is_open & (z > self._model.significant_z))
        self._is_open[which] = False
        corners = self._triangles(which)
        which, own = self._tested(corners)
        kept = np.flatnonzero(own < z[which])
        for turn in (1, 2):
            side, other = self._tested(np.roll(corners[kept], turn, 1))
            kept = kept[own[kept] * self.alone[side] <= other * self.alone[which[kept]]]
        np.minimum.at(self.z, which[kept], own[kept])
        return np.minimum(z, self.z)

    def _triangles(self, which: np.ndarray) -> np.ndarray:
        """These pairs, each with the columns most strongly tied to both its ends along a curve."""
        pairs = self._evidence.pairs

        def of_batch(part: slice) -> np.ndarray:
            i, j = pairs.i[which[part], None], pairs.j[which[part], None]
            thirds = np.sort(np.hstack([pairs.partners[end[:, 0]] for end in (i, j)]), 1)
            links = pairs.find(np.stack([i, j]), thirds)
            reach = look_up(self._evidence.strength, links).min(0)
            reach *= look_up(self._is_curve, links).any(0) & (np.diff(thirds, prepend=-1) > 0)
            best = np.argsort(-reach, 1, "stable")[:, : self._model.mediators]
            k, place = np.nonzero(np.take_along_axis(reach, best, 1) > 0)
            return np.c_[i[k], j[k], thirds[k, best[k, place]]]

        parts = batches(max(len(which), 1), pairs.partners.shape[1], CACHED_CELLS)
        return np.vstack(map_on_cores(of_batch, parts))

    def _tested(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pair of the first two corners, and its z-score within the strata of the third."""
        evidence, blocks = self._evidence, self._evidence.blocks.values
        d, size, n = blocks.shape
        which, found = evidence.pairs.find(*corners.T[:2]), np.zeros((len(corners), size, size))

        def enter(tests: np.ndarray) -> None:
            used = size if evidence.is_nonlinear[which[tests[0]]] else 1
            keys, ends = np.unique(corners[tests, :2] + d * corners[tests, 2:], return_inverse=True)
            given, own = np.divmod(keys, d)
            left = within_strata(blocks[own, :used], blocks[given, 0], self._strata[given])
            found[tests, :used, :used] = covariance_z_scores(*left, ends)

        # Tests with the same third corner share residuals. A linear pair needs only its first.
        order = np.lexsort(corners.T)
        kinds = (order[evidence.is_nonlinear[which[order]] == kind] for kind in (True, False))
        map_on_cores(enter, [k[part] for k in kinds for part in batches(len(k), n, _CELLS)])
        z = evidence.combined(which, found[:, 0, 0], (found**2).sum((1, 2)))
        return which, np.hypot(z, evidence.residual[which])

    @cached_property
    def _strata(self) -> np.ndarray:
        """As [column, row]: a level, or a run of neighbouring ranks. A missing value has -1."""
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
    """What a line in ``scores`` leaves within each stratum, and the share of rows still free.

    ``features`` are [column, feature, row], where 0 is missing, and the rest are [column, row].
    """
    seen, count = (strata >= 0) & features.any(1), strata.max() + 1
    cell = np.maximum(strata, 0) + count * np.arange(len(strata), dtype=np.int32)[:, None]
    members = np.float32(seen).ravel(), cell.ravel(), np.arange(cell.size + 1, dtype=np.int32)
    by_stratum = sparse.csc_array(members, (len(cell) * count, cell.size))
    cell = cell.astype(np.intp)

    def total(values: np.ndarray) -> np.ndarray:
        return by_stratum @ values.ravel()

    rows = np.maximum(total(np.ones_like(scores)), 1)
    line = scores - (total(scores) / rows).take(cell)
    spread, left = total(line**2), np.empty_like(features)
    for k, x in enumerate(features.swapaxes(0, 1)):
        x = x - (total(x) / rows).take(cell)
        left[:, k] = seen * (x - line * (total(x * line) / (spread + 1e-10)).take(cell))
    free = np.maximum(rows - 1 - (spread > 1e-10), 0).reshape(-1, count).sum(1)
    return left, free / np.maximum(seen.sum(1), 1)


def covariance_z_scores(left: np.ndarray, free: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Of pairs of the results of :func:`within_strata`, as [pair, feature, feature].

    z = Σ ab / √Σ a²b² holds however the spread of a and b varies (Shah and Peters 2020).
    """
    products, squares = (v[ends[:, 0]] @ v[ends[:, 1]].mT for v in (left, left**2))
    # Each mean and slope takes a degree of freedom, which makes the products vary together.
    return products * np.sqrt(free[ends].mean(1)[:, None, None] / np.maximum(squares, 1e-30))
