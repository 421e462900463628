"""Writing files so that a failure leaves an earlier file whole."""

import os
import re
import secrets
import shutil
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pandas as pd

from .._runtime.aliases import PathLike

# A name that has apostrophes before such a start gets one more, so that it too reads back as is.
_FORMULA_START = re.compile(r"'*[-=+@\t\r]")


def check_output(path: PathLike) -> Path:
    """The file that will be written, with links followed, if it can be."""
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
        probe = _scratch(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    return target


def _is_stream(path: Path) -> bool:
    return path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))


def _scratch(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces ``path`` only once it is complete and on disk."""
    target = check_output(path)
    if _is_stream(target):
        with target.open("wb") as stream:
            yield stream
        return
    scratch = _scratch(target)
    try:
        with scratch.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def as_text(name: Hashable) -> Hashable:
    """With a leading apostrophe if a spreadsheet would run it as a formula."""
    return f"'{name}" if isinstance(name, str) and _FORMULA_START.match(name) else name


def from_text(cell: str) -> str:
    """A cell without the spaces around it, and without the apostrophe of :func:`as_text`."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def write_frame(frame: pd.DataFrame, stream: IO, separator: str = ",", index: bool = False) -> None:
    frame = frame.rename(columns=as_text, index=as_text if index else None)
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(k, frame.iloc[:, k].map(as_text))
    frame.to_csv(stream, sep=separator, index=index, lineterminator="\n")
