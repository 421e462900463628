"""Padding arrays, so that tables of nearby shapes share compiled programs."""

import numpy as np

from .devices import current_batching
from .numerics import power_below

#: Rows summed at a time, which bounds memory and keeps float32 sums accurate.
CHUNK_ROWS = 2048
# A larger batch would mostly be padding in a small table.
_MOST_COLUMNS = 32


def padded_length(n: int) -> int:
    """Row counts are rounded up, by an eighth or to whole chunks, so that few shapes compile."""
    step = CHUNK_ROWS if n > 2 * CHUNK_ROWS else max(8, 2 ** (n.bit_length() - 4))
    return -(-n // step) * step


def pad_rows(block: np.ndarray, fill: float) -> np.ndarray:
    n = block.shape[1]
    return np.pad(block, ((0, 0), (0, padded_length(n) - n)), constant_values=fill)


def columns_per_batch(n: int) -> int:
    """For work on every cell of columns with n rows: a few hundred thousand cells on a CPU."""
    batching = current_batching()
    return min(power_below(batching.values / padded_length(n)), _MOST_COLUMNS * batching.widening)
