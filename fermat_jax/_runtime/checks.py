"""Argument checks, and the classes of warnings and notes, shared by every layer."""

import contextlib
import importlib
import inspect
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import TypeGuard


class DataWarning(UserWarning):
    """A doubt about the data or the result, which the library could not settle by itself."""


class DataNote(UserWarning):
    """Word of something that was done to the data. A filter for doubts does not hide it."""


_SILENT = ContextVar("silent", default=False)
_SUBJECT = ContextVar("subject", default="")
_HELD: ContextVar[dict[str, list[str]] | None] = ContextVar("held", default=None)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Show no warning or note inside. Unlike a warning filter, this affects no other thread."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin each warning, note and ValueError inside with these words."""
    token = _SUBJECT.set(f"{subject}: ")
    try:
        yield
    except ValueError as error:
        if type(error) is ValueError:
            error.args = (f"{subject}: {error}",)
        raise
    finally:
        _SUBJECT.reset(token)


@contextlib.contextmanager
def once_for_all_columns() -> Iterator[None]:
    """Show only the first of the notes inside that have the same ``kind``, with a count."""
    held: dict[str, list[str]] = {}
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
    for first, *others in held.values():
        more = f" The like was done in {len(others):,} more of the columns." if others else ""
        note(first + more)


def is_silenced() -> bool:
    return _SILENT.get()


def warn(message: str) -> None:
    """Raise a :class:`DataWarning`, for a doubt."""
    _tell(message, DataWarning)


def note(message: str, kind: str | None = None) -> None:
    """Raise a :class:`DataNote`, for what was done."""
    if kind is not None and not is_silenced() and (held := _HELD.get()) is not None:
        held.setdefault(kind, []).append(message)
    else:
        _tell(message, DataNote)


def _tell(message: str, category: type[UserWarning]) -> None:
    """Raise a warning that points at the first caller outside this package."""
    if is_silenced():
        return
    # A decorator made by contextlib leaves a frame between the package and its caller.
    ours = os.path.dirname(os.path.dirname(__file__)), contextlib.__file__
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        level, frame = level + 1, frame.f_back
    warnings.warn(_SUBJECT.get() + message, category, stacklevel=level)


def listed(items: Iterable[object], most: int = 10) -> str:
    """List the first few items for a message, each in quotes."""
    texts = [repr(str(item)) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def joined(items: Iterable[object], most: int = 20) -> str:
    """List items as a sentence does: a, b and c. Those after the first ``most`` are counted."""
    texts = list(map(str, items))
    if len(texts) > most + 1:
        texts[most:] = [f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices, 20)}; got {value!r}.")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool) and str(getattr(value, "dtype", "")) != "bool":
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if not is_whole(value) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    if most is not None and value > most:
        raise ValueError(f"{name} can be at most {most:,}; got {value:,}. Use a smaller number.")
    return int(value)


def check_fraction(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")
    return float(value)


def require_untraced(value: object, way_out: str) -> None:
    """Refuse a traced value, for work on the host. Without JAX loaded, there can be none."""
    if isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ())):
        raise ValueError(
            "This function needs the values themselves, so it cannot run under jit, vmap or grad. "
            + way_out
        )


def optional_import(module: str, purpose: str, extra: str) -> ModuleType:
    """Import a module of one of the extras, or say what needs it and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, or install fermat-jax "
            f"with its [{extra}] extra."
        ) from error
