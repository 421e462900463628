"""What a fitted estimator keeps, and the plain arrays and values that a pickle holds of it.

The names of the keys here are pickle formats 3 and 4. The classes that they are made from may
change or move. Other keys need a new format, and an upgrade in ``_runtime/compatibility.py``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.columns import Matrix
from ..conditional.past import Steps
from ..copula.intervals import Intervals
from ..graphs.graph import Graph
from ..pairs.sets import PairSet
from ..pairs.significance.base import IndependenceTest
from ..pairs.significance.classical import CorrelationTest, GTest
from ..pairs.significance.copula_null import CopulaTest
from ..pairs.significance.eigenvalues import Spectra
from ..pairs.significance.null_correction import (
    LowerBound,
    NullCorrection,
    ReachOfNoise,
    Rule,
    SingularValues,
)
from ..pairs.significance.permutations import NullByRows, PermutationTest
from ..pairs.strengths import Strengths
from ..tables import Table
from ..tables.ranks import Ranks, conditional_record, rank
from .methods.kite import PilotTest
from .methods.report import labelled_frame
from .methods.series import Series

Plain: TypeAlias = dict[str, Any]

# Public attributes that may be frames or sparse matrices, whose own pickles name private classes.
_MATRICES = ("mutual_information_", "distance_", "path_", "lagged_edges_", "_links")
_RULES: dict[str, Callable[..., Rule]] = {
    "lower bound": LowerBound,
    "singular values": SingularValues,
    "reach of noise": ReachOfNoise,
}


class Fitted(NamedTuple):
    """What scoring, sampling and ranking need, beside the public attributes."""

    samples: Table | None  # For the forest density. An adjusted fit has none.
    ranks: Ranks | None  # None after a fit to a precomputed matrix alone.
    is_discrete: bool
    unpruned_forest: Graph
    pairs: PairSet
    test: IndependenceTest | None
    correction: NullCorrection | None


def to_plain(attributes: dict[str, Any]) -> Plain:
    """An estimator's attributes. Its arguments stay as the user gave them."""
    state = dict(attributes)
    if "_fitted" in state:
        state["_fitted"] = _plain_fitted(state["_fitted"])
    if "_template" in state:
        state["_template"] = _plain_table(state["_template"])
    if "_series" in state:
        table, steps, basis = state["_series"]
        state["_series"] = {"samples": _plain_table(table), "basis": basis, **steps._asdict()}
    for name in _MATRICES:
        if isinstance(state.get(name), pd.DataFrame) or sparse.issparse(state.get(name)):
            state[name] = _plain_matrix(state[name])
    return state


def from_plain(state: Plain) -> dict[str, Any]:
    attributes = dict(state)
    if "_fitted" in state:
        attributes["_fitted"] = _fitted(state["_fitted"])
    if "_template" in state:
        attributes["_template"] = _table(state["_template"])
    if series := state.get("_series"):
        steps = Steps(**_without(series, "samples", "basis"))
        attributes["_series"] = Series(_table(series["samples"]), steps, series["basis"])
    return attributes | {name: _matrix(state[name]) for name in _MATRICES if name in state}


def _plain_fitted(fitted: Fitted) -> Plain:
    """Plain ranks are left out, since the samples give them again."""
    samples, ranks, pairs, correction = (
        fitted.samples,
        fitted.ranks,
        fitted.pairs,
        fitted.correction,
    )
    return {
        "samples": samples and _plain_table(samples),
        "conditional_ranks": _plain_ranks(ranks) if ranks and ranks.is_adjusted else None,
        "is_discrete": fitted.is_discrete,
        "unpruned_forest": fitted.unpruned_forest,
        "pairs": pairs._asdict(),
        "test": fitted.test and _plain_test(fitted.test),
        "correction": correction and _plain_correction(correction),
    }


def _fitted(saved: Plain) -> Fitted:
    samples = saved["samples"] and _table(saved["samples"])
    pairs = PairSet(**saved["pairs"])
    conditional = saved["conditional_ranks"]
    ranks = rank(samples) if samples else conditional and _ranks(conditional)
    test = saved["test"] and _test(saved["test"], ranks, pairs)
    correction = saved["correction"] and _correction(saved["correction"], ranks)
    return Fitted(
        samples, ranks, saved["is_discrete"], saved["unpruned_forest"], pairs, test, correction
    )


