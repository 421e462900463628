"""Time and peak memory of the rest of the pipeline. Each case runs in a fresh process."""

import argparse
import contextlib
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from argparse import Namespace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

import fermat_jax as fj
from fermat_jax.conditional import directed, local
from fermat_jax.estimators import inputs
from fermat_jax.estimators.methods import conditional as pipeline
from fermat_jax.tables import identifiers, roles
from scripts.benchmarks import commands, stages
from scripts.benchmarks.tables import factor_model
from scripts.measuring import checkout, first_and_warm, seconds
from scripts.studies.field import field_tables


def peak() -> str:
    """Describe the most memory that this process has held so far."""
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"peak {used / (2**30 if sys.platform == 'darwin' else 2**20):.2f} GiB"


def sample(pattern: str, n: int, d: int, seed: int = 0, **options: str) -> np.ndarray:
    """Simulate a table of n rows and d columns."""
    import jax

    return np.asarray(fj.simulate.dataset(jax.random.key(seed), pattern, n, d, **options).x)


def graph(_: Namespace) -> None:
    """Time mtg on distances of several shapes, against SciPy's spanning tree."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    d, k = 4000, np.arange(4000)
    noise = np.random.default_rng(0).random((d, d))
    for name, distance in {
        "random": noise + noise.T,
        "chain": np.abs(k[:, None] - k) * 1.0,
        "one hub": 2.0 - ((k[:, None] == d - 1) | (k == d - 1)),
        "all ties": np.ones((d, d)),
    }.items():
        ours, theirs = (
            min(seconds(lambda f=f, m=distance: f(m)) for _ in range(2))
            for f in (fj.mtg, minimum_spanning_tree)
        )
        print(f"mtg, d = 4000, {name}: {ours:.2f} s; SciPy's spanning tree {theirs:.2f} s")


def tall(_: Namespace) -> None:
    """Time a fit of a million rows, and check one MI against double precision."""
    x = np.random.default_rng(0).standard_normal((1_000_000, 50), np.float32)
    x[:, 1] += x[:, 0]
    found = []
    took = seconds(lambda: found.append(fj.KITE(progress=False).fit(x).mutual_information_[0, 1]))
    print(f"KITE, n = 1,000,000, d = 50: {took:.0f} s, {peak()}")
    # The same pair from a float64 histogram of its ranks, smoothed by the reflected kernel.
    cells = np.histogram2d(*x[:, :2].argsort(0).argsort(0).T, 1000)[0] / len(x)
    u, h = (np.arange(1000) + 0.5) / 1000, fj.copula.default_bandwidth(len(x))
    smooth = sum(0.75 / h * np.maximum(1 - ((u[:, None] - v) / h) ** 2, 0) for v in (u, -u, 2 - u))
    c = np.maximum(smooth @ cells @ smooth.T, 1e-6)
    print(f"  MI {found[0]:.5f} against {(c * np.log(c)).mean():.5f} in float64")


def _wide_fit(kind: type, d: int) -> float:
    """Fit a factor model with 200 rows and d columns, report on it, and return the seconds."""
    x, model, pairs = factor_model(200, d), kind(progress=False), d * (d - 1) / 2
    host, whole = time.thread_time(), time.process_time()
    took = seconds(lambda: model.fit(x))
    share = (time.thread_time() - host) / (time.process_time() - whole)
    print(f"{kind.__name__}, d = {d:,}: {took:.0f} s, {peak()}, {model.graph_.n_edges:,} edges")
    print(f"  {took / pairs * 1e9:.0f} ns per pair; the host's thread did {share:.1%} of the work")
    return took


def wide(_: Namespace) -> None:
    """Time streamed fits of 20,000 and 40,000 columns, and check one against a dense fit."""
    x = factor_model(200, 20_000)
    streamed, dense = (fj.KITE(dense=d, progress=False).fit(x[:, :9000]) for d in (False, True))
    same = np.array_equal(dense.graph_.edges, streamed.graph_.edges)
    print(f"At d = 9,000 the streamed graph equals the dense one: {same}")
    del dense
    narrower = _wide_fit(fj.KITE, 20_000)
    # Half the columns have a quarter of the pairs, in a matrix that leaves the peak alone.
    matrix = 4 * seconds(lambda: fj.mutual_information(x[:, :10_000], progress=False))
    print(f"  {narrower / matrix:.2f}× the time that mutual_information takes per pair")
    widest = _wide_fit(fj.KITE, 40_000)
    print(f"  {widest / 4 / narrower:.2f}× the time per pair at d = 20,000")


def wide_conditional(_: Namespace) -> None:
    """Time ConditionalKITE on 20,000 columns, with compiling."""
    _wide_fit(fj.ConditionalKITE, 20_000)


def explaining(_: Namespace) -> None:
    """Time explain and predictability after a streamed fit."""
    x, random = factor_model(100, 20_000), np.random.default_rng(0)
    for model in (fj.KITE(progress=False), fj.ConditionalKITE(progress=False)):
        fit, edges = seconds(partial(model.fit, x)), model.graph_.edges
        hub = np.flatnonzero(model.graph_.adjacency()[[model.graph_.degrees.argmax()]].toarray())
        pairs = [*random.choice(edges, 10), *random.permutation(20_000)[:40].reshape(-1, 2)]
        pairs += [hub[k : k + 2] for k in range(min(10, len(hub) - 1))]
        first, *times = (seconds(partial(model.explain, *pair)) for pair in [hub[:2], *pairs])
        print(
            f"{type(model).__name__}, 100 × 20,000, streamed in {fit:.0f} s: explain takes "
            f"{np.median(times):.2f} s, and at most {max(times):.2f} s ({first:.1f} s at first); "
            f"predictability {seconds(model.predictability) / fit:.1%} of the fit"
        )


_WRITE_CELLS = """
import sys, anndata, numpy as np
from scipy import sparse
random = np.random.default_rng(0)
level, loadings = random.lognormal(-2, 1.2, 2000), random.normal(0, 0.2, (10, 2000))
def cells(n):
    depth, state = random.lognormal(0, 0.5, (n, 1)), random.normal(size=(n, 10))
    counts = random.poisson(depth * level * np.exp(state @ loadings))
    return sparse.csr_matrix(counts, dtype=np.float32)
