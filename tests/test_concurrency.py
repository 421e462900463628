"""Threads, joblib and the choice of devices. Each runs in a child process, so a hang fails."""

import pickle

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fermat_jax as fj
from fermat_jax._runtime.threads import map_on_cores, usable_cores

EVERYTHING = """
import pickle, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import jax, joblib, numpy as np
jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
import fermat_jax as fj
from fermat_jax import simulate

rng, key = np.random.default_rng(0), jax.random.key(0)
x = rng.normal(size=(100, 1200))
x[:, 1::2] += x[:, ::2]
narrow, incomplete = x[:, :40], np.where(rng.random((100, 300)) < 0.1, np.nan, x[:, :300])
edges = lambda model, x: np.unique(model.fit(x).graph_.edges, axis=0)
many = jax.jit(jax.vmap(lambda key: simulate.dataset(key, "cluster", 5, 2000).x))
WORK = {
    **{
        name: lambda name=name: fj.distance_matrix(narrow, metric=name)
        for name in ("copula", "kde", "gaussian", "knn", "rkhs")
    },
    "discrete": lambda: fj.distance_matrix(narrow > 0, metric="discrete"),
    "information": lambda: np.exp(-fj.distance_matrix(x[:, :128] > 0, metric="information")),
    "function": lambda: fj.distance_matrix(narrow, metric=lambda a, b: -abs((a * b).mean())),
    "KITE": lambda: edges(fj.KITE("rkhs"), x[:, :5]),
    "ConditionalKITE": lambda: edges(fj.ConditionalKITE(), incomplete),
    "adjusted": lambda: fj.mutual_information(narrow, covariates=[0]),
    "FDE": lambda: edges(fj.FDE(), narrow),
    "GLasso": lambda: edges(fj.GLasso(2), narrow),
    "stability": lambda: fj.edge_stability(fj.KITE(), narrow, subsamples=2).graph.weights,
    "sweep": lambda: fj.sweep(n=100, d=40, method="glasso", seeds=1).frame.f1,
    "gaussian data": lambda: many(jax.random.split(key, 8)),
    "ising": lambda: simulate.ising(key, np.full((4, 4), 0.2), 5, sweeps=3),
    "discrete tree": lambda: simulate.discrete_tree(key, 5, 4)[0],
    "nonlinear tree": lambda: simulate.nonlinear_tree(key, 5, 4)[0],
}
if sys.argv[1] == "2":  # At this size, batched LAPACK calls hung.
    fj.distance_matrix(x[:, :512] > 0, metric="information")
results = {}
for name, work in WORK.items():
    results[name] = [np.asarray(work())]
    filters = list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        results[name] += pool.map(lambda _: np.asarray(work()), range(3))
    assert warnings.filters == filters, name
mixed = joblib.Parallel(4, "threading")(joblib.delayed(work)() for work in WORK.values())
for name, result in zip(WORK, mixed):
    results[name].append(np.asarray(result))
pickle.dump(results, open(sys.argv[2], "wb"))
"""

CHOICE = """
import copy, pickle, jax, joblib, numpy as np, pytest
jax.config.update("jax_num_cpu_devices", 2)
from sklearn.base import clone
import fermat_jax as fj

x = np.random.default_rng(0).normal(size=(200, 4)).cumsum(1)
first, second = jax.devices()
expected = fj.ConditionalKITE(devices=[first]).fit(x)
score = expected.score(x)

# Every result leaves its device through np.asarray or jax.device_get.
used = set()
def watch(function):
    def watched(value, *rest, **options):
        leaves = jax.tree.leaves(value) if isinstance(value, tuple | list) else [value]
        for leaf in leaves:
            if isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer):
                used.update(leaf.devices())
        return function(value, *rest, **options)
    return watched
np.asarray, jax.device_get = watch(np.asarray), watch(jax.device_get)

def devices_of(model):
    used.clear()
    assert model.fit(x).graph_.edges.tolist() == expected.graph_.edges.tolist()
    assert model.score(x) == pytest.approx(score) and len(model.sample(0, 2)) == 2
    return used

for kind in (fj.KITE, fj.ConditionalKITE):
    model = kind(devices=[second])
    assert devices_of(model) == {second}
    for twin in (clone(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert twin.devices == model.devices == [second]
    assert fj.edge_stability(model, x, subsamples=2).consensus().n_edges == 3
    with jax.default_device(second):
        assert devices_of(kind()) == {second}
    with jax.set_mesh(jax.make_mesh((2,), ("rows",))):
        assert devices_of(kind(devices=[second])) == {second}
with jax.set_mesh(jax.make_mesh((2,), ("rows",))):
    assert devices_of(fj.KITE(tile=2)) == {first, second}
    np.testing.assert_allclose(fj.mutual_information(x), expected.mutual_information_, atol=1e-6)
"""


@pytest.mark.slow
def test_everything_finishes_from_threads_on_1_2_and_4_devices(run_python, tmp_path):
    results = []
    for devices in (1, 2, 4):
        run_python(EVERYTHING, devices, tmp_path / "results")
        results.append(pickle.loads((tmp_path / "results").read_bytes()))
    for name, (alone, *_) in results[0].items():
        assert alone.size, name
        for result in (result for found in results for result in found[name]):
            np.testing.assert_allclose(result, alone, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_blas_gets_its_threads_back_after_overlapping_and_failing_work():
    def threads():
        return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}

    def nested(_):
        map_on_cores(abs, [1, 2])
        return threads()

    with threadpool_limits(2, "blas"):
        assert all(1 in inside for inside in map_on_cores(nested, range(4)))
        with pytest.raises(ZeroDivisionError):
            map_on_cores(lambda k: 1 / k, [0, 1])
        assert threads() == {2}


@pytest.mark.slow
def test_the_chosen_devices_do_all_the_work(run_python):
    run_python(CHOICE)


@pytest.mark.slow
def test_joblib_processes(run_python):
    code = (
        "import jax, joblib, numpy as np, fermat_jax as fj\n"
        "x = np.random.default_rng(0).normal(size=(200, 4)).cumsum(1)\n"
        "model = fj.KITE('rkhs', devices=jax.devices()[:1])\n"
        "fits = joblib.Parallel(2)(joblib.delayed(model.fit)(x) for _ in range(2))\n"
        "assert all((fit.distance_ == fj.distance_matrix(x, metric='rkhs')).all() for fit in fits)"
    )
    run_python(code)


def test_a_model_opens_without_the_devices_it_was_saved_with(chain):
    state = fj.KITE().fit(chain).__getstate__() | {"_device_names": [("tpu", 3)]}
    model = fj.KITE()
    with pytest.warns(fj.DataWarning, match="lacks the saved devices"):
        model.__setstate__(state)
    assert model.devices is None and np.isfinite(model.score(chain))
    with pytest.raises(ValueError, match="devices must be"):
        fj.KITE(devices=["gpu"]).fit(chain)
