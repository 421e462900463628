"""What a metric gives the all-pairs engine."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from ..._runtime.aliases import PyTree
from ..._runtime.columns import Matrix
from ..._runtime.devices import CHUNK_ROWS, current_batching, padded_length
from ..._runtime.numerics import power_below, working_dtype
from ...tables.ranks import Ranks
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
        """Most metrics read only the ranks. ``values`` are those that were ranked."""
        self.ranks, self.values = ranks, values
        self.dtype = working_dtype(ranks.dtype)
        self.batching = current_batching()

    def encode(self, columns: np.ndarray) -> PyTree:
        """On the host: a tree of arrays, each with one row for each of these columns."""
        raise NotImplementedError

    @staticmethod
    def tile(settings: Any, left: PyTree, right: PyTree, wanted: jax.Array) -> jax.Array:
        """On the device: the strengths of two encoded blocks. Only ``wanted`` pairs are read."""
        raise NotImplementedError

    def tile_bytes(self, size: int) -> float:
        """Working memory for one tile, its two encoded blocks included."""
        raise NotImplementedError

    def column_bytes(self, features: int = 0) -> float:
        """An encoded column with a working copy, and ``features`` of one chunk of its rows."""
        n = padded_length(self.ranks.n)
        return self.dtype.itemsize * (4 * n + features * min(n, 2 * CHUNK_ROWS))

    def pairs_per_step(self, values_per_row: int) -> int:
        """For work on listed pairs: as many as suit the device, and never only one."""
        return max(2, power_below(self.batching.values / (values_per_row * self.ranks.n)))

    def test(self) -> IndependenceTest | None:
        """The test of independence, or None if permutations must stand in for one."""
        return None

    def null_spectrum(self) -> NullSpectrum | None:
        """How large noise makes each column's strengths, or None if there is no formula."""
        return None

    def seen_words(self, columns: np.ndarray) -> np.ndarray:
        """For each column, which rows are observed, packed 32 to a word."""
        bits, words = self.ranks.seen[columns], -(-padded_length(self.ranks.n) // 32)
        padding = 4 * words - bits.shape[1]
        return np.pad(bits, ((0, 0), (0, padding))).view(np.uint32)

    def advice(self) -> str:
        """How to make a tile smaller, if the metric has a way."""
        return ""
