"""Every migration of stored data: the old paths that pickles name, and all earlier formats.

Pickles of formats 1 (0.2.0) and 2 (0.3.0) name private classes that are gone. Those load as inert
stand-ins, from which the plain values of format 3 (0.4.0) are taken. Format 4 (0.5.0) adds a record
of the fit, and a graph's ``is_distance``, which an earlier graph settles as it opens. Format 5
holds one fit of the same shape for every method, as ``estimators/saved.py`` writes it.

A migration works on plain values alone, so it needs no change when the package's classes do. NumPy
is imported late, since the package loads this module first, and the command's help must be quick.
"""

import importlib
import re
import sys
from collections.abc import Sequence
from functools import cache, partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

from ._runtime.checks import counted, joined

PICKLE_FORMAT = 5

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
    "copula.core": {"density": COPULA, "mi_matrix": COPULA, "mi_pairs": COPULA},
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
    """Return the public thing or the stand-in that an old name now means."""
    fate = OLD_PATHS.get(path, {}).get(name)
    if fate is None:
        raise AttributeError(f"module '{PUBLIC}.{path}' has no attribute {name!r}")
    if fate in (TUPLE, OBJECT):
        return type(name, (_OldTuple if fate == TUPLE else object,), {})
    return getattr(importlib.import_module(fate), name)


def stamped(state: State) -> State:
    return state | {"_format": PICKLE_FORMAT}


def upgraded(state: State) -> State:
    """Return a graph's state without its stamp. One of a later format is refused."""
    state = dict(state)
    if (found := state.pop("_format", 1)) > PICKLE_FORMAT:  # Format 1 carries no number.
        raise ValueError(
            f"This pickle is in format {found}, and this version reads up to {PICKLE_FORMAT}. "
            "Upgrade fermat-jax."
        )
    return state


def upgraded_estimator(state: State, method: str) -> State:
    """Return an estimator's state in the current format. ``method`` is its class's name."""
    found, state = state.get("_format", 1), upgraded(state)
    if found <= 1:
        state = _from_format_1(state)
    if found <= 2:
        state = _from_format_2(state)
    if found <= 3:
        state = _from_format_3(state, method)
    if found <= 4:
        state = _from_format_4(state)
    return state


class _OldTuple(tuple):
    """A stand-in for a named tuple, which pickle makes from its fields."""

    def __new__(cls, *fields: object) -> "_OldTuple":
        return super().__new__(cls, fields)


def _from_format_1(state: State) -> State:
    """Upgrade format 1, whose estimators kept as attributes what format 2 keeps in one tuple."""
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
    """Upgrade format 2, whose estimators kept objects of private classes."""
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
            "pairs": _named("order rows start", pairs or _pairs_of(state["graph_"])),
            "test": test and _test(test),
            "correction": correction and _correction(correction),
        }
    return state


def _pairs_of(graph: Old) -> tuple:
    """Return the pairs that touch a regulator, since format 1 kept none for ConditionalKITE."""
    import numpy as np

    nodes = np.arange(len(graph.names))
    leaders = nodes if graph.regulators is None else graph.regulators
    return np.append(leaders, np.setdiff1d(nodes, leaders)), len(leaders)


def _named(names: str, fields: tuple) -> State:
    """Name a tuple's fields. Those that a later release added are left to their defaults."""
    return dict(zip(names.split(), fields, strict=False))


def _table(table: Old) -> State:
    kept = {name: getattr(table, name) for name in ("values", "names", "labelled", "levels")}
    return kept | {"unordered": sorted(table.unordered), "titles": getattr(table, "titles", ())}


def _conditional_ranks(table: Old) -> State:
    """Take the ranks from an adjusted table, whose values they were, with NaN in place of -1."""
    midpoints = table.values.T.copy()
    midpoints[midpoints != midpoints] = -1
    adjustment = _named("widths basis codes", table.adjustment)
    return {"midpoints": midpoints, **adjustment, "names": table.names}


def _test(test: Old) -> State:
    """Return the plain form of any of the old classes that tested independence."""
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


