"""Running a batch of replicates, from simulation to score."""

import numbers
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle
from operator import itemgetter
from typing import cast

import jax
import numpy as np

from .._runtime.aliases import Device, TableLike
from .._runtime.checks import is_whole, silenced
from .._runtime.devices import chosen_devices, current_device, running_on
from ..estimators.fit import fit, start_fits
from ..estimators.kite import KITE
from ..estimators.settings import Settings
from ..graphs.graph import GraphLike
from ..pairs.stacks import MOST_COLUMNS, tables_per_call
from ..simulate.datasets import DescribedDataset, described_dataset
from ..tables import as_table
from .outcomes import SCORES, Outcome, of_fit, outcome_of
from .plan import Scenario
from .recipes import Method, Recipe, draw, make_estimator, truth_of
from .store import Row

#: A scenario, the code that it runs, and the seeds that it is to be run with.
Task = tuple[Scenario, Recipe, list[int]]

# A sweep rounds alike on every device, so that near ties between pairs fall the same way on
# whichever machine runs or resumes it. From this many rows it takes bfloat16, and else float32.
_ROUNDED_ROWS = 400
# These tables need the remedies of a whole fit: counts have a depth, and a series has an order.
_TO_BE_MENDED = ("counts", "series")
_DEFAULTS = KITE().get_params()
_WITHOUT_EFFECT = ("random_state", "holdout_fraction", "progress")
# A table with more cells is one call by itself, so that a batch stays small on the host.
_MOST_CELLS = 2**18
_WIDEST = 16
# The batches that each device has been given while the host ends an earlier one. With only one,
# each side often waits for the other.
_AHEAD = 3


def lanes(scenario: Scenario) -> int:
    """Return the width of the ``vmap``. Only the shape sets it, so any batch rounds alike."""
    return _WIDEST if scenario.d * (scenario.d + scenario.n) <= 2**18 else 1


def kite_settings(scenario: Scenario, recipe: Recipe) -> Settings | None:
    """Return the settings of a plain KITE on our own simulations, or None for any other cell.

    A plain one differs from the default at most in its bandwidth and its cut. It may be given by
    name, class or object, and a default may be spelled out.
    """
    given = recipe.method["estimator"]
    if recipe.simulator or scenario.distribution in _TO_BE_MENDED:
        return None
    if not (given is KITE or type(given) is KITE or _equal(given, "kite")):
        return None
    model = make_estimator(recipe.method, scenario.bandwidth)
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
    screening = {"screen": True, "operand": "float32" if scenario.n < _ROUNDED_ROWS else "bfloat16"}
    # No score reads a weight, so none is debiased.
    return Settings(metric_params=screening | {"debias": False}, **changed) if is_plain else None


def _equal(value: object, default: object) -> bool:
    return isinstance(value, str | numbers.Number | None) and value == default


def _is_small(scenario: Scenario) -> bool:
    return scenario.d <= MOST_COLUMNS and scenario.n * scenario.d <= _MOST_CELLS


def is_stacked(scenario: Scenario, recipe: Recipe) -> bool:
    """Whether the tables of a batch share a call to the device."""
    return _is_small(scenario) and kite_settings(scenario, recipe) is not None


def batch_width(scenario: Scenario, recipe: Recipe) -> int:
    if is_stacked(scenario, recipe):
        return tables_per_call(scenario.n, scenario.d)
    return lanes(scenario)


def split(task: Task, size: int) -> Iterator[Task]:
    scenario, recipe, seeds = task
    return ((scenario, recipe, seeds[k : k + size]) for k in range(0, len(seeds), size))


def run_batch(scenario: Scenario, recipe: Recipe, seeds: list[int]) -> list[Row]:
    """Run one task, and return a row for each seed."""
    return [row for rows in run([(scenario, recipe, seeds)]) for row in rows]


def run(tasks: list[Task]) -> Iterator[list[Row]]:
    """Yield each batch's rows. The devices measure later batches while its graphs are built."""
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
    """Return the function that ends the batch. Unless it is stacked, that does all the work."""
    scenario, recipe, seeds = batch
    if not is_stacked(scenario, recipe):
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
    """Try each replicate alone. If none is at fault, the rows take word of it to the user."""
    rows = _one_by_one(*batch)
    note = {} if any(row["error"] for row in rows) else {"note": f"{type(error).__name__}: {error}"}
    return [row | note for row in rows]


