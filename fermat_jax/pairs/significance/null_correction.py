"""The null correction, which makes pairs comparable when their rows, levels or bandwidths differ.

A pair's *corrected score* is the strength at which a complete pair without extra levels would be
as surely strong. For a complete pair of numbers it is the strength itself, if the table has one
bandwidth. ``pairs/strengths.py`` orders the pairs by it.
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
# Rounding must not take a squared correlation to 1, where the information is infinite.
_LARGEST_R2 = 1 - 1e-6


class Rule(Protocol):
    """A Rule turns strengths into corrected scores, and back.

    It is hashable, and works on the host and the device, with ``xp`` as np or jnp.

    ``rows`` counts each pair's shared rows. ``a`` and ``b`` hold the *traits* of its two columns,
    which are the numbers that the rule needs to know of each, on their first axis.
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
        """Return the corrected scores of these strengths, or the ``inverse``."""

    def _asdict(self) -> dict[str, Any]:
        """Return the rule's numbers by name, as a named tuple does, for saving."""


class NullCorrection(NamedTuple):
    """A rule for corrected scores, bound to one table's columns."""

    ranks: Ranks  # For each pair's number of shared rows.
    rule: Rule
    columns: np.ndarray  # What the rule needs to know of each column, as [column, trait].

    def of_listed(
        self, i: np.ndarray, j: np.ndarray, values: np.ndarray, inverse: bool = False
    ) -> np.ndarray:
        """Return the listed pairs' corrected scores from their strengths, or the ``inverse``."""
        traits = self.columns.T.astype(values.dtype)
        rows = self.ranks.shared_rows(i, j).astype(values.dtype)
        return corrected(self.rule, values, rows, traits[:, i], traits[:, j], np, inverse)


def null_correction(
    ranks: Ranks, null: NullSpectrum | None, is_information: bool, test: IndependenceTest | None
) -> NullCorrection | None:
    """Return the correction that suits what is known of a metric's null, or None if none is due."""
    rule: Rule
    if isinstance(test, PermutationTest) and test.by_rows is not None:
        rule = ReachOfNoise(**test.by_rows._asdict())
        traits = np.zeros((ranks.d, 1))  # This rule reads none.
    elif null is not None and null.retention is not None:
        rule = AcrossBandwidths(n=ranks.n, has_categories=bool(null.level_counts))
        traits = np.hstack([LowerBound.describe(null, ranks.d), null.retention])
    elif null is None or _are_comparable(ranks, null.level_counts):
        return None
    elif is_information:
        rule = LowerBound(n=ranks.n, has_categories=bool(null.level_counts))
        traits = LowerBound.describe(null, ranks.d)
    else:
        rule = SingularValues(n=ranks.n)
        traits = np.array([[max(len(null.level_counts[k]) - 1.0, 1.0)] for k in range(ranks.d)])
    return NullCorrection(ranks=ranks, rule=rule, columns=traits)


def corrected(
    rule: Rule,
    values: AnyArray,
    rows: AnyArray,
    a: AnyArray,
    b: AnyArray,
    xp: ModuleType,
    inverse: bool = False,
) -> AnyArray:
    """Apply :meth:`Rule.convert`, leaving alone the pairs that have no finite value."""
    finite = xp.isfinite(values)
    converted = rule.convert(xp.where(finite, values, 0), xp.maximum(rows, 3), a, b, xp, inverse)
    return xp.where(finite, converted.astype(values.dtype), values)


