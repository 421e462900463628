"""Which columns the default metric reads as categories, and their codes with rare levels pooled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._runtime.columns import dense_blocks
from .base import Table

#: A column with up to this many levels keeps them all.
FEW_LEVELS = 8
#: In any other, the levels with fewer rows than this become one. They are mostly noise.
COMMON_ROWS = 5
#: So do all but this many of the commonest, since a pair's work grows with both its counts.
MOST_LEVELS = 256


def with_two_valued_as_categories(table: Table) -> Table:
    """Mark each column of two values as unordered, if the table has unordered columns at all.

    Ranks would smooth its information down, and let the other categories outrank it.
    """
    if not table.unordered:
        return table
    two_valued = np.concatenate([_has_two_values(block) for block in dense_blocks(table.values)])
    return replace(table, unordered=table.unordered | set(np.flatnonzero(two_valued).tolist()))


def _has_two_values(block: np.ndarray) -> np.ndarray:
    """Return which rows of a block have at most two distinct values."""
    low, high = np.fmin.reduce(block, 1)[:, None], np.fmax.reduce(block, 1)[:, None]
    return ~((block > low) & (block < high)).any(1)


def is_pooled(counts: np.ndarray) -> np.ndarray:
    """Return which levels are rare. Those with equal counts go together, whatever their names."""
    if len(counts) <= FEW_LEVELS:
        return np.zeros(len(counts), bool)
    first_left_out = np.sort(counts)[-MOST_LEVELS - 1] if len(counts) > MOST_LEVELS else 0
    return (counts < COMMON_ROWS) | (counts <= first_left_out)


def pooled_codes(column: np.ndarray) -> np.ndarray:
    """Number a category's levels by their first rows, with the rare ones as one and -1 for NaN."""
    seen = ~np.isnan(column)
    codes = np.full(len(column), -1, np.int16)
    _, level, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
    codes[seen] = pd.factorize(np.where(is_pooled(counts)[level], -1, level))[0]
    return codes