anndata.AnnData(sparse.vstack([cells(5000) for _ in range(10)])).write(sys.argv[1])
"""


def single_cells(_: Namespace) -> None:
    """Time a fit of sparse counts that are read from a file and adjusted for their depth."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-c", _WRITE_CELLS, path := Path(folder, "x.h5ad")], check=True
        )
        model = fj.KITE(library_size=True, progress=False)
        took = seconds(lambda: model.fit(path))
    print(f"50,000 cells × 2,000 genes: {took:.0f} s, {peak()}, {model.graph_.n_edges:,} edges")


def simulator(_: Namespace) -> None:
    """Time the simulation of a wide table."""
    first, warm = first_and_warm(lambda: sample("cluster", 200, 20_000))
    print(f"Simulating n = 200, d = 20,000: {warm:.2f} s ({first:.1f} s at first), {peak()}")


_SMALL = """
import json, time, numpy as np, pandas as pd, fermat_jax as fj
x = np.random.default_rng(0).normal(size=(200, 100)).cumsum(1)
mixed = pd.DataFrame({k: v if k % 2 else pd.qcut(v, 5).astype(str) for k, v in enumerate(x.T)})
def seconds(table):
    start = time.perf_counter()
    fj.ConditionalKITE(progress=False).fit(table)
    return time.perf_counter() - start
print(json.dumps([(seconds(t), min(seconds(t) for _ in range(7))) for t in (x, mixed)]))
"""


def conditional(options: Namespace) -> None:
    """Time ConditionalKITE's commands and small fits, in turns with another revision's."""
    data = options.data
    with checkout(options.against) as release, tempfile.TemporaryDirectory() as name:
        for job in islice(commands.jobs(data, Path(name)), 3 if data else 1):
            fit = *job.arguments(Path(name)), "--method", "conditional"
            now, *before = commands.in_turns(fit, release)
            print(f"{job.name}: {now:.1f} s", *(f"against {other:.1f} s" for other in before))
        small = partial(commands.run, *commands.PYTHON, "-c", _SMALL)
        versions = list(filter(None, (commands.HERE, release)))
        turns = [[json.loads(small(environment=one)) for one in versions] for _ in range(3)]
        for kind, times in zip(
            ("numbers", "mixed"), np.median(turns, 0).swapaxes(0, 1), strict=True
        ):
            both = (f"{first:.1f} s at first and then {warm:.2f} s" for first, warm in times)
            print(f"200 × 100, {kind}:", ", against ".join(both))


