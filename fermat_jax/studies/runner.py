"""Running a sweep in this process or on Dask."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .. import __version__
from .._runtime.checks import check_count, warn
from .._runtime.memory import require_memory
from .._runtime.numerics import working_dtype
from .._runtime.progress import show_progress
from . import cells
from .cells import Task
from .cluster import on_dask
from .outcomes import SCORES
from .plan import Setting, read_config, settings
from .store import open_store
from .user_code import described

# A cell's row as a dictionary, its key, and its line of the frame.
_BYTES_PER_CELL = 1200
_KEY = (*Setting._fields, "seed")
# In the order in which they joined the table, since a reader may count its columns.
_COLUMNS = (*_KEY, "precision", "recall", "f1", "edges", "seconds", "error", "average_precision")


@dataclass(frozen=True)
class SweepResult:
    """``frame`` has one row per cell. A failed cell has no scores, and says why in ``error``."""

    frame: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Each setting's mean scores over seeds, with their standard errors."""
        how: dict[str, tuple[str, str]] = {
            "replicates": ("f1", "count"),
            "failed": ("error", "count"),
        }
        for name in self.frame.columns.intersection([*SCORES, "seconds"]):
            how[name] = name, "mean"
            if name in SCORES:
                how[f"{name}_se"] = name, "sem"
        return self.frame.groupby(list(Setting._fields), sort=False).agg(**how).reset_index()

    def plot(self, score: str = "f1", *, path: Any = None) -> Any:
        """Draw the summary, and return the Figure."""
        from ..plot.studies import sweep

        return sweep(self.summary(), score, path)

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, float_format="{:.3f}".format, max_rows=60)


def sweep(
    config: Any = None,
    *,
    folder: Any = None,
    client: Any = None,
    batch_size: int = 16,
    retry_failed: bool = False,
    progress: bool | None = None,
    **axes: Any,
) -> SweepResult:
    """Simulate, fit and score every combination of the axes, for every seed.

    Args:
        config: A mapping of axes, or the path of a TOML file with them.
        folder: Where results are saved as they finish. A rerun skips the saved cells.
        client: A Dask client or a scheduler's address. The default is to run in this process.
        batch_size: Seeds per saved batch and per Dask task. It does not change any result.
        retry_failed: Run the cells that were saved with an error again.
        progress: As for :func:`mutual_information`.
        **axes: Each is one value or a list. ``pattern``, ``distribution``, ``weights``, ``n`` and
            ``d`` are as for :func:`~fermat_jax.simulate.dataset`, and ``seeds`` is a count or a
            list. ``bandwidth`` goes to the methods that have one.

            ``method`` is ``"kite"``, ``"conditional"``, ``"fde"``, ``"glasso"``,
            ``"refit_glasso"``, or your own estimator, class or function. It may also be a mapping
            with a ``name``, one of those as ``estimator``, and its arguments.

            ``simulator`` is your own ``f(seed, n, d)`` that returns samples and a true graph, or a
            mapping with a ``name``, that ``function`` and its arguments. Your own code may be
            given by its import path, ``"module:name"``.

    >>> sweep(pattern=["hub", "band"], n=100, d=20, seeds=3).frame.shape
    (6, 15)
    """
    plan, batch_size = read_config(config, axes), check_count("batch_size", batch_size)
    every = settings(plan)
    total = len(every) * len(plan["seeds"])
    require_memory(_BYTES_PER_CELL * total, f"A sweep of {total:,} cells", "Split it into several.")

    # A plan without a simulator has no such entry, as in the folders of 0.2.0.
    written = described({k: values for k, values in plan.items() if values or k != "simulator"})
    with open_store(folder, written | {"x64": working_dtype().itemsize == 8}) as store:
        saved = {_key(row) for row in store.rows if not (retry_failed and row["error"])}
        tasks: list[Task] = []
        for setting, recipe in every:
            seeds = [seed for seed in plan["seeds"] if (*setting, seed) not in saved]
            # A worker checks its own memory, and fails the cell.
            if seeds and client is None and recipe.simulator is None:
                cells.require_room(setting)
            tasks += [
                (setting, recipe, seeds[k : k + batch_size])
                for k in range(0, len(seeds), batch_size)
            ]
        if tasks and saved and store.begun_by != __version__:
            warn(
                f"{folder} was begun with fermat-jax {store.begun_by}, and {__version__} will run "
                "its other cells. Methods can change between versions, so use a new folder if the "
                "results must be comparable."
            )
        finished = _here(tasks) if client is None else on_dask(tasks, client)
        with show_progress(total, "cells", progress, len(saved)) as advance:
            for rows in finished:
                store.add(rows)
                advance(len(rows))
    latest = {_key(row): row for row in store.rows}
    rows = [latest[*setting, seed] for setting, _ in every for seed in plan["seeds"]]
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    if len(errors := frame["error"].dropna()):
        warn(f"{len(errors)} of {len(frame)} cells failed. The first error: {errors.iloc[0]}")
    return SweepResult(frame.astype(dict.fromkeys((*SCORES, "seconds"), float)))


def _key(row: dict[str, Any]) -> tuple:
    return tuple(row[name] for name in _KEY)


def _here(tasks: list[Task]) -> Iterator[list[dict[str, Any]]]:
    """Slow methods are saved a few replicates at a time, whatever the batch size."""
    for setting, recipe, seeds in tasks:
        width = cells.lanes(setting)
        for start in range(0, len(seeds), width):
            yield cells.run_batch(setting, recipe, seeds[start : start + width])
