"""A matrix of distances that the user computed."""

from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics.distances import check_distances
from ..tables import Table
from .base import Metric


class Precomputed(Metric):
    """``table`` holds the ``chosen`` of ``width`` columns. Without samples it only names them."""

    is_information = False

    def __init__(
        self, table: Table, matrix: Any, chosen: np.ndarray, width: int, has_samples: bool
    ) -> None:
        super().__init__(table)
        distances, names = check_distances(matrix)
        if len(distances) != width:
            raise ValueError(f"The matrix is for {len(distances)} variables, but X has {width}.")
        if isinstance(matrix, pd.DataFrame) and set(table.names) <= set(names):
            chosen = pd.Index(names).get_indexer(table.names)
        self.distances = distances[np.ix_(chosen, chosen)]
        self.has_samples, self.is_discrete = has_samples, bool(table.unordered)
