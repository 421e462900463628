"""Several devices, and several processes on loopback, against one device."""

import socket
import subprocess
import sys

import numpy as np
import pytest

import fermat_jax as fj

PROGRAM = """
import sys, jax, numpy as np
folder, devices, address, process = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", int(devices))
if address:
    jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)
import fermat_jax as fj
from fermat_jax.pairs.metrics.registry import make_metric
from fermat_jax.pairs.listed import listed_strengths
from fermat_jax.pairs.tiles import Resources
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank
assert jax.device_count() == 4
x = np.load(folder + "/x.npy")
mi = fj.mutual_information(x, tile=16, screen=True)
edges = fj.KITE("gaussian", dense=False).fit(x).graph_.edges
# Each host has another amount of memory for listed pairs.
ranks, limit = rank(as_table(x)), Resources(2**21 * (1 + 30 * int(process)))
listed = listed_strengths(make_metric(ranks, x, "copula"), limit, *np.triu_indices(70, 1))
smoothed = fj.mutual_information(x, tile=16, screen=True, debias=False)
np.testing.assert_allclose(listed, smoothed[np.triu_indices(70, 1)], atol=1e-3, rtol=5e-3)
np.savez(f"{folder}/{process}.npz", mi=mi, edges=edges)
if address:
    k = int(process)
    for cause, call in (
        ("same table", lambda: fj.mutual_information(x + 1e-12 * k)),
        ("bandwidth", lambda: fj.mutual_information(x, bandwidth=0.4 + 0.01 * k)),
        ("options", lambda: fj.mutual_information(x, metric="gaussian", ranks=bool(k))),
        ("metric", lambda: fj.distance_matrix(x, metric=lambda a, b: -abs(a @ b) * (k + 1))),
        ("regulators", lambda: fj.KITE(regulators=[k]).fit(x)),
    ):
        try:
            call()
        except ValueError as error:
            assert cause in str(error), error
        else:
            sys.exit(f"hosts that differ in {cause} were accepted")
"""


def run_and_compare(folder, rng, devices, address, processes):
    x = rng.normal(size=(120, 70))
    x[:, 35:] += x[:, :35]
    np.save(folder / "x.npy", x)
    command = [sys.executable, "-c", PROGRAM, str(folder), str(devices), address]
    running = [subprocess.Popen([*command, str(k)]) for k in range(processes)]
    try:
        assert [process.wait(240) for process in running] == [0] * processes
    finally:
        for process in running:
            process.kill()
    edges = fj.KITE("gaussian").fit(x).graph_.edges
    assert {(k, k + 35) for k in range(35)} <= set(map(tuple, edges.tolist()))
    for k in range(processes):
        saved = np.load(folder / f"{k}.npz")
        np.testing.assert_allclose(
            saved["mi"], fj.mutual_information(x, tile=16, screen=True), atol=1e-7
        )
        np.testing.assert_array_equal(saved["edges"], edges)


@pytest.mark.slow
def test_four_devices(tmp_path, rng):
    run_and_compare(tmp_path, rng, 4, "", 1)


@pytest.mark.slow
def test_two_processes(tmp_path, rng):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    run_and_compare(tmp_path, rng, 2, f"127.0.0.1:{port}", 2)
