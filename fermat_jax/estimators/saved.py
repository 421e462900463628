"""The plain arrays and values that a pickle holds of an estimator.

The keys here are pickle format 5. The classes that they are made from may change or move. Other
keys need a new format, and an upgrade in ``migrations.py``.
"""

from collections.abc import Callable, Sized
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.columns import Matrix
from ..conditional.past import Steps
from ..copula.gaussian import Curves
from ..copula.intervals import Intervals
from ..pairs.debiasing import Debiasing, Traits
from ..pairs.sets import PairSet
from ..pairs.significance.base import IndependenceTest
from ..pairs.significance.classical import CorrelationTest, GTest
from ..pairs.significance.copula_null import CopulaTest
from ..pairs.significance.eigenvalues import Spectra
from ..pairs.significance.null_correction import (
    AcrossBandwidths,
    LowerBound,
    NullCorrection,
    ReachOfNoise,
    Rule,
    SingularValues,
)
from ..pairs.significance.permutations import NullByRows, PermutationTest
from ..pairs.strengths import Strengths
from ..tables import Table
from ..tables.covariates import values_given
from ..tables.ranks import Ranks, conditional_record, rank
from .links import Links
from .methods.kite import PilotTest
from .record import Record
from .result import Fit, Series, labelled
from .settings import Settings

Plain: TypeAlias = dict[str, Any]

# Public attributes that may be frames or sparse matrices, whose own pickles name private classes.
_MATRICES = ("mutual_information_", "distance_", "path_", "lagged_edges_")
# The settings that say how a fit was made. Those that select its table have done their work.
_SETTINGS = (
    *("method", "layer", "categorical", "metric_params", "bandwidth", "kernel"),
    *("prune", "alpha", "sparsity", "fdr", "directed", "lags", "seed"),
)
_RULES: dict[str, Callable[..., Rule]] = {
    "lower bound": LowerBound,
    "across bandwidths": AcrossBandwidths,
    "singular values": SingularValues,
    "reach of noise": ReachOfNoise,
}


def to_plain(attributes: dict[str, Any]) -> Plain:
    """Turn an estimator's attributes into the saved form.

    Its arguments stay as the user gave them, but for values by row, which a fit needs no more.
    """
    state = dict(attributes)
    if fit := state.get("_fit"):
        state["_fit"] = _plain_fit(fit)
        for name in ("covariates", "runs"):
            if state.get(name) is not None:
                state[name] = _without_rows(state[name], name, fit)
        for name in ("mutual_information_", "distance_"):
            if name in state and _are_equal(state[name], fit.matrix()):
                del state[name]  # The fit gives it again.
    if "_template" in state:
        state["_template"] = _plain_table(state["_template"])
        state["_record"] = state["_record"]._asdict()
    for name in _MATRICES:
        if isinstance(state.get(name), pd.DataFrame) or sparse.issparse(state.get(name)):
            state[name] = _plain_matrix(state[name])
    return state


def from_plain(state: Plain) -> dict[str, Any]:
    """Turn the saved form back into an estimator's attributes."""
    attributes = dict(state)
    if "_fit" in state:
        attributes["_fit"] = _fit(state["_fit"], state)
    if "_template" in state:
        attributes["_template"] = _table(state["_template"])
        attributes["_record"] = Record(**state["_record"])
    return attributes | {name: _matrix(state[name]) for name in _MATRICES if name in state}


def _without_rows(argument: Any, role: str, fit: Fit) -> Any:
    """Replace a value for each row by its column's name, since it may hold patients' ids.

    To fit again, the opened model then needs a table with that column, or the values anew.
    """
    is_long = isinstance(argument, Sized) and fit.ranks is not None and len(argument) >= fit.ranks.n
    values = values_given(argument, fit.record.columns, len(argument)) if is_long else None
    if values is None:
        return argument
    return list(values.columns) if role == "covariates" else getattr(argument, "name", None) or role


def _are_equal(matrix: Any, other: Matrix | pd.DataFrame) -> bool:
    if type(matrix) is not type(other) or matrix.shape != other.shape:
        return False
    if sparse.issparse(matrix):
        return not (matrix != other).nnz
    if isinstance(matrix, pd.DataFrame):
        return matrix.equals(other)
    return np.array_equal(matrix, other)


