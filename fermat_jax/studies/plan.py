"""A sweep's checked configuration, and the cells that it stands for."""

import itertools
import json
import math
import os
import tomllib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_choice, check_count, is_whole, listed
from .._memory import TooLarge, format_bytes
from ..copula.kernels import check_bandwidth
from ..estimators.conditional import ConditionalKITE
from ..estimators.fde import FDE
from ..estimators.kite import KITE
from ..estimators.lasso import GLasso
from ..simulate.datasets import check_model
from ..simulate.normal import WEIGHTS
from ..simulate.patterns import component_size
from ..tables.table import MIN_ROWS

METHODS: dict[str, tuple[Any, dict[str, Any]]] = {
    "kite": (KITE, {}),
    "conditional": (ConditionalKITE, {}),
    "fde": (FDE, {}),
    "glasso": (GLasso, {}),
    "refit_glasso": (GLasso, {"refit": True}),
}
DEFAULTS: dict[str, Any] = {
    "pattern": "hub",
    "distribution": "gaussian",
    "weights": "paper",
    "n": 200,
    "d": 100,
    "method": "kite",
    "bandwidth": "default",
    "seeds": 10,
}
# Every cell's row is kept in memory.
MOST_CELLS = 10**7
# No device holds a table with more values, and JAX counts them in 32 bits.
MOST_VALUES = 2**32
_MANY = list | tuple | range | np.ndarray


class Setting(NamedTuple):
    """A cell without its seed."""

    pattern: str
    distribution: str
    weights: str
    n: int
    d: int
    method: str
    bandwidth: str | float


def read_config(config: Any, overrides: dict[str, Any]) -> dict[str, list]:
    """The configuration in its standard form, in which every value is a list."""
    if isinstance(config, str | os.PathLike):
        with open(config, encoding="utf-8-sig") as stream:
            try:
                config = tomllib.loads(stream.read())
            except (tomllib.TOMLDecodeError, UnicodeError) as error:
                raise ValueError(f"{config} is not valid TOML: {error}.") from None
    given = {**(config or {}), **overrides}
    if unknown := set(given) - set(DEFAULTS):
        raise ValueError(
            f"Unknown sweep setting {listed(sorted(unknown))}; use {listed(DEFAULTS)}."
        )
    given = DEFAULTS | given
    if is_whole(given["seeds"]):
        given["seeds"] = range(check_count("seeds", given["seeds"], most=MOST_CELLS))
    axes = {
        name: values if isinstance(values, _MANY) else [values] for name, values in given.items()
    }
    # Slicing first keeps an enormous range from overflowing len().
    if math.prod(len(values[: MOST_CELLS + 1]) for values in axes.values()) > MOST_CELLS:
        raise TooLarge(f"A sweep can have at most {MOST_CELLS:,} cells. Split it into several.")
    checks: dict[str, Any] = {
        "pattern": lambda value: check_model(value, "gaussian")[0],
        "distribution": lambda value: check_model("tree", value)[1],
        "weights": _weights,
        "n": lambda value: check_count("n", value, MIN_ROWS),
        "d": lambda value: check_count("d", value, 2),
        "method": _method,
        "bandwidth": _bandwidth,
        "seeds": _seed,
    }
    plan: dict[str, list] = {}
    for name, check in checks.items():
        values = [check(value) for value in axes[name]]
        keys = {value["name"] if name == "method" else value for value in values}
        if not values or len(keys) < len(values):
            raise ValueError(f"The sweep's {name} must list at least one value, and none twice.")
        plan[name] = values
    for pattern, distribution in itertools.product(plan["pattern"], plan["distribution"]):
        check_model(pattern, distribution)
    d = max(plan["d"])
    width = max(*plan["n"], *(component_size(pattern, d, None) for pattern in plan["pattern"]))
    if d * width > MOST_VALUES:
        raise TooLarge(
            f"This sweep needs an array of {width:,} × {d:,} values, above the limit of "
            f"{MOST_VALUES:,} ({format_bytes(4 * MOST_VALUES)}). Lower n or d, or choose a "
            "pattern with small components."
        )
    return plan


def _weights(value: Any) -> str:
    check_choice("weights", value, WEIGHTS)
    return value


def _seed(value: Any) -> int:
    if check_count("A seed", value, 0) >= 2**32:
        raise ValueError(f"A seed must be below 2**32; got {value}.")
    return int(value)


def _bandwidth(value: Any) -> str | float:
    if value is None or isinstance(value, str) and value in ("default", "cv"):
        return value or "default"
    return float(check_bandwidth(value, []))


def _method(value: Any) -> dict[str, Any]:
    """A name, or a table with a ``name``, an ``estimator`` and that estimator's arguments."""
    spec = dict(value) if isinstance(value, Mapping) else {"name": value}
    spec.setdefault("estimator", spec.get("name"))
    spec.setdefault("name", spec["estimator"])
    check_choice("method", spec["estimator"], METHODS)
    make_estimator(spec, "default")
    try:
        return json.loads(json.dumps(spec))
    except TypeError:
        raise ValueError(
            f"The arguments of {spec['name']!r} must be numbers, text or lists."
        ) from None


def make_estimator(spec: dict[str, Any], bandwidth: str | float) -> Any:
    kind, fixed = METHODS[spec["estimator"]]
    model = kind(**fixed)
    options = {key: value for key, value in spec.items() if key not in ("name", "estimator")}
    if bandwidth != "default":
        options["bandwidth"] = bandwidth
    return model.set_params(**options)


def settings(plan: dict[str, list]) -> list[tuple[Setting, dict[str, Any]]]:
    """Each setting with its method. A method without a bandwidth runs once."""
    axes = [plan[name] for name in Setting._fields[:-1]]
    return [
        (Setting(pattern, distribution, weights, n, d, spec["name"], bandwidth), spec)
        for pattern, distribution, weights, n, d, spec in itertools.product(*axes)
        for bandwidth in (
            ["default"] if METHODS[spec["estimator"]][0] is GLasso else plan["bandwidth"]
        )
    ]