def conditional_stages(options: Namespace) -> None:
    """Split a compiled fit's time among the MI, the model's programs, and NumPy on the host."""
    measuring: stages.Spans = []
    running: stages.Spans = []
    pipeline.measure = stages.timed(pipeline.measure, measuring)
    local.in_batches = stages.timed(local.in_batches, running)
    directed.arc_probabilities = stages.timed(directed.arc_probabilities, running)
    fits = {f"n = 200, d = {d:,}": (sample("band", 200, d), None) for d in (1000, 4000)}
    if options.data:
        known = next(k for k in field_tables(options.data) if k.name == "bsubtilis")
        fits[known.name] = known.frame, known.frame.columns[known.regulators]
    warnings.simplefilter("ignore", UserWarning)
    for name, (x, regulators) in fits.items():
        model = fj.ConditionalKITE(regulators=regulators, progress=False).fit(x)
        del measuring[:], running[:]
        took = seconds(partial(model.fit, x))
        mi, programs = (stages.covered(spans) / took for spans in (measuring, running))
        print(
            f"{name}: {took:.1f} s, of which the MI {mi:.0%}, the model's programs {programs:.0%} "
            f"and the host {1 - mi - programs:.0%}"
        )


def arrows(_: Namespace) -> None:
    """Time a fit with arrows against one without."""
    for n, d in ((1000, 50), (200, 1000)):
        x = sample("random", n, d, distribution="directed")
        fits = [
            partial(fj.ConditionalKITE(directed=way, progress=False).fit, x)
            for way in (False, True)
        ]
        plain, directed = np.median([list(map(seconds, fits)) for _ in range(12)][1:], 0)
        print(f"Arrows, {n:,} × {d:,}: {directed:.2f} s, which is {directed / plain:.2f}× without")


def series(_: Namespace) -> None:
    """Time fits with lags, of long and of wide series."""
    for n, d in ((4000, 25), (16_000, 25), (64_000, 25), (2000, 1000)):
        x = sample("hub", n, d, distribution="series")
        first, warm = first_and_warm(partial(fj.ConditionalKITE(lags=3, progress=False).fit, x), 1)
        print(f"{d:,} series of {n:,} steps: {warm:.2f} s ({first:.1f} s at first), {peak()}")


_SWEEP = """
import json, resource, sys, time
from fermat_jax import sweep
clocks = time.perf_counter, time.thread_time
before = [clock() for clock in clocks]
frame = sweep(pattern="hub", n=200, d=100, seeds=int(sys.argv[1]), progress=False).frame
took = [clock() - start for clock, start in zip(clocks, before)]
print(json.dumps([*took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, frame.f1.tolist()]))
"""


def sweep(options: Namespace) -> None:
    """Time a cold sweep, against another revision's and against scikit-learn's lasso."""
    from sklearn.covariance import GraphicalLassoCV

    def run(seeds: int, environment: dict[str, str] | None = None) -> list:
        command = [sys.executable, "-P", "-c", _SWEEP, str(seeds)]
        return json.loads(subprocess.check_output(command, env=environment))

    with checkout(options.against) as release:
        for _ in range(3):
            took, host, used, f1 = run(1500)
            print(
                f"1,500 KITE replicates, cold: {took:.1f} s, with the host busy {host / took:.0%}"
            )
            if release:
                before, *_, old = run(1500, release)
                same, shift = np.mean(np.equal(f1, old)), np.mean(f1) - np.mean(old)
                print(f"  {before / took:.2f}× as fast; F1 equal in {same:.0%}, moved {shift:.4f}")
    print(f"  Peaks of {used / 2**10:.0f} MiB, and {run(6000)[2] / 2**10:.0f} MiB for 6,000")
    tables = [sample("hub", 200, 100, seed).astype(float) for seed in range(5)]
    warnings.simplefilter("ignore")

    def fit(x: np.ndarray) -> None:
        with contextlib.suppress(FloatingPointError):  # A fit that gives up early still counts.
            GraphicalLassoCV().fit(x)

    print(f"  5 GraphicalLassoCV fits: {seconds(lambda: [fit(x) for x in tables]):.1f} s")


