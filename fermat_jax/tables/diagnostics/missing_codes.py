"""The sign that a number such as -9999 stands for a missing value.

Whatever it looks like, such a code recurs at one end of its column, far from the other values.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..._runtime.checks import is_silenced, listed, warn
from ..._runtime.columns import BLOCK_CELLS, batches
from .. import Table
from ..grouping import Grouping
from ..totals import numeric_columns

# Every column is examined, in evenly spaced rows: as many as fill one block, within these limits.
_LEAST_ROWS, _MOST_ROWS = 200, 2000
# Surveys have up to three, for "refused", "don't know" and "not asked".
_MOST_CODES = 3
# Fewer copies are outliers.
_LEAST_COPIES = 3
# The gap to a code is measured in spans of the nearest third of the other distinct values, which is
# 2.5 standard deviations for normal ones. On a scale from 1 to 5, a 9 has a gap of 4.
_FAR = 6
# A smaller gap will do for a value that lies apart in several columns, and a hundredth of all.
_FAR_IF_SHARED, _SHARED = 2.5, 0.01
# A value that most rows have is more often a true state, such as "off" or "none", as 0 always is.
# Among its few other values, two may also be close together by chance.
_FAR_IF_USUAL, _LEAST_OTHERS = 60, 10


def warn_of_missing_codes(table: Table) -> None:
    """Warn of numbers in the table or its covariates that may stand for missing values."""
    if is_silenced():
        return
    places = defaultdict(list)
    for part in filter(None, (table, table.covariates)):
        step = -(-part.n // np.clip(BLOCK_CELLS // part.d, _LEAST_ROWS, _MOST_ROWS))
        columns, sample = numeric_columns(part), part.take_rows(slice(None, None, step))
        for batch in batches(len(columns), sample.n):
            for k, code, gap in _far_values(sample.block(columns[batch])):
                places[code].append((part.names[columns[batch][k]], gap))
    is_shared = {code: len(found) >= max(2, _SHARED * table.d) for code, found in places.items()}
    codes = [c for c in places if is_shared[c] or max(gap for _, gap in places[c]) >= _FAR]
    if codes := sorted(sorted(codes, key=lambda code: (-len(places[code]), code))[:_MOST_CODES]):
        names = dict.fromkeys(name for code in codes for name, _ in places[code])
        warn(
            f"{' and '.join(map(_text, codes))} recurs far from the other values in "
            f"{listed(names, 3)}. If it marks a missing value, the columns that share it will get "
            f"edges. Replace it with NaN, or read the file with {_as_argument(codes)}."
        )


def warn_of_coded_groups(grouping: Grouping) -> None:
    """Warn of a group whose label is a number that may stand for a missing value."""
    try:
        values = np.array(grouping.names, float)[grouping.codes]
    except ValueError:  # The groups have names.
        return
    if codes := [code for _, code, gap in _far_values(values[None]) if gap >= _FAR]:
        warn(
            f"The group {listed(map(_text, codes))} lies far from the other groups' numbers. If it "
            "marks a missing value, choose the others with levels=, or read the file with "
            f"{_as_argument(codes)}."
        )


def _far_values(block: np.ndarray) -> Iterator[tuple[int, float, float]]:
    """Yield each far value that recurs: its column's place in the block, itself, and its gap."""
    block = block if block.dtype.kind == "f" else block.astype(float)
    block = np.where(np.isfinite(block), block, np.nan)
    for sign in (1, -1):
        # No value at this end recurs in most columns of measurements.
        columns = np.flatnonzero(_recurs_among_lowest(sign * block))
        for k, values, gap in _far_below(np.sort(sign * block[columns], 1)):
            yield from ((columns[k], float(str(sign * value + 0)), gap) for value in values)


def _recurs_among_lowest(block: np.ndarray) -> np.ndarray:
    """Return by column whether one of its lowest few values has enough copies to be a code."""
    count = min(_MOST_CODES * _LEAST_COPIES, block.shape[1])
    start = np.sort(np.partition(block, count - 1, 1)[:, :count], 1)
    return (start[:, _LEAST_COPIES - 1 :] == start[:, : 1 - _LEAST_COPIES]).any(1)


def _far_below(ordered: np.ndarray) -> Iterator[tuple[int, np.ndarray, float]]:
    """Yield each column with far low values, those of them that recur, and their gap.

    The columns are sorted, with NaN last.
    """
    level = np.pad(ordered[:, 1:] > ordered[:, :-1], ((0, 0), (1, 0))).cumsum(1, np.int32)
    distinct, observed = level[:, -1] + 1, (~np.isnan(ordered)).sum(1)
    columns = np.arange(len(ordered))
    for count in range(1, _MOST_CODES + 1):
        rows = (level < count).sum(1).clip(max=ordered.shape[1] - 1)  # Those that hold the codes.
        further = (level >= (count + np.maximum((distinct - count) // 3, 1))[:, None]).argmax(1)
        code, nearest, third = (
            ordered[columns, at].astype(float) for at in (rows - 1, rows, further)
        )
        with np.errstate(all="ignore"):
            gap = (nearest - code) / (third - nearest)
        least = np.where(2 * rows <= observed, _FAR_IF_SHARED, _FAR_IF_USUAL)
        is_state = (2 * rows > observed) & ((code == 0) | (count > 1) | (distinct < _LEAST_OTHERS))
        for k in np.flatnonzero((distinct >= count + 2) & (gap >= least) & ~is_state).tolist():
            values, copies = np.unique(ordered[k, : rows[k]], return_counts=True)
            yield k, values[copies >= _LEAST_COPIES], gap[k]


def _text(code: float) -> str:
    """Write a code as a user would, with no decimals if it is whole."""
    return repr(code).removesuffix(".0")


def _as_argument(codes: list[float]) -> str:
    """Write the argument that reads these codes as missing."""
    return f"missing=[{', '.join(map(_text, codes))}]"
