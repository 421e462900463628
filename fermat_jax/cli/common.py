"""What all commands share: their flags' values, and checking and writing their outputs."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ..io.writing import atomic_write, check_output, write_frame

#: Flags that take names, or a file of them.
LISTS_OF_COLUMNS = ("columns", "categorical", "covariates", "regulators", "roots")


def say(options: Namespace, message: str) -> None:
    if not options.quiet:
        print(message, file=sys.stderr)


def progress(options: Namespace) -> bool | None:
    """Return the library's ``progress`` argument."""
    return False if options.quiet else None


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named flags that the user set."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def check_outputs(
    outputs: Sequence[str | None], picture: str | None, inputs: Sequence[str | None] = ()
) -> None:
    """Check before any work that each output can be written, and replaces no other file in use."""
    if picture is not None:
        from ..plot.figures import check_picture, pyplot

        check_picture(picture)
        pyplot()
    used = {Path(path).expanduser().resolve() for path in inputs if path}
    for path in (*outputs, picture):
        if path not in (None, "-"):
            if (target := check_output(path)) in used:
                raise ValueError(f"{path} is already an input or an output. Choose another name.")
            used.add(target)


@contextmanager
def open_output(path: str | None) -> Iterator[IO[bytes]]:
    if path in (None, "-"):
        yield sys.stdout.buffer
    else:
        with atomic_write(path) as stream:
            yield stream


def separator_for(path: str | None) -> str:
    suffix = Path(path or "").suffix.lower()
    if suffix not in ("", ".csv", ".tsv", ".txt", ".tab"):
        raise ValueError(f"Cannot write a table as {path}. End the name in .csv or .tsv.")
    return "," if suffix in ("", ".csv") else "\t"


def write_table(frame: pd.DataFrame, path: str | None, index: bool = False) -> None:
    with open_output(path) as stream:
        write_frame(frame, stream, separator_for(path), index)
