"""Keeping JAX's compiled programs between runs of the command, in the user's own cache folder."""

import contextlib
import os
import platform
import sys
from pathlib import Path

OFF_SWITCH = "FERMAT_JAX_NO_CACHE"
_FOLDER = "JAX_COMPILATION_CACHE_DIR"
# Room for about a hundred shapes of table. JAX drops the programs that were used longest ago, and
# looks at every entry each time that it adds one, so a larger cache would slow a first run.
_MOST_BYTES = 2**26


def keep_compiled_programs() -> None:
    """Turn JAX's cache on. JAX reads this on import, so a program that has it keeps its own."""
    if "jax" in sys.modules or os.environ.get(OFF_SWITCH) or _FOLDER in os.environ:
        return
    folder = _own_folder()
    with contextlib.suppress(OSError):  # Without a cache the command is only slower.
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder) and os.access(folder, os.W_OK):
            os.environ[_FOLDER] = str(folder)
            os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _own_folder() -> Path:
    """Name it by the machine: those of a cluster share a home, but not their machine code."""
    from platformdirs import user_cache_path

    return user_cache_path("fermat-jax", appauthor=False) / f"programs-{platform.node()}"


def _is_private(folder: Path) -> bool:
    """Whether nobody else can write an entry, which would run as code."""
    if sys.platform == "win32":  # The folder is in the user's profile, and has no such bits.
        return True
    about = folder.stat()
    return about.st_uid == os.getuid() and not about.st_mode & 0o022