def _from_format_3(state: State, method: str) -> State:
    """Upgrade format 3, which has no record of the fit, with one made of what it does hold."""
    if "graph_" not in state:
        return state
    fitted, variables = state.get("_fitted", {}), len(state["graph_"].names)
    data = counted(variables, "variable")
    if fitted.get("samples"):
        values = fitted["samples"]["values"]
        shape = values["shape"] if isinstance(values, dict) else values.shape
        data = f"{shape[0]:,} fitted rows and {data}"
    elif fitted.get("conditional_ranks"):
        data = f"{fitted['conditional_ranks']['midpoints'].shape[1]:,} fitted rows and {data}"
    data = f"The data were {data}."
    roles = ["covariates"] if state.get("covariates") is not None else []
    roles += [name for name in ("library_size", "factors") if state.get(name)]
    if roles:
        data += f" The ranks were adjusted for {joined(roles)}."
    names = ("metric_params", "bandwidth", "kernel", "prune", "alpha", "sparsity", "fdr", "layer")
    settings = {name: state[name] for name in (*names, "metric") if name in state}
    if not isinstance(settings.get("metric", ""), str):
        settings["metric"] = "precomputed"  # A function is taken from the arguments again.
    if isinstance(state.get("random_state"), int):
        settings["seed"] = state["random_state"]
    state["_record"] = {
        "method": method,
        "settings": settings,
        "knowledge": {},
        "version": "fermat-jax, in a version up to 0.4.0 that the saved model does not name",
        "data": data,
        "others": {},
        "labels": {},
        "high_levels": state.get("high_levels_", {}),
    }
    return state


def _from_format_4(state: State) -> State:
    """Upgrade format 4, which spreads a fit over several attributes, some of them public."""
    import numpy as np

    if "graph_" not in state:
        return state
    old = state.pop("_record")
    settings = {name: value for name, value in old["settings"].items() if value is not None}
    settings |= {"method": old["method"], **old["knowledge"]}
    settings |= {"prune": old["settings"].get("prune"), "categorical": state.get("categorical")}
    if "_template" in state:  # The lasso has no more of a fit than this.
        return state | {"_record": _record(state, old, state["_template"])}
    if "_series" in state:
        series = dict(state.pop("_series"))
        parts = {"samples": series.pop("samples"), "series": series}
        links = _lagged_links(state["graph_"], state.pop("_links"), series["lags"])
        record = _record(state, old, parts["samples"])
    else:
        parts = dict(state.pop("_fitted"))
        forest = parts.pop("unpruned_forest")
        links = _links_within_rows(state["graph_"], state.get("candidates_"), forest)
        matrix = state.pop("mutual_information_" if links["is_information"] else "distance_")
        parts["strengths"] = _strengths(matrix, links["is_information"])
        record = _record(state, old, _labelling_of(matrix))
    lacking = ("conditional_ranks", "strengths", "pairs", "correction", "test", "series")
    state["_fit"] = {
        **dict.fromkeys(lacking),
        "is_discrete": False,
        **parts,
        "settings": settings,
        "record": record,
        "links": links,
        "bandwidth": np.array(state["bandwidth_"]) if "bandwidth_" in state else None,
        "objective": state.get("path_"),
    }
    return state


def _record(state: State, old: State, table: State) -> State:
    """Return the record of the input. ``table`` says whether it had names, and their titles."""
    seed, positions = old["settings"].get("seed"), state.pop("_chosen")
    columns = list(state.get("feature_names_in_", range(state["n_features_in_"])))
    return {
        "columns": columns,
        "is_labelled": table["labelled"],
        "titles": tuple(table["titles"]),
        "positions": positions,
        "software": old["version"] if seed is None else f"{old['version']}, with seed {seed}",
        **{name: old[name] for name in ("others", "high_levels", "labels", "data")},
    }


def _labelling_of(matrix: Any) -> State:
    """Read that from a matrix. Formats 1 and 2 hold a frame itself, and later ones its parts."""
    if isinstance(matrix, dict):
        return {"labelled": matrix["kind"] == "frame", "titles": matrix.get("titles", ())}
    is_frame = hasattr(matrix, "columns")
    return {"labelled": is_frame, "titles": matrix.columns.names if is_frame else ()}


def _strengths(matrix: Any, is_information: bool) -> Any:
    """Return a public matrix without its names. A strength is minus a distance."""
    if isinstance(matrix, dict) and matrix["kind"] != "frame":
        return matrix if is_information else matrix | {"data": -matrix["data"]}
    if isinstance(matrix, dict):
        matrix = matrix["values"]
    elif hasattr(matrix, "columns"):
        matrix = matrix.to_numpy()
    return matrix if is_information else -matrix


