"""Metrics from a user's own distances: a function, or a finished matrix."""

import inspect
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ..._runtime.aliases import AnyArray, TableLike
from ..._runtime.checks import is_silenced
from ..._runtime.columns import Matrix, dense_columns
from ..._runtime.numerics import working_dtype
from ...copula.loops import map_pairs
from ...tables.matrices import check_distances, similarity_message
from ...tables.precision import warn_of_rounding
from ...tables.ranks import Ranks
from .base import Metric

# What messages call the user's function.
_USER = "The metric function"


class PairDistance(Protocol):
    """A user's metric as a function of two columns."""

    def __call__(self, x: AnyArray, y: AnyArray, /) -> AnyArray:
        """Return the distance between two columns, which is smaller for a more dependent pair."""


class TableDistance(Protocol):
    """A user's metric as a function of the whole table."""

    def __call__(self, x: np.ndarray, /) -> AnyArray:
        """Return the d × d distances between the columns of an n × d array."""


class CustomSettings(NamedTuple):
    """All that a tile of a user's function treats as static."""

    function: Callable  # The distance between two columns, in a form that ``vmap`` can take.
    batch: int  # The pairs that are measured at a time.


class Custom(Metric):
    """The metric of a user's function, whose strengths are minus its distances.

    A function of two columns that JAX can trace runs in tiles. Any other runs on the host.
    """

    is_information = False
    largest_tile = 16
    null_draws = 5000
    settings: CustomSettings

    def __init__(
        self, ranks: Ranks, values: Matrix, function: PairDistance | TableDistance
    ) -> None:
        super().__init__(ranks, values)
        self.pairwise = _takes_two(function)
        # JAX keeps what it traced for as long as the function object lives, with the values that
        # its outer variables had then. A new object for each table makes it look again.
        self.function: Callable = lambda *columns: function(*columns)
        traced = _trace(self.function, ranks.n, self.dtype) if self.pairwise else None
        if traced is None:
            self.on_host = self._matrix
            self.dtype = np.dtype(np.float64)
        else:
            self.arguments = str(traced), [np.asarray(value).tolist() for value in traced.consts]
            warn_of_rounding(values, ranks.names, self.dtype, _USER)
            self._values_per_row = 2 + _values_made(traced) // ranks.n
            batched = _for_batches(self.function, ranks.n, self.dtype)
            self.settings = CustomSettings(
                function=batched, batch=self.pairs_per_step(self._values_per_row)
            )
        if self.pairwise and self._grows_with_dependence():
            raise ValueError(
                similarity_message(f"{_USER} gives a column its largest value with itself")
            )

    def encode(self, columns: np.ndarray) -> np.ndarray:
        return dense_columns(self.values, columns).astype(self.dtype)

    @staticmethod
    def tile(settings: CustomSettings, left: Array, right: Array, wanted: Array) -> Array:
        def strength(x: Array, y: Array) -> Array:
            return -jnp.asarray(settings.function(x, y), x.dtype)

        return map_pairs(strength, left, right, wanted, settings.batch)

    def tile_bytes(self, size: int) -> float:
        # Fusion spares most of a function's arrays, so large ones must not get it refused.
        others = min(self.settings.batch, size**2) - 1
        in_batch = others * self._values_per_row * self.ranks.n * self.dtype.itemsize
        return 2 * size * self.column_bytes() + in_batch

    def _grows_with_dependence(self) -> bool:
        """Return whether a column is further from itself than from a shuffled copy."""
        fullest = np.argmax(self.ranks.observed * ~self.ranks.uninformative)
        column = dense_columns(self.values, np.array([fullest]))[0]
        shuffled = np.random.default_rng(0).permutation(column)
        try:
            with np.errstate(all="ignore"):
                itself, unrelated = (self.function(column, other) for other in (column, shuffled))
            return bool(np.inf > itself > unrelated)
        except Exception:  # A distance need not be defined for equal columns.
            return False

    def _matrix(self, block: np.ndarray) -> np.ndarray:
        """Return all strengths on the host, from the table's values as [column, row]."""
        d = len(block)
        result = None  # The function's last result, whose type shows the precision it works in.
        if self.pairwise:
            distances = np.zeros((d, d))
            for i, j in zip(*np.triu_indices(d, 1), strict=True):
                distances[i, j] = distances[j, i] = result = self.function(block[i], block[j])
        else:
            result = self.function(block.T)
            distances = np.asarray(result)
            if distances.shape != (d, d):
                raise ValueError(
                    f"{_USER} must return a {d} × {d} matrix of distances for {d} columns; it "
                    f"returned shape {distances.shape}."
                )
        dtype = working_dtype() if isinstance(result, Array) else float
        warn_of_rounding(self.values, self.ranks.names, dtype, _USER)
        # The direction of a function of two columns is known already.
        may_be_similar = not self.pairwise and not is_silenced()
        return -check_distances(distances, may_be_similar=may_be_similar)[0]


