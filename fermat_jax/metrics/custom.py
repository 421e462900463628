"""A user's own distance function."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..tables import Table
from ..tables.distances import check_distances
from .base import Metric, map_pairs


class PairDistance(Protocol):
    def __call__(self, x: Any, y: Any, /) -> Any:
        """The distance between two columns: smaller for a more dependent pair."""


class TableDistance(Protocol):
    def __call__(self, x: Any, /) -> Any:
        """The d × d distances between the columns of an n × d array."""


class Custom(Metric):
    """A pair function that JAX can trace runs in the driver. Anything else runs on the host."""

    is_information = False
    largest_tile = 16
    null_draws = 5000

    def __init__(self, table: Table, function: PairDistance | TableDistance) -> None:
        super().__init__(table)
        self.settings: Any = function
        self.pairwise = _takes_two(function)
        if not (self.pairwise and _is_traceable(function, table.n, self.dtype)):
            self.on_host, self.dtype = self._matrix, np.dtype(np.float64)

    def encode(self, block: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return block.astype(self.dtype)

    @staticmethod
    def tile(settings: Callable, left: Array, right: Array, wanted: Array) -> Array:
        return map_pairs(lambda x, y: -jnp.asarray(settings(x, y), x.dtype), left, right, wanted)

    def tile_bytes(self, size: int) -> float:
        return 2 * size * self.column_bytes()

    def _matrix(self, block: np.ndarray) -> np.ndarray:
        d = len(block)
        if self.pairwise:
            distances = np.zeros((d, d))
            for i, j in zip(*np.triu_indices(d, 1), strict=True):
                distances[i, j] = distances[j, i] = self.settings(block[i], block[j])
        else:
            distances = np.asarray(self.settings(block.T))
            if distances.shape != (d, d):
                raise ValueError(
                    f"The metric function must return a {d} × {d} matrix of distances for "
                    f"{d} columns; it returned shape {distances.shape}."
                )
        return -check_distances(distances)[0]


def _takes_two(function: Callable) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # No signature to read.
        pass
    return False


def _is_traceable(function: Callable, n: int, dtype: np.dtype) -> bool:
    column = jax.ShapeDtypeStruct((n,), dtype)
    try:
        hash(function)
        return jax.eval_shape(function, column, column).shape == ()
    except Exception:  # Run on real columns, the function raises its own error if it has one.
        return False
