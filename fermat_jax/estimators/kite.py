"""The paper's estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import entr

from .._checks import check_count, check_fraction, is_whole, warn
from .._memory import available_bytes, require_memory
from ..density.kernel import require_room
from ..graphs import pruning
from ..graphs.graph import Graph
from ..graphs.greedy import forest_edges, to_graph
from ..graphs.scores import shared_edges
from ..graphs.triangles import Pairs, triangle_free
from ..metrics import kde
from ..metrics.base import Metric, Null
from ..metrics.driver import Job
from ..metrics.permutation import PermutationNull
from ..metrics.registry import make_metric
from ..tables import Table
from ..tables.distances import check_distances
from . import search
from .base import whole_or_not_at_all
from .pairwise import PairwiseEstimator
from .retest import Retest

_SPLIT_RULES = ("holdout", "paper")
# For each entry of the matrix: its pair, p-values and names, and the copies made to sort them.
_RANKING_BYTES = 64


class KITE(PairwiseEstimator):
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
        holdout_fraction: The share of rows held out, unless :meth:`fit` is given ``holdout``.
        random_state: The seed of that split and of permutation tests.
        dense: Whether to keep all pairs, or only those that can matter to a pruned graph. By
            default all are kept while they fit in ``memory_limit``. The graph is the same.
        memory_limit, progress, devices: As for :func:`mutual_information`.

    Attributes:
        graph_: The pruned graph, with ``p_value``, ``p_adjusted`` and ``spearman`` for each edge.
        forest_: Its Chow-Liu forest.
        mutual_information_: The matrix of a metric that is mutual information. It has one row per
            regulator if there are regulators, and is sparse if not all pairs were kept.
        distance_: The matrix of any other metric.
        bandwidth_: The bandwidth used, for a metric that has one.
        path_: For ``"holdout"`` and ``"paper"``, the objective with 0, 1, 2, ... forest edges.

    >>> x = np.random.default_rng(0).normal(size=(500, 3)).cumsum(1)
    >>> sorted(KITE().fit(x).graph_.edges.tolist())
    [[0, 1], [1, 2]]
    """

    _null: Null | None

    def __init__(
        self,
        metric: Any = "copula",
        bandwidth: Any = None,
        prune: str | int | None = "fdr",
        alpha: float = 0.05,
        *,
        kernel: str = "epanechnikov",
        metric_params: dict[str, Any] | None = None,
        columns: Any = None,
        regulators: Any = None,
        holdout_fraction: float = 0.5,
        random_state: Any = 0,
        dense: bool | None = None,
        memory_limit: int | str | None = None,
        progress: bool | None = None,
        devices: Any = None,
    ) -> None:
        self.metric = metric
        self.bandwidth = bandwidth
        self.prune = prune
        self.alpha = alpha
        self.kernel = kernel
        self.metric_params = metric_params
        self.columns = columns
        self.regulators = regulators
        self.holdout_fraction = holdout_fraction
        self.random_state = random_state
        self.dense = dense
        self.memory_limit = memory_limit
        self.progress = progress
        self.devices = devices

    @whole_or_not_at_all
    def fit(self, X: Any, y: Any = None, *, holdout: Any = None) -> Self:
        """Fit to samples in rows. ``holdout`` has the held-out rows for the rules that use them."""
        self._check_pruning(holdout)
        is_matrix = isinstance(self.metric, str) and self.metric == "precomputed"
        table, held = self._read(X, is_samples=not is_matrix), None
        if self.prune in _SPLIT_RULES:
            table, held = self._split(table, holdout)
            require_room(table.n + held.n, table.d)
        self._job, self._table, self._null = self._make_job(table), None, None
        if callable(self.metric) or (isinstance(self.metric, str) and not is_matrix):
            found = self._measure(self._own(table))
        else:
            found = self._look_up(X, table)
        graph = self._candidates(self._as_graph(found.edges, table.names))
        self._skeleton = graph.select(forest_edges(graph))
        graph = self._signed(self._pruned(graph, held))
        self._store_matrix(found.matrix, table)
        self.graph_, self.forest_ = graph, graph.select(forest_edges(graph))
        return self

    def ranking(self, top: int | None = None) -> pd.DataFrame:
        """All measured pairs, or the ``top`` ones, strongest first, and whether each is an edge.

        Here ``p_adjusted`` counts every pair as a possible discovery, indirect ones too.
        """
        self._check_fitted()
        matrix = self.mutual_information_ if self._information else self.distance_
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        require_memory(_RANKING_BYTES * matrix.size, "Ranking all pairs", "Choose fewer columns.")
        pairs = search.listed_pairs(matrix if self._information else -matrix, self._job)
        graph = self._tested(self._as_graph(pairs, self.graph_.names))
        graph = graph.select(slice(None if top is None else check_count("top", top)))
        return self._signed(graph).to_frame().assign(in_graph=shared_edges(graph, self.graph_))

    def _check_pruning(self, holdout: Any) -> None:
        check_fraction("alpha", self.alpha)
        named = isinstance(self.prune, str) and self.prune in ("fdr", *_SPLIT_RULES)
        if not (named or self.prune is None or (is_whole(self.prune) and int(self.prune) >= 0)):
            raise ValueError(
                f'prune must be "fdr", "holdout", "paper", a number of edges or None; got '
                f"{self.prune!r}."
            )
        if holdout is not None and self.prune not in _SPLIT_RULES:
            raise ValueError('holdout= is used only with prune="holdout" or prune="paper".')

    def _make_metric(self, table: Table, bandwidth: Any) -> Metric:
        return make_metric(table, self.metric, bandwidth, self.kernel, **(self.metric_params or {}))

    def _measure(self, table: Table) -> search.Found:
        resources, job = self._resources(), self._job
        tuned = isinstance(self.bandwidth, str) and self.bandwidth == "cv"
        metric = self._make_metric(table, None if tuned else self.bandwidth)
        table.warn_of_dead_columns()
        null: Null
        if tuned:
            null = Retest(metric, self.metric, job, resources)
            metric = self._make_metric(table, null.tuned_bandwidth(self.kernel))
        else:
            # P-values that are only reported need not reach as far as those that prune.
            draws = metric.null_draws // (1 if self.prune == "fdr" else 10)
            null = metric.null() or PermutationNull(metric, resources, self._seed(), draws)
        self._table, self._null = table, null
        self._information, self._discrete = metric.is_information, metric.is_discrete
        if hasattr(metric, "bandwidth"):
            self.bandwidth_ = metric.bandwidth if metric.bandwidth.ndim else float(metric.bandwidth)
        can_stream = not tuned and (self.prune == "fdr" or is_whole(self.prune))
        if self.dense is False and not can_stream:
            raise ValueError('dense=False needs a fixed bandwidth, and prune="fdr" or a number.')
        fits = job.pairs < 10**6 or search.dense_bytes(job) <= min(
            resources.limit, available_bytes()
        )
        if not can_stream or (fits if self.dense is None else self.dense):
            return search.dense_search(metric, job, resources)
        if self.prune == "fdr":
            return search.stream_significant(metric, job, resources, null, self.alpha)
        return search.stream_strongest(metric, job, resources, int(self.prune or 0))

    def _look_up(self, x: Any, table: Table) -> search.Found:
        """The search on a matrix that the user computed."""
        alone = isinstance(self.metric, str)
        if alone and self.prune in _SPLIT_RULES:
            raise ValueError(f"prune={self.prune!r} needs samples. Pass the matrix as metric=.")
        given = x if alone else self.metric
        distance, names = check_distances(given)
        if len(distance) != self.n_features_in_:
            raise ValueError(
                f"The matrix is for {len(distance)} variables, but X has {self.n_features_in_}."
            )
        order = self._chosen
        if isinstance(given, pd.DataFrame) and set(table.names) <= set(names):
            order = pd.Index(names).get_indexer(table.names)
        distance, job = distance[np.ix_(order, order)], self._job
        distance[np.ix_(job.order[job.rows :], job.order[job.rows :])] = np.inf
        if self.prune == "fdr":
            warn(
                "A precomputed matrix gives no p-values, so the graph is not pruned. Pass a number "
                "of edges or None as prune, or a function as metric to get a permutation test."
            )
        self._table = None if alone else self._own(table)
        self._information, self._discrete = False, bool(table.unordered)
        return search.Found(triangle_free(distance), -distance[job.order[: job.rows]])

    def _as_graph(self, pairs: Pairs, names: list) -> Graph:
        graph = to_graph(pairs, names)
        weights = -graph.weights if self._information else graph.weights
        leaders = self._leaders(self._job)
        return replace(graph, weights=weights, regulators=leaders, is_information=self._information)

    def _candidates(self, graph: Graph) -> Graph:
        return graph

    def _tested(self, graph: Graph) -> Graph:
        if self._null is None:
            return graph
        strength = graph.weights if self._information else -graph.weights
        p = self._null.p_values(graph.edges[:, 0], graph.edges[:, 1], strength)
        return replace(
            graph, attributes={"p_value": p, "p_adjusted": pruning.adjust(p, self._job.pairs)}
        )

    def _pruned(self, graph: Graph, held: Table | None) -> Graph:
        if held is not None:
            self.path_ = self._objective(self._table, held)
            graph = pruning.cut_at_best_forest(graph, forest_edges(graph), self.path_)
        elif is_whole(self.prune):
            graph = graph.select(slice(self.prune))
        graph = self._tested(graph)
        if self.prune == "fdr" and self._null is not None:
            p = graph.attributes["p_value"]
            return graph.select(pruning.discoveries(p, self.alpha, graph.n_nodes, self._job.pairs))
        return graph

    def _objective(self, table: Any, held: Table) -> np.ndarray:
        if self.prune == "holdout":
            return self._density(table, self._skeleton).path(held)
        held.require_finite('prune="paper"')
        if self._information:
            metric = self._make_metric(held, getattr(self, "bandwidth_", None))
        else:
            metric = make_metric(held, "discrete" if self._discrete else "copula")
        edges = self._skeleton.edges
        mi = search.whole_matrix(metric, Job.all_pairs(held.d), self._resources())[tuple(edges.T)]
        entropies = _discrete_entropies(held) if self._discrete else kde.entropies(held)
        return np.append(0, np.cumsum(np.maximum(mi, 0) - pruning.first_touches(edges, entropies)))

    def _store_matrix(self, matrix: Any, table: Table) -> None:
        job = self._job
        if not sparse.issparse(matrix):
            matrix[np.arange(job.rows), job.order[: job.rows]] = 0
        if not self._information:
            self.distance_ = self._label(
                -matrix if sparse.issparse(matrix) else 0 - matrix, table, job
            )
        elif sparse.issparse(matrix):
            self.mutual_information_ = matrix
        else:
            self.mutual_information_ = self._label(np.maximum(matrix, 0, out=matrix), table, job)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = isinstance(self.metric, str) and self.metric == "precomputed"
        tags.input_tags.allow_nan = self.prune != "holdout"
        return tags


def _discrete_entropies(table: Table) -> np.ndarray:
    columns = (row[~np.isnan(row)] for block in table.blocks() for row in block)
    return np.array([entr(np.unique(x, return_counts=True)[1] / len(x)).sum() for x in columns])
