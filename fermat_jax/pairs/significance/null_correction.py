"""The null correction, which makes pairs comparable when some have fewer rows or more levels.

A pair's *corrected score* is the strength at which a complete pair without extra levels would be
as surely strong. For a complete pair of numbers it is the strength itself. ``pairs/strengths.py``
orders the pairs by it.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._runtime.aliases import AnyArray
from ...tables.ranks import Ranks
from .base import IndependenceTest, NullSpectrum
from .permutations import PermutationTest

# A strength counts from this many standard errors below itself. Noise passes that about once in
# 5,000 pairs, and a mediator needs two such pairs.
_ERRORS = 3.0
# The mean of G exceeds its degrees by under 1 / 3e for cells of e rows, and by this at the most.
_MOST_SPARSITY = 0.16
# Noise reaches this many times as far above its median as its 90% point does: 4.5 standard errors
# for the size of a correlation.
_REACH = 4


class Rule(Protocol):
    """It is hashable, and works on the host and the device, with ``xp`` as np or jnp.

    ``rows`` counts each pair's shared rows. ``a`` and ``b`` describe its two columns, on their
    first axis.
    """

    def convert(
        self,
        values: AnyArray,
        rows: AnyArray,
        a: AnyArray,
        b: AnyArray,
        xp: ModuleType,
        inverse: bool,
    ) -> AnyArray:
        """Strengths to corrected scores, or the ``inverse``."""

    def _asdict(self) -> dict[str, Any]:
        """Its numbers by name, as a named tuple gives them."""


class NullCorrection(NamedTuple):
    ranks: Ranks
    rule: Rule
    columns: np.ndarray  # What the rule needs to know of each column, one column to a row.

    def of_listed(
        self, i: np.ndarray, j: np.ndarray, values: np.ndarray, inverse: bool = False
    ) -> np.ndarray:
        """Listed pairs' corrected scores from their strengths, or the ``inverse``."""
        known = self.columns.T.astype(values.dtype)
        rows = self.ranks.shared_rows(i, j).astype(values.dtype)
        return corrected(self.rule, values, rows, known[:, i], known[:, j], np, inverse)


def null_correction(
    ranks: Ranks, null: NullSpectrum | None, is_information: bool, test: IndependenceTest | None
) -> NullCorrection | None:
    """The correction that suits what is known of a metric's null. None if pairs are comparable."""
    if isinstance(test, PermutationTest) and test.by_rows is not None:
        return NullCorrection(ranks, ReachOfNoise(*test.by_rows), np.zeros((ranks.d, 1)))
    if null is None or _are_comparable(ranks, null.level_counts):
        return None
    if is_information:
        rule = LowerBound(ranks.n, bool(null.level_counts))
        return NullCorrection(ranks, rule, LowerBound.describe(null, ranks.d))
    degrees = [[max(len(null.level_counts[k]) - 1.0, 1.0)] for k in range(ranks.d)]
    return NullCorrection(ranks, SingularValues(ranks.n), np.array(degrees))


def corrected(
    rule: Rule,
    values: AnyArray,
    rows: AnyArray,
    a: AnyArray,
    b: AnyArray,
    xp: ModuleType,
    inverse: bool = False,
) -> AnyArray:
    """As :meth:`Rule.convert`, leaving alone the pairs that have no finite value."""
    finite = xp.isfinite(values)
    converted = rule.convert(xp.where(finite, values, 0), xp.maximum(rows, 3), a, b, xp, inverse)
    return xp.where(finite, converted.astype(values.dtype), values)


def _are_comparable(ranks: Ranks, level_counts: Mapping[int, np.ndarray]) -> bool:
    """Whether all pairs have about the same null. An ordered column counts as having two levels."""
    informative = np.flatnonzero(~ranks.uninformative)
    levels = np.full(ranks.d, 2)
    levels[list(level_counts)] = [max(len(counts), 2) for counts in level_counts.values()]
    sizes = set(levels[informative].tolist())
    if sizes - {2}:
        return len(sizes) == 1 and not ranks.has_missing
    most_missing = np.sort(ranks.n - ranks.observed[informative])[-2:].sum()
    fewest_shared = np.maximum(ranks.n - most_missing, 0.0)
    return bool(_credited(fewest_shared, ranks.n, np) >= ranks.n)


