"""A results folder: ``sweep.json`` describes it, and ``results.jsonl`` has the rows."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .. import __version__
from .._checks import listed
from .._files import atomic_write

FORMAT = 1
# The one release whose folders do not name it.
_FIRST_VERSION = "0.1.0"


class Store:
    """Rows are appended and flushed to disk as they finish. Without a file they stay in memory."""

    def __init__(self, stream: IO[bytes] | None = None, begun_by: str = __version__) -> None:
        self.stream, self.begun_by = stream, begun_by
        self.rows: list[dict[str, Any]] = []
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

    def add(self, rows: list[dict[str, Any]]) -> None:
        self.rows += rows
        if self.stream is not None:
            self.stream.write("".join(json.dumps(row) + "\n" for row in rows).encode())
            self.stream.flush()
            os.fsync(self.stream.fileno())


@contextmanager
def open_store(folder: Any, plan: dict[str, Any]) -> Iterator[Store]:
    if folder is None:
        yield Store()
        return
    folder = Path(folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder for the results.")
    folder.mkdir(parents=True, exist_ok=True)
    manifest, begun_by = folder / "sweep.json", __version__
    with (folder / "results.jsonl").open("a+b") as stream:
        _lock(stream, folder)
        if manifest.exists():
            begun_by = _check_manifest(manifest, plan)
        elif os.fstat(stream.fileno()).st_size:
            raise ValueError(f"{folder} has results but no sweep.json. Choose another folder.")
        else:
            with atomic_write(manifest) as new:
                about = {"format": FORMAT, "begun_by": begun_by, "plan": plan}
                new.write(json.dumps(about, indent=1).encode())
        yield Store(stream, begun_by)


def _lock(stream: IO[bytes], folder: Path) -> None:
    """The system drops the lock when its process dies, however it dies."""
    try:
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise ValueError(f"Another sweep is writing to {folder}. Wait for it to end.") from None
    except (ImportError, OSError):  # Windows and some network drives have no such locks.
        pass


def _check_manifest(manifest: Path, plan: dict[str, Any]) -> str:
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
    if changed := [name for name in plan if old.get(name) != plan[name]]:
        raise ValueError(
            f"{manifest.parent} holds a sweep with a different configuration ({listed(changed)} "
            "changed). Restore it from sweep.json, or choose another folder."
        )
    return saved.get("begun_by", _FIRST_VERSION)
