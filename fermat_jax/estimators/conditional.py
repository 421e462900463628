"""The estimator that can return triangles."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from .._runtime.aliases import ColumnChoice, Device, TableLike
from ..graphs.graph import Graph
from ..migrations import public
from ..tables.knowledge import Arcs
from .base import RandomState
from .fit import fit
from .pairwise import MetricEstimator


@public
@dataclass(eq=False, repr=False)
class ConditionalKITE(MetricEstimator):
    """Edges chosen by conditional evidence on rank features, starting from copula MI.

    Unlike :class:`KITE` it recovers triangles. It takes numbers and categories, finds non-monotone
    edges, and is unchanged by monotone transforms of the columns. It picks its own number of edges,
    unless ``fdr`` is given.

    Args:
        sparsity: An edge needs a ``score`` above the log of this. 10 gives a sparser graph than
            the automatic choice, and 0.1 a denser one.
        fdr: Keep the likeliest edges while their expected false share is at most this, and none
            below a probability of 0.3. It replaces the automatic size, and may give more edges.
        directed: Make each edge's ``source`` its likelier cause, and give the probability of that
            as ``direction``. It assumes no hidden cause and no feedback. The five arguments below
            imply it, and are always obeyed.
        tiers: Lists of columns, from the earliest on. No arc runs to an earlier tier.
        roots: Columns that have no cause in the table, such as settings.
        forbidden, required: Lists of (cause, effect). With ``lags``, they hold for any lag.
        lags: Take the rows as steps in time, and find links from up to so many steps before.
        runs: A column that tells separate series apart, such as subjects, or a label for each row.
        random_state: The seed of the sampler of directed graphs.
        metric_params: The copula metric's own options, such as ``{"debias": False}``.
        bandwidth, kernel, columns, regulators, categorical, covariates, library_size, factors:
            As for :class:`KITE`.
        independent_rows, layer, most_variable, memory_limit, tile, progress, devices: Likewise.

    Attributes:
        graph_: The candidates whose ``score`` is above log(sparsity), weighted by MI. Each has its
            ``probability`` of being a direct edge, and its ``partial`` correlation given its ends'
            neighbours, or given its target's other regulators. That is NaN where a sign has no
            meaning or is within noise. Its ``p_value`` and ``spearman`` are of the pair alone.
        candidates_: Each node's 48 strongest pairs, best first.
        lagged_edges_: With ``lags``, a frame of every link with its ``lag``, which is 0 within a
            row. ``graph_`` then has one edge for each pair, and there is no matrix of MI.
        forest_, mutual_information_, bandwidth_, high_levels_: As for :class:`KITE`.

    >>> import numpy as np
    >>> covariance = np.full((3, 3), 0.5) + 0.5 * np.eye(3)
    >>> x = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 500)
    >>> ConditionalKITE().fit(x).graph_.n_edges
    3
    """

    _method = "ConditionalKITE"
    sparsity: float = 1.0
    _: KW_ONLY
    fdr: float | None = None
    directed: bool = False
    tiers: Sequence[ColumnChoice] | None = None
    roots: ColumnChoice | None = None
    forbidden: Arcs | None = None
    required: Arcs | None = None
    lags: int = 0
    runs: Hashable | ArrayLike | None = None
    bandwidth: ArrayLike | None = None
    kernel: str = "epanechnikov"
    metric_params: dict[str, Any] | None = None
    columns: ColumnChoice | None = None
    regulators: ColumnChoice | None = None
    categorical: ColumnChoice | None = None
    covariates: ColumnChoice | None = None
    library_size: bool | None = None
    factors: int = 0
    independent_rows: bool = False
    layer: str | None = None
    most_variable: int | None = None
    random_state: RandomState = 0
    memory_limit: int | str | None = None
    tile: int | None = None
    progress: bool | None = None
    devices: Sequence[Device] | None = None

    def fit(self, X: TableLike, y: object = None) -> Self:
        """Find the graph.

        Args:
            X: Samples in rows: an array, a sparse matrix, a frame, AnnData or a file's path.
            y: Ignored.

        Returns:
            The estimator itself.
        """
        self._store(fit(self._settings(), X))
        if self.lags:
            self.lagged_edges_: pd.DataFrame = self._fit.links.kept().to_frame()
        return self

    @cached_property
    def candidates_(self) -> Graph:
        """All the pairs that the model weighed, the best first.

        :meta private:
        """
        fit = self._fitted()
        return fit.reported(fit.links.best_first()).to_graph()

    def ranking(self, top: int | None = None) -> pd.DataFrame:
        """The candidates, best first.

        Args:
            top: How many to list. The default is all.

        Returns:
            The columns of ``graph_.to_frame()``, and ``in_graph``. Only edges have a ``partial``.
        """
        return self._fitted().ranking(top)