class LowerBound(NamedTuple):
    """For mutual information: pairs with the same lower confidence bound score the same.

    G = 2 n MI, in units of its largest eigenvalue, is a non-central χ². If its null part has mean
    m and variance 4 v, then √(G - m + v) has a standard error of 1 at any strength.
    """

    n: int
    has_categories: bool

    @staticmethod
    def describe(null: NullSpectrum, d: int) -> np.ndarray:
        """What :meth:`_nulls` reads of each column. A category's plain peer has two levels."""
        scale = np.broadcast_to(np.maximum(null.largest, 1e-9), d)
        trace, power = np.maximum(null.trace / scale, 1), np.maximum(null.power / scale**2, 1)
        columns = np.column_stack([scale, trace, power, trace, power, trace + 2])
        for k, rows in null.level_counts.items():
            columns[k, 3:] = 1, 1, ((rows.sum() / rows).sum() - 1) / max(len(rows) - 1, 1)
        return columns

    def convert(
        self,
        values: AnyArray,
        rows: AnyArray,
        a: AnyArray,
        b: AnyArray,
        xp: ModuleType,
        inverse: bool,
    ) -> AnyArray:
        own, plain = self._nulls(rows, a, b, xp)
        old, new = (plain, own) if inverse else (own, plain)
        return _carried_over(values, old, new, xp)

    def _nulls(
        self, rows: AnyArray, a: AnyArray, b: AnyArray, xp: ModuleType
    ) -> tuple["_Null", "_Null"]:
        scale, trace, power, plain_trace, plain_power, sparsity = (a[k] * b[k] for k in range(6))
        plain = _Null(2 * (self.n - 2) / scale, plain_trace, plain_power / 2)
        mean, rows = trace, xp.where(trace > plain_trace, rows, _credited(rows, self.n, xp))
        if self.has_categories:
            # However sparse the table, the mean information is under log(1 + cells / n).
            most = 2 * rows * xp.log1p((a[1] + 1) * (b[1] + 1) / rows)
            if_sparse = xp.minimum(
                trace * (1 + xp.minimum(sparsity / (3 * rows), _MOST_SPARSITY)), most
            )
            mean = xp.where(trace > plain_trace, if_sparse, trace)
        return _Null(2 * (rows - 2) / scale, mean, power * (mean / trace) / 2), plain


def _credited(rows: AnyArray, n: int, xp: ModuleType) -> AnyArray:
    """A few missing values add little noise. A pair with 3/4 of the rows counts as complete."""
    return xp.minimum(rows + rows**2 / (2 * n), n)


class _Null(NamedTuple):
    per_nat: AnyArray
    mean: AnyArray
    quarter_variance: AnyArray


def _carried_over(value: AnyArray, old: _Null, new: _Null, xp: ModuleType) -> AnyArray:
    """The value that has the same lower bound under the new null as this one under the old."""

    def shifted(square: AnyArray, errors: float) -> AnyArray:
        root = xp.sign(square) * xp.sqrt(xp.abs(square)) + errors
        return root * xp.abs(root)

    lower = shifted(value * old.per_nat - old.mean + old.quarter_variance, -_ERRORS)
    bound = (lower - old.quarter_variance) / old.per_nat
    upper = shifted(bound * new.per_nat + new.quarter_variance, _ERRORS)
    is_same = (old.per_nat == new.per_nat) & (old.mean == new.mean)
    return xp.where(is_same, value, (upper - new.quarter_variance + new.mean) / new.per_nat)


class SingularValues(NamedTuple):
    """For the information distance, which sums the logs of a table's singular values.

    Each is divided by how much larger noise can make it than in a complete, square table.
    """

    n: int

    def convert(
        self,
        values: AnyArray,
        rows: AnyArray,
        a: AnyArray,
        b: AnyArray,
        xp: ModuleType,
        inverse: bool,
    ) -> AnyArray:
        terms = xp.minimum(a[0], b[0])
        shape = (xp.sqrt(a[0]) + xp.sqrt(b[0]) + _ERRORS) / (2 * xp.sqrt(terms) + _ERRORS)
        shift = terms * xp.log(shape * xp.sqrt(self.n / _credited(rows, self.n, xp)))
        return values + shift if inverse else values - shift


class ReachOfNoise(NamedTuple):
    """For a metric of unknown scale, with missing values.

    A pair loses as much as shuffled columns reach further with its rows than with all.
    """

    log_rows: tuple[float, ...]
    centre: tuple[float, ...]
    spread: tuple[float, ...]

    def convert(
        self,
        values: AnyArray,
        rows: AnyArray,
        a: AnyArray,
        b: AnyArray,
        xp: ModuleType,
        inverse: bool,
    ) -> AnyArray:
        reach = np.add(self.centre, np.multiply(_REACH, self.spread))
        excess = np.maximum.accumulate(reach[::-1])[::-1] - reach[-1]
        rungs = (np.asarray(points, rows.dtype) for points in (self.log_rows, excess))
        shift = xp.interp(xp.log(rows), *rungs)
        return values + shift if inverse else values - shift
