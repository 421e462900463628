"""A results folder: ``sweep.json`` describes it, and ``results.jsonl`` has the rows."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO

from .. import __version__
from .._runtime.aliases import PathLike
from .._runtime.checks import listed, warn
from .._runtime.files import atomic_write
from .user_code import is_same

#: A cell's setting, seed, scores and error, by column.
Row = dict[str, str | float | None]

FORMAT = 1
# The one release whose folders do not name it.
_FIRST_VERSION = "0.1.0"


class Store:
    """Rows are appended and flushed to disk as they finish. Without a file they stay in memory."""

    def __init__(self, stream: IO[bytes] | None = None, begun_by: str = __version__) -> None:
        self.stream, self.begun_by = stream, begun_by
        self.rows: list[Row] = []
        if stream is None:
            return
        stream.seek(0)
        *lines, unfinished = stream.read().split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                self.rows.append(json.loads(line))
            except ValueError:
                raise ValueError(
                    f"Line {number} of {stream.name} is damaged. Delete that line, and its cell "
                    "will be run again."
                ) from None
        stream.truncate(stream.tell() - len(unfinished))

    def add(self, rows: list[Row]) -> None:
        self.rows += rows
        if self.stream is not None:
            self.stream.write("".join(json.dumps(row) + "\n" for row in rows).encode())
            self.stream.flush()
            os.fsync(self.stream.fileno())


@contextmanager
def open_store(folder: PathLike | None, plan: dict[str, object]) -> Iterator[Store]:
    if folder is None:
        yield Store()
        return
    folder = Path(folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder for the results.")
    folder.mkdir(parents=True, exist_ok=True)
    manifest, begun_by = folder / "sweep.json", __version__
    with (folder / "results.jsonl").open("a+b") as stream, _locked(folder, stream):
        if manifest.exists():
            begun_by = _check_manifest(manifest, plan)
        elif os.fstat(stream.fileno()).st_size:
            raise ValueError(f"{folder} has results but no sweep.json. Choose another folder.")
        else:
            with atomic_write(manifest) as new:
                about = {"format": FORMAT, "begun_by": begun_by, "plan": plan}
                new.write(json.dumps(about, indent=1).encode())
        try:
            yield Store(stream, begun_by)
        finally:
            if not os.fstat(stream.fileno()).st_size:  # A refused sweep can be corrected and rerun.
                manifest.unlink(missing_ok=True)


@contextmanager
def _locked(folder: Path, results: IO[bytes]) -> Iterator[None]:
    """An open SQLite transaction is a lock on every system, and ends with its process."""
    with closing(sqlite3.connect(folder / "sweep.lock", timeout=0)) as database:
        try:
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN EXCLUSIVE")
            is_free = _flock(results)
        except sqlite3.Error as error:
            is_free = error.sqlite_errorcode != sqlite3.SQLITE_BUSY
            if is_free:
                warn(f"{folder} cannot be locked ({error}). Run only one sweep in it at a time.")
        if not is_free:
            raise ValueError(f"Another sweep is writing to {folder}. Wait for it to end.")
        yield


def _flock(results: IO[bytes]) -> bool:
    """Version 0.2.0 locks the results with ``flock``, where there is one. False if it has."""
    with suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(results, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _check_manifest(manifest: Path, plan: dict[str, object]) -> str:
    """Returns the version of the package that began the folder."""
    try:
        saved = json.loads(manifest.read_bytes())
        version, old = saved["format"], saved.get("plan", {})
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{manifest} does not describe a sweep. Choose another folder.") from None
    if version != FORMAT:
        raise ValueError(
            f"{manifest.parent} is in format {version}, and this version reads format {FORMAT}. "
            "Upgrade fermat-jax, or choose another folder."
        )
    if changed := [name for name in old | plan if not is_same(old.get(name), plan.get(name))]:
        raise ValueError(
            f"{manifest.parent} holds a sweep with a different configuration ({listed(changed)} "
            "changed). Restore it from sweep.json, or choose another folder."
        )
    return saved.get("begun_by", _FIRST_VERSION)
