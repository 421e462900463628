"""Ranks as intervals of [0, 1], and their cosine features, on which the copula is built.

Host data is ranked at its own precision, since a cast to float32 first would create ties.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import ndtri

from .._runtime.aliases import AnyArray
from .._runtime.columns import CACHED_CELLS, batches
from .._runtime.threads import map_on_cores

#: The midpoint of a missing value.
MISSING = -1.0


class Intervals(NamedTuple):
    """The part of [0, 1] that each cell's tied group covers, with samples on the last axis.

    An untied cell has width 0, and a missing one has the midpoint ``MISSING``.
    """

    midpoint: AnyArray  # (mean rank - ½) / n, where n counts the column's observed cells.
    width: AnyArray  # The tied group's share of those cells.

    def take(self, columns: AnyArray) -> "Intervals":
        """Return the intervals of these columns."""
        return Intervals(self.midpoint[columns], self.width[columns])


def rank_intervals(block: np.ndarray, dtype: DTypeLike = float) -> Intervals:
    """Rank a block of [column, row] values, each column among its own observed values."""
    halves, denominator = intervals_in_halves(block)
    return Intervals(*((part / denominator[:, None]).astype(dtype, copy=False) for part in halves))


def intervals_in_halves(block: np.ndarray) -> tuple[Intervals, np.ndarray]:
    """Return the intervals as whole numbers of half ranks, and each column's denominator."""
    midpoint, width = np.empty(block.shape, np.int32), np.zeros(block.shape, np.int32)
    denominator = 2 * np.maximum((~np.isnan(block)).sum(1), 1)

    def rank_part(part: slice) -> None:
        _rank_into(block[part], denominator[part], midpoint[part].ravel(), width[part].ravel())

    map_on_cores(rank_part, batches(len(block), block.shape[1], CACHED_CELLS))
    return Intervals(midpoint, width), denominator


def _rank_into(
    block: np.ndarray, denominator: np.ndarray, midpoint: np.ndarray, width: np.ndarray
) -> None:
    """Write a block's intervals, in half ranks, into two flat arrays. ``width`` must start as 0."""
    n = block.shape[1]
    order, ordered = sort_rows(block)
    if_missing = int(MISSING) * denominator[:, None]
    midpoint[order] = np.where(np.isnan(ordered), if_missing, 2 * np.arange(n) + 1)
    # A tied group is a run of cells that equal the next one, and the cell after that run.
    is_tied = np.zeros(block.shape, bool)
    is_tied[:, :-1] = ordered[:, 1:] == ordered[:, :-1]
    first, last = np.flatnonzero(np.diff(is_tied.ravel(), prepend=False)).reshape(-1, 2).T
    is_tied.ravel()[last] = True
    sizes = last - first + 1
    cells_below = first % n
    tied = order[is_tied]
    midpoint[tied] = np.repeat(2 * cells_below + sizes, sizes)
    width[tied] = np.repeat(2 * sizes, sizes)


def sort_rows(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat positions that sort each row, stably and with NaN last, and the sorted rows.

    Sorting words that hold a value in float32 and then its place is several times quicker than
    ``argsort``, which is left for values that differ only beyond float32.
    """
    with np.errstate(over="ignore"):
        bits = (block.astype(np.float32) + 0).view(np.int32)  # Adding 0 makes -0 into 0.
    # Flipping all bits of a negative number but its sign puts the bit patterns in order.
    largest = np.iinfo(np.int32).max
    keys = bits ^ (bits >> 31 & largest)
    keys[np.isnan(block)] = largest
    positions = np.sort(keys.astype(np.int64) << 32 | np.arange(block.shape[1])) & largest
    positions += block.shape[1] * np.arange(len(block))[:, None]
    ordered = block.ravel()[positions]
    if (unsorted := (ordered[:, 1:] < ordered[:, :-1]).any(1)).any():
        # These rows are nearly in order, which is the best case of a stable sort.
        again = np.argsort(ordered[unsorted], axis=1, kind="stable")
        positions[unsorted] = np.take_along_axis(positions[unsorted], again, 1)
        ordered = block.ravel()[positions]
    return positions, ordered


def normal_scores(intervals: Intervals) -> np.ndarray:
    """Return Φ⁻¹ of the midpoints, with NaN where a value is missing."""
    return ndtri(intervals.midpoint)


def cosine_features(
    ranks: Intervals, modes: Sequence[int], amplitude: float | np.ndarray = 2**0.5
) -> np.ndarray:
    """Return the mean of φ_k(u) = √2 cos(πku) over each interval, with k on a new first axis.

    Intervals whose ``width`` is None are points, and ``amplitude`` takes the place of √2. This is
    the host's version of ``moments.features``.
    """
    k = np.asarray(modes, ranks.midpoint.dtype).reshape((-1,) + (1,) * ranks.midpoint.ndim)
    values = amplitude * np.cos(np.pi * k * ranks.midpoint[None])
    return values if ranks.width is None else values * np.sinc(k * ranks.width[None] / 2)
