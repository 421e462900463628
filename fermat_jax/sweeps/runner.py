"""Running a sweep in this process or on Dask."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .. import __version__
from .._runtime.aliases import PathLike
from .._runtime.checks import check_count, warn
from .._runtime.memory import TooLarge, require_memory
from .._runtime.progress import show_progress
from ..migrations import public
from . import cells
from .cells import Task, split
from .cluster import on_dask
from .outcomes import SCORES
from .plan import KEY, Scenario, check_cell, read_config, scenarios
from .recipes import Recipe
from .store import key_of, open_store

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

# A cell's row as a dictionary, its key, and its line of the frame.
_BYTES_PER_CELL = 1200
_COLUMNS = (*KEY, "precision", "recall", "f1", "edges", "seconds", "error", "average_precision")


@public
@dataclass(frozen=True)
class SweepResult:
    """The scores of a :func:`~fermat_jax.sweep`.

    Args:
        frame: One row per cell. A failed cell has no scores, and says why in ``error``.
    """

    frame: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Average each setting's scores over its seeds.

        Returns:
            One row per setting, with the numbers of ``replicates`` that were scored and that
            ``failed``, each score's mean and standard error (as in ``f1`` and ``f1_se``), and the
            mean ``seconds``.
        """
        how: dict[str, tuple[str, str]] = {
            "replicates": ("f1", "count"),
            "failed": ("error", "count"),
        }
        for name in self.frame.columns.intersection([*SCORES, "seconds"]):
            how[name] = name, "mean"
            if name in SCORES:
                how[f"{name}_se"] = name, "sem"
        return self.frame.groupby(list(Scenario._fields), sort=False).agg(**how).reset_index()

    def plot(self, score: str = "f1", *, path: PathLike | None = None) -> Figure:
        """Draw the summary, with one panel per pattern and distribution.

        Args:
            score: ``"precision"``, ``"recall"``, ``"f1"``, ``"edges"`` or ``"average_precision"``.
            path: Also save the figure here, in the format of the suffix.

        Returns:
            The Matplotlib Figure.
        """
        from ..plot.summaries import sweep

        return sweep(self.summary(), score, path)

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, float_format="{:.3f}".format, max_rows=60)


def sweep(
    config: Mapping[str, object] | PathLike | None = None,
    *,
    folder: PathLike | None = None,
    client: Client | str | None = None,
    batch_size: int = 16,
    retry_failed: bool = False,
    progress: bool | None = None,
    **axes: object,
) -> SweepResult:
    """Simulate, fit and score every combination of the axes, for every seed.

    Args:
        config: A mapping of axes, or the path of a TOML file with them.
        folder: Where results are saved as they finish. A rerun skips the saved cells, so it
            may add seeds, methods or any other values.
        client: A Dask client or a scheduler's address. The default is to run in this process.
        batch_size: Seeds per Dask task. It does not change any result.
        retry_failed: Run the cells that were saved with an error again.
        progress: As for :func:`mutual_information`.
        **axes: Each is one value or a list. ``pattern``, ``distribution``, ``weights``, ``n`` and
            ``d`` are as for :func:`~fermat_jax.simulate.dataset`, and ``seeds`` is a count or a
            list. ``bandwidth`` goes to the methods that have one.

            ``method`` is ``"kite"``, ``"conditional"``, ``"fde"``, ``"glasso"``,
            ``"refit_glasso"``, ``"ebic_glasso"``, ``"rank_glasso"``, or your own estimator, class
            or function. It may also be a mapping with a ``name``, one of those as ``estimator``,
            and its arguments.

            ``simulator`` is your own ``f(seed, n, d)`` that returns samples and a true graph, or a
            mapping with a ``name``, that ``function`` and its arguments. Your own code may be
            given by its import path, ``"module:name"``.

    Returns:
        A :class:`~fermat_jax.SweepResult`, with one row per cell in its ``frame``.

    >>> sweep(pattern=["hub", "band"], n=100, d=20, seeds=3).frame.shape
    (6, 15)
    """
    plan, batch_size = read_config(config, axes), check_count("batch_size", batch_size)
    every = scenarios(plan)
    total = len(every) * len(plan["seeds"])
    require_memory(_BYTES_PER_CELL * total, f"A sweep of {total:,} cells", "Split it into several.")

    with open_store(folder, plan) as store:
        saved = {key_of(row) for row in store.rows if not (retry_failed and row["error"])}
        tasks, skipped = _tasks(every, plan["seeds"], saved, client is None)
        every = [(scenario, recipe) for scenario, recipe in every if scenario not in skipped]
        total, earlier = len(every) * len(plan["seeds"]), len(store.rows)
        if tasks and saved and store.begun_by != __version__:
            warn(
                f"{folder} was begun with fermat-jax {store.begun_by}, and {__version__} will run "
                "its other cells. Methods can change between versions, so use a new folder if the "
                "results must be comparable."
            )
        finished = cells.run(tasks)
        if client is not None:
            finished = on_dask([part for task in tasks for part in split(task, batch_size)], client)
        done = total - sum(len(seeds) for *_, seeds in tasks)
        with show_progress(total, "cells", progress, done) as advance:
            for rows in finished:
                store.add(rows)
                advance(len(rows))
    if notes := [row["note"] for row in store.rows[earlier:] if "note" in row]:
        warn(
            f"{len(notes):,} cells ran one at a time, which is slower, "
            f"after their batch failed with {notes[0]}"
        )
    latest = {key_of(row): row for row in store.rows}
    rows = [latest[*scenario, seed] for scenario, _ in every for seed in plan["seeds"]]
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    if len(errors := frame["error"].dropna()):
        warn(f"{len(errors)} of {len(frame)} cells failed. The first error: {errors.iloc[0]}")
    return SweepResult(frame.astype(dict.fromkeys((*SCORES, "seconds"), float)))


def _tasks(
    every: list[tuple[Scenario, Recipe]], seeds: list[int], saved: set[tuple], is_here: bool
) -> tuple[list[Task], dict[Scenario, Exception]]:
    """List the cells that are not saved, and the impossible scenarios. If all are, raise."""
    tasks: list[Task] = []
    skipped: dict[Scenario, Exception] = {}
    for scenario, recipe in every:
        if new := [seed for seed in seeds if (*scenario, seed) not in saved]:
            try:
                if recipe.simulator is None:  # A worker checks its own memory, and fails the cell.
                    check_cell(scenario, is_here)
                tasks.append((scenario, recipe, new))
            except (ValueError, TooLarge) as error:
                skipped[scenario] = error
    if len(skipped) == len(every):
        raise next(iter(skipped.values()))
    if skipped:
        first, cause = next(iter(skipped.items()))
        warn(
            f"Skipped {len(skipped):,} of {len(every):,} settings, such as {first.pattern} with "
            f"{first.distribution}, n = {first.n:,} and d = {first.d:,}. {cause}"
        )
    return tasks, skipped
