"""Which pairs owe their dependence to a third column that a regression follows too loosely.

A few features cannot follow a sharp curve, so a regression leaves the children of such a parent
dependent. Strata of a few rows each can, as in the Cochran-Mantel-Haenszel test. In a triangle with
a nonlinear side, each side is tested within the strata of the opposite corner. Only the side that
keeps the least share of its z-score counts, since a sibling may stand in for the parent, and so
seem to separate it from a child.
"""

import numpy as np
from scipy import sparse

from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores
from ..ranks.record import Ranks
from .candidates import look_up
from .evidence import Evidence
from .model import Model


class Ceilings:
    """By pair, ``z`` is the most that its z-score can be. Each is tested once it is significant."""

    def __init__(self, evidence: Evidence, model: Model) -> None:
        self._evidence, self._model, pairs = evidence, model, evidence.pairs
        self._is_curve = evidence.is_nonlinear | (evidence.unseen > model.significant_z)
        has_curve = pairs.by_node(self._is_curve) > 0
        self._is_open = has_curve[pairs.i] | has_curve[pairs.j]
        self.alone = np.hypot(evidence.marginal, evidence.unseen)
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
        pairs, found = self._evidence.pairs, [np.empty((0, 3), int)]
        for part in batches(len(which), 8 * pairs.partners.shape[1]):
            i, j = pairs.i[which[part], None], pairs.j[which[part], None]
            thirds = np.sort(np.hstack([pairs.partners[end[:, 0]] for end in (i, j)]), 1)
            links = pairs.find(np.stack([i, j]), thirds)
            reach = look_up(self._evidence.strength, links).min(0)
            reach *= look_up(self._is_curve, links).any(0) & (np.diff(thirds, prepend=-1) > 0)
            best = np.argsort(-reach, 1, "stable")[:, : self._model.mediators]
            k, place = np.nonzero(np.take_along_axis(reach, best, 1) > 0)
            found.append(np.c_[i[k], j[k], thirds[k, best[k, place]]])
        return np.vstack(found)

    def _tested(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pair of the first two corners, and its z-score within the strata of the third."""
        evidence, blocks = self._evidence, self._evidence.blocks.values

        def of_batch(part: slice) -> np.ndarray:
            ends, given = corners[part, :2], corners[part, 2]
            strata = _strata_of(evidence.test.ranks, given, self._model)
            return stratified_z_scores(blocks[ends], blocks[given, 0], strata)

        parts = batches(max(len(corners), 1), blocks[0].size, CACHED_CELLS)
        found = np.concatenate(map_on_cores(of_batch, parts))
        which = evidence.pairs.find(*corners.T[:2])
        z = evidence.combined(which, found[:, 0, 0], (found**2).sum((1, 2)))
        return which, np.hypot(z, evidence.unseen[which])


def _strata_of(ranks: Ranks, columns: np.ndarray, model: Model) -> np.ndarray:
    """As [column, row]: a level, or a run of neighbouring ranks. A missing value has -1."""
    # Counted from the middle, the strata of a reversed column are the same ones.
    count = max(ranks.n // model.stratum_rows, 2)
    place = (ranks.midranks(columns) - 0.5) * (count - 1 - 1e-6)
    strata = np.fmax(np.round(place) + count // 2, -1).astype(np.int32)
    is_category = ranks.categories.levels[columns] > 0
    strata[is_category] = ranks.categories.codes_of(columns[is_category])
    return strata


def stratified_z_scores(pairs: np.ndarray, scores: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """From features as [test, end, feature, row], where 0 is missing, to [test, feature, feature].

    With a and b what a line in ``scores`` leaves within each stratum, z = Σ ab / √Σ a²b². That
    holds however their spread varies (Shah and Peters 2020).
    """
    tests, _, size, n = pairs.shape
    seen = (strata >= 0) & np.all(pairs.any(2), 1)
    count = strata.max(initial=0) + 1
    cell = (np.maximum(strata, 0) + count * np.arange(tests)[:, None]).ravel()
    members = np.float32(seen).ravel(), cell, np.arange(len(cell) + 1)
    total = sparse.csc_array(members, (tests * count, len(cell)))
    rows = np.maximum(total.sum(1), 1)[:, None]

    x = np.ascontiguousarray(pairs.transpose(0, 3, 1, 2)).reshape(-1, 2 * size)
    x, line = (v - (total @ v / rows).take(cell, 0) for v in (x, scores.reshape(-1, 1)))
    spread = total @ line**2
    x -= line * (total @ (x * line) / (spread + 1e-10)).take(cell, 0)
    x = (x * seen.reshape(-1, 1)).reshape(tests, n, 2 * size)
    products, squares = (v[:, :, :size].mT @ v[:, :, size:] for v in (x, x**2))
    # Each mean and slope takes a degree of freedom, which makes the products vary together.
    free = np.maximum(rows - 1 - (spread > 1e-10), 0).reshape(tests, count).sum(1)
    share = free / np.maximum(seen.sum(1), 1)
    return products * np.sqrt(share[:, None, None] / np.maximum(squares, 1e-30))
