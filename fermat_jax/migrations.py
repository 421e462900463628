"""Every migration of stored data: the old paths that pickles name, and their earlier formats.

Formats 1 (0.2.0) and 2 (0.3.0) name private classes that are gone. Those load as inert stand-ins,
from which :func:`upgraded` takes the plain values of format 3 (see ``estimators/saved.py``).
Format 4 adds a graph's ``is_distance``, which a graph of any earlier format settles as it opens.
"""

import importlib
import sys
from collections.abc import Sequence
from functools import cache, partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

PICKLE_FORMAT = 4

State: TypeAlias = dict[str, Any]
#: An instance of a stand-in: a tuple of the old class's fields, or an object with its attributes.
Old: TypeAlias = Any
Class = TypeVar("Class", bound=type)

# What has become of a name in the table below. A private class is gone, and gets a stand-in for
# the named tuple or the object that it was. Any other name is now in a public module.
TUPLE, OBJECT = "tuple", "object"
PUBLIC, COPULA, SIMULATE = "fermat_jax", "fermat_jax.copula", "fermat_jax.simulate"

#: By module, every name that a release's pickles may hold. A module that still exists must still
#: have these names, and one that does not is made up when a pickle asks for it.
OLD_PATHS: dict[str, dict[str, str]] = {
    "copula.core": {"mi_matrix": COPULA},
    "density.categorical": {"CategoricalForest": OBJECT},
    "density.kernel": {"KernelForest": OBJECT, "OneBandwidthForest": OBJECT},
    "estimators.conditional": {"ConditionalKITE": PUBLIC},
    "estimators.fde": {"FDE": PUBLIC},
    "estimators.kite": {"KITE": PUBLIC},
    "estimators.lasso": {"GLasso": PUBLIC},
    "estimators.metric_based": {"Fitted": TUPLE},
    "estimators.retest": {"Retest": OBJECT},
    "estimators.search": {"Found": TUPLE},
    "estimators.stability": {"Stability": PUBLIC},
    "graphs.fermat": {"CrucialGap": PUBLIC},
    "graphs.graph": {"Graph": PUBLIC},
    "graphs.greedy": {"Filtration": PUBLIC},
    "graphs.page": {"Page": PUBLIC},
    "graphs.scores": {"EdgeScores": PUBLIC},
    "graphs.triangles": {"Pairs": TUPLE},
    "interpret.explanation": {"Explanation": PUBLIC},
    "metrics.copula_null": {"Spectra": TUPLE, "CopulaNull": OBJECT},
    "metrics.discrete": {"Settings": TUPLE, "GTest": OBJECT},
    "metrics.driver": {"Job": TUPLE},
    "metrics.front": {"distance_matrix": PUBLIC, "mutual_information": PUBLIC},
    "metrics.gaussian": {"CorrelationTest": OBJECT},
    "metrics.information": {"Information": OBJECT, "TableTest": OBJECT},
    "metrics.permutation": {"PermutationNull": OBJECT},
    "pairs.matrix": {"StrengthMatrix": TUPLE},
    "pairs.pair_set": {"PairSet": TUPLE},
    "pipeline.bandwidth": {"PilotTest": TUPLE},
    "pipeline.matrices": {"distance_matrix": PUBLIC, "mutual_information": PUBLIC},
    "significance.copula": {"CopulaTest": OBJECT},
    "significance.correlation": {"CorrelationTest": OBJECT},
    "significance.g_test": {"GTest": OBJECT, "RecountingGTest": OBJECT},
    "significance.handicaps": {"Handicap": TUPLE, "LowerBound": TUPLE, "SingularValues": TUPLE},
    "significance.permutation": {"PermutationTest": OBJECT},
    "significance.shuffles": {"NullByRows": TUPLE},
    "significance.spectra": {"Spectra": TUPLE},
    "simulate.datasets": {"Dataset": SIMULATE, "DescribedDataset": SIMULATE},
    "studies.runner": {"SweepResult": PUBLIC},
    "tables.categories": {"Categories": TUPLE},
    "tables.table": {"Adjustment": TUPLE, "Survey": TUPLE, "Table": OBJECT},
    "tuning": {"TunedBandwidth": PUBLIC},
}


def public(kind: Class) -> Class:
    """Have pickles name a class as users do, and not by its file, which is then free to move."""
    is_of_simulators = kind.__module__.startswith(SIMULATE)
    kind.__module__ = SIMULATE if is_of_simulators else PUBLIC
    return kind


def resolve_old_paths() -> None:
    """pickle finds a class by importing its module, so the old modules must still be found."""
    sys.meta_path.append(_OldModules())


class _OldModules:
    """Python's last resort for an import, which makes up the modules of ``OLD_PATHS``."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if any(f"{PUBLIC}.{old}.".startswith(f"{name}.") for old in OLD_PATHS):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix(f"{PUBLIC}.")
        vars(module)["__getattr__"] = partial(_successor, path)


@cache
def _successor(path: str, name: str) -> object:
    fate = OLD_PATHS.get(path, {}).get(name)
    if fate is None:
        raise AttributeError(f"module '{PUBLIC}.{path}' has no attribute {name!r}")
    if fate in (TUPLE, OBJECT):
        return type(name, (_OldTuple if fate == TUPLE else object,), {})
    return getattr(importlib.import_module(fate), name)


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


def _from_format_1(state: State) -> State:
    """Its estimators kept as attributes what format 2 keeps in one tuple."""
    state.pop("_input_names", None)
    state.pop("_information", None)
    if "_skeleton" in state:
        is_discrete = state.pop("_discrete", False)
        density = _successor("density.categorical", "CategoricalForest") if is_discrete else None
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
