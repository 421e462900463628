"""Memory sizes, and refusing a job that cannot fit before it starts."""

import contextlib
import numbers
import re
from collections.abc import Iterator
from pathlib import Path

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
#: Reading the limits takes longer than a job that needs less than this.
UNCHECKED_BYTES = 2**26
# JAX's threads and its compiler take address space as they go, and abort if there is none.
_RESERVED_ADDRESS_SPACE = 2**30
_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def parse_bytes(size: object) -> int:
    """Read a number of bytes, or text such as ``"512MB"`` or ``"2 GiB"``."""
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
    """Return the host's free memory, within ``ulimit`` and the limits of Docker or a scheduler."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    if psutil.LINUX:
        free += [limit - used.rss for limit in _control_group_limits()]
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - taken - min(_RESERVED_ADDRESS_SPACE, (limit - taken) // 2))
    return max(0, min(free))


def _control_group_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of all above it. psutil reads none."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller in ("", "memory"):  # Versions 2 and 1 of control groups.
            file = "memory.limit_in_bytes" if controller else "memory.max"
            inner = Path(group.lstrip("/"))
            for level in (inner, *inner.parents):
                with contextlib.suppress(OSError, ValueError):  # No limit reads "max".
                    yield int((_ALL_GROUPS / controller / level / file).read_text())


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
