"""A score for every candidate pair: its log-odds above the bar that an edge must clear."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import chdtri, expit

from .._memory import require_memory
from ..copula.ranks import Ranks
from ..graphs.graph import Graph
from ..graphs.greedy import forest_edges
from ..graphs.triangles import Pairs, triangle_free_among
from ..metrics.copula import Copula
from ..tables.ranks import rank_intervals, scores_of
from . import features, prior, regression
from .candidates import Candidates, Matrix, look_up, originals

_SHORTLIST = 48
_CANDIDATES = 24
_CLOSE = 8
_WITNESSES = 3
_ROUNDS = 20
_DAMPING = 0.4
# A doubtful edge is conditioned on by its probability to this power, so that it cannot explain
# a real one away.
_CAUTION = 2.5
# The share of variance that makes a bend matter, however significant a smaller one is.
_LEAST_BEND = 0.03
# Conditioning on features is approximate. This share of a witness's information may leak through.
_LEAK = 0.1


class Scored(NamedTuple):
    edges: np.ndarray
    scores: np.ndarray


class Evidence:
    def __init__(self, metric: Copula, mi: Matrix) -> None:
        table = self.table = metric.table
        require_memory(
            table.d * (32 * table.n + 40_000),
            "ConditionalKITE",
            "Choose fewer columns, or use KITE.",
        )
        self.mi, self.null, self.dtype, self.tests = mi, metric.null(), metric.dtype, mi.job.pairs
        parts = [rank_intervals(block, metric.dtype) for block in table.blocks()]
        ranks = Ranks(*map(np.concatenate, zip(*parts, strict=True)))
        self.original = originals(ranks.midpoint, mi.job, table.dead)
        # Columns that are almost all one value can be copies by chance.
        copies = np.flatnonzero(self.original != np.arange(table.d))
        first = self.original[copies]
        chance = copies[self.null.p_values(first, copies, mi.at(first, copies)) * self.tests > 0.01]
        self.original[chance] = chance
        self.usable = (self.original == np.arange(table.d)) & ~table.dead
        self.z, self.ranks = jax.device_put((scores_of(ranks.midpoint), ranks))

    def score(self) -> Scored:
        """A copy of a column is joined to the first such column, and to nothing else."""
        pairs, correlations = self._shortlist()
        scores = np.empty(0)
        if len(pairs):
            mi = self.mi.at(pairs.i, pairs.j)
            shared = self.table.shared_rows(pairs.i, pairs.j)
            r2 = np.minimum(pairs.mean(correlations[:, 0, 1:]) ** 2, 0.9999)
            marginal = np.sign(pairs.mean(correlations[:, 0, 1:])) * np.sqrt(
                -(shared - 2) * np.log1p(-r2)
            )
            p_values = self.null.p_values(pairs.i, pairs.j, mi)
            scores = self._linear(pairs, correlations, marginal, shared)
            scores = self._nonlinear(pairs, scores, mi, p_values, shared)
            # Unless some pair is dependent beyond doubt, the table is taken for noise.
            linear = self.null.discounted(pairs.i, pairs.j, marginal**2, shared).max()
            if p_values.min() > 0.025 / self.tests and linear < chdtri(1, 0.025 / self.tests):
                scores -= max(scores.max(), 0)
        copies = np.flatnonzero(self.original != np.arange(self.table.d))
        ends = np.append(pairs.i, self.original[copies]), np.append(pairs.j, copies)
        certain = np.full(len(copies), max(scores.max(initial=0), 5.0 * self.table.n) + 1)
        return Scored(np.sort(np.column_stack(ends), axis=1), np.append(scores, certain))

    def _shortlist(self) -> tuple[Candidates, np.ndarray]:
        """The candidates, and each node's correlation matrix with itself first and then them.

        The strongest partners by MI are narrowed down by whichever is larger: their MI, or their
        Gaussian information put on about the same scale.
        """
        d, gaps = self.table.d, self.table.has_gaps
        nodes = np.arange(d)[:, None]
        partners = self.mi.strongest(max(1, min(_SHORTLIST, d - 1)), self.usable)
        groups = np.hstack([nodes, partners]).astype(np.int32)
        local = np.asarray(regression.local_correlations(self.z, groups, gaps))
        gaussian = -0.35 * np.log(1.0001 - np.minimum(local[:, 0, 1:] ** 2, 1)) + 0.5 / self.table.n
        merit = np.where(partners == nodes, -1, np.maximum(self.mi.at(nodes, partners), gaussian))
        best = np.argsort(-merit, axis=1, kind="stable")[:, :_CANDIDATES]
        pairs, kept = Candidates(partners[nodes, best]), np.hstack([0 * nodes, best + 1])
        self.merit = pairs.mean(merit[nodes, best])
        real = np.hstack([np.ones((d, 1), bool), pairs.real])
        local = local[nodes[:, :, None], kept[:, :, None], kept[:, None, :]]
        local = np.where(
            real[:, :, None] & real[:, None, :], local, np.eye(kept.shape[1], dtype=local.dtype)
        )
        return pairs, np.asarray(regression.positive_definite(local)) if gaps else local

    def _linear(
        self, pairs: Candidates, correlations: np.ndarray, marginal: np.ndarray, shared: np.ndarray
    ) -> np.ndarray:
        """Alternate between regressing each node on its likely neighbours and re-weighing them."""
        n, order = self.table.n, np.argsort(-self.merit, kind="stable")
        belief = np.zeros(len(pairs))
        belief[order] = triangle_free_among(
            Pairs(pairs.i, pairs.j, -self.merit).take(order), pairs.d
        )
        belief *= marginal**2 > 12
        variances = look_up(belief, pairs.slots) * correlations[:, 0, 1:] ** 2 / 2 + 1e-6
        # With gaps, a pair is judged on its own rows, less those that its neighbours miss.
        present = pairs.mean(
            (self.table.survey.observed / n)[pairs.partners[:, :3]].mean(1)[pairs.nodes]
        )
        model = prior.EdgePrior(pairs, self.tests, self.usable)
        local, noise = jax.device_put(correlations), np.ones(pairs.d, self.dtype)
        tied = np.flatnonzero(self.null.spectra.lumpy[pairs.i] * self.null.spectra.lumpy[pairs.j])
        for _ in range(_ROUNDS):
            found = regression.regress(
                local, variances.astype(self.dtype), noise, self.dtype.type(n)
            )
            by_slot, slopes, noise = map(np.nan_to_num, jax.device_get(found))
            z = pairs.mean(by_slot) * np.sqrt(shared * present / n)
            chi2 = self.null.discounted(pairs.i[tied], pairs.j[tied], z[tied] ** 2, shared[tied])
            z[tied] = np.sign(z[tied]) * np.sqrt(chi2)
            log_odds = model.update(z, marginal, belief)
            belief += (1 - _DAMPING) * (expit(log_odds) - belief)
            trust = look_up(np.minimum(belief, expit(log_odds)) ** _CAUTION, pairs.slots)
            variances += (1 - _DAMPING) * (trust * np.minimum(slopes**2, 100) + 1e-7 - variances)
        return log_odds - prior.threshold(log_odds, int(self.usable.sum()))

    def _nonlinear(
        self,
        pairs: Candidates,
        linear: np.ndarray,
        mi: np.ndarray,
        p_values: np.ndarray,
        shared: np.ndarray,
    ) -> np.ndarray:
        """Rescore the pairs at nodes with a bent partner, where linear regression misleads.

        There an edge is in the forest of the features' information, or survives conditioning on
        the features of the nodes that could explain it.
        """
        closest = np.argsort(-look_up(mi, pairs.slots), axis=1, kind="stable")[:, :_CLOSE]
        close = np.unique(np.take_along_axis(pairs.slots, closest, 1))
        close = close[look_up(p_values < min(0.1 / self.tests, 1e-3), close) > 0]
        if not len(close):
            return linear
        ends, n = np.column_stack([pairs.i, pairs.j])[close], shared[close]
        strength, bend = features.in_batches(features.strength_and_bend, self.z, self.ranks, ends).T
        bent = n * (bend - _LEAST_BEND) > chdtri(features.BEND_DEGREES, 0.01 / self.tests)
        affected = np.isin(pairs.i, ends[bent]) | np.isin(pairs.j, ends[bent])
        scores = np.where(affected, np.minimum(linear, -1), linear)

        order = np.argsort(-strength, kind="stable")
        forest = np.zeros(len(close), bool)
        forest[order[forest_edges(Graph(ends[order], strength[order], self.table.names))]] = True
        anchors = affected[close] & forest
        scores[close[anchors]] = 1 + (n * strength)[anchors]

        if (open_ := affected[close] & ~forest).any():
            by_pair = np.zeros(len(pairs))
            by_pair[close] = strength
            witnesses, reach = _witnesses(pairs, ends[open_], by_pair + 1e-3 * mi)
            groups = np.hstack([ends[open_], witnesses])
            broad, straight = features.in_batches(
                features.given_witnesses, self.z, self.ranks, groups
            ).T
            leak, level = _LEAK * n[open_] * np.minimum(reach, 1), min(1 / self.tests, 0.01)
            scores[close[open_]] = np.where(
                bent[open_],
                (broad - leak - chdtri(features.TESTED**2, level)) / 2,
                np.minimum((straight - leak - chdtri(1, level)) / 2, linear[close[open_]]),
            )
        return scores


def _witnesses(
    pairs: Candidates, ends: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, the nodes most strongly tied to both its ends, and how strong the best is."""
    i, j = ends[:, :1], ends[:, 1:]
    others = np.sort(np.hstack([pairs.partners[i[:, 0]], pairs.partners[j[:, 0]]]), axis=1)
    a, b = (look_up(strength, pairs.find(end, others)) for end in (i, j))
    reach = np.minimum(a, b) + 1e-6 * np.maximum(a, b)
    reach[(others == i) | (others == j) | (np.diff(others, prepend=-1) == 0)] = -1
    best = np.argsort(-reach, axis=1, kind="stable")[:, :_WITNESSES]
    best = np.where(np.take_along_axis(reach, best, 1) < 0, best[:, :1], best)
    return np.take_along_axis(others, best, 1), reach.max(1)