def _takes_two(function: Callable) -> bool:
    """Return whether the function needs more than one argument, and so is one of two columns."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # No signature to read.
        pass
    return False


def _for_batches(function: Callable, n: int, dtype: np.dtype) -> Callable:
    """Return the function, made to take a batch in turns if ``vmap`` fails on it or could deadlock.

    See ``_runtime.linalg`` for the deadlock, which is in batched LAPACK calls.
    """
    columns = jax.ShapeDtypeStruct((2, n), dtype)
    with suppress(Exception):  # Such as a callback with no rule for batches.
        if "lapack" not in jax.jit(jax.vmap(function)).lower(columns, columns).as_text():
            return function
    return jax.custom_batching.sequential_vmap(function)


def _values_made(traced: Any) -> int:
    """Count the values in the arrays that a traced function makes, in its inner functions too."""
    total = 0
    for step in traced.eqns:
        total += sum(getattr(result.aval, "size", 1) for result in step.outvars)
        inner = jax.tree.leaves(step.params)
        total += sum(_values_made(part) for part in inner if hasattr(part, "eqns"))
    return total


def _trace(function: Callable, n: int, dtype: np.dtype) -> Any:
    """Return the function's jaxpr for two columns, or None if JAX cannot make one number of it."""
    column = jax.ShapeDtypeStruct((n,), dtype)
    try:
        traced, result = jax.make_jaxpr(function, return_shape=True)(column, column)
        return traced if result.shape == () else None
    except Exception:  # Run on real columns, the function raises its own error if it has one.
        return None


class Distances(NamedTuple):
    """A user's finished matrix of distances, checked and cut down to the chosen variables."""

    matrix: np.ndarray  # Symmetric, with +∞ on the diagonal.
    has_samples: bool  # Whether samples came with it. Otherwise it was itself given as the table.

    @classmethod
    def of(
        cls,
        given: TableLike,
        names: list[Hashable],
        chosen: np.ndarray,
        width: int,
        has_samples: bool,
    ) -> "Distances":
        """Check a matrix for ``width`` columns, and keep the ``chosen``, with these ``names``.

        A frame that has all those names is read by name, and anything else by position.
        """
        matrix, labels = check_distances(given)
        if len(matrix) != width:
            raise ValueError(f"The matrix is for {len(matrix)} variables, but X has {width}.")
        if isinstance(given, pd.DataFrame) and set(names) <= set(labels):
            chosen = pd.Index(labels).get_indexer(names)
        return cls(matrix=matrix[np.ix_(chosen, chosen)], has_samples=has_samples)


class Precomputed(Metric):
    """The metric of a finished matrix. It has no tiles, since ``measure_all`` reads it directly."""

    is_information = False

    def __init__(self, ranks: Ranks, values: Matrix, distances: Distances) -> None:
        super().__init__(ranks, values)
        self.distances = distances.matrix
        self.is_discrete = bool(ranks.unordered)
