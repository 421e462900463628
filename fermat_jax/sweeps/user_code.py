"""The user's own code in a sweep: finding it, and sending it to workers."""

import importlib
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path

# The modules that a study's folder gave, by name.
_FROM_FOLDERS: set[str] = set()


def imported(path: str, folders: Iterable[Path]) -> object:
    """Import the object at ``module:name``. The module may lie in one of the folders."""
    before, places = list(sys.path), list(map(str, folders))
    _forget_other_folders(places)
    sys.path[:0], loaded = places, set(sys.modules)
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise ValueError(
            f"Cannot import {path!r}: {error}. Write it as module:name, with the module installed, "
            "in this folder or beside the TOML file."
        ) from error
    finally:
        sys.path[:] = before
        new = {name.partition(".")[0] for name in set(sys.modules) - loaded} - loaded
        _FROM_FOLDERS.update(name for name in new if _found_in(name, places))


def _found_in(name: str, places: list[str] | None) -> list[Path]:
    """Return a module's file or a package's folders, or with None those of the loaded one."""
    spec = PathFinder.find_spec(name, places) if places else sys.modules[name].__spec__
    found = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
    return [Path(part).resolve() for part in found]


def _forget_other_folders(places: list[str]) -> None:
    """Unload an earlier study's modules, which Python would otherwise give this one too."""
    importlib.invalidate_caches()
    offered = {module.name for module in pkgutil.iter_modules(places)} - {"__main__"}
    for name in (_FROM_FOLDERS | offered) & set(sys.modules):
        is_users = name in _FROM_FOLDERS or _is_local(name)
        if is_users and _found_in(name, places)[:1] != _found_in(name, None)[:1]:
            _FROM_FOLDERS.discard(name)
            for loaded in [other for other in sys.modules if other.partition(".")[0] == name]:
                del sys.modules[loaded]


def short_name(thing: object) -> str:
    thing = thing.func if isinstance(thing, partial) else thing
    return getattr(thing, "__name__", type(thing).__name__)


def packed(value: object, code: Iterable[object]) -> bytes:
    """Pickle a value, with those modules of the ``code`` that a worker would not have."""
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
    """Whether a module is the user's own file, and not part of an installed package."""
    file = getattr(sys.modules.get(name), "__file__", None)
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    is_ours = name.partition(".")[0] == __name__.partition(".")[0]
    return file is not None and not is_ours and not any(map(Path(file).is_relative_to, installed))