def _are_comparable(ranks: Ranks, level_counts: Mapping[int, np.ndarray]) -> bool:
    """Return whether all pairs have about the same null. An ordered column counts as two levels."""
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
    """The rule for mutual information: pairs with the same lower confidence bound score the same.

    G = 2 n MI, in units of its largest eigenvalue, is a non-central χ². If its null part has mean
    m and variance 4 v, then √(G - m + v) has a standard error of 1 at any strength.
    """

    n: int  # The table's rows, all of which a complete pair shares.
    has_categories: bool  # Whether to allow for sparse tables of counts.

    @staticmethod
    def describe(null: NullSpectrum, d: int) -> np.ndarray:
        """Return each column's six traits, as [column, trait].

        They are its largest eigenvalue; its trace and power in units of that; the same two for its
        *plain* peer, which for a category has two levels; and its factor in Williams's correction.
        """
        scale = np.broadcast_to(np.maximum(null.largest, 1e-9), d)
        trace = np.maximum(null.trace / scale, 1)
        power = np.maximum(null.power / scale**2, 1)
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
        own, plain = self.nulls(rows, a, b, xp)
        old, new = (plain, own) if inverse else (own, plain)
        is_same = (old.per_nat == new.per_nat) & (old.mean == new.mean)
        return xp.where(is_same, values, new.value_with(old.bound_of(values, xp), xp))

    def nulls(
        self, rows: AnyArray, a: AnyArray, b: AnyArray, xp: ModuleType
    ) -> tuple["_Null", "_Null"]:
        """Return each pair's own null, and that of a complete pair of its columns' plain peers."""
        scale, trace, power, plain_trace, plain_power, sparsity = (a[k] * b[k] for k in range(6))
        plain = _Null(
            per_nat=2 * (self.n - 2) / scale, mean=plain_trace, quarter_variance=plain_power / 2
        )
        has_extra_levels = trace > plain_trace
        rows = xp.where(has_extra_levels, rows, _credited(rows, self.n, xp))
        mean = trace
        if self.has_categories:
            # However sparse the table, the mean information is under log(1 + cells / n).
            most = 2 * rows * xp.log1p((a[1] + 1) * (b[1] + 1) / rows)
            if_sparse = xp.minimum(
                trace * (1 + xp.minimum(sparsity / (3 * rows), _MOST_SPARSITY)), most
            )
            mean = xp.where(has_extra_levels, if_sparse, trace)
        own = _Null(
            per_nat=2 * (rows - 2) / scale, mean=mean, quarter_variance=power * (mean / trace) / 2
        )
        return own, plain


def _credited(rows: AnyArray, n: int, xp: ModuleType) -> AnyArray:
    """Return the rows that a pair counts as having, since a few missing values add little noise.

    A pair with 3/4 of the n rows counts as complete.
    """
    return xp.minimum(rows + rows**2 / (2 * n), n)


class _Null(NamedTuple):
    """The scale of each pair's G and its moments under independence, as in :class:`LowerBound`."""

    per_nat: AnyArray  # The G of one nat of mutual information.
    mean: AnyArray  # m.
    quarter_variance: AnyArray  # v.

    def bound_of(self, value: AnyArray, xp: ModuleType) -> AnyArray:
        """Return the lower confidence bound of an estimate, which is negative for most noise."""
        lower = _shifted(value * self.per_nat - self.mean + self.quarter_variance, -_ERRORS, xp)
        return (lower - self.quarter_variance) / self.per_nat

    def value_with(self, bound: AnyArray, xp: ModuleType) -> AnyArray:
        """Return the estimate that has this lower bound."""
        upper = _shifted(bound * self.per_nat + self.quarter_variance, _ERRORS, xp)
        return (upper - self.quarter_variance + self.mean) / self.per_nat


def _shifted(square: AnyArray, errors: float, xp: ModuleType) -> AnyArray:
    """Move the signed root of a square by this many standard errors, and square it again."""
    root = xp.sign(square) * xp.sqrt(xp.abs(square)) + errors
    return root * xp.abs(root)


class AcrossBandwidths(NamedTuple):
    """The rule for columns with their own bandwidths: a lower bound of the r² before smoothing.

    Smoothing leaves the share b + (t - b) r² of a pair's r², where b and t are the products of its
    columns' last two traits. The first six are those of :class:`LowerBound`.
    """

    n: int  # As in LowerBound.
    has_categories: bool

    def convert(
        self,
        values: AnyArray,
        rows: AnyArray,
        a: AnyArray,
        b: AnyArray,
        xp: ModuleType,
        inverse: bool,
    ) -> AnyArray:
        null, _ = LowerBound(*self).nulls(rows, a, b, xp)
        weak, gain = a[6] * b[6], a[7] * b[7] - a[6] * b[6]
        if inverse:
            smoothed = xp.abs(values) * (weak + gain * xp.abs(values))
            bound = -xp.sign(values) * xp.log1p(-xp.minimum(smoothed, _LARGEST_R2)) / 2
            return null.value_with(bound, xp)
        bound = null.bound_of(values, xp)
        smoothed = -xp.expm1(-2 * xp.abs(bound))
        return xp.sign(bound) * 2 * smoothed / (weak + xp.sqrt(weak**2 + 4 * gain * smoothed))


class SingularValues(NamedTuple):
    """The rule for the information distance, which sums the logs of a table's singular values.

    Each is divided by how much larger noise can make it than in a complete, square table. A
    column's one trait is its number of levels, less one.
    """

    n: int  # The table's rows, all of which a complete pair shares.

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
    """The rule for a metric of unknown scale, in a table with missing values.

    A pair loses as much as shuffled columns reach further with its rows than with all. The fields
    are those of ``permutations.NullByRows``.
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
