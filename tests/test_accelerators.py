"""Lowering for GPUs and TPUs. This shows nothing about speed or accuracy there."""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import fermat_jax as fj
from fermat_jax._runtime import devices
from fermat_jax.pairs.metrics import base
from fermat_jax.sweeps import device_checks
from scripts.benchmarks.programs import PROGRAMS

pytestmark = pytest.mark.skipif(jax.config.jax_enable_x64, reason="accelerators run without x64")
BATCHINGS = {"cuda": devices.GPU, "tpu": devices.TPU}


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.slow
def test_lowers_with_every_precision_stated(name, platform, monkeypatch):
    monkeypatch.setattr(base, "current_batching", lambda: BATCHINGS[platform])
    function, *arguments = PROGRAMS[name]()
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
    assert "f64" not in text and "callback" not in text
    short = {"cuda": "f16", "tpu": "bf16"}[platform]
    assert (f"x{short}>" in text) == ("screened" in name)
    for product in re.findall(r"stablehlo\.(?:dot|convolution).*", text):
        rounded = re.search(
            rf"\(tensor<\S+x{short}>, tensor<\S+x{short}>\) -> tensor<\S+xf32>", product
        )
        assert "precision = [HIGHEST, HIGHEST]" in product or (rounded and "screened" in name)


@pytest.mark.parametrize(("name", "loops"), [("screened", 0), ("screened with ties", 1)])
def test_a_block_has_few_loops_that_make_a_gpu_wait(name, loops):
    """Those whose length is known are scans."""
    function, *arguments = PROGRAMS[name]()
    assert str(jax.make_jaxpr(function)(*arguments)).count("while[") == loops


@pytest.mark.slow
def test_the_checks_of_a_device_notice_one_that_rounds_badly(monkeypatch):
    checks = device_checks.device_errors(20)
    assert next(checks)[1] < 1
    exact = device_checks._smoothed
    monkeypatch.setattr(
        device_checks, "_smoothed", lambda x, screen: exact(x) * (1 + 0.02 * screen)
    )
    assert next(checks)[1] > 1


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_no_program_hands_lapack_a_batch(name):
    """Two such calls at once can deadlock, so a user's vmap must not make one either."""
    function, *arguments = PROGRAMS[name]()
    stacked = jax.tree.map(lambda leaf: np.stack([leaf] * 2), arguments)
    text = jax.jit(jax.vmap(function)).lower(*stacked).as_text()
    for call in re.findall(r"custom_call @lapack.*", text):
        assert re.search(r": \(tensor<\d+x\d+xf32>", call), call


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"screen": True, "debias": False}, {"metric": "knn"}], ids=str)
def test_an_accelerators_sizes_give_the_same_values(rng, monkeypatch, options):
    x = rng.normal(size=(100, 70)).cumsum(1)
    expected = fj.mutual_information(x, **options)
    monkeypatch.setattr(
        base,
        "current_batching",
        lambda: devices.GPU._replace(operand=devices.current_batching().operand),
    )
    np.testing.assert_allclose(fj.mutual_information(x, **options), expected, atol=2e-6)


@pytest.mark.slow
def test_importing_makes_no_array_and_changes_no_setting():
    code = (
        "import jax; before = dict(jax.config.values); from fermat_jax import *;"
        "assert not jax.live_arrays();"
        "assert all(jax.config.values[key] == value for key, value in before.items())"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
