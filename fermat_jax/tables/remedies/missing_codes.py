"""Finding the numbers, such as -9999, that stand for a missing value.

A code has the digits of one, and recurs at one end of its column, apart from the other values.
Either alone is no sign: a dose of 100 or a timeout of 30,000 lies far out, and 99 may be an age.
"""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._runtime.checks import is_silenced, joined, listed
from ..._runtime.columns import BLOCK_CELLS, at_most, batches
from ..base import Table
from ..totals import numeric_columns
from .counts import find_scaling
from .done import noted

# Nines, as in -9, 98, 999.9 and -999.25; -1 to -8; repeated digits; and the ends of number types.
_DIGITS = re.compile(
    r"-?(9+[5-8]?(\.9+|\.25)?|([678])\3+|(3276[78]|6553[45]|214748364[78]|4294967295))"
    r"|-[1-8]|-10{3,}|-?(3276\.[78]|327\.6[78]|6553\.5|655\.35)|-?[\d.]+e\+[2-9]\d+"
)
# Every column is examined, in evenly spaced rows: as many as fill one block, within these limits.
_LEAST_ROWS, _MOST_ROWS = 200, 2000
# Surveys have up to three, for "refused", "don't know" and "not asked".
_MOST_CODES = 3
# Fewer copies are outliers.
_LEAST_COPIES = 3
# The gap to a code is measured in spans of the nearest third of the other distinct values, which is
# 2.5 standard deviations for normal ones. On a scale from 1 to 5, a 9 has a gap of 4.
_FAR = 6
# A smaller gap will do for a code that lies apart in several columns.
_FAR_IF_SHARED = 3.5
# Less will do if it is known for a code, or is one such as -99.9, at which no scale stops.
_FAR_IF_SURE = 1.5
_SURE = re.compile(r"-99+(\.9+|\.25)?")
# A negative code needs none below amounts, if it skips 0, or is this much commoner than the least.
_COMMONER, _LEAST_AMOUNTS = 3, 8


def without_codes(table: Table) -> Table:
    """Turn the codes in a table and in its covariates into missing values, and say so."""
    found: dict[float, list] = defaultdict(list)
    covariates = table.covariates and _decoded(table.covariates, found)
    if (decoded := _decoded(table, found)) is not table or covariates is not table.covariates:
        table = replace(decoded, covariates=covariates)
    if not found:
        return table
    names = dict.fromkeys(name for code in sorted(found) for name in found[code])
    return noted(
        table,
        f"Took {joined(map(_text, sorted(found)))} for a missing value in {listed(names, 3)}.",
        "If it is a real one, add 0.5 to its columns, which changes no rank.",
    )


def codes_among(labels: np.ndarray) -> list[float]:
    """Return the codes among the numbers that label groups."""
    return _codes_of(np.sort(labels), _FAR)


