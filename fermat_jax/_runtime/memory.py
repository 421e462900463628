"""Memory sizes, and refusing a job that cannot fit before it starts."""

import contextlib
import numbers
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
# Reading the limits takes longer than a job that needs less than this.
UNCHECKED_BYTES = 2**26
# JAX's threads and its compiler take address space as they go, and abort if there is none.
_RESERVED_ADDRESS_SPACE = 2**30
_PROCESS = Path("/proc/self")
# For each version of control groups: the limit, the use, and the part of it that is spare cache.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", "inactive_file"),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def parse_bytes(size: object) -> int:
    """A number of bytes, or text such as ``"512MB"`` or ``"2 GiB"``."""
    value = size
    if isinstance(size, str) and (
        match := re.fullmatch(r"(\d+\.?\d*) *([kmgt]?)(i?)b?", size.strip().lower())
    ):
        value = float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]]
    if not isinstance(value, numbers.Real) or not 1 <= float(value) < float("inf"):
        raise ValueError(f"memory_limit must be a size such as 2**30 or '2GB'; got {size!r}.")
    return int(float(value))


def format_bytes(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


def available_bytes() -> float:
    """Free host memory, within ``ulimit`` and all control groups. Infinite where unknown."""
    return max(0, min([float("inf"), *_free_on_machine(), *_free_in_ulimit(), *_free_in_cgroups()]))


def _entry(path: Path, name: str) -> int:
    """The number that follows a name in one of Linux's reports, or 0."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{name}:?\s+(\d+)( kB)?", path.read_text(), re.MULTILINE):
            return int(found[1]) * (1024 if found[2] else 1)
    return 0


def _free_on_machine() -> Iterator[int]:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if free := _entry(Path("/proc/meminfo"), "MemAvailable"):
        yield free


def _free_in_ulimit() -> Iterator[int]:
    try:
        import resource
    except ImportError:  # Windows has no such limits.
        return
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            free = limit - _entry(_PROCESS / "status", used)
            yield free - min(_RESERVED_ADDRESS_SPACE, free // 2)


def _free_in_cgroups() -> Iterator[int]:
    for folder, version in _cgroup_folders(_PROCESS):
        limit, used, spare = _CGROUP_FILES[version]
        with contextlib.suppress(OSError, ValueError):  # No limit reads "max".
            free = int((folder / limit).read_text())
            with contextlib.suppress(OSError):
                free -= int((folder / used).read_text()) - _entry(folder / "memory.stat", spare)
            yield free


@cache
def _cgroup_folders(process: Path) -> list[tuple[Path, str]]:
    """This process's memory groups and all above them, since a scheduler may limit any of them."""
    try:
        groups = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (process / "mountinfo").read_text().splitlines()]
    except OSError:
        return []
    folders = []
    for _, controllers, group in groups:
        if controllers and "memory" not in controllers.split(","):
            continue
        version = "cgroup" if controllers else "cgroup2"
        for _, _, _, root, mount_point, *_, file_system, _, _ in mounts:
            if file_system == version:
                # A container's mount shows only the groups from its own downwards.
                inside = Path(group).relative_to(
                    root if Path(group).is_relative_to(root) else group
                )
                folders += [(mount_point / level, version) for level in (inside, *inside.parents)]
    return folders


class TooLarge(MemoryError, ValueError):
    """A job that was refused because it would not fit in memory."""


def require_memory(needed: float, job: str, way_out: str, free: float | None = None) -> None:
    """Refuse a job that needs more than is ``free``, by default on the host."""
    if needed <= UNCHECKED_BYTES:
        return
    free = available_bytes() if free is None else free
    if needed > free:
        raise TooLarge(
            f"{job} needs about {format_bytes(needed)} of memory, and {format_bytes(free)} "
            f"is free. {way_out}"
        )
