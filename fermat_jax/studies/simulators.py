"""The user's own simulators."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .user_code import imported, short_name

#: A ``name``, a ``function`` and that function's further arguments.
Simulator = dict[str, Any]
# What a simulator gets for its seed, by the name of its first parameter. Any other gets the number.
_RANDOMNESS: dict[str, Any] = {"key": jax.random.key, "rng": np.random.default_rng}


def check_simulator(value: Any, folders: list[Path]) -> Simulator:
    spec = dict(value) if isinstance(value, Mapping) else {"function": value}
    function: Any = spec.get("function")
    function = imported(function, folders) if isinstance(function, str) else function
    spec = {"name": short_name(function)} | spec | {"function": function}
    try:
        inspect.signature(function).bind(0, 1, 1, **_options(spec))
    except TypeError as error:
        raise ValueError(
            f"A simulator is a function of a seed, n and d, or a table with one as 'function' and "
            f"its other arguments. {spec['name']!r} is not: {error}."
        ) from None
    return spec


def _options(spec: Simulator) -> dict[str, Any]:
    return {key: value for key, value in spec.items() if key not in ("name", "function")}


def draw(spec: Simulator, seed: int, n: int, d: int) -> tuple[Any, Any]:
    """The samples and the true graph."""
    first = next(iter(inspect.signature(spec["function"]).parameters))
    found = spec["function"](_RANDOMNESS.get(first, int)(seed), n, d, **_options(spec))
    if hasattr(found, "x") and hasattr(found, "edges"):
        return found.to_frame() if hasattr(found, "to_frame") else found.x, found.edges
    if not isinstance(found, tuple) or len(found) != 2:
        raise ValueError("A simulator must return (samples, true graph), or a Dataset.")
    return found
