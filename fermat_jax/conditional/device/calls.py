"""Calling the device's steps on padded arrays, so that tables of nearby shapes share programs."""

from functools import partial

import jax
import numpy as np
from jax import Array

from ..._runtime.devices import current_batching, in_batches
from ..._runtime.numerics import power_above, power_below
from ..._runtime.padding import padded_length
from ..._runtime.traces import call_traced
from ...ranks.record import Ranks
from ...tables.levels import COMMON_ROWS, FEW_LEVELS, MOST_LEVELS
from . import correlations, regression, strata
from .strata import STRATUM_ROWS, strata_of

_FEWEST_NODES = 16
# Above this, the columns are padded to a multiple of it and not to a power of two.
_COLUMNS_STEP = 4096
# A larger batch would mostly be padding in a table with few pairs to test.
_MOST_TESTS = 32


class OnDevice:
    """A table's features, with one more column that is all 0 for spare slots."""

    def __init__(self, blocks: np.ndarray, ranks: Ranks) -> None:
        self.spare, self.size, n = blocks.shape
        self.nodes = min(
            max(_FEWEST_NODES, power_above(self.spare)), self.spare + -self.spare % _COLUMNS_STEP
        )
        columns, rows = (0, self.nodes + 1 - self.spare), (0, padded_length(n) - n)
        self.values = jax.device_put(np.pad(blocks, (columns, (0, 0), rows)))
        self.strata = jax.device_put(np.pad(strata_of(ranks), (columns, rows), constant_values=-1))
        self.has_missing, self.rows = ranks.has_missing, padded_length(n)
        levels = min(MOST_LEVELS, self.rows // COMMON_ROWS + FEW_LEVELS)
        self.most_strata = max(self.rows // STRATUM_ROWS, levels) + 1

    def _groups(self, partners: np.ndarray) -> np.ndarray:
        nodes = np.arange(len(partners))[:, None]
        return np.hstack([nodes, np.where(partners == nodes, self.spare, partners)]).astype(
            np.int32
        )

    def _batch(self, values_each: int, most: int | None = None) -> int:
        return min(power_below(8 * current_batching().values / values_each), most or self.nodes)

    def local_correlations(self, partners: np.ndarray) -> np.ndarray:
        groups, step = self._groups(partners), correlations.local_correlations
        function = partial(
            call_traced, step, self.values, self.strata, has_missing=self.has_missing
        )
        return in_batches(function, self._batch(groups.shape[1] * self.size * self.rows), groups)

    def regress(self, local: np.ndarray, weights: np.ndarray, blur: float) -> regression.Partial:
        def function(*batch: np.ndarray) -> tuple[Array, ...]:
            return call_traced(regression.regress, *batch, np.float32(blur))

        size = self._batch(2 * local[0].size, max(self.nodes // 2, _FEWEST_NODES))
        found = in_batches(function, size, local, weights.astype(np.float32))
        finite = (np.nan_to_num(part.astype(float), posinf=0, neginf=0) for part in found)
        return regression.Partial(*finite)

    def conditional_z_scores(self, tests: np.ndarray) -> np.ndarray:
        """See :func:`strata.conditional_z_scores`."""
        function = partial(
            call_traced,
            strata.conditional_z_scores,
            self.values,
            self.strata,
            count=self.most_strata,
        )
        size = self._batch(self.size**2 * self.rows, _MOST_TESTS)
        return in_batches(function, size, tests.astype(np.int32)).astype(float)
