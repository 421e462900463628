"""What KITE, FDE and ConditionalKITE share: storing a result, and the forest density."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._runtime.aliases import TableLike
from .._runtime.checks import check_count, is_whole
from .._runtime.devices import running_on
from .._runtime.memory import require_memory
from ..graphs.graph import Graph
from ..graphs.greedy import forest_of
from ..pairs.strengths import Strengths
from ..pairs.tiles import Resources
from ..tables import Table
from ..tables.roles import Selection
from .base import GraphEstimator
from .density import ForestDensity
from .description import Record, described, with_labels
from .interpret.explanation import Explanation
from .interpret.fits import Fit, LaggedFit, Measure
from .interpret.pairs import explain
from .interpret.predictability import predictability
from .methods import report
from .methods.held_out import density_columns, forest_density, require_density_room
from .methods.problem import Options, Result
from .saved import Fitted


class MetricEstimator(GraphEstimator):
    forest_: Graph
    memory_limit: int | str | None
    tile: int | None
    progress: bool | None
    _forest_only = False

    def _shared_options(self, selection: Selection) -> Options:
        """Each argument that the pipeline knows by the same name."""
        same = {name: getattr(self, name) for name in Options._fields if hasattr(self, name)}
        same["regulators"] = selection.by_name(same["regulators"])
        resources = Resources(self.memory_limit, self.tile, self.progress, self.devices)
        return Options(**same, forest_only=self._forest_only, resources=resources)

    def _read(self, x: TableLike, is_samples: bool = True) -> Selection:
        """A copy, so that later changes to the user's array do not reach the fitted model."""
        selection = super()._read(x, is_samples)
        table = selection.table
        if not is_samples or table.covariates is not None:  # An adjusted fit keeps no table.
            return selection
        values = table.values.data if sparse.issparse(table.values) else table.values
        require_memory(values.nbytes, "The model's copy of the table", "Use fewer rows or columns.")
        return selection._replace(table=replace(table, values=table.values.copy()))

    def _store(
        self, result: Result, unpruned: Graph, record: Record, has_samples: bool = True
    ) -> None:
        problem, matrix = result.problem, report.shown_matrix(result)
        if problem.metric.is_information:
            self.mutual_information_ = matrix
        else:
            self.distance_ = matrix
        if (bandwidth := problem.metric.bandwidth) is not None:
            self.bandwidth_ = bandwidth if bandwidth.ndim else float(bandwidth)
        self._fitted = Fitted(
            samples=result.table if has_samples and not problem.ranks.is_adjusted else None,
            ranks=problem.ranks if has_samples else None,
            is_discrete=problem.metric.is_discrete,
            unpruned_forest=forest_of(unpruned),
            pairs=problem.pairs,
            test=problem.test,
            correction=result.strengths.correction,
        )
        self._record = with_labels(record, result.table)
        self.graph_ = described(
            report.with_signs(result.graph, self._fitted.ranks), record, bandwidth
        )
        self.forest_ = forest_of(self.graph_)

    def _strengths(self) -> Strengths:
        fitted, is_information = self._fitted, hasattr(self, "mutual_information_")
        matrix = self.mutual_information_ if is_information else self.distance_
        return report.strengths_of(matrix, fitted.pairs, is_information, fitted.correction)

    def _as_fit(self) -> Fit | LaggedFit:
        record, fitted = self._recorded(), self._fitted
        metric: Any = getattr(self, "metric", "copula")
        measure = Measure(
            metric if callable(metric) else record["settings"].get("metric", "copula"),
            fitted.samples and fitted.samples.values,
            getattr(self, "bandwidth_", None),
            Resources(self.memory_limit, self.tile, False, self.devices),
        )
        parts = self._strengths(), fitted.test, getattr(self, "candidates_", None), measure
        return Fit(self.graph_, record, fitted.ranks, *parts)

    def explain(self, a: Hashable, b: Hashable) -> Explanation:
        """Why two variables are joined, or why not.

        Args:
            a, b: Any two variables, by name or position.

        Returns:
            An :class:`~fermat_jax.Explanation`, which prints as a few
            sentences. It has ``in_graph``, ``explained_by``, ``partial`` and more as fields.

        >>> import fermat_jax as fj
        >>> x = np.random.default_rng(0).normal(size=(500, 3)).cumsum(1)
        >>> why = fj.KITE().fit(x).explain("x0", "x2")
        >>> why.in_graph, why.explained_by
        (False, ['x1'])
        """
        check_is_fitted(self)
        with running_on(self.devices):
            return explain(self._as_fit(), a, b).explanation

    def predictability(self) -> pd.Series:
        """For each variable, the share that its neighbours explain on rows left out.

        It is the leave-one-out R² of its normal score, or of a category's indicators, on its
        neighbours' features. After adjusting, or with lags, it is a share of what the covariates
        and its own past leave.

        Returns:
            A share from 0 to 1 by name, which is 0 for a variable with no edge.
        """
        check_is_fitted(self)
        return predictability(self._as_fit())

    def _samples(self) -> Table:
        """The table that the forest density is built on."""
        check_is_fitted(self)
        if hasattr(self, "lagged_edges_"):
            raise ValueError("The forest density is of independent rows. For it, fit without lags.")
        if self._fitted.ranks is None:
            raise ValueError(
                "A model fitted to a precomputed matrix alone has no density. Pass the matrix as "
                "metric= and the samples to fit."
            )
        if self._fitted.samples is None:
            raise ValueError(
                "The forest density cannot adjust for covariates, library_size or factors. To "
                "score or sample, fit without them: a covariate then becomes a variable."
            )
        return self._fitted.samples

    def _density(self, unpruned: bool = False) -> ForestDensity:
        samples = self._samples()
        forest = self._fitted.unpruned_forest if unpruned else self.forest_
        return forest_density(samples, forest, self._fitted.is_discrete, self._forest_only)

    def _new_rows(self, x: TableLike) -> np.ndarray:
        return density_columns(self._read_more(x, self._samples()), self._fitted.is_discrete)

    def score_samples(self, X: TableLike) -> np.ndarray:
        """The log of the skeleton forest density (4.15) of ``forest_``.

        Args:
            X: New rows of the fitted columns. A frame's columns are matched by name.

        Returns:
            One log-density for each row, in nats.
        """
        density = self._density()
        with running_on(self.devices):
            return density.log_density(self._new_rows(X))

    def score_path(self, X: TableLike) -> np.ndarray:
        """How :meth:`score` changes as the forest grows.

        Args:
            X: As for :meth:`score_samples`.

        Returns:
            The mean log-density with the first 0, 1, 2, ... edges of the forest before pruning.
        """
        density = self._density(unpruned=True)
        with running_on(self.devices):
            return density.path(self._new_rows(X))

    def sample(self, key: jax.Array | int, n: int) -> np.ndarray | pd.DataFrame:
        """Draw from the forest density.

        Args:
            key: A JAX random key, or a seed.
            n: The number of rows.

        Returns:
            The rows, as a frame if a frame was fitted.
        """
        density, table, n = self._density(), self._samples(), check_count("n", n)
        require_density_room(n, table.d)
        with running_on(self.devices):
            values = density.sample(jax.random.key(key) if is_whole(key) else jnp.asarray(key), n)
        if not table.labelled and not table.levels:
            return values
        frame = pd.DataFrame(values)
        for k, levels in table.levels.items():
            frame[k] = levels[np.clip(np.round(values[:, k]), 0, len(levels) - 1).astype(int)]
        return frame.set_axis(table.names, axis=1) if table.labelled else frame.to_numpy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
