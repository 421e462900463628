"""A job that cannot fit is refused before it starts, in one message."""

import gzip
import json
import sys
import zipfile
from types import SimpleNamespace

import jax
import numpy as np
import psutil
import pytest

import fermat_jax as fj
from fermat_jax._runtime import memory
from fermat_jax._runtime.devices import free_bytes
from fermat_jax.cli import main
from fermat_jax.io import workbook
from fermat_jax.pairs import tiles, workers

GIB = 2**30
CAPPED = """
import contextlib, io, json, os, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (8 * 2**30, 8 * 2**30))
from fermat_jax.cli import main
os.chdir(sys.argv[1])
for command in sys.argv[2:]:
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        print(json.dumps([main(command.split()), errors.getvalue()]))
"""
STUDIES = {
    "rows": "n = 10_000_000_000",
    "seeds": "seeds = 10_000_000_000",
    "chain": 'pattern = "chain"\nd = 200_000',
    "capped": 'pattern = "chain"\nd = 15_000',
}
OVERSIZED = {
    "sweep rows.toml": "Lower n or d",
    "sweep seeds.toml": "at most 10,000,000",
    "sweep chain.toml": "small components",
    "sweep capped.toml": "GiB is free",
    "simulate --pattern chain -d 200000": "GiB is free",
    f"fit wide.npy --stability {10**20}": "at most 100,000",
    "fit line.gz": "line 1 is longer than the limit",
    "fit lines.gz": "GiB is free",
    "fit wide.npy --prune none": "GiB is free",
    "fit wider.npy --method conditional": "GiB is free",
    "fit wide.npy --method fde": "GiB is free",
    "mi wide.npy": "GiB is free",
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_oversized_commands_under_an_address_space_cap(tmp_path, rng, run_python):
    for name, text in STUDIES.items():
        (tmp_path / f"{name}.toml").write_text(text)
    (tmp_path / "line.gz").write_bytes(gzip.compress(b"1," * 2**23) * 150)
    (tmp_path / "lines.gz").write_bytes(gzip.compress(b"12," * 10**7 + b"1\n") * 80)
    np.save(tmp_path / "wide.npy", rng.random((12, 50_000), np.float32))
    np.save(tmp_path / "wider.npy", rng.random((12, 250_000), np.float32))
    printed = run_python(CAPPED, tmp_path, *OVERSIZED).splitlines()
    for line, (command, cause) in zip(printed, OVERSIZED.items(), strict=True):
        status, message = json.loads(line)
        assert status == 1 and message.count("\n") == 1 and cause in message, (command, message)
    # Nothing ties the folder to the plan that was refused.
    assert len(fj.sweep(n=100, d=20, seeds=1, folder=tmp_path / "capped_results").frame) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
@pytest.mark.parametrize(
    ("controller", "file", "unlimited"),
    [("memory", "memory.limit_in_bytes", 2**63), ("", "memory.max", "max")],
)
@pytest.mark.parametrize("limited", ["slurm/job", "."], ids=["a scheduler", "a container"])
def test_the_tightest_of_nested_control_groups_counts(
    tmp_path, monkeypatch, controller, file, unlimited, limited
):
    (step := tmp_path / controller / "slurm/job/step").mkdir(parents=True)
    (step / file).write_text(f"{unlimited}\n")
    in_use = psutil.Process().memory_info().rss
    (tmp_path / controller / limited / file).write_text(f"{in_use + GIB // 4}\n")
    (tmp_path / "own").write_text(f"1:cpu:/other\n4:{controller}:/slurm/job/step\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_ALL_GROUPS", tmp_path)
    assert memory.available_bytes() == pytest.approx(GIB / 4, rel=0.1)


@pytest.mark.parametrize(
    "model", [fj.ConditionalKITE(), fj.KITE(prune="holdout"), fj.KITE(prune=None), fj.GLasso()]
)
def test_a_fit_is_refused_before_any_pair_is_measured(rng, monkeypatch, model):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**26)
    monkeypatch.setattr(workers.Workers, "run", lambda *_: pytest.fail("the work began"))
    with pytest.raises(MemoryError, match=r"needs about [\d.]+ .iB of memory, and 64.0 MiB"):
        model.fit(rng.random((1000, 2500), np.float32))


def test_tiles_shrink_to_the_device_and_simulations_are_refused(rng, monkeypatch):
    stats = {"bytes_limit": 2**24 + 2**23, "bytes_in_use": 2**24}
    monkeypatch.setattr(type(jax.devices()[0]), "memory_stats", lambda _: stats, raising=False)
    sizes, tile_size = [], tiles.tile_size
    monkeypatch.setattr(tiles, "tile_size", lambda *a: sizes.append(tile_size(*a)) or sizes[-1])
    fj.mutual_information(rng.normal(size=(1000, 600)), metric="gaussian")
    assert sizes[0] < 128
    with pytest.raises(MemoryError, match="8.0 MiB is free"):
        fj.simulate.dataset(jax.random.key(0), "hub", 10_000, 1000)


def test_a_device_that_runs_out(chain, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(
        workers.Workers, "measure_and_refine", lambda *_: np.asarray(jax.numpy.ones(2**50))
    )
    np.save(tmp_path / "x.npy", chain)
    assert main(["fit", str(tmp_path / "x.npy")]) == 1
    message = capsys.readouterr().err
    assert (
        message.count("\n") == 1 and "ran out of memory" in message and "--memory-limit" in message
    )
    with pytest.warns(fj.DataWarning, match="1 of 2 cells failed.*ran out of memory"):
        frame = fj.sweep(n=100, d=20, method=["kite", "glasso"], seeds=1).frame
    assert frame.error.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "call",
    [
        lambda key: fj.simulate.graph(key, "hub", 10**7),
        lambda key: fj.simulate.gaussian(key, np.eye(3), 10**13),
        lambda key: fj.simulate.ising(key, np.eye(3), 10**13),
        lambda key: fj.simulate.discrete_tree(key, 5, 10**7),
        lambda key: fj.simulate.nonlinear_tree(key, 10**13, 5),
        lambda key: fj.sweep(seeds=range(10**20)),
        lambda key: fj.sweep(n=range(5, 5000), d=range(2, 5000)),
    ],
)
def test_oversized_calls(call):
    with pytest.raises(MemoryError, match="needs about|at most"):
        call(jax.random.key(0))


def test_oversized_files(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "x.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings.xml", bytes(2**21))
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 2**20)
    with pytest.raises(MemoryError, match="unpacks to 2.0 MiB, above the limit"):
        fj.read_table(tmp_path / "x.xlsx")
    (tmp_path / "x.gz").write_bytes(gzip.compress(b"a,b\n" + b"1,2\n" * 2**21))
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**27)
    with pytest.raises(MemoryError, match="cells or more needs about"):
        fj.read_table(tmp_path / "x.gz")


@pytest.mark.parametrize("stats", [None, {"bytes_limit": 0, "bytes_in_use": 2**20}])
def test_an_allocator_without_a_limit_refuses_nothing(stats):
    """CUDA's own two allocators answer like this. The host's memory says nothing of a GPU's."""
    assert free_bytes(SimpleNamespace(platform="gpu", memory_stats=lambda: stats)) == np.inf
