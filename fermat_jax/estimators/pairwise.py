"""What KITE, FDE and ConditionalKITE share: a ``Fit``, and the methods that read it."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._runtime.aliases import TableLike
from .._runtime.checks import check_count, is_whole
from .._runtime.columns import Matrix
from .._runtime.devices import running_on
from ..graphs.greedy import forest_of
from ..tables import Table
from .base import GraphEstimator
from .density import ForestDensity
from .inputs import read_more
from .interpret.explanation import Explanation
from .interpret.pairs import explain
from .interpret.predictability import predictability
from .methods.held_out import density_columns, forest_density, require_density_room
from .result import Fit


class MetricEstimator(GraphEstimator):
    """An estimator whose methods all read one private ``Fit``.

    Its public attributes are copies, so a user who changes one changes nothing else. The large
    ones are made when they are first used.
    """

    _fit: Fit

    def _store(self, fit: Fit) -> Self:
        has_density = fit.series is None and fit.ranks is not None and not fit.ranks.is_adjusted
        if fit.table is not None and has_density:
            # The density reads the values, which may still be those of the user's own array.
            fit = replace(fit, table=replace(fit.table, values=fit.table.values.copy()))
        graph = copy.deepcopy(fit.graph)
        self._begin_storing(fit.record)
        self._fit, self.graph_, self.forest_ = fit, graph, forest_of(graph)
        if fit.bandwidth is not None:
            self.bandwidth_ = fit.bandwidth.copy() if fit.bandwidth.ndim else float(fit.bandwidth)
        if fit.objective is not None:
            self.path_ = fit.objective.copy()
        return self

    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    @cached_property
    def mutual_information_(self) -> Matrix | pd.DataFrame:
        """The matrix of a metric that is mutual information.

        :meta private:
        """
        return self._matrix("mutual_information_", is_information=True)

    @cached_property
    def distance_(self) -> Matrix | pd.DataFrame:
        """The matrix of any other metric.

        :meta private:
        """
        return self._matrix("distance_", is_information=False)

    def _matrix(self, name: str, is_information: bool) -> Matrix | pd.DataFrame:
        fit = self._fitted()
        if fit.strengths is None or fit.links.is_information != is_information:
            raise AttributeError(f"This fit of {type(self).__name__} has no attribute {name!r}.")
        return fit.matrix()

    def describe(self) -> str:
        """A paragraph for a methods section, which saved pages and GraphML also carry.

        Returns:
            The data's size, what was set aside or adjusted for, the settings, the rule that chose
            the edges, the version and the paper to cite, all as they were at the fit.
        """
        fit = self._fitted()
        return self.graph_.description or fit.graph.description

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
        with running_on(self.devices):
            return explain(self._fitted(), a, b).explanation

    def predictability(self) -> pd.Series:
        """For each variable, the share that its neighbours explain on rows left out.

        It is the leave-one-out R² of its normal score, or of a category's indicators, on its
        neighbours' features. After adjusting, or with lags, it is a share of what the covariates
        and its own past leave.

        Returns:
            A share from 0 to 1 by name, which is 0 for a variable with no edge.
        """
        return predictability(self._fitted())

    def _samples(self) -> Table:
        """Return the table that the forest density is built on, or say why there is none."""
        fit = self._fitted()
        if fit.series is not None:
            raise ValueError("The forest density is of independent rows. For it, fit without lags.")
        if fit.ranks is None:
            raise ValueError(
                "A model fitted to a precomputed matrix alone has no density. Pass the matrix as "
                "metric= and the samples to fit."
            )
        if fit.ranks.is_adjusted:
            raise ValueError(
                "The forest density cannot adjust for covariates, library_size or factors. To "
                "score or sample, fit without them: a covariate then becomes a variable. If the "
                "fit adjusted by itself, pass library_size=False and independent_rows=True."
            )
        return cast(Table, fit.table)

    def _density(self, is_pruned: bool = True) -> ForestDensity:
        samples, fit = self._samples(), self._fit
        return forest_density(fit.settings, samples, fit.forest(is_pruned), fit.is_discrete)

    def _new_rows(self, x: TableLike) -> np.ndarray:
        fit = self._fit
        rows = read_more(fit.settings, x, self._samples(), fit.record)
        return density_columns(rows, fit.is_discrete)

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
        density = self._density(is_pruned=False)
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
