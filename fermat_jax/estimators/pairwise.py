"""What KITE, FDE and ConditionalKITE share: storing a result, and the forest density."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._runtime.checks import check_count, is_whole
from .._runtime.devices import running_on
from .._runtime.memory import require_memory
from ..density import continuous
from ..density.discrete import CategoricalForest
from ..density.forest import ForestDensity
from ..graphs.graph import Graph
from ..graphs.greedy import forest_of
from ..pairs.dense import StrengthMatrix
from ..pairs.sets import PairSet
from ..pairs.tiles import Resources
from ..pipeline import report
from ..pipeline.kite import Result
from ..pipeline.pilot import PilotTest
from ..pipeline.problem import Options
from ..significance.base import IndependenceTest
from ..significance.null_correction import NullCorrection
from ..tables import Table
from ..tables.roles import Selection
from .base import GraphEstimator


class Fitted(NamedTuple):
    """What scoring, sampling and ranking need, beside the public attributes."""

    samples: Table | None  # None after a fit to a precomputed matrix alone.
    density: type[ForestDensity]
    unpruned_forest: Graph
    pairs: PairSet
    test: IndependenceTest | None
    correction: NullCorrection | None = None


class MetricEstimator(GraphEstimator):
    forest_: Graph
    memory_limit: Any
    tile: Any
    progress: Any
    _forest_only = False

    def _shared_options(self, selection: Selection) -> Options:
        """Each argument that the pipeline knows by the same name."""
        same = {name: getattr(self, name) for name in Options._fields if hasattr(self, name)}
        same["regulators"] = selection.by_name(same["regulators"])
        resources = Resources(self.memory_limit, self.tile, self.progress, self.devices)
        return Options(**same, forest_only=self._forest_only, resources=resources)

    def _read(self, x: Any, is_samples: bool = True) -> Selection:
        """A copy, so that later changes to the user's array do not reach the fitted model."""
        selection = super()._read(x, is_samples)
        table = selection.table
        if not is_samples or table.covariates is not None:  # Adjusting makes a table of its own.
            return selection
        values = table.values.data if sparse.issparse(table.values) else table.values
        require_memory(values.nbytes, "The model's copy of the table", "Use fewer rows or columns.")
        return selection._replace(table=replace(table, values=table.values.copy()))

    def _store(self, result: Result, graph: Graph, unpruned: Graph, samples: Table | None) -> None:
        problem, matrix = result.problem, report.shown_matrix(result)
        if problem.metric.is_information:
            self.mutual_information_ = matrix
        else:
            self.distance_ = matrix
        if (bandwidth := problem.metric.bandwidth) is not None:
            self.bandwidth_ = bandwidth if bandwidth.ndim else float(bandwidth)
        self.graph_ = report.with_signs(graph, samples)
        self.forest_ = forest_of(self.graph_)
        self._fitted = Fitted(
            samples,
            problem.density,
            forest_of(unpruned),
            problem.pairs,
            problem.test,
            problem.correction,
        )

    def _upgrade_format_1(self, state: dict[str, Any]) -> None:
        super()._upgrade_format_1(state)
        if "graph_" not in state:
            return
        test, pairs = state.pop("_null", None), state.pop("_job", None)
        if hasattr(test, "found"):  # The bandwidth was tuned.
            test = PilotTest(test.null, StrengthMatrix(test.found.values, pairs))
        smooth = continuous.OneBandwidthForest if self._forest_only else continuous.KernelForest
        density = CategoricalForest if state.pop("_discrete", False) else smooth
        state["_fitted"] = Fitted(state.pop("_table"), density, state.pop("_skeleton"), pairs, test)
        state.pop("_information", None)

    def _density(self, unpruned: bool = False) -> ForestDensity:
        check_is_fitted(self)
        if self._fitted.samples is None:
            raise ValueError(
                "A model fitted to a precomputed matrix alone has no density. Pass the matrix as "
                "metric= and the samples to fit."
            )
        if self._fitted.samples.adjustment is not None:
            raise ValueError(
                "The forest density cannot adjust for covariates, library_size or factors. To "
                "score or sample, fit without them: a covariate then becomes a variable."
            )
        forest = self._fitted.unpruned_forest if unpruned else self.forest_
        return self._fitted.density(self._fitted.samples, forest)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log of the skeleton forest density (4.15) of ``forest_`` at each row."""
        density = self._density()
        with running_on(self.devices):
            return density.log_density(self._read_more(X, density.table))

    def score_path(self, X: Any) -> np.ndarray:
        """:meth:`score` with the first 0, 1, 2, ... edges of the forest before pruning."""
        density = self._density(unpruned=True)
        with running_on(self.devices):
            return density.path(self._read_more(X, density.table))

    def sample(self, key: Any, n: int) -> Any:
        """``n`` rows from the forest density, as a frame if a frame was fitted."""
        density, n = self._density(), check_count("n", n)
        table = density.table
        continuous.require_room(n, table.d)
        with running_on(self.devices):
            values = density.sample(jax.random.key(key) if is_whole(key) else key, n)
        if not table.labelled and not table.levels:
            return values
        frame = pd.DataFrame(values)
        for k, levels in table.levels.items():
            frame[k] = levels[np.clip(np.round(values[:, k]), 0, len(levels) - 1).astype(int)]
        return frame.set_axis(table.names, axis=1) if table.labelled else frame.to_numpy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