def comparison(_: Namespace) -> None:
    """Time compare against the two fits that it needs.

    The fits come first, so the first of their times holds the compiling that both need.
    """
    x, by = factor_model(2000, 1000), np.arange(2000) % 2
    for model in (fj.KITE(progress=False), fj.ConditionalKITE(progress=False)):
        fits = first_and_warm(lambda m=model: [m.fit(x[by == k]) for k in range(2)], 1)
        whole = first_and_warm(partial(fj.compare, x, by, model), 1)
        cold = (whole[0] + fits[0] - fits[1]) / fits[0]
        print(
            f"{type(model).__name__}, two groups of 1,000 × 1,000: {whole[1]:.1f} s, which is "
            f"{whole[1] / fits[1]:.1f}× the two fits ({cold:.1f}× with compiling), {peak()}"
        )


def modules(_: Namespace) -> None:
    """Time the table of a large graph's nodes, with their modules."""
    for d in (20_000, 80_000):
        graph = fj.Graph.from_edges(np.random.default_rng(0).integers(d, size=(3 * d, 2)), range(d))
        print(f"nodes() of a random graph, {d:,} nodes: {seconds(graph.nodes):.1f} s")


def checks(_: Namespace) -> None:
    """Time all that only looks for something to mend, within one compiled fit."""
    spans: stages.Spans = []
    for module, names in {
        inputs: "require_samples without_codes with_depth_found with_rows_mended "
        "warn_of_shared_cause",
        roles: "require_wide",
        identifiers: "find_identifiers",
    }.items():
        for name in names.split():
            setattr(module, name, stages.timed(getattr(module, name), spans))
    x = pd.DataFrame(np.random.default_rng(0).standard_normal((100_000, 1000), np.float32))
    for table in (x.iloc[:, :600], x):
        del spans[:]
        took = seconds(partial(fj.KITE(progress=False).fit, table))
    print(f"100,000 × 1,000: {took:.0f} s, of which the checks {stages.covered(spans) / took:.1%}")


def page(_: Namespace) -> None:
    """Time saving a large graph as a page, and opening that in a browser."""
    from playwright.sync_api import sync_playwright

    ends = np.random.default_rng(0).integers(5000, size=(20_100, 2))
    graph = fj.Graph.from_edges(ends, [f"gene{k}" for k in range(5000)]).select(slice(20_000))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        saving = seconds(partial(graph.save, path := Path(folder, "graph.html")))
        flags = ["--disable-gpu", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        tab = browser.new_page(offline=True)

        def show() -> None:
            tab.goto(path.as_uri())
            tab.wait_for_selector("body[data-settled]")
            tab.screenshot()  # So that the painting counts too.

        print(
            f"5,000 nodes and 20,000 edges: saved in {saving:.1f} s, open in {seconds(show):.1f} s"
        )


def reader(_: Namespace) -> None:
    """Measure the time and the memory that reading a CSV file takes."""
    import tracemalloc

    with tempfile.TemporaryDirectory() as folder:
        for n in (10_000, 100_000):
            path = Path(folder, "x.csv")
            pd.DataFrame(np.random.default_rng(0).normal(size=(n, 50))).add_prefix("v").to_csv(
                path, index=False
            )
            took = first_and_warm(lambda path=path: fj.read_table(path), 1)[1]
            tracemalloc.start()
            fj.read_table(path)
            used = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{path.stat().st_size / 1e6:.0f} MB of CSV: {took:.2f} s, {used / 1e6:.0f} MB")


CASES = {
    case.__name__: case
    for case in (
        graph,
        tall,
        wide,
        wide_conditional,
        explaining,
        single_cells,
        simulator,
        conditional,
        conditional_stages,
        arrows,
        series,
        sweep,
        comparison,
        modules,
        checks,
        page,
        reader,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--against", metavar="REVISION", help="also time commands and sweeps there")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    if len(options.cases) == 1:
        CASES[options.cases[0]](options)
    else:
        for name in options.cases or CASES:
            data = ["--data", options.data] if options.data else []
            against = ["--against", options.against] if options.against else []
            subprocess.run([sys.executable, "-m", __spec__.name, name, *data, *against], check=True)
