"""The forest distribution of categorical data."""

from typing import Any

import jax
import numpy as np

from ..graphs.graph import Graph
from ..tables import Table
from .forest import ForestDensity, places_among

_USER = "The forest distribution"


class CategoricalForest(ForestDensity):
    """Tables of counts, plus one row's worth spread evenly, so that margins agree and none is 0.

    A level that was not seen in training scores as one with a count of 0.
    """

    def __init__(self, table: Table, forest: Graph) -> None:
        super().__init__(table, forest)
        table.require_complete(_USER)
        self.levels = [np.unique(column) for column in table.block(np.arange(table.d))]
        self.codes = self._encode(table)

    def _encode(self, table: Table) -> np.ndarray:
        table.require_complete(_USER)
        columns = zip(self.levels, table.block(np.arange(table.d)), strict=True)
        return np.array([places_among(seen, x) for seen, x in columns])

    def _probabilities(self, *nodes: int) -> np.ndarray:
        """Each axis has a last place for unseen levels."""
        sizes = np.array([len(self.levels[k]) for k in nodes])
        counts = np.full(sizes + 1, 1 / sizes.prod())
        np.add.at(counts, tuple(self.codes[list(nodes)]), 1)
        return counts / (self.table.n + 1)

    def terms(self, new: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        codes = self._encode(new)
        nodes = np.log([self._probabilities(k)[codes[k]] for k in range(new.d)])
        pairs = [self._probabilities(j, k)[codes[j], codes[k]] for j, k in self.forest.edges]
        return nodes, nodes, np.log(pairs).reshape(-1, new.n)

    def sample(self, key: Any, n: int) -> np.ndarray:
        chance = np.asarray(jax.random.uniform(key, (self.table.d, n)))
        codes = np.zeros(chance.shape, int)
        for node, parent in self.descent():
            if node == parent:
                weights = self._probabilities(node)[None, :-1]
            else:
                weights = self._probabilities(parent, node)[codes[parent], :-1]
            total = weights.cumsum(1)
            codes[node] = (total[:, :-1] <= chance[node, :, None] * total[:, -1:]).sum(1)
        return np.column_stack([seen[code] for seen, code in zip(self.levels, codes, strict=True)])
