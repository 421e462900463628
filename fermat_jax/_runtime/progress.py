"""Progress on standard error: a live bar in a terminal or notebook, and a few lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# Unless progress was asked for, a job shorter than this shows no bar.
_BAR_DELAY_SECONDS = 2
# A log gets a line for each tenth of the work, but never more often than this.
_LOG_SECONDS = 30
_LOG_LINES = 10


@contextmanager
def show_progress(
    total: int, unit: str, progress: bool | None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Gives the function to call with each further count. ``progress`` None means: if slow."""
    if progress is False or sys.stderr is None:
        yield lambda count: None
    elif _can_redraw():
        delay = 0 if progress else _BAR_DELAY_SECONDS
        style = {"unit": f" {unit}", "unit_scale": total > 9999, "leave": bool(progress)}
        with tqdm(total=total, initial=done, delay=delay, **style) as bar:
            yield bar.update
    else:
        yield _Log(total, unit, done, bool(progress)).advance


def _can_redraw() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab", "marimo"))
    return in_notebook or getattr(sys.stderr, "isatty", bool)()


class _Log:
    def __init__(self, total: int, unit: str, done: int, report_end: bool) -> None:
        self.total, self.unit, self.done, self.report_end = total, unit, done, report_end
        self.started = self.reported_at = time.monotonic()
        self.reported_count = done

    def advance(self, count: int) -> None:
        self.done += count
        now = time.monotonic()
        if self.done >= self.total:
            due = self.report_end and count > 0
        else:
            far_enough = self.done - self.reported_count >= self.total / _LOG_LINES
            due = far_enough and now - self.reported_at >= _LOG_SECONDS
        if due:
            self.reported_at, self.reported_count, self.report_end = now, self.done, True
            print(
                f"{100 * self.done // self.total}%: {self.done:,} of {self.total:,} {self.unit} "
                f"in {tqdm.format_interval(now - self.started)}",
                file=sys.stderr,
                flush=True,
            )
