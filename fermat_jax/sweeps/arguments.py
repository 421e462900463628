"""How a results folder knows a method or a simulator again: by its name and arguments."""

import copyreg
import hashlib
import inspect
import io
import json
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import numpy as np

from .. import migrations

# Objects within objects are known by their class alone from this depth on, which ends any circle.
_DEEPEST = 4
# The key under which an object's value is described, where it has no settings.
_VALUE = "="


def described(value: Any, depth: int = 0) -> Any:
    """Describe a value as JSON, the same in every process.

    Code is known by its name and settings, not its text. A TypeError says that something in it
    cannot be recorded.
    """
    inner, kind = partial(described, depth=depth), type(value)
    if value is None or isinstance(value, str | int | float):
        return "nan" if value != value else value
    if inspect.ismethod(value) and not inspect.isclass(value.__self__):
        return [inner(value.__func__), {_VALUE: inner(value.__self__)}]
    if inspect.isclass(value) or inspect.isroutine(value):
        return f"{getattr(value, '__module__', None)}:{value.__qualname__}"
    if isinstance(value, Mapping):
        return {str(key): inner(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if hasattr(value, "__array__") and not _is_key(value):
        text = repr(values := np.asarray(value).tolist())
        return hashlib.sha256(text.encode()).hexdigest() if np.ndim(value) else inner(values)
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if hasattr(value, "__wrapped__"):  # As jax.jit leaves it.
        return inner(value.__wrapped__)
    if depth >= _DEEPEST:
        return described(kind)
    if hasattr(value, "get_params"):
        settings = value.get_params(deep=False)
    elif hasattr(value, "__dict__") and not (_pickles_itself(value) or _is_key(value)):
        settings = _attributes(value)
    else:
        return [described(kind), {_VALUE: described(_contents(value), depth + 1)}]
    return [described(kind), _Arguments(described(settings, depth + 1), kind)]


def _is_key(value: object) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _pickles_itself(value: object) -> bool:
    """Whether it has its own way to be pickled, as a date has, or none, as an open file."""
    kind = type(value)
    is_plain = kind.__reduce__ is object.__reduce__ and kind.__reduce_ex__ is object.__reduce_ex__
    return (
        not is_plain or kind in copyreg.dispatch_table or isinstance(value, io.IOBase | ModuleType)
    )


def _contents(value: Any) -> object:
    """Return what pickle would make it from, in a form that all systems and processes agree on."""
    if isinstance(value, os.PathLike):
        return Path(value).as_posix()
    if isinstance(value, set | frozenset):
        return sorted(map(described, value), key=json.dumps)
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, ModuleType | np.ufunc):
        return value.__name__
    if _is_key(value):
        return jax.random.key_data(value)
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, Iterator):
        raise TypeError(f"its {type(value).__name__} would be used up by reading it")
    parts = copyreg.dispatch_table.get(type(value), lambda one: one.__reduce_ex__(4))(value)
    if isinstance(parts, str):
        return parts
    return [list(part) if isinstance(part, Iterator) else part for part in parts[1:]]


def _attributes(value: object) -> dict[str, object]:
    """Return an object's attributes, less fitted ones and private ones that are no arguments."""
    arguments = inspect.signature(type(value).__init__).parameters
    return {
        name: part
        for name, part in vars(value).items()
        if name == name.strip("_") or name.lstrip("_") in arguments
    }


class _Arguments(dict):
    """An object's described settings, which know the defaults of its class."""

    def __init__(self, settings: dict[str, Any], kind: type) -> None:
        super().__init__(settings)
        self.kind = kind

    def defaults(self) -> dict[str, Any]:
        known = inspect.signature(self.kind.__init__).parameters  # type: ignore[misc]
        return {name: described(known[name].default) for name in self if name in known}


def is_same(saved: Any, now: Any, doubts: list[str]) -> bool:
    """Compare two descriptions. A setting that a class has gained since must be at its default.

    What an earlier version left out counts as the same, and is added to the ``doubts``.
    """
    is_pair = isinstance(now, list) and len(now) == 2 and isinstance(now[1], dict)
    is_object = is_pair and (isinstance(now[1], _Arguments) or _VALUE in now[1])
    saved = migrations.completed_description(saved, now, is_object, doubts)
    if isinstance(saved, dict) and isinstance(now, _Arguments):
        saved = now.defaults() | saved
    if isinstance(saved, dict) and isinstance(now, dict):
        return saved.keys() == now.keys() and all(is_same(saved[k], now[k], doubts) for k in now)
    if isinstance(saved, list) and isinstance(now, list):
        pairs = zip(saved, now, strict=False)
        return len(saved) == len(now) and all(is_same(*pair, doubts) for pair in pairs)
    return saved == now
