"""Writing files so that a failure leaves an earlier one whole, and tables that keep their names."""

import csv
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pandas as pd
import safer

from .._runtime.aliases import PathLike

# A name that has apostrophes before such a start gets one more, so that it too reads back as is.
_FORMULA_START = re.compile(r"'*[-=+@\t\r]")
# A larger file is rendered into a nameless temporary file, which cannot outlast the process.
_MOST_BYTES_IN_MEMORY = 2**27


def check_output(path: PathLike) -> Path:
    """Return the file that ``path`` leads to, or raise a ValueError if it cannot be written."""
    given = Path(path).expanduser()
    if given.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise ValueError(f"Cannot write {path}: it is a folder. Name a file.")
    if _is_stream(given):
        return given
    target = given.resolve()
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {given.parent} does not exist.")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"Cannot write {path}: it is read-only. Choose another file.")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    return target


def _is_stream(path: Path) -> bool:
    """Tell whether it is a pipe or a device, such as /dev/stdout, which must not be replaced."""
    return path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a stream whose contents replace the file at ``path`` once they are complete.

    Links are followed, and an earlier file's permissions are kept. After any exception, SystemExit
    included, that file is as it was and no other is left. A pipe or a device is written directly.
    An OSError, such as that of a full disk, has ``path`` as its file's name.
    """
    target = check_output(path)
    try:
        if _is_stream(target):
            with target.open("wb") as stream:
                yield stream
        else:
            folder = str(target.parent)
            with tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY, dir=folder) as draft:
                yield draft
                _replace(target, draft)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def _replace(target: Path, draft: IO[bytes]) -> None:
    """Copy a finished draft to a file beside the target, and rename that once it is on disk."""
    # Left to name this file itself, safer would make a new target readable by its owner alone.
    temporary = target.with_name(f".fermat-jax-{secrets.token_hex(8)}.tmp")
    draft.seek(0)
    with safer.open(target, "wb", temp_file=temporary) as stream:
        shutil.copyfileobj(draft, stream)
        stream.flush()
        os.fsync(stream.fileno())  # type: ignore[attr-defined]


def _escape_formula(name: Hashable) -> Hashable:
    """Return the name, with a leading apostrophe if a spreadsheet would run it as a formula."""
    return f"'{name}" if isinstance(name, str) and _FORMULA_START.match(name) else name


def from_text(cell: str) -> str:
    """Return a cell without the spaces around it, or the apostrophe that keeps it from running."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def write_frame(frame: pd.DataFrame, stream: IO, separator: str = ",", index: bool = False) -> None:
    """Write a frame as delimited text, in which no name is a formula or breaks its row."""
    frame = frame.rename(columns=_escape_formula, index=_escape_formula if index else None)
    texts = [frame.columns, frame.index] if index else [frame.columns]
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(k, frame.iloc[:, k].map(_escape_formula))
            texts.append(frame.iloc[:, k])
    # Readers end a row at a carriage return, for which Python 3.11 would not quote a cell.
    has_return = any("\r" in str(text) for part in texts for text in part)
    quoting = csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL
    frame.to_csv(stream, sep=separator, index=index, lineterminator="\n", quoting=quoting)