def _plain_fit(fit: Fit) -> Plain:
    """Save either the samples, which give their ranks again, or else conditional ranks."""
    ranks, strengths, series = fit.ranks, fit.strengths, fit.series
    is_adjusted = ranks is not None and ranks.is_adjusted
    correction = strengths.correction if strengths else None
    return {
        "settings": _plain_settings(fit.settings),
        "record": fit.record._asdict(),
        "links": dict(vars(fit.links)),
        "samples": None if is_adjusted else fit.table and _plain_table(fit.table),
        "conditional_ranks": _plain_ranks(ranks) if ranks and is_adjusted else None,
        "strengths": strengths and _plain_matrix(strengths.values),
        "pairs": strengths and strengths.pairs._asdict(),
        "correction": correction and _plain_correction(correction),
        "test": fit.test and _plain_test(fit.test),
        "autocorrelations": ranks and ranks.autocorrelations,
        "debiasing": fit.debiasing and _plain_debiasing(fit.debiasing),
        "bandwidth": fit.bandwidth,
        "is_discrete": fit.is_discrete,
        "objective": fit.objective,
        "series": series and {"basis": series.basis, **series.steps._asdict()},
    }


def _fit(saved: Plain, arguments: Plain) -> Fit:
    """Restore a fit. ``arguments`` are those of the estimator that holds it."""
    table = saved["samples"] and _table(saved["samples"])
    conditional = saved["conditional_ranks"]
    ranks = rank(table) if table else conditional and _ranks(conditional)
    if saved.get("autocorrelations") is not None:
        ranks = replace(ranks, autocorrelations=saved["autocorrelations"])
    strengths = test = series = None
    if saved["pairs"] is not None:
        pairs = PairSet(**saved["pairs"])
        correction = saved["correction"] and _correction(saved["correction"], ranks)
        strengths = Strengths(_matrix(saved["strengths"]), pairs, correction)
        test = saved["test"] and _test(saved["test"], ranks, pairs)
    if saved["series"] is not None:
        steps = Steps(**_without(saved["series"], "basis"))
        series = Series(table=table, steps=steps, basis=saved["series"]["basis"])
    return Fit(
        settings=_settings(saved["settings"], arguments),
        record=Record(**saved["record"]),
        links=Links(**saved["links"]),
        table=table,
        ranks=ranks,
        strengths=strengths,
        test=test,
        debiasing=saved.get("debiasing") and _debiasing(saved["debiasing"], ranks),
        bandwidth=saved["bandwidth"],
        is_discrete=saved["is_discrete"],
        objective=saved["objective"],
        series=series,
    )


def _plain_settings(settings: Settings) -> Plain:
    saved = {name: getattr(settings, name) for name in _SETTINGS}
    if not isinstance(settings.bandwidth, str | None):
        saved["bandwidth"] = np.asarray(settings.bandwidth).tolist()
    return saved | {"metric": settings.metric_name, **settings.knowledge._asdict()}


def _settings(saved: Plain, arguments: Plain) -> Settings:
    """Restore the settings. A function as the metric, and the resources, are the arguments'."""
    resources = {name: arguments.get(name) for name in ("memory_limit", "tile", "devices")}
    settings = Settings.of(saved["method"], saved | resources)
    if callable(arguments.get("metric")):
        return replace(settings, metric=arguments["metric"])
    return settings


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
    """Save a test of independence as its ``kind`` and its numbers, without the ranks."""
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
    """Restore a test of independence for these ranks."""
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


def _plain_debiasing(debiasing: Debiasing) -> Plain:
    parts = {"traits": debiasing.traits._asdict(), "curves": debiasing.curves._asdict()}
    return _without(debiasing._asdict(), "ranks") | parts


def _debiasing(saved: Plain, ranks: Ranks) -> Debiasing:
    traits, curves = Traits(**saved["traits"]), Curves(**saved["curves"])
    return Debiasing(ranks, traits, curves, **_without(saved, "traits", "curves"))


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
            return labelled(saved["values"], saved["rows"], saved["columns"], saved["titles"])
    kind = sparse.csc_array if saved["kind"] == "csc" else sparse.csr_array
    return kind((saved["data"], saved["indices"], saved["indptr"]), saved["shape"])


def _without(values: Plain, *names: str) -> Plain:
    return {name: value for name, value in values.items() if name not in names}
