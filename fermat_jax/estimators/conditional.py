"""The estimator that can return triangles."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._runtime.checks import check_fraction
from ..graphs.graph import Graph
from ..pipeline.conditional import conditional_kite
from ..pipeline.report import ranking_table
from .base import whole_or_not_at_all
from .pairwise import MetricEstimator


@dataclass(eq=False, repr=False)
class ConditionalKITE(MetricEstimator):
    """Edges chosen by conditional evidence on rank features, starting from copula MI.

    Unlike :class:`KITE` it recovers triangles. It takes numbers and categories, finds non-monotone
    edges, and is unchanged by monotone transforms of the columns. It picks its own number of edges,
    aiming at the best F1 unless ``fdr`` is given.

    Args:
        sparsity: The odds that an edge needs, as a multiple of the automatic choice. 10 gives a
            sparser graph and 0.1 a denser one.
        fdr: Keep the likeliest edges while their expected false share is at most this.
        bandwidth, kernel, columns, regulators, categorical, covariates, library_size, factors:
            As for :class:`KITE`.
        layer, most_variable, memory_limit, tile, progress, devices: Likewise.

    Attributes:
        graph_: The candidates whose ``score`` is above log(sparsity), weighted by MI. Each has its
            ``probability`` of being a direct edge. Its ``p_value`` tests plain independence, as
            KITE's does.
        candidates_: Each node's 48 strongest pairs, and more of a regulator's, best first.
        forest_, mutual_information_, bandwidth_: As for :class:`KITE`.

    >>> covariance = np.full((3, 3), 0.5) + 0.5 * np.eye(3)
    >>> x = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 500)
    >>> ConditionalKITE().fit(x).graph_.n_edges
    3
    """

    sparsity: float = 1.0
    _: KW_ONLY
    fdr: float | None = None
    bandwidth: Any = None
    kernel: str = "epanechnikov"
    columns: Any = None
    regulators: Any = None
    categorical: Any = None
    covariates: Any = None
    library_size: bool = False
    factors: int = 0
    layer: str | None = None
    most_variable: int | None = None
    memory_limit: int | str | None = None
    tile: int | None = None
    progress: bool | None = None
    devices: Any = None

    @whole_or_not_at_all
    def fit(self, X: Any, y: Any = None) -> Self:
        if not isinstance(self.sparsity, numbers.Real) or not 0 < self.sparsity < math.inf:
            raise ValueError(f"sparsity must be a positive number; got {self.sparsity!r}.")
        fdr = None if self.fdr is None else check_fraction("fdr", self.fdr)
        selection = self._read(X)
        options = self._shared_options(selection)
        result = conditional_kite(selection.table, options, float(self.sparsity), fdr)
        self._store(result, result.graph, result.graph, result.problem.table)
        best_first = np.argsort(-result.unpruned.attributes["score"], kind="stable")
        self.candidates_: Graph = result.unpruned.select(best_first)
        return self

    def ranking(self, top: int | None = None) -> pd.DataFrame:
        """All candidates, or the ``top`` ones, best first, and whether each is an edge."""
        check_is_fitted(self)
        return ranking_table(self.candidates_, top, self._fitted.samples, self.graph_)
