"""A matrix of distances that the user computed."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.columns import Matrix
from ..diagnostics.distances import check_distances
from ..ranks.record import Ranks
from .base import Metric


class Distances(NamedTuple):
    """Among the chosen variables, checked."""

    matrix: np.ndarray
    has_samples: bool  # Or else the matrix itself was given as the table.

    @classmethod
    def of(
        cls,
        given: TableLike,
        names: list[Hashable],
        chosen: np.ndarray,
        width: int,
        has_samples: bool,
    ) -> "Distances":
        """``given`` is for ``width`` columns, of which the ``chosen`` have these ``names``."""
        matrix, labels = check_distances(given)
        if len(matrix) != width:
            raise ValueError(f"The matrix is for {len(matrix)} variables, but X has {width}.")
        if isinstance(given, pd.DataFrame) and set(names) <= set(labels):
            chosen = pd.Index(labels).get_indexer(names)
        return cls(matrix[np.ix_(chosen, chosen)], has_samples)


class Precomputed(Metric):
    is_information = False

    def __init__(self, ranks: Ranks, values: Matrix, distances: Distances) -> None:
        super().__init__(ranks, values)
        self.distances, self.is_discrete = distances.matrix, bool(ranks.unordered)
