"""What the estimators built on a pairwise matrix share: edge tables and the forest density."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import check_count, is_whole
from .._devices import running_on
from .._memory import require_memory
from ..density.categorical import CategoricalForest
from ..density.forest import ForestDensity
from ..density.kernel import KernelForest, require_room
from ..graphs.graph import Graph
from ..metrics.driver import Job, Resources
from ..metrics.front import labelled
from ..tables import Table
from ..tables.ranks import spearman
from ..tables.selection import find_columns
from .base import GraphEstimator


class PairwiseEstimator(GraphEstimator):
    forest_: Graph
    regulators: Any
    memory_limit: Any
    progress: Any
    #: The rows that were fitted, which the density is built on.
    _table: Table | None
    #: The forest before pruning.
    _skeleton: Graph
    _discrete = False
    _one_bandwidth = False

    def _resources(self) -> Resources:
        return Resources(self.memory_limit, None, self.progress, self.devices)

    def _make_job(self, table: Table) -> Job:
        if self.regulators is None:
            return Job.all_pairs(table.d)
        return Job.touching(find_columns(table.names, self.regulators, "regulators"), table.d)

    def _leaders(self, job: Job) -> np.ndarray | None:
        return None if self.regulators is None else job.order[: job.rows]

    def _signed(self, graph: Graph) -> Graph:
        if self._table is None:
            return graph
        signs = spearman(self._table, graph.edges[:, 0], graph.edges[:, 1])
        return replace(graph, attributes=graph.attributes | {"spearman": signs})

    @staticmethod
    def _own(table: Table) -> Table:
        """A copy, so that later changes to the user's array do not reach the fitted model."""
        values = table.values.data if sparse.issparse(table.values) else table.values
        require_memory(values.nbytes, "The model's copy of the table", "Use fewer rows or columns.")
        return replace(table, values=table.values.copy())

    @staticmethod
    def _label(matrix: Any, table: Table, job: Job) -> Any:
        if sparse.issparse(matrix):
            return matrix
        return labelled(matrix, table, [table.names[k] for k in job.order[: job.rows]], table.names)

    def _samples(self) -> Table:
        self._check_fitted()
        if self._table is None:
            raise ValueError(
                "A model fitted to a precomputed matrix alone has no density. Pass the matrix as "
                "metric= and the samples to fit."
            )
        return self._table

    def _density(self, table: Table, forest: Graph) -> ForestDensity:
        if self._discrete:
            return CategoricalForest(table, forest)
        return KernelForest(table, forest, self._one_bandwidth)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log of the skeleton forest density (4.15) of ``forest_`` at each row."""
        table = self._samples()
        with running_on(self.devices):
            return self._density(table, self.forest_).log_density(self._read_more(X, table))

    def score_path(self, X: Any) -> np.ndarray:
        """:meth:`score` with the first 0, 1, 2, ... edges of the forest before pruning."""
        table = self._samples()
        with running_on(self.devices):
            return self._density(table, self._skeleton).path(self._read_more(X, table))

    def sample(self, key: Any, n: int) -> Any:
        """``n`` rows from the forest density, as a frame if a frame was fitted."""
        table = self._samples()
        require_room(check_count("n", n), table.d)
        with running_on(self.devices):
            key = jax.random.key(key) if is_whole(key) else key
            values = self._density(table, self.forest_).sample(key, int(n))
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
