"""A sweep's checked configuration, and the cells that it stands for."""

import itertools
import math
import os
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._runtime.aliases import PathLike
from .._runtime.checks import check_choice, check_count, is_whole, listed
from .._runtime.devices import require_device_memory
from .._runtime.memory import TooLarge, format_bytes
from ..copula.kernels import check_bandwidth
from ..simulate.datasets import check_model, dataset_bytes
from ..simulate.normal import WEIGHTS
from ..simulate.patterns import component_size
from ..tables.base import MIN_ROWS
from .recipes import Recipe, check_method, check_simulator, takes_bandwidth

#: Each axis of a sweep, and its checked values.
Plan = dict[str, list[Any]]

DEFAULTS: dict[str, Any] = {
    "pattern": "hub",
    "distribution": "gaussian",
    "weights": "paper",
    "n": 200,
    "d": 100,
    "method": "kite",
    "bandwidth": "default",
    "seeds": 10,
    "simulator": [],
}
# In place of a distribution and weights, for the user's own simulator.
_OWN = "own"
# Every cell's row is kept in memory.
MOST_CELLS = 10**7
# No device holds a table with more values, and JAX counts them in 32 bits.
MOST_VALUES = 2**32
_MANY = list | tuple | range | np.ndarray


class Scenario(NamedTuple):
    """One value from each axis but the seeds. With a seed it makes a cell."""

    pattern: str
    distribution: str
    weights: str
    n: int
    d: int
    method: str
    bandwidth: str | float


#: The columns that tell cells apart.
KEY: tuple[str, ...] = (*Scenario._fields, "seed")


def read_config(
    config: Mapping[str, object] | PathLike | None, overrides: Mapping[str, object]
) -> Plan:
    """Check a configuration, and return its standard form, in which every value is a list."""
    folders = [Path.cwd()]
    if isinstance(config, str | os.PathLike):
        folders.insert(0, Path(config).resolve().parent)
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
    has_simulator = given.get("simulator", []) not in ([], ())
    given = DEFAULTS | ({"pattern": []} if has_simulator else {}) | given
    if is_whole(given["seeds"]):
        given["seeds"] = range(check_count("seeds", given["seeds"], most=MOST_CELLS))
    axes = {
        name: values if isinstance(values, _MANY) else [values] for name, values in given.items()
    }
    # Slicing first keeps an enormous range from overflowing len().
    if math.prod(len(values[: MOST_CELLS + 1]) or 1 for values in axes.values()) > MOST_CELLS:
        raise TooLarge(f"A sweep can have at most {MOST_CELLS:,} cells. Split it into several.")
    checks: dict[str, Callable[[Any], object]] = {
        "pattern": lambda value: check_model(value, "gaussian")[0],
        "distribution": lambda value: check_model("tree", value)[1],
        "weights": _weights,
        "n": lambda value: check_count("n", value, MIN_ROWS),
        "d": lambda value: check_count("d", value, 2),
        "method": partial(check_method, folders=folders),
        "bandwidth": _bandwidth,
        "seeds": _seed,
        "simulator": partial(check_simulator, folders=folders),
    }
    plan: Plan = {}
    for name, check in checks.items():
        plan[name] = values = [check(value) for value in axes[name]]
        keys = {value["name"] if isinstance(value, dict) else value for value in values}
        may_be_empty = name == "simulator" or (name == "pattern" and has_simulator)
        if (not values and not may_be_empty) or len(keys) < len(values):
            advice = " Give each a name of its own." if name in ("method", "simulator") else ""
            raise ValueError(
                f"The sweep's {name} must list at least one value, and none twice.{advice}"
            )
    if not plan["pattern"] and any(
        plan[name] != [DEFAULTS[name]] for name in ("distribution", "weights")
    ):
        raise ValueError(
            "distribution and weights apply to a pattern, not to your own simulator. Name a "
            "pattern too, or pass them among the simulator's arguments."
        )
    return plan


def check_cell(scenario: Scenario, is_here: bool) -> None:
    """Refuse what our simulators cannot make: at all, or, if it ``is_here``, on this machine."""
    pattern, distribution, _, n, d = scenario[:5]
    check_model(pattern, distribution)
    if d * (width := max(n, component_size(pattern, d, None))) > MOST_VALUES:
        raise TooLarge(
            f"This sweep needs an array of {width:,} × {d:,} values, above the limit of "
            f"{MOST_VALUES:,} ({format_bytes(4 * MOST_VALUES)}). Lower n or d, or choose a "
            "pattern with small components."
        )
    if is_here:
        require_device_memory(
            dataset_bytes(pattern, distribution, n, d),
            f"Simulating {pattern} with n = {n:,} and d = {d:,}",
            "Lower n or d, or choose a pattern with small components.",
        )


def _weights(value: str) -> str:
    check_choice("weights", value, WEIGHTS)
    return value


def _seed(value: int) -> int:
    if check_count("A seed", value, 0) >= 2**32:
        raise ValueError(f"A seed must be below 2**32; got {value}.")
    return int(value)


def _bandwidth(value: str | float | None) -> str | float:
    if value is None or isinstance(value, str) and value in ("default", "cv"):
        return value or "default"
    return float(check_bandwidth(value, []))


def scenarios(plan: Plan) -> list[tuple[Scenario, Recipe]]:
    """List every combination of the axes, with its code.

    A method without a bandwidth runs once. A simulator's name stands for the pattern.
    """
    models = itertools.product(plan["pattern"], plan["distribution"], plan["weights"], [None])
    own = ((simulator["name"], _OWN, _OWN, simulator) for simulator in plan["simulator"])
    methods = [
        (method, bandwidth)
        for method in plan["method"]
        for bandwidth in (plan["bandwidth"] if takes_bandwidth(method) else ["default"])
    ]
    return [
        (Scenario(pattern, kind, weights, n, d, method["name"], h), Recipe(method, simulator))
        for pattern, kind, weights, simulator in itertools.chain(models, own)
        for n, d, (method, h) in itertools.product(plan["n"], plan["d"], methods)
    ]
