import os
import sys

import numpy as np
import pytest

FIT = """
import sys
from fermat_jax._runtime import compile_cache
from fermat_jax.cli import main
if "--no-cache" in sys.argv:
    sys.exit(main(sys.argv[1:]))
compile_cache.keep_compiled_programs()
import jax
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
main(sys.argv[1:])
print(sum(event.endswith("cache_misses") for event in events))
"""


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("only Linux lets a test move the user's cache folder")
    for name in ("FERMAT_JAX_NO_CACHE", "JAX_COMPILATION_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.slow
def test_a_second_run_compiles_nothing(chain, tmp_path, cache_folder, run_python):
    np.savetxt(tmp_path / "x.csv", chain, delimiter=",")
    command = FIT, "fit", tmp_path / "x.csv", "--method", "conditional"
    plain = run_python(*command, "--no-cache").splitlines()
    assert not cache_folder.exists()
    *first, misses = run_python(*command).splitlines()
    assert int(misses) > 0 and first == plain
    (folder,) = cache_folder.glob("fermat-jax/*")
    assert folder.stat().st_mode & 0o077 == 0
    assert run_python(*command).splitlines() == [*plain, "0"]
    entry = max(folder.glob("*-cache"), key=lambda path: path.stat().st_size)
    os.truncate(entry, 100)
    assert run_python(*command).splitlines() == [*plain, "1"]  # A damaged entry is compiled anew.


def test_a_cache_that_others_can_write_is_not_used(cache_folder, run_python):
    code = (
        "import os; from fermat_jax._runtime import compile_cache as c; c.keep_compiled_programs();"
        "print('JAX_COMPILATION_CACHE_DIR' in os.environ)"
    )
    assert run_python(code).strip() == "True"
    (folder,) = cache_folder.glob("fermat-jax/*")
    folder.chmod(0o777)
    assert run_python(code).strip() == "False"


def test_a_cache_that_cannot_be_written_or_is_turned_off_is_left_out(
    cache_folder, run_python, monkeypatch
):
    code = (
        "import os; from fermat_jax._runtime import compile_cache as c; c.keep_compiled_programs();"
        "print('JAX_COMPILATION_CACHE_DIR' in os.environ)"
    )
    cache_folder.write_text("a file in the way")
    assert run_python(code).strip() == "False"
    cache_folder.unlink()
    monkeypatch.setenv("FERMAT_JAX_NO_CACHE", "1")
    assert run_python(code).strip() == "False" and not cache_folder.exists()


@pytest.mark.slow
def test_the_cache_keeps_to_its_size(cache_folder, run_python):
    code = (
        "from fermat_jax._runtime import compile_cache as c; c._MOST_BYTES = 20_000;"
        "c.keep_compiled_programs(); import jax.numpy as jnp;"
        "[jnp.ones(size).cumsum() for size in range(1, 30)]"
    )
    run_python(code)
    assert 10_000 < sum(path.stat().st_size for path in cache_folder.rglob("*-cache")) <= 20_000
