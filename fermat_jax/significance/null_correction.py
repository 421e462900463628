"""Making the strengths of pairs comparable, when some have fewer rows or more levels than others.

A pair's *corrected score* is the strength at which a complete pair without extra levels would be as
surely strong. Graphs are built on corrected scores. A complete numeric pair's corrected score is
its strength.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..tables import Table

# A strength counts from this many standard errors below itself. Noise passes that about once in
# 5,000 pairs, and a mediator needs two such pairs.
_ERRORS = 3.0
# The mean of G exceeds its degrees by under 1 / 3e for cells of e rows, and by this at the most.
_MOST_SPARSITY = 0.16


class Rule(Protocol):
    """It is hashable, and works on the host and the device, with ``xp`` as np or jnp.

    ``rows`` counts each pair's shared rows. ``a`` and ``b`` describe its two columns, on their
    first axis.
    """

    def score(self, strength: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any: ...

    def strength(self, score: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any: ...


class NullCorrection(NamedTuple):
    table: Table
    rule: Rule
    columns: np.ndarray  # What the rule needs to know of each column, one column to a row.

    def score(self, i: np.ndarray, j: np.ndarray, strength: np.ndarray) -> np.ndarray:
        return self._of_listed(self.rule.score, i, j, strength)

    def strength(self, i: np.ndarray, j: np.ndarray, score: np.ndarray) -> np.ndarray:
        return self._of_listed(self.rule.strength, i, j, score)

    def _of_listed(self, convert: Any, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> Any:
        known = self.columns.T.astype(values.dtype)
        rows = self.table.shared_rows(i, j).astype(values.dtype)
        return where_finite(convert, values, rows, known[:, i], known[:, j], np)


def where_finite(convert: Any, values: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
    """One of a rule's two methods, leaving alone the pairs that have no finite value."""
    finite = xp.isfinite(values)
    converted = convert(xp.where(finite, values, 0), xp.maximum(rows, 3), a, b, xp)
    return xp.where(finite, converted.astype(values.dtype), values)


class LowerBound(NamedTuple):
    """For mutual information: pairs with the same lower confidence bound stand equal.

    G = 2 n MI, in units of its largest eigenvalue, is a non-central χ². If its null part has mean
    m and variance 4 v, then √(G - m + v) has a standard error of 1 at any strength.
    """

    n: int
    has_categories: bool

    def score(self, strength: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        own, plain = self._nulls(rows, a, b, xp)
        return _carried_over(strength, own, plain, xp)

    def strength(self, score: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        own, plain = self._nulls(rows, a, b, xp)
        return _carried_over(score, plain, own, xp)

    def _nulls(self, rows: Any, a: Any, b: Any, xp: Any) -> tuple["_Null", "_Null"]:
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


def _credited(rows: Any, n: int, xp: Any) -> Any:
    """A few missing values add too little noise to matter. A pair with 3/4 of the rows counts as complete."""
    return xp.minimum(rows + rows**2 / (2 * n), n)


class _Null(NamedTuple):
    per_nat: Any
    mean: Any
    quarter_variance: Any


def _carried_over(value: Any, old: _Null, new: _Null, xp: Any) -> Any:
    """The value that has the same lower bound under the new null as this one under the old."""

    def shifted(square: Any, errors: float) -> Any:
        root = xp.sign(square) * xp.sqrt(xp.abs(square)) + errors
        return root * xp.abs(root)

    lower = shifted(value * old.per_nat - old.mean + old.quarter_variance, -_ERRORS)
    bound = (lower - old.quarter_variance) / old.per_nat
    upper = shifted(bound * new.per_nat + new.quarter_variance, _ERRORS)
    is_same = (old.per_nat == new.per_nat) & (old.mean == new.mean)
    return xp.where(is_same, value, (upper - new.quarter_variance + new.mean) / new.per_nat)


def for_information(
    table: Table, scale: Any, trace: Any, power: Any, counts: Mapping[int, np.ndarray]
) -> NullCorrection | None:
    """From each column's largest eigenvalue, their sum and the sum of their squares.

    ``counts`` has the rows in each level of each category. A category's plain peer has two levels.
    """
    if _needs_none(table, counts):
        return None
    scale = np.broadcast_to(np.maximum(scale, 1e-9), table.d)
    trace, power = np.maximum(trace / scale, 1), np.maximum(power / scale**2, 1)
    columns = np.column_stack([scale, trace, power, trace, power, trace + 2])
    for k, rows in counts.items():
        columns[k, 3:] = 1, 1, ((rows.sum() / rows).sum() - 1) / max(len(rows) - 1, 1)
    return NullCorrection(table, LowerBound(table.n, bool(counts)), columns)


def has_many_missing(table: Table) -> bool:
    """Whether any pair can have too few rows to count as complete."""
    missing = np.sort(table.n - table.summary.observed[~table.uninformative])[-2:].sum()
    return bool(_credited(float(table.n - min(missing, table.n)), table.n, np) < table.n)


def _needs_none(table: Table, counts: Mapping[int, np.ndarray]) -> bool:
    """Whether all pairs have about the same null. An ordered column counts as having two levels."""
    sizes = {
        max(len(counts[k]), 2) if k in counts else 2
        for k in np.flatnonzero(~table.uninformative).tolist()
    }
    if sizes == {2}:
        return not has_many_missing(table)
    return len(sizes) <= 1 and not table.has_missing


class SingularValues(NamedTuple):
    """For the information distance, which sums the logs of a table's singular values.

    Each is divided by how much larger noise can make it than in a complete, square table.
    """

    n: int

    def score(self, strength: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        return strength - self._shift(rows, a[0], b[0], xp)

    def strength(self, score: Any, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        return score + self._shift(rows, a[0], b[0], xp)

    def _shift(self, rows: Any, a: Any, b: Any, xp: Any) -> Any:
        terms = xp.minimum(a, b)
        shape = (xp.sqrt(a) + xp.sqrt(b) + _ERRORS) / (2 * xp.sqrt(terms) + _ERRORS)
        return terms * xp.log(shape * xp.sqrt(self.n / _credited(rows, self.n, xp)))


def for_singular_values(table: Table, counts: Mapping[int, np.ndarray]) -> NullCorrection | None:
    if _needs_none(table, counts):
        return None
    degrees = [[max(len(counts[k]) - 1.0, 1.0)] for k in range(table.d)]
    return NullCorrection(table, SingularValues(table.n), np.array(degrees))
