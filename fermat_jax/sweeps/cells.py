"""Running a batch of replicates, from simulation to score."""

import numbers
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
from .._runtime.checks import is_whole, silenced
from .._runtime.devices import chosen_devices, current_device, running_on
from ..estimators.kite import KITE
from ..estimators.methods.kite import kite, start_on_each
from ..estimators.methods.problem import Options
from ..graphs.graph import GraphLike
from ..pairs.stacks import MOST_COLUMNS, tables_per_call
from ..pairs.tiles import Resources
from ..simulate.datasets import DescribedDataset, described_dataset
from ..tables import as_table
from .outcomes import SCORES, Outcome, of_result, outcome_of
from .plan import Setting
from .recipes import Method, Recipe, draw, make_estimator, truth_of
from .store import Row

Task = tuple[Setting, Recipe, list[int]]

# A sweep rounds alike on every device, so that near ties between pairs fall the same way on
# whichever machine runs or resumes it. From this many rows it takes bfloat16, and else float32.
_ROUNDED_ROWS = 400
_DEFAULTS = KITE().get_params()
_WITHOUT_EFFECT = ("random_state", "holdout_fraction", "progress")
# A table with more cells is one call by itself, so that a batch stays small on the host.
_MOST_CELLS = 2**18
_WIDEST = 16
# The batches that each device has been given while the host ends an earlier one. With only one,
# each side often waits for the other.
_AHEAD = 3


def lanes(setting: Setting) -> int:
    """The width of the ``vmap``. Only the shape sets it, so rounding is the same in any batch."""
    return _WIDEST if setting.d * (setting.d + setting.n) <= 2**18 else 1


def kite_options(setting: Setting, recipe: Recipe) -> Options | None:
    """None unless it is KITE on our own simulations, changed at most in its bandwidth and its cut.

    It may be given by name, class or object, and a default may be spelled out.
    """
    given = recipe.method["estimator"]
    if recipe.simulator or not (given is KITE or type(given) is KITE or _equal(given, "kite")):
        return None
    model = make_estimator(recipe.method, setting.bandwidth)
    changed = {
        name: value
        for name, value in vars(model).items()
        if name in _DEFAULTS and name not in _WITHOUT_EFFECT and not _equal(value, _DEFAULTS[name])
    }
    prune, bandwidth = model.prune, model.bandwidth
    if set(changed) - {"alpha", "prune", "bandwidth"} or not isinstance(bandwidth, float | None):
        return None
    is_plain = prune is None or is_whole(prune) or _equal(prune, "fdr")
    # Its many tables repay screening, however small they are.
    screening = {"screen": True, "operand": "float32" if setting.n < _ROUNDED_ROWS else "bfloat16"}
    return Options(metric_params=screening, **changed) if is_plain else None


def _equal(value: object, default: object) -> bool:
    return isinstance(value, str | numbers.Number | None) and value == default


def _is_small(setting: Setting) -> bool:
    return setting.d <= MOST_COLUMNS and setting.n * setting.d <= _MOST_CELLS


def is_stacked(setting: Setting, recipe: Recipe) -> bool:
    """Whether the tables of a batch share a call to the device."""
    return _is_small(setting) and kite_options(setting, recipe) is not None


def batch_width(setting: Setting, recipe: Recipe) -> int:
    return tables_per_call(setting.n, setting.d) if is_stacked(setting, recipe) else lanes(setting)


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
    if not is_stacked(setting, recipe):
        return partial(_one_by_one, *batch)
    try:
        with running_on([device]), silenced():
            rows = _start_stacked(*batch)
    except Exception as error:
        return partial(_after_failure, batch, error)

    def finish() -> list[Row]:
        try:
            with running_on([device]), silenced():
                return rows()
        except Exception as error:
            return _after_failure(batch, error)

    return finish


def _after_failure(batch: Task, error: Exception) -> list[Row]:
    """Each replicate is tried alone. If none is at fault, the rows take word of it to the user."""
    rows = _one_by_one(*batch)
    note = {} if any(row["error"] for row in rows) else {"note": f"{type(error).__name__}: {error}"}
    return [row | note for row in rows]


def failed(setting: Setting, seed: int, error: BaseException) -> Row:
    blank = dict.fromkeys((*SCORES, "seconds"))
    return {**setting._asdict(), "seed": seed, **blank, "error": f"{type(error).__name__}: {error}"}


def _scored(setting: Setting, seed: int, scores: dict[str, float | None], seconds: float) -> Row:
    return {**setting._asdict(), "seed": seed, **scores, "seconds": seconds, "error": None}


def _start_stacked(setting: Setting, recipe: Recipe, seeds: list[int]) -> Callable[[], list[Row]]:
    started, options = time.perf_counter(), cast(Options, kite_options(setting, recipe))
    samples, truths = zip(*_simulated(setting, recipe.method, seeds), strict=True)
    options = options._replace(resources=Resources(devices=[current_device()]))
    results = start_on_each(list(map(as_table, samples)), options)
    so_far = time.perf_counter() - started

    def finish() -> list[Row]:
        resumed = time.perf_counter()
        scores = list(map(Outcome.scores, map(of_result, results()), truths))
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
    if (options := kite_options(setting, recipe)) is not None:
        return of_result(kite(as_table(x), options))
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


def simulate(
    seeds: np.ndarray, pattern: str, distribution: str, weights: str, n: int, d: int
) -> DescribedDataset:
    """It is not compiled as a whole, so a new n compiles only the step that draws the samples."""

    def one(seed: jax.Array) -> DescribedDataset:
        key = jax.random.key(seed)
        return described_dataset(key, pattern, n, d, distribution, weights=weights)

    return jax.vmap(one)(jax.device_put(seeds))


def _as_given(data: DescribedDataset, method: Method) -> tuple[TableLike, GraphLike]:
    """The samples, with the covariates that the method asks for, and the true edges."""
    wanted = method.get("covariates", getattr(method["estimator"], "covariates", None))
    named = [name for name in np.ravel(wanted or []) if name in data.covariates]
    # A copy, since the user's method may write to it.
    x = data.to_frame(named) if named or data.levels.any() else np.array(data.x)
    return x, truth_of(data)
