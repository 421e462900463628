"""Memory sizes, and refusing a job that cannot fit before it starts."""

import contextlib
import numbers
import os
import re
from pathlib import Path
from typing import Any

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def parse_bytes(size: Any) -> int:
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
    """Free host memory, within the container's limit. Infinite where it cannot be read."""
    sizes = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError):
        sizes.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes)


class TooLarge(MemoryError, ValueError):
    """A job that was refused because it would not fit in memory."""


def require_memory(needed: float, job: str, way_out: str) -> None:
    if needed > 2**26 and needed > (available := available_bytes()):
        raise TooLarge(
            f"{job} needs about {format_bytes(needed)} of memory, and {format_bytes(available)} "
            f"is free. {way_out}"
        )
