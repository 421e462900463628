"""The ``fermat-jax`` command. Results go to a file or standard output, and all else to standard
error. Nothing heavy is imported until the arguments are known to be good.
"""

import atexit
import gc
import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from types import ModuleType

from .._runtime.checks import DataNote
from .._runtime.compile_cache import keep_compiled_programs
from .messages import error_message, with_flags
from .parser import build_parser

__all__ = ["main"]

# Importing and tracing make millions of objects that stay. At Python's 700, looking for garbage
# among them takes a tenth of a short command.
_OBJECTS_PER_COLLECTION = 200_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = build_parser().parse_args(arguments)
    os.environ.setdefault("MPLBACKEND", "agg")
    is_own_process = "jax" not in sys.modules  # Otherwise it is the caller's.
    if is_own_process and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _exit_on_signal)
    if not options.no_cache:
        keep_compiled_programs()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            load_command(options.command, is_own_process).run(options)
            sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("fermat-jax: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"fermat-jax: error: {error_message(error)}", file=sys.stderr)
        return 1
    return 0


def load_command(name: str, is_own_process: bool) -> ModuleType:
    """Import a command. In its own process, keep the garbage collector off what that loads."""
    if not is_own_process:
        return importlib.import_module(f".{name}", __name__)
    gc.set_threshold(0)
    try:
        return importlib.import_module(f".{name}", __name__)
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)  # At the end there is nothing worth collecting.


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    kind = "note" if isinstance(message, DataNote) else "warning"
    print(f"fermat-jax: {kind}: {with_flags(str(message))}", file=sys.stderr)


def _exit_on_signal(number: int, _frame: object) -> None:
    """Unwind the stack, so that a half-written file is removed."""
    raise SystemExit(128 + number)
