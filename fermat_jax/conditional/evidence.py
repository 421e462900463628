"""A score for every candidate pair: its log-odds above the bar that an edge must clear."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import chdtri, ndtri

from .._memory import require_memory
from ..copula.ranks import Ranks
from ..pairs.matrix import StrengthMatrix
from ..pairs.pair_set import PairSet
from ..pairs.streaming import Streamed
from ..significance.copula import CopulaTest
from ..significance.handicaps import Handicap
from ..tables import Table
from ..tables.ranks import MISSING, intervals_of, standardised
from . import bends, calibration, shapes
from .candidates import Candidates, MarginalEvidence, strongest_partners
from .context import Named, describe
from .copies import Copies, find_copies
from .linear import alternate

_SHORTLIST = 48
_CANDIDATES = 24
# A conditional rank can round to 0 or 1, where the normal score is infinite.
_EDGE = 1e-7


class Scored(NamedTuple):
    edges: np.ndarray
    scores: np.ndarray
    mi: np.ndarray
    p_values: np.ndarray


class Ranked(NamedTuple):
    """The table's ranks, and the columns that repeat others."""

    ranks: Ranks
    copies: Copies
    usable: np.ndarray  # By column: it is ordered, and neither dead nor a copy.


def require_room(table: Table) -> None:
    """For each column's ranks, its nearest neighbours and the correlations of its shortlist."""
    needed = table.d * (32 * table.n + 40_000)
    require_memory(needed, "ConditionalKITE", "Choose fewer columns, or use KITE.")


def rank_columns(dtype: np.dtype, pairs: PairSet, test: CopulaTest, measure: Callable) -> Ranked:
    table = test.table
    batches = (np.arange(table.d)[part] for part in table.batches(table.d))
    parts = [intervals_of(table, table.block(batch), batch, dtype) for batch in batches]
    ranks = Ranks(*map(np.concatenate, zip(*parts, strict=True)))
    left_out = table.dead | (test.categories.levels > 0)
    copies = find_copies(ranks.midpoint, pairs, test, measure, left_out)
    return Ranked(ranks, copies, ~left_out & ~np.isin(np.arange(table.d), copies.copy))


class Evidence:
    def __init__(
        self,
        ranked: Ranked,
        mi: StrengthMatrix | Streamed,
        test: CopulaTest,
        tests: int,
        handicap: Handicap | None,
    ) -> None:
        self.handicap = handicap
        self.mi, self.test, self.tests, self.table = mi, test, tests, test.table
        ranks, self.copies, self.usable = ranked
        self.dtype = ranks.midpoint.dtype
        inside = np.where(ranks.midpoint == MISSING, np.nan, ranks.midpoint.clip(_EDGE, 1 - _EDGE))
        z = shapes.padded_columns(standardised(ndtri(inside)), np.nan)
        ranks = Ranks(*map(shapes.padded_columns, ranks, (MISSING, 0)))
        self.z, self.ranks = jax.device_put((z, ranks))

    def score(self) -> Scored:
        """A copy of a column is joined to the first such column, and to nothing else."""
        pairwise, scores = self.pairwise(), np.empty(0)
        if len(pairs := pairwise.pairs):
            scores = calibration.correct(self.context(pairwise))
            scores -= calibration.threshold(scores, self.tests - len(pairs))
            if self.is_noise(pairwise):
                scores -= max(scores.max(), 0)
        copies = self.copies
        ends = np.append(pairs.i, copies.original), np.append(pairs.j, copies.copy)
        certain = np.full(len(copies.copy), max(scores.max(initial=0), 5.0 * self.table.n) + 1)
        return Scored(
            np.sort(np.column_stack(ends), axis=1),
            np.append(scores, certain),
            np.append(pairwise.mi, copies.mi).astype(float),
            np.append(pairwise.p_values, copies.p_values),
        )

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
        local = shapes.local_correlations(self.z, groups, gaps)
        gaussian = -0.35 * np.log(1.0001 - np.minimum(local[:, 0, 1:] ** 2, 1)) + 0.5 / self.table.n
        merit = np.maximum(self.mi.at(nodes, partners), gaussian)
        if self.handicap is not None:
            ends = (np.broadcast_to(side, merit.shape).ravel() for side in (nodes, partners))
            merit = self.handicap.standing(next(ends), next(ends), merit.ravel()).reshape(d, -1)
        merit = np.where(partners == nodes, -np.inf, merit)
        best = np.argsort(-merit, axis=1, kind="stable")[:, :_CANDIDATES]
        pairs, kept = Candidates(partners[nodes, best]), np.hstack([0 * nodes, best + 1])
        real = np.hstack([np.ones((d, 1), bool), pairs.real])
        local = local[nodes[:, :, None], kept[:, :, None], kept[:, None, :]]
        local = np.where(
            real[:, :, None] & real[:, None, :], local, np.eye(kept.shape[1], dtype=local.dtype)
        )
        local = shapes.positive_definite(local) if gaps else local
        return pairs, local, pairs.mean(merit[nodes, best])
