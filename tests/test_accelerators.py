"""Lowering for GPUs and TPUs. This shows nothing about speed or accuracy there."""

import re
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest

import fermat_jax as fj
from fermat_jax import simulate
from fermat_jax._runtime.devices import ACCELERATOR
from fermat_jax.adjust.conditional_ranks import adjusted
from fermat_jax.conditional import correlations, regression, strata
from fermat_jax.density.continuous import draw, log_kernel_density
from fermat_jax.metrics import base
from fermat_jax.metrics.registry import METRICS, make_metric
from fermat_jax.pairs import strips
from fermat_jax.pairs.strengths import ScoringMetric
from fermat_jax.ranks.record import rank
from fermat_jax.significance.null_correction import null_correction
from fermat_jax.tables import as_table

pytestmark = pytest.mark.skipif(jax.config.jax_enable_x64, reason="accelerators run without x64")
X = np.random.default_rng(0).random((128, 4), np.float32)
H, PAIRS, KEY = np.float32(0.3), np.array([[0, 1]], np.int32), jax.random.PRNGKey(0)
BLOCKS, STRATA = np.stack([X.T] * 3, 1), (16 * X.T).astype(np.int32)
PLACE, NUMBERS = np.int32(0), np.arange(128, dtype=np.int32)
NEAREST = strips.Nearest(X[:48].T, NUMBERS[:48] + np.zeros((4, 1), np.int32))


def tile(name, has_missing=False, mixed=False, **options):
    table = as_table(np.where(has_missing & (X < 0.1), np.nan, (4 * X).round()))
    ranks = rank(replace(table, unordered=frozenset({0})) if mixed else table)
    ranks = adjusted(ranks, as_table(X[:, :1])) if mixed else ranks
    metric = make_metric(ranks, table.values, name, **options)
    if mixed:
        metric = ScoringMetric(metric, null_correction(ranks, metric.null_spectrum(), True, None))
    block = metric.encode(np.arange(4))
    arguments = block, block, np.ones((4, 4), bool), *metric.shared
    return lambda *data: metric.tile(metric.settings, *data), *arguments


DIFFERENTIABLE = {
    "mi": lambda x, h: fj.copula.mi_matrix(x, h).sum(),
    "soft mi": lambda x, h: fj.copula.mi_matrix(x, h, softness=0.1).sum(),
    "pairs": lambda x, h: fj.copula.mi_pairs(x, PAIRS, h).sum(),
    "density": lambda x, h: fj.copula.density(x, h).sum(),
    "loo": lambda x, h: fj.copula.selection_loss(x, PAIRS, h),
    "lscv": lambda x, h: fj.copula.selection_loss(x, PAIRS, h, loss="lscv"),
    "forest": lambda x, h: log_kernel_density(x.T, x.T, PAIRS, h, NUMBERS[:4]).sum(),
}
PROGRAMS = {
    **{name: lambda f=f: (f, X, H) for name, f in DIFFERENTIABLE.items()},
    **{
        f"grad {name}": lambda f=f: (jax.grad(f, (0, 1)), X, H)
        for name, f in DIFFERENTIABLE.items()
    },
    **{f"tile {name}": lambda name=name: tile(name) for name in METRICS},
    "screened": lambda: tile("copula", screen=True),
    "screened with missing values": lambda: tile("copula", True, screen=True),
    "mixed, adjusted": lambda: tile("copula", True, mixed=True),
    "gaussian with missing values": lambda: tile("gaussian", True),
    "absorb": lambda: (strips.absorb, X[:4], PLACE, PLACE, NEAREST, NEAREST),
    "sift": lambda: (strips.sift, X, PLACE, PLACE, NEAREST, NUMBERS, (X, X)),
    "refute": lambda: (strips.is_refuted, X, PLACE, NUMBERS, NUMBERS, NUMBERS, X[:, 0]),
    "tuning": lambda: (lambda x: tuple(fj.tune_bandwidth(x)), X),
    "sampling": lambda: (lambda key: draw(key, X.T, PAIRS, X[0], NUMBERS[:4], 9), KEY),
    "scores": lambda: (correlations.score_correlations, BLOCKS, PAIRS),
    "correlations": lambda: (
        lambda *x: correlations.local_correlations(*x, PAIRS, True),
        BLOCKS,
        STRATA,
    ),
    "regression": lambda: (regression.regress, np.eye(27, dtype=X.dtype)[None], X[None, :8, :3], H),
    "strata": lambda: (
        lambda *x: strata.conditional_z_scores(*x, NUMBERS[None, :5], 16),
        BLOCKS,
        STRATA,
    ),
    **{
        name: lambda name=name: (
            lambda key: simulate.dataset(key, "scale_free", 9, 8, distribution=name).x,
            KEY,
        )
        for name in ("box_cox", "nonparanormal", "nonlinear", "mixed", "counts")
    },
    "simulator's gradient": lambda: (
        jax.grad(lambda w: simulate.dataset(KEY, "band", 9, 30, weights=w).x.sum()),
        H,
    ),
    "ising": lambda: (lambda key: simulate.ising(key, X[:4], 9), KEY),
    "discrete tree": lambda: (lambda key: simulate.discrete_tree(key, 9, 5), KEY),
}


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_lowers_with_every_precision_stated(name, platform, monkeypatch):
    monkeypatch.setattr(base, "current_batching", lambda: ACCELERATOR)
    function, *arguments = PROGRAMS[name]()
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
    assert "f64" not in text and "callback" not in text
    for product in re.findall(r"stablehlo\.(?:dot|convolution).*", text):
        rounded = re.search(r"\(tensor<\S+xbf16>, tensor<\S+xbf16>\) -> tensor<\S+xf32>", product)
        assert "precision = [HIGHEST, HIGHEST]" in product or (rounded and "screened" in name)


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
@pytest.mark.parametrize("options", [{"screen": True}, {"metric": "knn"}], ids=str)
def test_an_accelerators_sizes_give_the_same_values(rng, monkeypatch, options):
    x = rng.normal(size=(100, 70)).cumsum(1)
    expected = fj.mutual_information(x, **options)
    monkeypatch.setattr(base, "current_batching", lambda: ACCELERATOR)
    np.testing.assert_allclose(fj.mutual_information(x, **options), expected, atol=2e-6)


def test_importing_makes_no_array_and_changes_no_setting():
    code = (
        "import jax; before = dict(jax.config.values); from fermat_jax import *;"
        "assert not jax.live_arrays();"
        "assert all(jax.config.values[key] == value for key, value in before.items())"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
