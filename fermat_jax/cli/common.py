"""Reading and writing as the commands do it."""

import os
import sys
from argparse import Namespace
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ..io.metadata import with_metadata
from ..io.reader import read_file, read_rows
from ..io.writing import atomic_write, check_output, write_frame
from ..tables.foreign import Annotated, as_annotated, converted

_READER_FLAGS = "variables_in_rows header index separator decimal encoding missing sheet layer"
#: Flags that take names, or a file of them.
LISTS_OF_COLUMNS = ("columns", "categorical", "covariates")


def say(options: Namespace, message: str) -> None:
    if not options.quiet:
        print(message, file=sys.stderr)


def progress(options: Namespace) -> bool | None:
    """The library's ``progress`` argument."""
    return False if options.quiet else None


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """The named flags that the user set."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def check_outputs(
    outputs: Sequence[str | None], picture: str | None, inputs: Sequence[str | None] = ()
) -> None:
    """Before any computing: each output can be written, and replaces no input or other output."""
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


def read_samples(path: str, options: Namespace) -> pd.DataFrame | Annotated:
    flags = given(options, *_READER_FLAGS.split())
    categorical = read_names(options.categorical)
    facts = [*(read_names(options.covariates) or ()), *given(options, "by", "runs").values()]
    found = converted(read_file(path, categorical=categorical, facts=facts, **flags))
    if not options.metadata:
        return found
    return with_metadata(as_annotated(found), options.metadata, facts, options.missing, categorical)


def roles(options: Namespace) -> dict[str, Any]:
    """The flags that choose the variables and the covariates, as an estimator's arguments."""
    lists = {name: read_names(getattr(options, name)) for name in LISTS_OF_COLUMNS}
    return lists | given(options, "library_size", "most_variable", "difference", "runs")


def read_names(text: str | None) -> list[str] | None:
    """Names given between commas, or in a file with one on each line."""
    if text is None:
        return None
    if os.path.exists(text):
        return [cells[0] for cells in read_rows(text, "\t")]
    if "," not in text and Path(text).suffix in (".txt", ".csv", ".tsv"):
        raise ValueError(f"{text}: no such file of names.")
    return [name.strip() for name in text.split(",") if name.strip()]


def read_pairs(path: str, names: Sequence[Hashable]) -> list[list[str]]:
    """The first two columns of a file, less a header that names no variable."""
    rows = [cells[:2] for cells in read_rows(path)]
    if any(len(cells) < 2 for cells in rows):
        raise ValueError(f"{path}: expected two columns on every line.")
    return rows[1:] if rows and rows[0][0] not in set(map(str, names)) else rows