def _plain_table(table: Table) -> Plain:
    return {
        "values": _plain_matrix(table.values),
        "names": table.names,
        "labelled": table.labelled,
        "levels": table.levels,
        "unordered": sorted(table.unordered),
        "titles": table.titles,
    }


def _table(saved: Plain) -> Table:
    values, unordered = _matrix(saved["values"]), frozenset(saved["unordered"])
    return Table(values, unordered=unordered, **_without(saved, "values", "unordered"))


def _plain_ranks(ranks: Ranks) -> Plain:
    return {
        "midpoints": ranks.midpoints.stored,
        "widths": ranks.widths.stored,
        "basis": ranks.basis,
        "codes": ranks.categories.by_column(),
        "names": ranks.names,
    }


def _ranks(saved: Plain) -> Ranks:
    intervals = Intervals(saved["midpoints"], saved["widths"])
    return conditional_record(intervals, saved["basis"], saved["codes"], saved["names"])


def _plain_test(test: IndependenceTest) -> Plain:
    match test:
        case PilotTest(inner, pilot):
            return {"kind": "pilot", "test": _plain_test(inner), "strengths": pilot.values}
        case CopulaTest(_, spectra):
            return {"kind": "copula", **spectra._asdict()}
        case CorrelationTest():
            return {"kind": "correlation"}
        case GTest():
            return {"kind": "counts", **_without(test._asdict(), "ranks")}
        case PermutationTest():
            by_rows = test.by_rows and test.by_rows._asdict()
            return {"kind": "permutation", **_without(test._asdict(), "ranks"), "by_rows": by_rows}
    raise TypeError(f"{type(test).__name__} has no saved form.")


def _test(saved: Plain, ranks: Ranks, pairs: PairSet) -> IndependenceTest:
    parts = _without(saved, "kind")
    match saved["kind"]:
        case "pilot":
            return PilotTest(
                _test(saved["test"], ranks, pairs), Strengths(saved["strengths"], pairs)
            )
        case "copula":
            return CopulaTest(ranks, Spectra(**parts))
        case "correlation":
            return CorrelationTest(ranks)
        case "counts":
            return GTest(ranks, **parts)
    by_rows = saved["by_rows"] and NullByRows(**saved["by_rows"])
    return PermutationTest(ranks, by_rows=by_rows, **_without(parts, "by_rows"))


def _plain_correction(correction: NullCorrection) -> Plain:
    (kind,) = (name for name, rule in _RULES.items() if rule is type(correction.rule))
    return {"kind": kind, "columns": correction.columns, **correction.rule._asdict()}


def _correction(saved: Plain, ranks: Ranks) -> NullCorrection:
    rule = _RULES[saved["kind"]](**_without(saved, "kind", "columns"))
    return NullCorrection(ranks, rule, saved["columns"])


def _plain_matrix(matrix: Matrix | pd.DataFrame) -> Plain | np.ndarray:
    if isinstance(matrix, np.ndarray):
        return matrix
    if sparse.issparse(matrix):
        matrix = matrix if matrix.format == "csc" else matrix.tocsr()
        parts = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
        return {"kind": matrix.format, **parts}
    if matrix.dtypes.nunique() > 1:
        return {"kind": "columns", "columns": {name: matrix[name].to_numpy() for name in matrix}}
    labels = {"rows": list(matrix.index), "columns": list(matrix.columns)}
    titles = list(matrix.columns.names)
    return {"kind": "frame", "values": matrix.to_numpy(), **labels, "titles": titles}


def _matrix(saved: Plain | Matrix | pd.DataFrame) -> Matrix | pd.DataFrame:
    if not isinstance(saved, dict):
        return saved
    match saved["kind"]:
        case "columns":
            return pd.DataFrame(saved["columns"])
        case "frame":
            return labelled_frame(saved["values"], saved["rows"], saved["columns"], saved["titles"])
    kind = sparse.csc_array if saved["kind"] == "csc" else sparse.csr_array
    return kind((saved["data"], saved["indices"], saved["indptr"]), saved["shape"])


def _without(values: Plain, *names: str) -> Plain:
    return {name: value for name, value in values.items() if name not in names}
