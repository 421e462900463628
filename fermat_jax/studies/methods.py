"""A sweep's methods: ours by name, or the user's estimator, class or function."""

import inspect
import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from sklearn.base import clone

from .._runtime.checks import listed
from ..estimators.conditional import ConditionalKITE
from ..estimators.fde import FDE
from ..estimators.kite import KITE
from ..estimators.lasso import GLasso
from .user_code import imported, short_name

METHODS: dict[str, Any] = {
    "kite": KITE,
    "conditional": ConditionalKITE,
    "fde": FDE,
    "glasso": GLasso,
    "refit_glasso": partial(GLasso, refit=True),
}
#: A ``name``, an ``estimator`` and that estimator's arguments.
Method = dict[str, Any]


def check_method(value: Any, folders: list[Path]) -> Method:
    spec = dict(value) if isinstance(value, Mapping) else {"estimator": value}
    estimator = spec.setdefault("estimator", spec.get("name"))
    if isinstance(estimator, str) and estimator in METHODS:
        spec = _with_plain_arguments({"name": estimator} | spec)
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


def _with_plain_arguments(spec: Method) -> Method:
    try:
        return json.loads(json.dumps(spec))
    except TypeError:
        raise ValueError(
            f"The arguments of {spec['name']!r} must be numbers, text or lists. For others, give "
            "the estimator as an object."
        ) from None


def make_estimator(spec: Method, bandwidth: str | float) -> Any:
    """A new object with ``fit``, or a function of the samples alone."""
    given = spec["estimator"]
    options: dict[str, Any] = {
        key: value for key, value in spec.items() if key not in ("name", "estimator")
    }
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
