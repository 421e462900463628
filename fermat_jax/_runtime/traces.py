"""Keeping traced programs on disk. JAX's own cache spares compiling them, but not tracing."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from pathlib import Path

import jax
from jax import export

from .aliases import PyTree
from .compile_cache import TRACES_FOLDER
from .devices import current_device
from .files import atomic_write
from .numerics import working_dtype


def call_traced(function: Callable, *arguments: PyTree, **static: Hashable) -> PyTree:
    """Call one of this package's jitted functions, through its stored trace if there is one.

    It must return arrays or plain tuples of them, since a trace cannot store a class.
    """
    if not (folder := os.environ.get(TRACES_FOLDER)):
        return function(*arguments, **static)
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    setting = current_device().platform, working_dtype()
    return _program(folder, function, tree, shapes, tuple(static.items()), setting)(*leaves)


@lru_cache(maxsize=64)
def _program(
    folder: str, function: Callable, tree: PyTree, shapes: tuple, static: tuple, setting: tuple
) -> Callable:
    key = repr((_code_stamp(), function.__name__, tree, shapes, static, setting))
    path = Path(folder, f"trace-{hashlib.sha256(key.encode()).hexdigest()}")
    with contextlib.suppress(OSError):
        digest, _, content = path.read_bytes().partition(b"\n")
        if digest == _digest(content):  # A damaged file is written again.
            _load_lapack()
            return jax.jit(export.deserialize(bytearray(content)).call)

    def flat(*leaves: jax.Array) -> PyTree:
        return function(*jax.tree.unflatten(tree, leaves), **dict(static))

    content = bytes(export.export(jax.jit(flat))(*shapes).serialize())
    with contextlib.suppress(OSError, ValueError), atomic_write(path) as stream:
        stream.write(_digest(content) + b"\n" + content)
    # The next run then finds exactly this program in JAX's cache.
    return jax.jit(export.deserialize(bytearray(content)).call)


@cache
def _load_lapack() -> None:
    """JAX 0.7 loads it on lowering a call to it, and crashes on a stored call before that."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


@cache
def _code_stamp() -> tuple:
    """Changes with JAX and with any file of this package."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return jax.__version__, [(str(path), path.stat().st_mtime_ns) for path in files]
