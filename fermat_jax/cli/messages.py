"""The library's errors and warnings, in the words of the command."""

import re
from collections.abc import Callable
from operator import methodcaller

# A name from the user's data, as messages quote it. An apostrophe within a word opens none.
_QUOTED = re.compile(r"(?<!\w)'[^'\n]*'(?!\w)")
# An argument's name stands by itself, and is no part of a path or of a longer name.
_BEFORE, _AFTER = r"(?<![\w/\\.-])", r"(?![\w/\\-]|\.\w)"
_FLAGS = (
    (r'(metric|prune|bandwidth)="(\w+)"', r"--\1 \2"),
    (r"(covariates|categorical)=\[(.*?)\]", r"--\1 \2"),
    (r"fit frame\.diff\(\)", "--difference"),
    (r"ConditionalKITE\((lags=\d+)\)", r"\1"),
    (r"(factors|prune|sparsity|fdr|alpha|lags)=(\d+)", r"--\1 \2"),
    (r"(categorical|covariates|columns|layer|by|levels|lags|runs)=", r"--\1"),
    (r"library_size=False", "--no-library-size"),
    (r"independent_rows=True", "--independent-rows"),
    (rf"library_size(=True)?{_AFTER}", "--library-size"),
    (rf"most_variable(=|{_AFTER})", "--most-variable"),
    (rf"memory_limit{_AFTER}", "--memory-limit"),
    (r"dense=True", "--dense"),
)


def error_message(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return with_flags(str(error) or "out of memory.")


def with_flags(message: str) -> str:
    """Replace Python's arguments by the command's flags, and leave quoted names as they are."""
    message = _outside_quotes(message, r"missing=\[(.*?)\]", _as_missing_flags)
    for pattern, flag in _FLAGS:
        message = _outside_quotes(message, pattern, methodcaller("expand", flag))
    return message


def _as_missing_flags(codes: re.Match[str]) -> str:
    return " ".join(f"--missing={code}" for code in codes[1].split(", "))


def _outside_quotes(message: str, pattern: str, flag: Callable[[re.Match[str]], str]) -> str:
    quoted = [range(*name.span()) for name in _QUOTED.finditer(message)]

    def replacement(match: re.Match[str]) -> str:
        return match[0] if any(match.start() in span for span in quoted) else flag(match)

    return re.sub(_BEFORE + pattern, replacement, message)