def failed(scenario: Scenario, seed: int, error: BaseException) -> Row:
    blank = dict.fromkeys((*SCORES, "seconds"))
    return {
        **scenario._asdict(),
        "seed": seed,
        **blank,
        "error": f"{type(error).__name__}: {error}",
    }


def _scored(scenario: Scenario, seed: int, scores: dict[str, float | None], seconds: float) -> Row:
    return {**scenario._asdict(), "seed": seed, **scores, "seconds": seconds, "error": None}


def _start_stacked(scenario: Scenario, recipe: Recipe, seeds: list[int]) -> Callable[[], list[Row]]:
    """Start a batch of plain KITE as one call, and return the function that scores it."""
    started, settings = time.perf_counter(), cast(Settings, kite_settings(scenario, recipe))
    samples, truths = zip(*_simulated(scenario, recipe.method, seeds), strict=True)
    fits = start_fits(replace(settings, devices=[current_device()]), list(map(as_table, samples)))
    so_far = time.perf_counter() - started

    def finish() -> list[Row]:
        resumed = time.perf_counter()
        scores = list(map(Outcome.scores, map(of_fit, fits()), truths))
        seconds = (so_far + time.perf_counter() - resumed) / len(seeds)
        return [_scored(scenario, *cell, seconds) for cell in zip(seeds, scores, strict=True)]

    return finish


def _one_by_one(scenario: Scenario, recipe: Recipe, seeds: list[int]) -> list[Row]:
    """Fit the replicates in turn. One that fails gives a row with its error."""
    started, rows = time.perf_counter(), []
    try:
        with running_on():
            ours = [] if recipe.simulator else list(_simulated(scenario, recipe.method, seeds))
    except Exception as error:
        return [failed(scenario, seed, error) for seed in seeds]
    shared = (time.perf_counter() - started) / len(seeds)
    for place, seed in enumerate(seeds):
        started = time.perf_counter()
        try:
            with running_on():
                theirs = recipe.simulator and draw(recipe.simulator, seed, scenario.n, scenario.d)
                x, truth = theirs or ours[place]
                scores = _outcome(scenario, recipe, x).scores(truth)
            rows.append(_scored(scenario, seed, scores, shared + time.perf_counter() - started))
        except Exception as error:
            rows.append(failed(scenario, seed, error))
    return rows


@silenced()
def _outcome(scenario: Scenario, recipe: Recipe, x: TableLike) -> Outcome:
    if (settings := kite_settings(scenario, recipe)) is not None:
        return of_fit(fit(settings, as_table(x)))
    return outcome_of(make_estimator(recipe.method, scenario.bandwidth), x)


def _simulated(
    scenario: Scenario, method: Method, seeds: list[int]
) -> Iterator[tuple[TableLike, GraphLike]]:
    width = lanes(scenario)
    groups = [np.array(seeds[k : k + width], np.uint32) for k in range(0, len(seeds), width)]
    drawn = [simulate(np.resize(group, width), *scenario[:5]) for group in groups]
    for group, tables in zip(groups, jax.device_get(drawn), strict=True):
        for lane in range(len(group)):
            yield _as_given(jax.tree.map(itemgetter(lane), tables), method)


def simulate(
    seeds: np.ndarray, pattern: str, distribution: str, weights: str, n: int, d: int
) -> DescribedDataset:
    """Draw a dataset for each seed.

    It is not compiled as a whole, so a new n compiles only the step that draws the samples.
    """

    def one(seed: jax.Array) -> DescribedDataset:
        key = jax.random.key(seed)
        return described_dataset(key, pattern, n, d, distribution, weights=weights)

    return jax.vmap(one)(jax.device_put(seeds))


def _as_given(data: DescribedDataset, method: Method) -> tuple[TableLike, GraphLike]:
    """Return the samples, with the covariates that the method asks for, and the true edges."""
    wanted = method.get("covariates", getattr(method["estimator"], "covariates", None))
    named = [name for name in np.ravel(wanted or []) if name in data.covariates]
    # A copy, since the user's method may write to it.
    x = data.to_frame(named) if named or data.levels.any() else np.array(data.x)
    return x, truth_of(data)
