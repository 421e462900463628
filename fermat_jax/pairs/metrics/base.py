"""The base class of metrics, which says what a metric gives the all-pairs engine."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from ..._runtime.aliases import PyTree
from ..._runtime.columns import Matrix
from ..._runtime.devices import CHUNK_ROWS, current_batching, padded_length
from ..._runtime.numerics import power_below, working_dtype
from ...tables.ranks import Ranks
from ..debiasing import Debiasing
from ..significance.base import IndependenceTest, NullSpectrum


class Metric:
    """A measure of dependence, bound to one table's columns.

    A metric returns *strengths*: larger means closer, and the distance is minus the strength.
    NaN marks a pair with too few shared rows. A subclass sets ``settings`` and defines
    :meth:`encode`, :meth:`tile` and :meth:`tile_bytes`.
    """

    #: Whether a strength is mutual information in nats.
    is_information = True
    #: Whether the columns are read as categories.
    is_discrete = False
    #: The best tile side on a CPU, when memory allows it.
    largest_tile = 128
    #: How many shuffled pairs a permutation test can afford.
    null_draws = 20_000
    #: All that :meth:`tile` treats as static. Equal settings share compiled code.
    settings: Hashable = None
    #: The settings for the pairs that a tile gives as ``DOUBTFUL``, compiled once there is one.
    refinement: Hashable = None
    #: Arrays that belong to no one column. :meth:`tile` gets them as further arguments.
    shared: tuple[np.ndarray, ...] = ()
    #: The kernel's width, for a metric that has one.
    bandwidth: np.ndarray | None = None
    #: The name and options that it was made with, which processes that share a job must agree on.
    arguments: object = None
    #: For a metric that cannot be tiled: from all columns, as rows, to all strengths.
    on_host: Callable[[np.ndarray], np.ndarray] | None = None

    def __init__(self, ranks: Ranks, values: Matrix) -> None:
        """Bind the metric to a table's ranks, and to its ``values``, which few metrics read."""
        self.ranks, self.values = ranks, values
        self.dtype = working_dtype(ranks.dtype)
        self.batching = current_batching()

    def encode(self, columns: np.ndarray) -> PyTree:
        """Prepare these columns on the host, as a tree of arrays with one row for each."""
        raise NotImplementedError

    @staticmethod
    def tile(settings: Any, left: PyTree, right: PyTree, wanted: jax.Array) -> jax.Array:
        """Return the strengths of two encoded blocks, as [left column, right column].

        This runs on the device, under ``jit``. Only the ``wanted`` pairs of its result are read.
        """
        raise NotImplementedError

    def tile_bytes(self, size: int) -> float:
        """Return the working memory for one tile of this side, its two encoded blocks included."""
        raise NotImplementedError

    def column_bytes(self, features: int = 0) -> float:
        """Return the memory for a column, its working copy, and ``features`` of a chunk of rows."""
        n = padded_length(self.ranks.n)
        return self.dtype.itemsize * (4 * n + features * min(n, 2 * CHUNK_ROWS))

    def pairs_per_step(self, values_per_row: int) -> int:
        """Return how many pairs suit the device at a time, for work that goes pair by pair.

        It is never only one.
        """
        return max(2, power_below(self.batching.values / (values_per_row * self.ranks.n)))

    def test(self) -> IndependenceTest | None:
        """Return the test of independence, or None if permutations must stand in for one."""
        return None

    def null_spectrum(self) -> NullSpectrum | None:
        """Return how large noise makes each column's strengths, or None if there is no formula."""
        return None

    def debiasing(self) -> Debiasing | None:
        """Return the way from strengths to the values that users see, or None if they are those."""
        return None

    def seen_words(self, columns: np.ndarray) -> np.ndarray:
        """Return which rows of each column are observed, as bits that are packed 32 to a word."""
        bits = self.ranks.seen[columns]
        words = -(-padded_length(self.ranks.n) // 32)
        padding = 4 * words - bits.shape[1]
        return np.pad(bits, ((0, 0), (0, padding))).view(np.uint32)

    def advice(self) -> str:
        """Return a sentence for error messages on how to make a tile smaller, if there is a way."""
        return ""
