"""Running a batch of replicates, from simulation to score."""

import time
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from .._checks import silenced
from .._devices import require_device_memory, running_on
from ..graphs.graph import Graph
from ..graphs.scores import edge_scores
from ..pipeline.kite import kite
from ..pipeline.problem import Options
from ..simulate.datasets import DescribedDataset, dataset_bytes, described_dataset
from ..tables import as_table
from .plan import Setting, make_estimator

Task = tuple[Setting, dict[str, Any], list[int]]
Row = dict[str, Any]

SCORES = ("precision", "recall", "f1", "edges")
_WIDEST = 8


def lanes(setting: Setting) -> int:
    """The width of the ``vmap``. Only the shape sets it, so rounding is the same in any batch."""
    return _WIDEST if setting.d * (setting.d + setting.n) <= 2**18 else 1


def require_room(setting: Setting) -> None:
    needed = dataset_bytes(setting.pattern, setting.distribution, setting.n, setting.d)
    job = f"Simulating {setting.pattern} with n = {setting.n:,} and d = {setting.d:,}"
    require_device_memory(needed, job, "Lower n or d, or choose a pattern with small components.")


def run_batch(setting: Setting, spec: dict[str, Any], seeds: list[int]) -> list[dict[str, Any]]:
    """One row per seed. A replicate that fails gives a row with its error."""
    width, rows = lanes(setting), []
    for start in range(0, len(seeds), width):
        group = seeds[start : start + width]
        try:
            with running_on():
                rows += _run_group(setting, spec, group)
        except Exception as error:
            rows += [failed(setting, seed, error) for seed in group]
    return rows


def failed(setting: Setting, seed: int, error: BaseException) -> dict[str, Any]:
    blank = dict.fromkeys((*SCORES, "seconds"))
    return {**setting._asdict(), "seed": seed, **blank, "error": f"{type(error).__name__}: {error}"}


def _run_group(setting: Setting, spec: dict[str, Any], seeds: list[int]) -> list[dict[str, Any]]:
    started, rows = time.perf_counter(), []
    padded = np.resize(np.array(seeds, np.uint32), lanes(setting))
    tables = jax.device_get(simulate(padded, *setting[:5]))
    model = make_estimator(spec, setting.bandwidth)
    shared = (time.perf_counter() - started) / len(seeds)
    for lane, seed in enumerate(seeds):
        started = time.perf_counter()
        data = jax.tree.map(itemgetter(lane), tables)
        try:
            with silenced():
                graph = _fit(model, spec, data)
        except Exception as error:
            rows.append(failed(setting, seed, error))
            continue
        truth = Graph.from_edges(data.edges, graph.names)
        scores = dict(zip(SCORES, (*edge_scores(graph, truth), graph.n_edges), strict=True))
        seconds = shared + time.perf_counter() - started
        rows.append(
            {**setting._asdict(), "seed": seed, **scores, "seconds": seconds, "error": None}
        )
    return rows


@partial(jax.jit, static_argnums=(1, 2, 3, 4, 5))
def simulate(
    seeds: Any, pattern: str, distribution: str, weights: str, n: int, d: int
) -> DescribedDataset:
    def one(seed: jax.Array) -> DescribedDataset:
        key = jax.random.key(seed)
        return described_dataset(key, pattern, n, d, distribution, weights=weights)

    return jax.vmap(one)(seeds)


def _fit(model: Any, spec: dict[str, Any], data: DescribedDataset) -> Graph:
    """The model's graph. Plain KITE skips all that a score does not need."""
    named = [name for name in np.ravel(spec.get("covariates") or []) if name in data.covariates]
    x = data.to_frame(named) if named or data.levels.any() else data.x
    if spec["estimator"] != "kite" or len(spec) > 2 or model.bandwidth == "cv":
        return model.fit(x).graph_
    # Screening is slow to compile, which a sweep repays however small its tables are.
    options = Options(bandwidth=model.bandwidth, metric_params={"screen": True})
    return kite(as_table(x), options).graph
