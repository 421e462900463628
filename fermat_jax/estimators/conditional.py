"""The estimator that can return triangles."""

import math
import numbers
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import check_count
from ..conditional.candidates import Matrix
from ..conditional.evidence import Evidence, require_room
from ..graphs import pruning
from ..graphs.graph import Graph
from ..graphs.greedy import forest_edges
from ..graphs.scores import shared_edges
from ..metrics.registry import make_metric
from . import search
from .base import whole_or_not_at_all
from .pairwise import PairwiseEstimator


class ConditionalKITE(PairwiseEstimator):
    """Edges chosen by conditional evidence on rank features, starting from copula MI.

    Unlike :class:`KITE` it recovers triangles. It finds non-monotone edges, is unchanged by
    monotone transforms of the columns, and picks its own number of edges, aiming at the best F1.
    It does not control the false discovery rate.

    Args:
        sparsity: The odds that an edge needs, as a multiple of the automatic choice. 10 gives a
            sparser graph and 0.1 a denser one.
        bandwidth, kernel, columns, regulators, memory_limit, progress, devices: As for
            :class:`KITE`.

    Attributes:
        graph_: The candidates whose ``score`` is above log(sparsity), weighted by MI. Their
            ``p_value`` tests plain independence, as KITE's does.
        candidates_: Every candidate edge, best ``score`` first.
        forest_, mutual_information_, bandwidth_: As for :class:`KITE`.

    >>> covariance = np.full((3, 3), 0.5) + 0.5 * np.eye(3)
    >>> x = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 500)
    >>> ConditionalKITE().fit(x).graph_.n_edges
    3
    """

    candidates_: Graph

    def __init__(
        self,
        sparsity: float = 1.0,
        *,
        bandwidth: Any = None,
        kernel: str = "epanechnikov",
        columns: Any = None,
        regulators: Any = None,
        memory_limit: int | str | None = None,
        progress: bool | None = None,
        devices: Any = None,
    ) -> None:
        self.sparsity = sparsity
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.columns = columns
        self.regulators = regulators
        self.memory_limit = memory_limit
        self.progress = progress
        self.devices = devices

    @whole_or_not_at_all
    def fit(self, X: Any, y: Any = None) -> Self:
        if not isinstance(self.sparsity, numbers.Real) or not 0 < self.sparsity < math.inf:
            raise ValueError(f"sparsity must be a positive number; got {self.sparsity!r}.")
        table = self._table = self._own(self._read(X))
        metric: Any = make_metric(table, "copula", self.bandwidth, self.kernel)
        job = self._make_job(table)
        require_room(table, job)
        table.warn_of_dead_columns()
        mi = Matrix(search.whole_matrix(metric, job, self._resources()), job)
        evidence = Evidence(metric, mi)
        edges, scores = evidence.score()

        weights = mi.at(edges[:, 0], edges[:, 1]).astype(float)
        p = evidence.null.p_values(edges[:, 0], edges[:, 1], weights)
        attributes = {"score": scores, "p_value": p, "p_adjusted": pruning.adjust(p, job.pairs)}
        every = Graph(edges, weights, table.names, attributes, self._leaders(job), True)
        every = every.select(np.lexsort((edges[:, 1], edges[:, 0], -weights)))
        graph = self._signed(every.select(every.attributes["score"] > math.log(self.sparsity)))
        self.candidates_ = every.select(np.argsort(-every.attributes["score"], kind="stable"))
        self.mutual_information_ = self._label(np.maximum(mi.values, 0, out=mi.values), table, job)
        self.bandwidth_ = metric.bandwidth if metric.bandwidth.ndim else float(metric.bandwidth)
        self.forest_ = self._skeleton = graph.select(forest_edges(graph))
        self.graph_ = graph
        return self

    def ranking(self, top: int | None = None) -> pd.DataFrame:
        """All candidates, or the ``top`` ones, best first, and whether each is an edge."""
        self._check_fitted()
        graph = self.candidates_.select(slice(None if top is None else check_count("top", top)))
        return self._signed(graph).to_frame().assign(in_graph=shared_edges(graph, self.graph_))
