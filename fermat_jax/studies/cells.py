"""Running a batch of replicates, from simulation to score."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from operator import itemgetter
from typing import cast

import jax
import numpy as np

from .._runtime.aliases import Device, TableLike
from .._runtime.checks import silenced
from .._runtime.devices import chosen_devices, require_device_memory, running_on
from ..graphs.graph import GraphLike
from ..pairs.stacks import tables_per_call
from ..pipeline.problem import Options
from ..simulate.datasets import DescribedDataset, dataset_bytes, described_dataset
from . import batches
from .outcomes import SCORES, Outcome, outcome_of
from .plan import Setting
from .recipes import Method, Recipe, draw, make_estimator, truth_of
from .store import Row

Task = tuple[Setting, Recipe, list[int]]

_WIDEST = 8
# The batches that each device has been given while the host ends an earlier one. With only one,
# each side often waits for the other.
_AHEAD = 3


def lanes(setting: Setting) -> int:
    """The width of the ``vmap``. Only the shape sets it, so rounding is the same in any batch."""
    return _WIDEST if setting.d * (setting.d + setting.n) <= 2**18 else 1


def require_room(setting: Setting) -> None:
    needed = dataset_bytes(setting.pattern, setting.distribution, setting.n, setting.d)
    job = f"Simulating {setting.pattern} with n = {setting.n:,} and d = {setting.d:,}"
    require_device_memory(needed, job, "Lower n or d, or choose a pattern with small components.")


def batch_width(setting: Setting, recipe: Recipe) -> int:
    is_stacked = batches.is_stacked(setting, recipe)
    return tables_per_call(setting.n, setting.d) if is_stacked else lanes(setting)


def split(task: Task, size: int) -> Iterator[Task]:
    setting, recipe, seeds = task
    return ((setting, recipe, seeds[k : k + size]) for k in range(0, len(seeds), size))


def run_batch(setting: Setting, recipe: Recipe, seeds: list[int]) -> list[Row]:
    """One row per seed."""
    return [row for rows in run([(setting, recipe, seeds)]) for row in rows]


def run(tasks: list[Task]) -> Iterator[list[Row]]:
    """A batch's rows at a time. The devices measure later batches while its graphs are built."""
    devices = chosen_devices(None) or jax.local_devices()
    every = (part for task in tasks for part in split(task, batch_width(*task[:2])))
    started: deque[Callable[[], list[Row]]] = deque()
    for batch, device in zip(every, cycle(devices)):
        started.append(_start(batch, device))
        if len(started) > _AHEAD * len(devices):
            yield started.popleft()()
    while started:
        yield started.popleft()()


def _start(batch: Task, device: Device) -> Callable[[], list[Row]]:
    """Gives the function that ends the batch. Unless it is stacked, that does all the work."""
    setting, recipe, seeds = batch
    if not batches.is_stacked(setting, recipe):
        return partial(_one_by_one, *batch)
    # After an error, each replicate is tried alone, so that only those at fault are marked.
    try:
        with running_on([device]), silenced():
            rows = _start_stacked(*batch)
    except Exception:
        return partial(_one_by_one, *batch)

    def finish() -> list[Row]:
        try:
            with running_on([device]), silenced():
                return rows()
        except Exception:
            return _one_by_one(*batch)

    return finish


def failed(setting: Setting, seed: int, error: BaseException) -> Row:
    blank = dict.fromkeys((*SCORES, "seconds"))
    return {**setting._asdict(), "seed": seed, **blank, "error": f"{type(error).__name__}: {error}"}


def _scored(setting: Setting, seed: int, scores: dict[str, float | None], seconds: float) -> Row:
    return {**setting._asdict(), "seed": seed, **scores, "seconds": seconds, "error": None}


def _start_stacked(setting: Setting, recipe: Recipe, seeds: list[int]) -> Callable[[], list[Row]]:
    started, options = time.perf_counter(), cast(Options, batches.kite_options(setting, recipe))
    samples, truths = zip(*_simulated(setting, recipe.method, seeds), strict=True)
    outcomes = batches.start(samples, options)
    so_far = time.perf_counter() - started

    def finish() -> list[Row]:
        resumed = time.perf_counter()
        scores = list(map(Outcome.scores, outcomes(), truths))
        seconds = (so_far + time.perf_counter() - resumed) / len(seeds)
        return [_scored(setting, *cell, seconds) for cell in zip(seeds, scores, strict=True)]

    return finish


def _one_by_one(setting: Setting, recipe: Recipe, seeds: list[int]) -> list[Row]:
    """A replicate that fails gives a row with its error."""
    started, rows = time.perf_counter(), []
    try:
        with running_on():
            ours = [] if recipe.simulator else list(_simulated(setting, recipe.method, seeds))
    except Exception as error:
        return [failed(setting, seed, error) for seed in seeds]
    shared = (time.perf_counter() - started) / len(seeds)
    for place, seed in enumerate(seeds):
        started = time.perf_counter()
        try:
            with running_on():
                theirs = recipe.simulator and draw(recipe.simulator, seed, setting.n, setting.d)
                x, truth = theirs or ours[place]
                scores = _fit(setting, recipe, x).scores(truth)
            rows.append(_scored(setting, seed, scores, shared + time.perf_counter() - started))
        except Exception as error:
            rows.append(failed(setting, seed, error))
    return rows


@silenced()
def _fit(setting: Setting, recipe: Recipe, x: TableLike) -> Outcome:
    if (options := batches.kite_options(setting, recipe)) is not None:
        return batches.one_outcome(x, options)
    return outcome_of(make_estimator(recipe.method, setting.bandwidth), x)


def _simulated(
    setting: Setting, method: Method, seeds: list[int]
) -> Iterator[tuple[TableLike, GraphLike]]:
    width = lanes(setting)
    groups = [np.array(seeds[k : k + width], np.uint32) for k in range(0, len(seeds), width)]
    drawn = [simulate(np.resize(group, width), *setting[:5]) for group in groups]
    for group, tables in zip(groups, jax.device_get(drawn), strict=True):
        for lane in range(len(group)):
            yield _as_given(jax.tree.map(itemgetter(lane), tables), method)


@partial(jax.jit, static_argnums=(1, 2, 3, 4, 5))
def simulate(
    seeds: jax.Array, pattern: str, distribution: str, weights: str, n: int, d: int
) -> DescribedDataset:
    def one(seed: jax.Array) -> DescribedDataset:
        key = jax.random.key(seed)
        return described_dataset(key, pattern, n, d, distribution, weights=weights)

    return jax.vmap(one)(seeds)


def _as_given(data: DescribedDataset, method: Method) -> tuple[TableLike, GraphLike]:
    """The samples, with the covariates that the method asks for, and the true edges."""
    wanted = method.get("covariates", getattr(method["estimator"], "covariates", None))
    named = [name for name in np.ravel(wanted or []) if name in data.covariates]
    # A copy, since the user's method may write to it.
    x = data.to_frame(named) if named or data.levels.any() else np.array(data.x)
    return x, truth_of(data)
