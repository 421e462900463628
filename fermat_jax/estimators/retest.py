"""Tuning KITE's bandwidth while its p-values stay honest."""

from typing import Any

import numpy as np

from ..graphs import pruning
from ..graphs.greedy import forest_edges, to_graph
from ..metrics.base import Metric
from ..metrics.driver import Job, Resources
from .search import dense_search

_TUNED_EDGES = 48


class Retest:
    """Tests every pair at the default bandwidth, whatever strength it is shown.

    A bandwidth tuned on the strongest pairs makes those pairs look stronger, so a test at that
    bandwidth would find edges in noise.
    """

    def __init__(self, pilot: Metric, name: Any, job: Job, resources: Resources) -> None:
        null = pilot.null()
        if name != "copula" or null is None:
            raise ValueError('bandwidth="cv" works only with metric="copula".')
        self.table, self.null, self.job = pilot.table, null, job
        self.found = dense_search(pilot, job, resources)
        self.place = np.argsort(job.order)

    def tuned_bandwidth(self, kernel: str) -> float | None:
        """Tuned on the pilot forest's significant edges. Without any, the default stands."""
        from ..tuning import tune_bandwidth

        edges = self.found.edges
        p = self.null.p_values(edges.i, edges.j, -edges.distance)
        edges = edges.take(pruning.discoveries(p, 0.05, self.table.d, self.job.pairs))
        graph = to_graph(edges, self.table.names)
        forest = graph.edges[forest_edges(graph)]
        if not len(forest):
            return None
        spaced = np.linspace(0, len(forest) - 1, min(len(forest), _TUNED_EDGES)).round().astype(int)
        used, pairs = np.unique(forest[spaced], return_inverse=True)
        table = self.table.take_columns(used)
        return float(tune_bandwidth(table, edges=pairs.reshape(-1, 2), kernel=kernel).bandwidth)

    def p_values(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        first = self.place[i] < self.place[j]
        pilot = self.found.matrix[self.place[np.where(first, i, j)], np.where(first, j, i)]
        return self.null.p_values(i, j, pilot)

    def cutoff(self, rows: np.ndarray, columns: np.ndarray, p: float) -> float:
        return -np.inf
