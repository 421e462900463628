"""Running a batch of replicates, from simulation to score."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from .._checks import DataWarning
from ..copula import kernels, quadrature
from ..copula.core import matrix_from_ranks
from ..copula.ranks import Ranks
from ..graphs import pruning
from ..graphs.graph import Graph
from ..graphs.greedy import to_graph
from ..graphs.scores import edge_scores
from ..graphs.triangles import triangle_free
from ..metrics.copula import Copula
from ..simulate import Dataset, dataset
from ..tables import as_table
from ..tables.ranks import rank_intervals
from .plan import Setting, make_estimator

SCORES = ("precision", "recall", "f1", "edges")
_WIDEST = 4
_BATCHED_COLUMNS = 256


def lanes(setting: Setting) -> int:
    """The width of the ``vmap``. Only the shape sets it, so rounding is the same in any batch."""
    return _WIDEST if setting.d * (setting.d + setting.n) <= 2**18 else 1


def run_batch(setting: Setting, spec: dict[str, Any], seeds: list[int]) -> list[dict[str, Any]]:
    """One row per seed. A replicate that fails gives a row with its error."""
    width, rows = lanes(setting), []
    for start in range(0, len(seeds), width):
        group = seeds[start : start + width]
        try:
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
    xs, components = jax.device_get(simulate(padded, *setting[:5]))
    fit = _fitter(setting, spec, xs)
    shared = (time.perf_counter() - started) / len(seeds)
    for lane, seed in enumerate(seeds):
        started = time.perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                graph = fit(lane)
        except Exception as error:
            rows.append(failed(setting, seed, error))
            continue
        truth = Graph.from_edges(Dataset(xs[lane], components[lane]).edges, graph.names)
        scores = dict(zip(SCORES, (*edge_scores(graph, truth), graph.n_edges), strict=True))
        seconds = shared + time.perf_counter() - started
        rows.append(
            {**setting._asdict(), "seed": seed, **scores, "seconds": seconds, "error": None}
        )
    return rows


@partial(jax.jit, static_argnums=(1, 2, 3, 4, 5))
def simulate(seeds: Any, pattern: str, distribution: str, weights: str, n: int, d: int) -> Dataset:
    def one(seed: jax.Array) -> Dataset:
        key = jax.random.key(seed)
        return dataset(key, pattern, n, d, distribution=distribution, weights=weights)

    return jax.vmap(one)(seeds)


def _fitter(setting: Setting, spec: dict[str, Any], xs: np.ndarray) -> Callable[[int], Graph]:
    """From a lane to its graph. Plain KITE gets the information of all lanes in one call."""
    model = make_estimator(spec, setting.bandwidth)
    plain = spec["estimator"] == "kite" and len(spec) == 2 and setting.bandwidth != "cv"
    if not plain or lanes(setting) == 1 or setting.d > _BATCHED_COLUMNS:
        return lambda lane: model.fit(xs[lane]).graph_
    count, n, d = xs.shape
    h = model.bandwidth or kernels.default_bandwidth(n)
    ranks = rank_intervals(xs.swapaxes(1, 2).reshape(-1, n), xs.dtype)
    stacked = Ranks(*(part.reshape(count, d, n) for part in ranks))
    matrices = np.asarray(_information(stacked, np.asarray(h, xs.dtype), kernels.mode_count(n, h)))

    def fit(lane: int) -> Graph:
        table, mi = as_table(xs[lane]), matrices[lane]
        edges = triangle_free(np.where(mi > 0, -mi, np.inf))
        p = Copula(table, bandwidth=h).null().p_values(edges.i, edges.j, -edges.distance)
        kept = pruning.discoveries(p, model.alpha, d, d * (d - 1) // 2)
        return to_graph(edges.take(kept), table.names)

    return fit


@partial(jax.jit, static_argnums=2)
def _information(ranks: Ranks, h: Any, modes: int) -> jax.Array:
    settings = "epanechnikov", modes, kernels.grid_size(modes), quadrature.FLOOR, None
    return jax.vmap(lambda one: matrix_from_ranks(one, h, *settings))(ranks)
