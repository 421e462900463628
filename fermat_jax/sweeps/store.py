"""A results folder: ``sweep.json`` describes it, and ``results.jsonl`` has the rows."""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from .. import __version__, migrations
from .._runtime.aliases import PathLike
from .._runtime.checks import listed, warn
from .._runtime.numerics import working_dtype
from ..io.writing import atomic_write
from .arguments import described, is_same
from .plan import KEY, Plan

#: A cell's scenario, seed, scores and error, by column.
Row = dict[str, str | float | None]

FORMAT = 1


def key_of(row: Row) -> tuple[object, ...]:
    return tuple(row[name] for name in KEY)


class Store:
    """A sweep's rows, which are appended to the file as they finish, if there is one."""

    def __init__(self, stream: IO[bytes] | None = None, begun_by: str = __version__) -> None:
        self.stream, self.begun_by = stream, begun_by
        self.rows: list[Row] = []
        if stream is None:
            return
        stream.seek(0)
        *lines, unfinished = stream.read().split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                self.rows.append(row := json.loads(line))
                hash((key_of(row), row["error"], row["f1"] is None or float(row["f1"])))
            except (ValueError, KeyError, TypeError):
                raise ValueError(
                    f"Line {number} of {stream.name} is damaged. Delete that line, and its cell "
                    "will be run again."
                ) from None
        stream.truncate(stream.tell() - len(unfinished))

    def add(self, rows: list[Row]) -> None:
        self.rows += rows
        if self.stream is None:
            return
        try:
            self.stream.write("".join(json.dumps(row) + "\n" for row in rows).encode())
            self.stream.flush()
            os.fsync(self.stream.fileno())
        except OSError as error:  # A full disk names no file.
            raise OSError(error.errno, error.strerror, self.stream.name) from error


@contextmanager
def open_store(folder: PathLike | None, plan: Plan) -> Iterator[Store]:
    """Lock a folder, check that its sweep agrees with the plan, and read the rows that it has."""
    if folder is None:
        yield Store()
        return
    folder, now = Path(folder).expanduser(), _written(plan)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder for the results.")
    folder.mkdir(parents=True, exist_ok=True)
    manifest = folder / "sweep.json"
    with _locked(folder), (folder / "results.jsonl").open("a+b") as stream:
        about: dict[str, Any] = {"format": FORMAT, "begun_by": __version__, "plan": now}
        if manifest.exists():
            about = _grown(manifest, now)
        elif os.fstat(stream.fileno()).st_size:
            raise ValueError(f"{folder} has results but no sweep.json. Choose another folder.")
        store = Store(stream, about["begun_by"])
        with atomic_write(manifest) as new:
            new.write(json.dumps(about, indent=1).encode())
        try:
            yield store
        finally:
            if not store.rows:  # A refused sweep can be corrected and rerun.
                manifest.unlink(missing_ok=True)


def _written(plan: Plan) -> dict[str, Any]:
    """Return the plan as ``sweep.json`` holds it."""
    for spec in (*plan.get("method", ()), *plan.get("simulator", ())):
        for name, value in spec.items():
            try:
                described(value)
            except (TypeError, RecursionError) as error:
                raise ValueError(
                    f"A folder cannot record {name!r} of {spec['name']!r} ({error}), and so could "
                    "not tell when it changes. Pass a number, a list or a file's path, and make "
                    "the object from that in your code. Or run without a folder."
                ) from None
    return described(plan) | {"x64": working_dtype().itemsize == 8}


def _locked(folder: Path) -> AbstractContextManager:
    """Take the folder's lock, which ends with its process."""
    try:
        return FileLock(folder / "sweep.lock").acquire(blocking=False)
    except Timeout:
        raise ValueError(f"Another sweep is writing to {folder}. Wait for it to end.") from None


def _grown(manifest: Path, now: dict[str, Any]) -> dict[str, Any]:
    """Return the saved description, with the values that are new on each axis.

    A cell is known by its axes' values, so all that must stay is what each name stands for.
    """
    folder = manifest.parent
    doubts: list[str] = []
    try:
        about = migrations.upgraded_sweep(json.loads(manifest.read_bytes()))
        plan: dict[str, Any] = about["plan"] if about["format"] == FORMAT else {"x64": None}
        x64, axes = plan.pop("x64"), {name: _by_name(values) for name, values in plan.items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{manifest} does not describe a sweep. Choose another folder.") from None
    if about["format"] != FORMAT:
        raise ValueError(
            f"{folder} is in format {about['format']}, and this version reads format {FORMAT}. "
            "Upgrade fermat-jax, or choose another folder."
        )
    if x64 != now["x64"]:
        raise ValueError(
            f"{folder} holds a sweep with a different configuration ('x64' changed), whose seeds "
            f"give other data. Set JAX_ENABLE_X64={int(x64)}, or choose another folder."
        )
    for axis in (name for name in now if name != "x64"):
        saved, given = axes.setdefault(axis, {}), _by_name(now[axis])
        if changed := [k for k in given if k in saved and not is_same(saved[k], given[k], doubts)]:
            raise ValueError(
                f"{folder} holds a sweep with a different configuration ({axis!r} changed): its "
                f"{listed(changed)} has other code or arguments. Give the new one a name of its "
                "own to add it, restore the old one from sweep.json, or choose another folder."
            )
        saved |= given
    if doubts:
        warn(
            f"The version that began {folder} did not record the value of {listed(set(doubts))}, "
            "which is taken to be as it is now. If it has changed, use a new folder."
        )
    return about | {
        "plan": {name: list(each.values()) for name, each in axes.items()} | {"x64": x64}
    }


def _by_name(values: list[Any]) -> dict[Any, Any]:
    return {value["name"] if isinstance(value, dict) else value: value for value in values}
