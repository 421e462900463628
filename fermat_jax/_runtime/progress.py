"""Progress on standard error: a live bar in a terminal or notebook, and a few lines in a log."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# Unless progress was asked for, a job shorter than this shows no bar.
_BAR_DELAY_SECONDS = 2
# A log gets a line for each tenth of the work, but never more often than this.
_LOG_SECONDS = 30
_LOG_LINES = 10
_LOG_FORMAT = "{percentage:.0f}%: {n:,} of {total:,} {unit} in {elapsed}"


@contextmanager
def show_progress(
    total: int, unit: str, progress: bool | None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield the function to call with each further count. ``progress`` None means: if slow."""
    if progress is False or sys.stderr is None:
        yield lambda count: None
    elif _can_redraw():
        delay = 0 if progress else _BAR_DELAY_SECONDS
        style = {"unit": f" {unit}", "unit_scale": total > 9999, "leave": bool(progress)}
        with tqdm(total=total, initial=done, delay=delay, **style) as bar:
            yield bar.update
    else:
        pace = {"delay": _LOG_SECONDS, "mininterval": _LOG_SECONDS, "maxinterval": math.inf}
        style = {"unit": unit, "bar_format": _LOG_FORMAT, "leave": False}
        with _Log(total=total, initial=done, miniters=total / _LOG_LINES, **pace, **style) as log:
            yield log.update
            has_begun = progress or log.last_print_n > done
            if has_begun and log.last_print_n < log.n:
                log.display()


def _can_redraw() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab", "marimo"))
    return in_notebook or getattr(sys.stderr, "isatty", bool)()


class _Log(tqdm):
    """A bar that writes a new line each time, where a terminal's is drawn over."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:  # Any other message only wipes the bar.
            print(self, file=sys.stderr, flush=True)
