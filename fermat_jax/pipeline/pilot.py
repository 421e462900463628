"""Tuning KITE's bandwidth while its p-values stay honest."""

from typing import NamedTuple

import numpy as np

from ..graphs.greedy import forest_of
from ..pairs.strengths import Strengths, measure_all
from ..significance.base import Cutoff, IndependenceTest
from .problem import Problem, significant, with_p_values

# Evenly spaced edges of the pilot forest. More would barely move one shared bandwidth.
_TUNED_EDGES = 48
_PILOT_ALPHA = 0.05


class PilotTest(NamedTuple):
    """Tests every pair at the default bandwidth, whatever strength it is shown.

    A bandwidth tuned on the strongest pairs makes those pairs look stronger, so a test at that
    bandwidth would find edges in noise.
    """

    test: IndependenceTest
    pilot: Strengths

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        return self.test.p_values(i, j, self.pilot.at(i, j))

    def cutoff(self, p: float) -> Cutoff:
        return Cutoff.constant(-np.inf, len(self.pilot.pairs.order))


def with_tuned_bandwidth(problem: Problem) -> Problem:
    """Tuned on the significant edges of a pilot forest. Without any, the default stands."""
    from ..tuning import tune_bandwidth

    options, ranks = problem.options, problem.ranks
    if options.metric != "copula" or problem.test is None:
        raise ValueError('bandwidth="cv" works only with metric="copula".')
    pilot = measure_all(problem.metric, problem.pairs, options.resources)
    tested = with_p_values(problem.graph_of(pilot.triangle_free()), problem.test)
    forest = forest_of(significant(tested, _PILOT_ALPHA, problem.pairs)).edges
    forest = forest[~np.isin(forest, ranks.categories.columns).any(1)]
    bandwidth = None
    if len(forest):
        spaced = np.linspace(0, len(forest) - 1, min(len(forest), _TUNED_EDGES)).round().astype(int)
        used, edges = np.unique(forest[spaced], return_inverse=True)
        x = ranks.midranks(used).T.astype(problem.metric.dtype)
        tuned = tune_bandwidth(x, edges=edges.reshape(-1, 2), kernel=options.kernel)
        bandwidth = float(tuned.bandwidth)
    metric = options.metric_on(ranks, problem.metric.values, bandwidth)
    return problem._replace(metric=metric, test=PilotTest(problem.test, pilot))
