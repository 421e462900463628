"""A score for every candidate pair: its log-odds above the bar that an edge must clear."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import chdtri, ndtri

from .._memory import require_memory
from .._numerics import working_dtype
from ..copula.ranks import Ranks
from ..metrics.copula import Copula
from ..pairs.matrix import StrengthMatrix
from ..pairs.pair_set import PairSet
from ..tables import Table
from ..tables.ranks import rank_intervals, standardised
from . import bends, calibration, regression
from .candidates import Candidates, MarginalEvidence, originals, strongest_partners
from .context import Named, describe
from .linear import alternate

_SHORTLIST = 48
_CANDIDATES = 24


class Scored(NamedTuple):
    edges: np.ndarray
    scores: np.ndarray
    p_values: np.ndarray


def require_room(table: Table, measured: PairSet) -> None:
    """For the MI matrix, and for each column's ranks and the correlations of its shortlist."""
    needed = table.d * (
        working_dtype(table.values.dtype).itemsize * measured.rows + 32 * table.n + 40_000
    )
    require_memory(needed, "ConditionalKITE", "Choose fewer columns or regulators, or use KITE.")


class Evidence:
    def __init__(self, metric: Copula, mi: StrengthMatrix) -> None:
        table = self.table = metric.table
        self.mi, self.test, self.dtype, self.tests = mi, metric.test(), metric.dtype, mi.pairs.total
        parts = [rank_intervals(block, metric.dtype) for block in table.blocks()]
        ranks = Ranks(*map(np.concatenate, zip(*parts, strict=True)))
        self.original = originals(ranks.midpoint, mi.pairs, table.dead)
        # Columns that are almost all one value can be copies by chance.
        copies = np.flatnonzero(self.original != np.arange(table.d))
        first = self.original[copies]
        p_values = self.test.p_values(first, copies, mi.at(first, copies))
        by_chance = p_values * self.tests > 0.01
        self.original[copies[by_chance]] = copies[by_chance]
        self.copies, self.p_of_copies = copies[~by_chance], p_values[~by_chance]
        self.usable = (self.original == np.arange(table.d)) & ~table.dead
        self.z, self.ranks = jax.device_put((standardised(ndtri(ranks.midpoint)), ranks))

    def score(self) -> Scored:
        """A copy of a column is joined to the first such column, and to nothing else."""
        pairwise, scores = self.pairwise(), np.empty(0)
        if len(pairs := pairwise.pairs):
            scores = calibration.correct(self.context(pairwise))
            scores -= calibration.threshold(scores, self.tests - len(pairs))
            if self.is_noise(pairwise):
                scores -= max(scores.max(), 0)
        copies, p_values = self.copies, np.append(pairwise.p_values, self.p_of_copies)
        ends = np.append(pairs.i, self.original[copies]), np.append(pairs.j, copies)
        certain = np.full(len(copies), max(scores.max(initial=0), 5.0 * self.table.n) + 1)
        return Scored(np.sort(np.column_stack(ends), axis=1), np.append(scores, certain), p_values)

    def pairwise(self) -> MarginalEvidence:
        pairs, local, merit = self._shortlist()
        mi, rows = self.mi.at(pairs.i, pairs.j), self.table.shared_rows(pairs.i, pairs.j)
        r = pairs.mean(local[:, 0, 1:])
        marginal = np.sign(r) * np.sqrt(-(rows - 2) * np.log1p(-np.minimum(r**2, 0.9999)))
        p = self.test.p_values(pairs.i, pairs.j, mi)
        return MarginalEvidence(pairs, local, marginal, mi, p, merit, rows, self.usable, self.tests)

    def context(self, pairwise: MarginalEvidence) -> Named:
        fit = alternate(pairwise, self.test, self.dtype)
        return describe(pairwise, fit, bends.measure(pairwise, self.z, self.ranks))

    def is_noise(self, pairwise: MarginalEvidence) -> bool:
        """Unless some pair is dependent beyond doubt, the table is taken for noise."""
        pairs, level = pairwise.pairs, 0.025 / self.tests
        linear = self.test.discounted(pairs.i, pairs.j, pairwise.marginal**2, pairwise.rows)
        return bool(pairwise.p_values.min() > level and linear.max() < chdtri(1, level))

    def _shortlist(self) -> tuple[Candidates, np.ndarray, np.ndarray]:
        """The candidates, each node's correlation matrix with them, and each pair's merit.

        The strongest partners by MI are narrowed down by whichever is larger: their MI, or their
        Gaussian information put on about the same scale.
        """
        d, gaps = self.table.d, self.table.has_gaps
        nodes = np.arange(d)[:, None]
        partners = strongest_partners(self.mi, max(1, min(_SHORTLIST, d - 1)), self.usable)
        groups = np.hstack([nodes, partners]).astype(np.int32)
        local = np.asarray(regression.local_correlations(self.z, groups, gaps))
        gaussian = -0.35 * np.log(1.0001 - np.minimum(local[:, 0, 1:] ** 2, 1)) + 0.5 / self.table.n
        merit = np.where(partners == nodes, -1, np.maximum(self.mi.at(nodes, partners), gaussian))
        best = np.argsort(-merit, axis=1, kind="stable")[:, :_CANDIDATES]
        pairs, kept = Candidates(partners[nodes, best]), np.hstack([0 * nodes, best + 1])
        real = np.hstack([np.ones((d, 1), bool), pairs.real])
        local = local[nodes[:, :, None], kept[:, :, None], kept[:, None, :]]
        local = np.where(
            real[:, :, None] & real[:, None, :], local, np.eye(kept.shape[1], dtype=local.dtype)
        )
        local = np.asarray(regression.positive_definite(local)) if gaps else local
        return pairs, local, pairs.mean(merit[nodes, best])