def _links_within_rows(graph: Old, candidates: Old | None, forest: Old) -> State:
    """Return a graph's edges, among ConditionalKITE's candidates or the rest of KITE's forest.

    Both the graph's edges and the forest's stay in their order.
    """
    import numpy as np

    others = forest if candidates is None else candidates
    place_in_graph = {pair: k for k, pair in enumerate(map(tuple, graph.edges.tolist()))}
    places = np.array([place_in_graph.get(tuple(pair), -1) for pair in others.edges.tolist()], int)
    is_left_out = places < 0
    # An edge of the forest follows the last one before it that the graph has too.
    follows = np.maximum.accumulate(places)[is_left_out] + 0.5
    if candidates is not None:
        follows[:] = np.inf
    order = np.argsort(np.append(np.arange(len(graph.edges)), follows), kind="stable")

    def of_both(kept: Any, of_others: Any) -> Any:
        return np.concatenate([kept, of_others[is_left_out]])[order]

    unknown = np.full(len(places), np.nan)
    return {
        "ends": of_both(_sources_first(graph, graph), _sources_first(others, graph)),
        "lags": np.zeros(len(order), np.int8),
        "weights": of_both(graph.weights, others.weights),
        "attributes": {
            name: of_both(values, others.attributes.get(name, unknown))
            for name, values in graph.attributes.items()
            if name != "spearman"
        },
        "is_kept": order < len(graph.edges),
        **_nodes_of(graph),
        "longest_lag": 0,
    }


def _sources_first(graph: Old, whole: Old) -> Any:
    """Return the edges, each from its cause, or else from one of the ``whole`` fit's regulators."""
    import numpy as np

    edges = graph.edges
    if graph.sources is not None:
        return np.where(edges[:, :1] == graph.sources[:, None], edges, edges[:, ::-1])
    if whole.regulators is None:
        return edges
    return np.where(np.isin(edges[:, :1], whole.regulators), edges, edges[:, ::-1])


def _lagged_links(graph: Old, frame: State, longest_lag: int) -> State:
    """Return the links of a series, which were saved as the columns of its ranking."""
    import numpy as np

    columns = dict(frame["columns"])
    places = {name: k for k, name in enumerate(graph.names)}
    ends = [[places[name] for name in columns.pop(end)] for end in ("source", "target")]
    return {
        "ends": np.array(ends, int).T,
        "lags": columns.pop("lag"),
        "weights": columns.pop("weight"),
        "is_kept": columns.pop("in_graph"),
        "attributes": columns,
        **_nodes_of(graph),
        "longest_lag": longest_lag,
    }


def _nodes_of(graph: Old) -> State:
    return {
        "names": list(graph.names),
        "regulators": graph.regulators,
        "is_information": bool(graph.is_information),
    }


def upgraded_sweep(manifest: State) -> State:
    """Return the contents of a folder's ``sweep.json``, which the first release did not sign."""
    return {"begun_by": "0.1.0"} | manifest


def completed_description(saved: Any, now: Any, is_object: bool, doubts: list[str]) -> Any:
    """Fill in a sweep's saved description of an argument with what its release did not record.

    That is taken from the description ``now``, and its name is added to the ``doubts``. An object
    is described as [its class, its settings], or with its value under the key "=".
    """
    if isinstance(saved, str):
        saved = _renamed(saved, now)
    if is_object:
        kind, settings = now
        if isinstance(saved, list) and len(saved) == 2 and isinstance(saved[1], dict):
            if "=" not in settings.keys() - saved[1].keys():
                private = {k: v for k, v in settings.items() if k[0] == "_" and k not in saved[1]}
                doubts += private
                return [saved[0], private | _with_new_defaults(saved[1], settings)]
            saved = saved[0]
        if saved == kind:
            doubts.append(kind)
            return now
    was_too_deep = saved in ("builtins:dict", "builtins:list", "builtins:tuple")
    if was_too_deep and isinstance(now, dict | list):
        doubts.append(saved)
        return now
    return saved


def _with_new_defaults(saved: State, now: State) -> State:
    """Take an estimator that had the default ``library_size`` of 0.5.0 to have today's."""
    is_older = "independent_rows" in now.keys() - saved.keys()
    if is_older and saved.get("library_size") is False and now.get("library_size") is None:
        return saved | {"library_size": None}
    return saved


def _renamed(saved: str, now: Any) -> Any:
    """Give one of our own functions or classes the module that it is in now."""
    pair = [re.sub(rf"^{PUBLIC}[\w.]*:", f"{PUBLIC}:", str(name)) for name in (saved, now)]
    return now if isinstance(now, str) and pair[0] == pair[1] else saved
