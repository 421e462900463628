"""The format of pickles, and all that is known of the earlier ones.

Formats 1 (0.2.0) and 2 (0.3.0) name private classes that are gone. Those load as inert stand-ins,
from which :func:`upgraded` takes the plain values of format 3 (see ``estimators/fitted.py``).
Format 4 adds a graph's ``is_distance``, which a graph of any earlier format settles as it opens.
"""

import sys
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

PICKLE_FORMAT = 4

State: TypeAlias = dict[str, Any]
#: An instance of a stand-in: a tuple of the old class's fields, or an object with its attributes.
Old: TypeAlias = Any
Class = TypeVar("Class", bound=type)

# By module, the old classes that were named tuples,
_OLD_TUPLES = {
    "estimators.metric_based": "Fitted",
    "estimators.search": "Found",
    "metrics.copula_null": "Spectra",
    "metrics.discrete": "Settings",
    "metrics.driver": "Job",
    "pairs.matrix": "StrengthMatrix",
    "pairs.pair_set": "PairSet",
    "pipeline.bandwidth": "PilotTest",
    "significance.handicaps": "Handicap LowerBound SingularValues",
    "significance.shuffles": "NullByRows",
    "significance.spectra": "Spectra",
    "tables.categories": "Categories",
    "tables.table": "Adjustment Survey",
}
# and the others. No module of the package may take one of these names again.
_OLD_OBJECTS = {
    "density.categorical": "CategoricalForest",
    "density.kernel": "KernelForest OneBandwidthForest",
    "estimators.retest": "Retest",
    "metrics.copula_null": "CopulaNull",
    "metrics.discrete": "GTest",
    "metrics.gaussian": "CorrelationTest",
    "metrics.information": "Information TableTest",
    "metrics.permutation": "PermutationNull",
    "significance.copula": "CopulaTest",
    "significance.correlation": "CorrelationTest",
    "significance.g_test": "GTest RecountingGTest",
    "significance.permutation": "PermutationTest",
    "tables.table": "Table",
}


def public(kind: Class) -> Class:
    """Pickles name this class as users do, and not by its file, which is so free to move."""
    kind.__module__ = "fermat_jax"
    return kind


def stamped(state: State) -> State:
    return state | {"_format": PICKLE_FORMAT}


def upgraded(state: State) -> State:
    """The state of an estimator or a graph in the current format, without its stamp."""
    state = dict(state)
    if (found := state.pop("_format", 1)) > PICKLE_FORMAT:  # Format 1 carries no number.
        raise ValueError(
            f"This pickle is in format {found}, and this version reads up to {PICKLE_FORMAT}. "
            "Upgrade fermat-jax."
        )
    if found == 1:
        state = _from_format_1(state)
    return _from_format_2(state) if found <= 2 else state


class _OldTuple(tuple):
    def __new__(cls, *fields: object) -> "_OldTuple":
        return super().__new__(cls, fields)


def register_old_modules() -> None:
    """pickle finds a class by importing its module, so the old names must still resolve."""
    for classes, base in ((_OLD_TUPLES, _OldTuple), (_OLD_OBJECTS, object)):
        for path, names in classes.items():
            module = sys.modules.setdefault(f"fermat_jax.{path}", ModuleType(f"fermat_jax.{path}"))
            for name in names.split():
                setattr(module, name, type(name, (base,), {"__module__": module.__name__}))


def _from_format_1(state: State) -> State:
    """Its estimators kept as attributes what format 2 keeps in one tuple."""
    state.pop("_input_names", None)
    state.pop("_information", None)
    if "_skeleton" in state:
        densities = sys.modules["fermat_jax.density.categorical"]
        density = densities.CategoricalForest if state.pop("_discrete", False) else None
        table, forest = state.pop("_table"), state.pop("_skeleton")
        pairs, test = state.pop("_job", None), state.pop("_null", None)
        state["_fitted"] = table, density, forest, pairs, test, None
    return state


def _from_format_2(state: State) -> State:
    state.pop("_labelled", None)  # The table says so too.
    if "_template" in state:
        state["_template"] = _table(state["_template"])
    if "_fitted" in state:
        table, density, forest, pairs, test, correction = state["_fitted"]
        is_adjusted = getattr(table, "adjustment", None) is not None
        state["_fitted"] = {
            "samples": None if is_adjusted else table and _table(table),
            "conditional_ranks": _conditional_ranks(table) if is_adjusted else None,
            "is_discrete": getattr(density, "__name__", None) == "CategoricalForest",
            "unpruned_forest": forest,
            "pairs": _named("order rows start", pairs or _all_pairs(forest.n_nodes)),
            "test": test and _test(test),
            "correction": correction and _correction(correction),
        }
    return state


def _all_pairs(d: int) -> tuple:
    """Format 1 kept no pairs for ConditionalKITE, which makes no use of them after its fit."""
    import numpy as np

    return np.arange(d), d


def _named(names: str, fields: tuple) -> State:
    """Fields that a later release added are left to their defaults."""
    return dict(zip(names.split(), fields, strict=False))


def _table(table: Old) -> State:
    kept = {name: getattr(table, name) for name in ("values", "names", "labelled", "levels")}
    return kept | {"unordered": sorted(table.unordered), "titles": getattr(table, "titles", ())}


def _conditional_ranks(table: Old) -> State:
    """The midpoints were the table's values, with NaN where format 3 has -1."""
    midpoints = table.values.T.copy()
    midpoints[midpoints != midpoints] = -1
    adjustment = _named("widths basis codes", table.adjustment)
    return {"midpoints": midpoints, **adjustment, "names": table.names}


def _test(test: Old) -> State:
    match type(test).__name__:
        case "Retest":
            return {"kind": "pilot", "test": _test(test.null), "strengths": test.found[1]}
        case "PilotTest":
            return {"kind": "pilot", "test": _test(test[0]), "strengths": test[1][0]}
        case "CopulaNull" | "CopulaTest":
            spectra = _named("leading trace power rare discreteness profile", test.spectra)
            return {"kind": "copula", **spectra}
        case "CorrelationTest":
            return {"kind": "correlation"}
        case "GTest":
            return {
                "kind": "counts",
                "degrees": test.degrees,
                "inverse_shares": test.inverse_shares,
            }
        case "TableTest" | "RecountingGTest":
            return _test(test.g_test) | {"recounts": True}
    by_rows = getattr(test, "by_rows", None)
    return {
        "kind": "permutation",
        "is_information": test.scaled,
        "by_rows": by_rows and _named("log_rows centre spread", by_rows),
        **{name: getattr(test, name) for name in ("draws", "start", "tail", "scale")},
    }


def _correction(correction: Old) -> State:
    _, rule, columns = correction
    kind, names = {
        "LowerBound": ("lower bound", "n has_categories"),
        "SingularValues": ("singular values", "n"),
        "NullByRows": ("reach of noise", "log_rows centre spread"),
    }[type(rule).__name__]
    return {"kind": kind, "columns": columns, **_named(names, rule)}
