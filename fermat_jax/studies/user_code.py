"""The user's own code in a sweep: finding it, naming it in a folder, and sending it to workers."""

import hashlib
import inspect
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

# Settings nested deeper than this are described by their class alone, which also ends any circle.
_DEEPEST = 6


def imported(path: str, folders: Iterable[Path]) -> object:
    """The object at ``module:name``. The module may lie in one of the folders."""
    before = list(sys.path)
    sys.path[:0] = map(str, folders)
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise ValueError(
            f"Cannot import {path!r}: {error}. Write it as module:name, with the module installed, "
            "in this folder or beside the TOML file."
        ) from error
    finally:
        sys.path[:] = before


def short_name(thing: object) -> str:
    thing = thing.func if isinstance(thing, partial) else thing
    return getattr(thing, "__name__", type(thing).__name__)


def described(value: Any, depth: int = 0) -> Any:
    """As JSON, the same in every process. Code is known by its name and settings, not its text."""
    inner = partial(described, depth=depth + 1)
    if value is None or isinstance(value, str | int | float):
        return "nan" if value != value else value
    if inspect.isclass(value) or inspect.isroutine(value):
        return f"{value.__module__}:{value.__qualname__}"
    if depth > _DEEPEST:
        return described(type(value))
    if isinstance(value, Mapping):
        return {str(key): inner(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if hasattr(value, "__array__"):
        text = repr(values := np.asarray(value).tolist())
        return hashlib.sha256(text.encode()).hexdigest() if np.ndim(value) else inner(values)
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if hasattr(value, "__wrapped__"):  # As jax.jit leaves it.
        return inner(value.__wrapped__)
    settings = value.get_params(deep=False) if hasattr(value, "get_params") else _public(value)
    return [described(type(value)), _Settings(inner(settings), type(value))]


class _Settings(dict):
    """An object's described settings, which know the defaults of its class."""

    def __init__(self, settings: dict[str, Any], kind: type) -> None:
        super().__init__(settings)
        self.kind = kind

    def defaults(self) -> dict[str, Any]:
        known = inspect.signature(self.kind.__init__).parameters  # type: ignore[misc]
        return {name: described(known[name].default) for name in self if name in known}


def is_same(saved: Any, now: Any) -> bool:
    """Of two descriptions. A setting that a class has gained in between must be at its default."""
    if isinstance(saved, dict) and isinstance(now, dict):
        saved = now.defaults() | saved if isinstance(now, _Settings) else saved
        return saved.keys() == now.keys() and all(is_same(saved[k], now[k]) for k in now)
    if isinstance(saved, list) and isinstance(now, list):
        return len(saved) == len(now) and all(map(is_same, saved, now))
    return saved == now


def _public(value: object) -> dict[str, object]:
    """Fitted attributes end in an underscore, and private ones start with it."""
    return {k: v for k, v in getattr(value, "__dict__", {}).items() if k == k.strip("_")}


def packed(value: object, code: Iterable[object]) -> bytes:
    """Pickled, along with those modules of the ``code`` that a worker would not have installed."""
    import cloudpickle

    code = [one.func if isinstance(one, partial) else one for one in code]
    names = {getattr(one, "__module__", "") for one in code}
    with ExitStack() as stack:
        for name in names - cloudpickle.list_registry_pickle_by_value():
            if _is_local(name):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        try:
            return cloudpickle.dumps(value)
        except Exception as error:  # Pickling raises whatever the object does.
            raise ValueError(
                f"Your estimator or simulator cannot be sent to Dask's workers ({error}). Have it "
                "open files and connections when it is called."
            ) from error


def _is_local(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    is_ours = name.partition(".")[0] == __name__.partition(".")[0]
    return file is not None and not is_ours and not any(map(Path(file).is_relative_to, installed))
