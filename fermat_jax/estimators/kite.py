"""The paper's estimator."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._runtime.aliases import ColumnChoice, Device, TableLike
from ..migrations import public
from .base import RandomState
from .fit import fit
from .pairwise import MetricEstimator


@public
@dataclass(eq=False, repr=False)
class KITE(MetricEstimator):
    """The minimum triangle-free graph of a Fermat metric, by default copula mutual information.

    Args:
        metric: A name or a function, as for :func:`distance_matrix`; a d × d matrix of distances;
            or ``"precomputed"`` to pass such a matrix to :meth:`fit`.
        bandwidth: As for :func:`mutual_information`, or ``"cv"`` for :func:`tune_bandwidth`. The
            p-values then still come from the default bandwidth, which the data did not choose.
        prune: ``"fdr"`` keeps the edges that pass a test of independence. ``"holdout"`` cuts where
            the forest density scores held-out rows best, and ``"paper"`` by the rule (5.1); both
            fit on the other rows only. A number keeps that many edges, and None keeps all.
        alpha: The false discovery rate for ``"fdr"``.
        kernel: As for :func:`mutual_information`.
        metric_params: The metric's own options, such as ``{"ranks": True}``.
        columns: The names or positions of the columns to use.
        regulators: Compute only the pairs that touch one of these columns.
        categorical, covariates, library_size, factors: As for :func:`mutual_information`.
            Covariates are no nodes, and need not be among ``columns``.
        independent_rows, layer, most_variable: As for :func:`mutual_information`.
            Regulators are always kept.
        holdout_fraction: The share of rows held out, unless :meth:`fit` is given ``holdout``.
        random_state: The seed of that split and of permutation tests.
        dense: Whether to keep all pairs, or only those that can matter to a pruned graph. By
            default all are kept while they fit in ``memory_limit``. The graph is the same.
        memory_limit, tile, progress, devices: As for :func:`mutual_information`.

    Attributes:
        graph_: The pruned graph, with ``p_value``, ``p_adjusted`` and ``spearman`` for each edge.
        forest_: Its Chow-Liu forest.
        high_levels_: If some columns are text of two levels: each one's higher level, for signs.
        mutual_information_: The matrix of a metric that is mutual information. It has one row per
            regulator if there are regulators, and is sparse if not all pairs were kept: it then
            holds the edges and each node's 48 strongest pairs.
        distance_: The matrix of any other metric.
        bandwidth_: The bandwidth used, for a metric that has one.
        path_: For ``"holdout"`` and ``"paper"``, the objective with 0, 1, 2, ... forest edges.

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(500, 3)).cumsum(1)
    >>> sorted(KITE().fit(x).graph_.edges.tolist())
    [[0, 1], [1, 2]]
    """

    _method = "KITE"
    metric: str | Callable | ArrayLike = "copula"
    bandwidth: ArrayLike | str | None = None
    prune: str | int | None = "fdr"
    alpha: float = 0.05
    _: KW_ONLY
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
    holdout_fraction: float = 0.5
    random_state: RandomState = 0
    dense: bool | None = None
    memory_limit: int | str | None = None
    tile: int | None = None
    progress: bool | None = None
    devices: Sequence[Device] | None = None

    def fit(self, X: TableLike, y: object = None, *, holdout: TableLike = None) -> Self:
        """Find the graph.

        Args:
            X: Samples in rows: an array, a sparse matrix, a frame, AnnData or a file's path. With
                ``metric="precomputed"``, the matrix of distances.
            y: Ignored.
            holdout: The held-out rows, for the rules of pruning that use them.

        Returns:
            The estimator itself.
        """
        return self._store(fit(self._settings(), X, holdout))

    def ranking(self, top: int | None = None) -> pd.DataFrame:
        """The measured pairs, strongest first.

        Args:
            top: How many to list. The default is all.

        Returns:
            The columns of ``graph_.to_frame()``, and ``in_graph``. Here ``p_adjusted`` counts
            every pair as a possible discovery, indirect ones too.
        """
        return self._fitted().ranking(top)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = isinstance(self.metric, str) and self.metric == "precomputed"
        tags.input_tags.allow_nan = self.prune != "holdout"
        return tags
