"""Using all of the host's cores for NumPy work, which releases the interpreter's lock."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this many threads, the Python between the heavy calls sets the pace.
_MOST_THREADS = 16


@cache
def _blas() -> ThreadpoolController:
    """Find the BLAS libraries once, since the search takes milliseconds."""
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """A context in which BLAS uses one thread.

    While every core has a thread of ours, its own only get in the way. They also spin for a tenth
    of a second after a call, which slows whatever XLA runs next. The setting is the whole
    process's, so it is put back when the last of its holders leaves.
    """

    def __init__(self) -> None:
        self._lock, self._holders, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(_blas().limit(limits=1))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.close()


serial_blas = _SerialBlas()


@cache
def usable_cores() -> int:
    """Count the cores that this process may use, within a container's quota."""
    from joblib import cpu_count

    return min(cpu_count(), _MOST_THREADS)


def map_on_cores(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply ``work`` to each item, in a thread for each core."""
    threads = min(usable_cores(), len(items))
    if threads < 2:
        return list(map(work, items))
    with serial_blas, ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
