"""The code that a cell runs: a method, ours or the user's, and perhaps the user's simulator."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from sklearn.base import BaseEstimator, clone

from .._runtime.aliases import TableLike
from .._runtime.checks import listed
from ..estimators.conditional import ConditionalKITE
from ..estimators.fde import FDE
from ..estimators.kite import KITE
from ..estimators.lasso import GLasso
from ..graphs.graph import GraphLike
from .user_code import imported, short_name

METHODS: dict[str, Callable[[], BaseEstimator]] = {
    "kite": KITE,
    "conditional": ConditionalKITE,
    "fde": FDE,
    "glasso": GLasso,
    "refit_glasso": partial(GLasso, refit=True),
    "ebic_glasso": partial(GLasso, criterion="ebic"),
    "rank_glasso": partial(GLasso, criterion="ebic", ranks=True),
}
#: A ``name``, an ``estimator`` and that estimator's arguments.
Method = dict[str, Any]
#: A ``name``, a ``function`` and that function's further arguments.
Simulator = dict[str, Any]
# What a simulator gets for its seed, by the name of its first parameter. Any other gets the number.
_RANDOMNESS: dict[str, Callable[[int], object]] = {
    "key": jax.random.key,
    "rng": np.random.default_rng,
}


class Recipe(NamedTuple):
    """The code behind a scenario's names."""

    method: Method
    simulator: Simulator | None


def _arguments(spec: Method | Simulator, code: str) -> dict[str, Any]:
    """Return all its entries but the name and the one that holds the code."""
    return {key: value for key, value in spec.items() if key not in ("name", code)}


def check_method(value: object, folders: list[Path]) -> Method:
    """Bring a method to its standard form. An import path may lead into these folders."""
    spec = dict(value) if isinstance(value, Mapping) else {"estimator": value}
    estimator = spec.setdefault("estimator", spec.get("name"))
    if isinstance(estimator, str) and estimator in METHODS:
        spec = {"name": estimator} | spec
    else:
        if isinstance(estimator, str) and {":", "."} & set(estimator):
            estimator = imported(estimator, folders)
        if not callable(estimator) and not hasattr(estimator, "fit"):
            raise ValueError(
                f"method must be one of {listed(METHODS)}, an estimator, a function, or an import "
                f"path such as 'module:name'; got {estimator!r}."
            )
        spec = {"name": short_name(estimator)} | spec | {"estimator": estimator}
    try:
        make_estimator(spec, "default")
    except TypeError as error:
        raise ValueError(
            f"The method {spec['name']!r} cannot take its arguments: {error}."
        ) from None
    return spec


def make_estimator(spec: Method, bandwidth: str | float) -> Any:
    """Return a new object with ``fit``, or a function of the samples alone."""
    given, options = spec["estimator"], _arguments(spec, "estimator")
    if bandwidth != "default":
        options["bandwidth"] = bandwidth
    if isinstance(given, str):
        return METHODS[given]().set_params(**options)
    if inspect.isclass(given):
        return given(**options)
    if hasattr(given, "fit"):
        model = clone(given, safe=False)
        if options and not hasattr(model, "set_params"):
            raise TypeError("it has no set_params. Give its class in place of an object")
        return model.set_params(**options) if options else model
    inspect.signature(given).bind("x", **options)
    return partial(given, **options)


def takes_bandwidth(spec: Method) -> bool:
    given = spec["estimator"]
    if hasattr(model := make_estimator(spec, "default"), "get_params"):
        return "bandwidth" in model.get_params()
    return callable(given) and "bandwidth" in inspect.signature(given).parameters


def check_simulator(value: object, folders: list[Path]) -> Simulator:
    """Bring a simulator to its standard form. An import path may lead into these folders."""
    spec = dict(value) if isinstance(value, Mapping) else {"function": value}
    function: Any = spec.get("function")
    function = imported(function, folders) if isinstance(function, str) else function
    spec = {"name": short_name(function)} | spec | {"function": function}
    try:
        inspect.signature(function).bind(0, 1, 1, **_arguments(spec, "function"))
    except TypeError as error:
        raise ValueError(
            f"A simulator is a function of a seed, n and d, or a table with one as 'function' and "
            f"its other arguments. {spec['name']!r} is not: {error}."
        ) from None
    return spec


def truth_of(data: Any) -> GraphLike:
    """Return a dataset's edges. Unless it has arrows, they run both ways."""
    joined, edges = np.asarray(getattr(data, "components", [[0]])), data.edges
    is_ours = hasattr(data, "components") and (joined == joined.mT).all()
    return np.vstack([edges, edges[:, ::-1]]) if is_ours else edges


def draw(spec: Simulator, seed: int, n: int, d: int) -> tuple[TableLike, GraphLike]:
    """Call the user's simulator, and return the samples and the true graph."""
    first = next(iter(inspect.signature(spec["function"]).parameters))
    found = spec["function"](
        _RANDOMNESS.get(first, int)(seed), n, d, **_arguments(spec, "function")
    )
    if hasattr(found, "x") and hasattr(found, "edges"):
        return found.to_frame() if hasattr(found, "to_frame") else found.x, truth_of(found)
    if not isinstance(found, tuple) or len(found) != 2:
        raise ValueError("A simulator must return (samples, true graph), or a Dataset.")
    return found
