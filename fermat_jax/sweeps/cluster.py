"""Running a sweep's tasks on Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from typing import TYPE_CHECKING, Any

from .._runtime.checks import optional_import
from . import cells
from .cells import Task
from .recipes import Recipe
from .store import Row
from .user_code import packed

if TYPE_CHECKING:
    from distributed import Client, Future

# A process's version and JAX settings, and what a worker sends back for a task.
_Environment = dict[str, object]
_Reply = tuple[_Environment, list[Row]]

# Tasks handed to the scheduler at once: enough for a large cluster, and no burden to hold.
_MOST_PENDING = 10_000


def on_dask(tasks: list[Task], client: Client | str) -> Iterator[list[Row]]:
    """Run the tasks on Dask, and yield each one's rows as it finishes.

    Dask moves a dead worker's tasks to others, and fails one that keeps killing them. It blames the
    tasks in the worker's other threads too, so each is then tried again alone.
    """
    distributed = optional_import("distributed", "Running a sweep on Dask", "cluster")
    describe, run = _remote_functions()
    ours, waiting = describe(), iter(tasks)
    recipes = {id(recipe): recipe for _, recipe, _ in tasks}
    parcels = {key: _parcel(recipe) for key, recipe in recipes.items()}
    pending: dict[Future[_Reply], Task] = {}
    suspects: list[Task] = []
    is_alone = False
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(distributed.Client(client, set_as_default=False))
        for theirs in client.run(describe, on_error="ignore").values():
            _require_same(ours, theirs)
        finished = distributed.as_completed(loop=client.loop)
        stack.callback(lambda: client.cancel(list(pending)))

        def submit(count: int) -> None:
            for task in islice(waiting, count):
                scenario, recipe, seeds = task
                arguments = ours, scenario._asdict(), parcels[id(recipe)], seeds
                future = client.submit(run, *arguments, pure=False)
                pending[future] = task
                finished.add(future)

        submit(_MOST_PENDING)
        for future in finished:
            task, rows = pending.pop(future), []
            try:
                theirs, rows = future.result()
            except Exception as error:
                if future.cancelled():
                    raise ConnectionError(
                        "The Dask scheduler dropped the sweep. Run it again to resume."
                    ) from error
                if isinstance(error, distributed.KilledWorker) and not is_alone:
                    suspects.append(task)
                else:
                    rows = [cells.failed(task[0], seed, error) for seed in task[2]]
            else:
                _require_same(ours, theirs)  # A worker may have joined since the start.
            submit(1)
            if not pending and not is_alone:
                waiting, is_alone = iter(suspects), True
                submit(1)
            if rows:
                yield rows


def _parcel(recipe: Recipe) -> bytes:
    """Pack a recipe as bytes, which only a checked worker opens, and never the scheduler."""
    return packed(recipe, [part for spec in recipe if spec for part in spec.values()])


def _remote_functions() -> tuple[Callable[[], _Environment], Callable[..., _Reply]]:
    """Return what workers run. Local functions travel whole, whatever version a worker has."""

    def describe() -> _Environment:
        """Return all that decides a cell's result, beside the cell."""
        try:
            import jax

            import fermat_jax
        except ImportError:
            return {}
        settings = "jax_enable_x64", "jax_default_prng_impl", "jax_threefry_partitionable"
        found = {name: getattr(jax.config, name, None) for name in settings}
        return {"the fermat-jax version": fermat_jax.__version__} | found

    def run(
        expected: _Environment, scenario: dict[str, Any], parcel: bytes, seeds: list[int]
    ) -> _Reply:
        if (found := describe()) != expected:
            return found, []
        import pickle

        from . import cells, plan

        return found, cells.run_batch(plan.Scenario(**scenario), pickle.loads(parcel), seeds)

    return describe, run


def _require_same(ours: _Environment, theirs: _Environment) -> None:
    for name, value in ours.items():
        if theirs.get(name) != value:
            raise ValueError(
                f"On a Dask worker {name} is {theirs.get(name, 'missing')}, but here it is "
                f"{value}, so their results could not be compared. Start the workers with the "
                "same installation and JAX settings."
            )
