"""Keeping JAX's compiled programs between runs of the command, in the user's own cache folder."""

import contextlib
import os
import platform
import re
import sys
from pathlib import Path

OFF_SWITCH = "FERMAT_JAX_NO_CACHE"
_FOLDER = "JAX_COMPILATION_CACHE_DIR"
# Room for a few hundred shapes of table. Beyond it, the oldest programs go.
_MOST_BYTES = 2**28


def keep_compiled_programs() -> None:
    """JAX reads these settings on import, so a program that calls ``main`` keeps its own."""
    if "jax" in sys.modules or os.environ.get(OFF_SWITCH) or _FOLDER in os.environ:
        return
    folder = _own_folder()
    with contextlib.suppress(OSError):  # Without a cache the command is only slower.
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder) and os.access(folder, os.W_OK):
            _trim(folder.parent)
            os.environ[_FOLDER] = str(folder)
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _own_folder() -> Path:
    """A cluster's machines share a home folder, but need not run each other's machine code."""
    from platformdirs import user_cache_path

    return user_cache_path("fermat-jax", appauthor=False) / f"compiled-{platform.node()}"


def _is_private(folder: Path) -> bool:
    """Entries run as code, so nobody else may be able to write one."""
    if sys.platform == "win32":  # The folder is in the user's profile, and has no such bits.
        return True
    about = folder.stat()
    return about.st_uid == os.getuid() and not about.st_mode & 0o022


def forget_if_damaged(warning: str) -> bool:
    """Whether JAX warns of an entry that it cannot read. Once that is gone, it writes a new one."""
    found = re.match(r"Error reading persistent compilation cache entry for '([\w.-]+)'", warning)
    if not found or os.environ.get(_FOLDER) != str(folder := _own_folder()):
        return False
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{found[1]}-*"):
            path.unlink(missing_ok=True)
    return True


def _trim(root: Path) -> None:
    files = {path: path.stat() for path in root.glob("compiled-*/**/*") if path.is_file()}
    held = 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime):
        held += files[path].st_size
        if held > _MOST_BYTES:
            path.unlink(missing_ok=True)
