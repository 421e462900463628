"""The forest distribution of categorical data."""

import jax
import numpy as np

from ..graphs.graph import Graph
from .forest import ForestDensity, places_among


class CategoricalForest(ForestDensity):
    """Tables of counts, plus one row's worth spread evenly, so that margins agree and none is 0.

    A level that was not seen in training scores as one with a count of 0.
    """

    def __init__(self, x: np.ndarray, forest: Graph) -> None:
        super().__init__(forest)
        self.levels = [np.unique(column) for column in x]
        self.codes = self._encode(x)

    def _encode(self, x: np.ndarray) -> np.ndarray:
        columns = zip(self.levels, x, strict=True)
        return np.array([places_among(seen, column) for seen, column in columns])

    def _probabilities(self, *nodes: int) -> np.ndarray:
        """Each axis has a last place for unseen levels."""
        sizes = np.array([len(self.levels[k]) for k in nodes])
        counts = np.full(sizes + 1, 1 / sizes.prod())
        np.add.at(counts, tuple(self.codes[list(nodes)]), 1)
        return counts / (self.codes.shape[1] + 1)

    def terms(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        codes = self._encode(new)
        nodes = np.log([self._probabilities(k)[codes[k]] for k in range(len(new))])
        pairs = [self._probabilities(j, k)[codes[j], codes[k]] for j, k in self.forest.edges]
        return nodes, nodes, np.log(pairs).reshape(-1, new.shape[1])

    def sample(self, key: jax.Array, n: int) -> np.ndarray:
        chance = np.asarray(jax.random.uniform(key, (len(self.codes), n)))
        codes = np.zeros(chance.shape, int)
        for node, parent in self.descent():
            if node == parent:
                weights = self._probabilities(node)[None, :-1]
            else:
                weights = self._probabilities(parent, node)[codes[parent], :-1]
            total = weights.cumsum(1)
            codes[node] = (total[:, :-1] <= chance[node, :, None] * total[:, -1:]).sum(1)
        return np.column_stack([seen[code] for seen, code in zip(self.levels, codes, strict=True)])
