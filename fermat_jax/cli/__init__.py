"""The ``fermat-jax`` command. Results go to a file or standard output, and all else to standard
error. Nothing heavy is imported until the arguments are known to be good.
"""

import atexit
import gc
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence

from .._runtime.compile_cache import forget_if_damaged, keep_compiled_programs
from .parser import build_parser

__all__ = ["main"]

# Importing and tracing make millions of objects that stay. At Python's 700, looking for garbage
# among them takes a tenth of a short command.
OBJECTS_PER_COLLECTION = 200_000


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    os.environ.setdefault("MPLBACKEND", "agg")
    if "jax" not in sys.modules:  # Otherwise the process is the caller's.
        gc.set_threshold(OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)  # At the end there is nothing worth collecting.
    if not options.no_cache:
        keep_compiled_programs()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            importlib.import_module(f".{options.command}", __name__).run(options)
            sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("fermat-jax: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"fermat-jax: error: {_describe(error)}", file=sys.stderr)
        return 1
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not forget_if_damaged(str(message)):
        print(f"fermat-jax: warning: {_with_flags(str(message))}", file=sys.stderr)


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return _with_flags(str(error) or "out of memory.")


def _with_flags(message: str) -> str:
    """Python's arguments, as the command's flags."""
    message = re.sub(
        r"\bmissing=\[(.*?)\]",
        lambda codes: " ".join(f"--missing={code}" for code in codes[1].split(", ")),
        message,
    )
    for pattern, flag in (
        (r'\b(metric|prune|bandwidth)="(\w+)"', r"--\1 \2"),
        (r"\b(covariates|categorical)=\[(.*?)\]", r"--\1 \2"),
        (r"\bframe\.diff\(\)", "--difference"),
        (r"\bConditionalKITE\((lags=\d+), (runs=.*?)\)", r"\1 \2"),
        (r"\bConditionalKITE\((lags=\d+)\)", r"\1"),
        (r"\bruns='(.*?)'", r"--runs \1"),
        (r"\b(factors|prune|sparsity|fdr|alpha|lags)=(\d+)", r"--\1 \2"),
        (r"\b(categorical|covariates|columns|layer|by|levels|lags|runs)=", r"--\1"),
        (r"\blibrary_size(=True)?", "--library-size"),
        (r"\bmost_variable=?", "--most-variable"),
        (r"\bmemory_limit", "--memory-limit"),
        (r"\bdense=True", "--dense"),
    ):
        message = re.sub(pattern, flag, message)
    return message