def _decoded(table: Table, found: dict[float, list]) -> Table:
    """Return the table with NaN for its codes, and add each one's columns to those ``found``."""
    rows = at_most(np.clip(BLOCK_CELLS // table.d, _LEAST_ROWS, _MOST_ROWS), table.n)
    if table.values.dtype.kind == "b":
        return table
    columns, sample = numeric_columns(table), table.take_rows(rows)
    ends: dict[int, np.ndarray] = {}  # The columns that may have a code, each sorted.
    for part in batches(len(columns), sample.n):
        block = sample.block(columns[part])
        hopeful = _may_have_code(block)
        ends |= zip(columns[part][hopeful].tolist(), np.sort(block[hopeful]), strict=True)
    apart = [code for ordered in ends.values() for code in _codes_of(ordered, _FAR_IF_SHARED)]
    codes = {code for code in apart if apart.count(code) > 1}
    codes.update(code for ordered in ends.values() for code in _codes_of(ordered, _FAR))
    near = (code for ordered in ends.values() for code in _codes_of(ordered, _FAR_IF_SURE))
    codes.update(code for code in near if _SURE.fullmatch(_text(code)))
    _refuse_shared_zeros(sample, [k for k, ordered in ends.items() if _has_far_zeros(ordered)])
    if not codes:
        return table

    # Once a number is known for a code, it is one wherever it lies apart, however seldom.
    wanted = np.array(sorted(codes), np.result_type(np.float32, table.values.dtype))
    values = table.values.astype(wanted.dtype)
    values = values.tolil() if sparse.issparse(values) else values
    for part in batches(len(columns), table.n):
        block = table.block(columns[part]).astype(wanted.dtype)
        for k in np.flatnonzero(np.isin(block, wanted).any(1)):
            column, ordered = columns[part][k], np.sort(block[k])
            apart = _codes_of(ordered, _FAR_IF_SHARED, 1) + _codes_of(ordered, _FAR_IF_SURE)
            own = np.intersect1d(apart, sorted(codes))
            values[np.flatnonzero(np.isin(block[k], own.astype(wanted.dtype))), column] = np.nan
            for code in own.tolist():
                found[code].append(table.names[column])
    return replace(table, values=values.tocsc() if sparse.issparse(values) else values)


def _may_have_code(block: np.ndarray) -> np.ndarray:
    """Return by column whether its least or greatest value has a code's digits, or is a lone 0."""
    hopeful = np.zeros(len(block), bool)
    for extreme in (np.fmin.reduce(block, 1), np.fmax.reduce(block, 1)):
        recurs = np.flatnonzero((block == extreme[:, None]).sum(1) > 1)
        distinct, which = np.unique(extreme[recurs], return_inverse=True)
        hopeful[recurs] |= np.array([_has_digits(value) for value in distinct], bool)[which]
    is_zero = block == 0
    with_zeros = np.flatnonzero(is_zero.any(1) & ~(block < 0).any(1))
    positive = np.where(is_zero[with_zeros], np.nan, block[with_zeros])
    hopeful[with_zeros] |= 2 * np.fmin.reduce(positive, 1) > np.fmax.reduce(positive, 1)
    return hopeful


def _codes_of(ordered: np.ndarray, far: float, copies: int = _LEAST_COPIES) -> list[float]:
    """Return the codes at both ends of a sorted column that lie so ``far`` from its values."""
    values, counts = np.unique(ordered[np.isfinite(ordered)], return_counts=True)
    codes = []
    for order in (slice(None), slice(None, None, -1)):
        ends, rows = values[order], counts[order]
        for count in range(min(_MOST_CODES, len(values) - 2), 0, -1):
            if rows[:count].sum() < copies or not all(map(_has_digits, ends[:count])):
                continue
            # Without a gap it takes more copies, or a thin tail could skip 0 by chance.
            recurs = rows[:count].min() >= 2 * copies - 1
            if _gap(ends, count) >= far or (recurs and _is_below_amounts(ends, rows, count)):
                codes += [float(_text(code)) for code in ends[:count]]
                break
    return codes


def _gap(values: np.ndarray, count: int) -> float:
    """Return how far the first so many of these distinct, sorted values lie from the rest."""
    code, nearest = values[count - 1 : count + 1].astype(float)
    return (nearest - code) / (float(values[count + max((len(values) - count) // 3, 1)]) - nearest)


def _is_below_amounts(values: np.ndarray, rows: np.ndarray, count: int) -> bool:
    """Return whether the first values are the only negative ones, and no tail of the others."""
    if not values[count - 1] < 0 <= values[count]:
        return False
    nearest = slice(count, count + _LEAST_AMOUNTS)
    amounts = values[nearest].astype(float)
    # A scale from -3 to 3 may skip 0 too, but has as many values on either side.
    is_apart = amounts[0] - values[count - 1] >= 2 * np.diff(amounts).max()
    skips_zero = amounts[0] > 0 and is_apart and len(amounts) > count + 2
    is_commoner = rows[:count].max() > _COMMONER * rows[nearest].mean()
    return bool(skips_zero or (is_commoner and len(amounts) == _LEAST_AMOUNTS))


def _has_far_zeros(ordered: np.ndarray) -> bool:
    """Return whether a few zeros lie far below a column's many other values."""
    values, counts = np.unique(ordered[np.isfinite(ordered)], return_counts=True)
    is_rare = len(values) > _LEAST_AMOUNTS and _LEAST_COPIES <= counts[0] < counts.sum() / 2
    return bool(is_rare and values[0] == 0 and _gap(values, 1) >= _FAR)


def _refuse_shared_zeros(table: Table, columns: list[int]) -> None:
    """Refuse far zeros in the same rows, which may be gaps or may be a true state such as off."""
    if len(columns) < 2 or is_silenced():
        return
    is_zero = table.block(np.array(columns)) == 0
    others = is_zero.sum(0) - is_zero
    are_shared = (others * is_zero).sum() / is_zero.sum() > _COMMONER * others.mean()
    # In logs of scaled counts they are the zeros of shallow rows, which the depth accounts for.
    if are_shared and find_scaling(table) is None:
        raise ValueError(
            f"0 recurs far from the other values in {listed((table.names[k] for k in columns), 3)}"
            ", and in the same rows, which would join them. If it marks a missing value, replace "
            "it with NaN, or read the file with missing=[0]. If it is a real one, as of a machine "
            "that is off, add 0.5 to those columns, which changes no rank."
        )


def _has_digits(value: float) -> bool:
    return bool(_DIGITS.fullmatch(_text(value)))


def _text(code: float) -> str:
    """Write a number as a user would, with no decimals if it is whole."""
    return repr(float(str(code))).removesuffix(".0")
