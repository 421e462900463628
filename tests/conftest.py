import gc
import os
import platform
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import settings
from jaxtyping import install_import_hook
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "agg"
os.environ["FERMAT_JAX_NO_CACHE"] = "1"
# Compiling takes most of the tests' time, and their tables are too small to repay its last passes.
XLA_FLAGS = "--xla_backend_optimization_level=0"
# XLA's older code generator halves that time again. XLA aborts on a flag that it does not know, so
# only known versions get this one. Runs of the numerical subset set none of these flags.
if jax.__version_info__ < (0, 11):
    XLA_FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", XLA_FLAGS)
# Two test processes share the cores, where the threads of BLAS only wait for each other.
threadpool_limits(1, "blas")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Shapes in the annotations of the pure core are checked on every call.
PURE = (
    "estimates",
    "information",
    "kernels",
    "levels",
    "losses",
    "moments",
    "public",
    "quadrature",
    "ranks",
    "soft_graph",
)
install_import_hook(
    [*(f"fermat_jax.copula.{name}" for name in PURE), "fermat_jax.simulate"], "beartype.beartype"
)

ROOT = Path(__file__).parents[1]
# The quick tests here are run again with x64 on, and on the oldest and newest libraries. They
# check values against independent ones, or lean on what JAX, pandas and scikit-learn do.
NUMERICAL = (
    "conditional/test_lags.py",
    "conditional/test_partial.py",
    "conditional/test_steps.py",
    "conditional/test_views.py",
    "copula",
    "estimators/test_compare_steps.py",
    "io",
    "pairs/test_mixed.py",
    "released",
    "tables/test_labels.py",
    "tables/test_objects.py",
    "tables/test_ranks.py",
    "tables/test_rows.py",
    "tables/test_spelled.py",
    "tables/test_values.py",
)


def pytest_addoption(parser):
    parser.addoption(
        "--seeds",
        type=int,
        default=1,
        metavar="N",
        help="repeat each test that draws random data with N seeds, the usual one first",
    )


def pytest_configure(config):
    if config.getoption("seeds") < 1:
        raise pytest.UsageError("--seeds must be at least 1")


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames and (count := metafunc.config.getoption("seeds")) > 1:
        metafunc.parametrize("seed", range(count), indirect=True, ids="seed{}".format)


@pytest.hookimpl(tryfirst=True)  # Before -m chooses.
def pytest_collection_modifyitems(items):
    for item in items:
        is_numerical = any(item.path.is_relative_to(ROOT / "tests" / part) for part in NUMERICAL)
        if is_numerical and not item.get_closest_marker("slow"):
            item.add_marker("numerical")


def pytest_collection_finish():
    # Tracing sets off the collector often, and each full pass would visit every imported module.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(pytestconfig, tmp_path_factory):
    """Workers, their children and later runs share compiled programs, until --cache-clear."""
    if hasattr(pytestconfig, "cache"):
        folder = pytestconfig.cache.mkdir(f"jax-{jax.__version__}-{platform.node()}")
    else:
        folder = tmp_path_factory.getbasetemp()
    settings = {
        "jax_compilation_cache_dir": str(folder / "compiled"),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    for name, value in settings.items():
        os.environ[name.upper()] = str(value)
        jax.config.update(name, value)


@pytest.fixture
def seed(request):
    """0, or each number below --seeds in turn. Take random data from this, `rng` or `key`."""
    return getattr(request, "param", 0)


@pytest.fixture
def rng(seed):
    return np.random.default_rng(20 + seed)


@pytest.fixture
def key(seed):
    return jax.random.key(seed)


@pytest.fixture
def chain(rng):
    """400 samples of a chain on six variables, with correlation 0.7 along each edge."""
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    return rng.multivariate_normal(np.zeros(6), 0.7**lags, 400)


@pytest.fixture
def public_data():
    folder = Path(os.environ.get("FERMAT_JAX_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set FERMAT_JAX_DATA to the folder of public data sets")
    return folder


@pytest.fixture
def run_python():
    """Runs code in a child process, so that it can have its own devices and a hang fails."""

    def run(code, *arguments, seconds=300):
        command = [sys.executable, "-c", code, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=seconds)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    return run


@pytest.fixture
def run_with_peak(run_python):
    """Also prints the child's peak in GiB. Its ``ru_maxrss`` would start from the parent's."""
    if sys.platform != "linux":
        pytest.skip("needs Linux's report of a process's own peak")
    report = "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 2**20)"
    return lambda code: run_python(f"{code}\n{report}")


@pytest.fixture
def compilations():
    """A context manager that gives the list of compilations made inside it."""
    active = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            for seen in active:
                seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)

    @contextmanager
    def count():
        active.append([])
        yield active[-1]
        active.pop()

    return count
