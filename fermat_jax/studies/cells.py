"""Running a batch of replicates, from simulation to score."""

import time
from functools import partial
from operator import itemgetter

import jax
import numpy as np

from .._runtime.aliases import TableLike
from .._runtime.checks import silenced
from .._runtime.devices import require_device_memory, running_on
from ..graphs.graph import GraphLike
from ..pipeline.kite import kite
from ..pipeline.problem import Options
from ..pipeline.report import listed_pairs, shown_matrix
from ..simulate.datasets import DescribedDataset, dataset_bytes, described_dataset
from ..tables import as_table
from .outcomes import SCORES, Outcome, of_pairs, outcome_of
from .plan import Setting
from .recipes import Method, Recipe, draw, make_estimator
from .store import Row

Task = tuple[Setting, Recipe, list[int]]

_WIDEST = 8
# A sweep repays compiling the tiers however small its tables are. It rounds alike on every device,
# so that near ties between pairs fall the same way on whichever machine runs or resumes it.
_SCREENING = {"screen": True, "operand": "bfloat16"}


def lanes(setting: Setting) -> int:
    """The width of the ``vmap``. Only the shape sets it, so rounding is the same in any batch."""
    return _WIDEST if setting.d * (setting.d + setting.n) <= 2**18 else 1


def require_room(setting: Setting) -> None:
    needed = dataset_bytes(setting.pattern, setting.distribution, setting.n, setting.d)
    job = f"Simulating {setting.pattern} with n = {setting.n:,} and d = {setting.d:,}"
    require_device_memory(needed, job, "Lower n or d, or choose a pattern with small components.")


def run_batch(setting: Setting, recipe: Recipe, seeds: list[int]) -> list[Row]:
    """One row per seed. A replicate that fails gives a row with its error."""
    width, rows = lanes(setting), []
    for start in range(0, len(seeds), width):
        group = seeds[start : start + width]
        try:
            with running_on():
                rows += _run_group(setting, recipe, group)
        except Exception as error:
            rows += [failed(setting, seed, error) for seed in group]
    return rows


def failed(setting: Setting, seed: int, error: BaseException) -> Row:
    blank = dict.fromkeys((*SCORES, "seconds"))
    return {**setting._asdict(), "seed": seed, **blank, "error": f"{type(error).__name__}: {error}"}


def _run_group(setting: Setting, recipe: Recipe, seeds: list[int]) -> list[Row]:
    started, rows = time.perf_counter(), []
    if recipe.simulator is None:
        padded = np.resize(np.array(seeds, np.uint32), lanes(setting))
        tables = jax.device_get(simulate(padded, *setting[:5]))
    shared = (time.perf_counter() - started) / len(seeds)
    for lane, seed in enumerate(seeds):
        started = time.perf_counter()
        try:
            if recipe.simulator is None:
                x, truth = _as_given(jax.tree.map(itemgetter(lane), tables), recipe.method)
            else:
                x, truth = draw(recipe.simulator, seed, setting.n, setting.d)
            with silenced():
                scores = _fit(recipe, setting.bandwidth, x).scores(truth)
        except Exception as error:
            rows.append(failed(setting, seed, error))
            continue
        seconds = shared + time.perf_counter() - started
        rows.append(
            {**setting._asdict(), "seed": seed, **scores, "seconds": seconds, "error": None}
        )
    return rows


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
    return data.to_frame(named) if named or data.levels.any() else np.array(data.x), data.edges


def _fit(recipe: Recipe, bandwidth: str | float, x: TableLike) -> Outcome:
    """Plain KITE on our own simulations skips all that a score does not need."""
    is_plain = recipe.method["estimator"] == "kite" and len(recipe.method) == 2
    model = make_estimator(recipe.method, bandwidth)
    if not is_plain or bandwidth == "cv" or recipe.simulator is not None:
        return outcome_of(model, x)
    result = kite(as_table(x), Options(bandwidth=model.bandwidth, metric_params=_SCREENING))
    pairs, correction = result.problem.pairs, result.strengths.correction
    ranked = listed_pairs(shown_matrix(result), pairs, True, correction)
    return Outcome(result.graph, of_pairs(ranked, result.graph.names))
