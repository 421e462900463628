"""Many small tables in one call."""

import numpy as np
import pytest

from fermat_jax._runtime import devices
from fermat_jax.pairs import stacks
from fermat_jax.pairs.metrics.registry import make_metric
from fermat_jax.pairs.sets import PairSet
from fermat_jax.pairs.tiles import Resources, strength_matrix
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank


@pytest.mark.parametrize("widening", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_table_gets_what_it_would_alone(rng, monkeypatch, widening):
    """With a near copy to be refined, a constant column, and ties for another program."""
    monkeypatch.setattr(stacks, "current_batching", lambda: devices.CPU._replace(widening=widening))
    samples = rng.normal(size=(19, 100, 20))
    samples[1, :, 1] = np.sin(4 * samples[1, :, 0])
    samples[2, :, 5] = 0
    if widening > 1:
        samples[3] = samples[3].round()
    metrics = [make_metric(rank(as_table(x)), x, "copula", screen=True) for x in samples]
    together = stacks.start_measuring(metrics, Resources())()
    for place in (0, 1, 2, 3, 18):
        alone = stacks.start_measuring([metrics[place]], Resources())()[0]
        np.testing.assert_array_equal(together[place], alone)
        fitted = strength_matrix(metrics[place], PairSet.among(20), Resources())
        np.testing.assert_allclose(alone, fitted, atol=2e-6)


def test_a_table_too_large_for_one_tile_takes_several(rng):
    x = rng.normal(size=(100, 20))
    metric = make_metric(rank(as_table(x)), x, "copula")
    tight = Resources(memory_limit=int(metric.tile_bytes(24)))
    expected = strength_matrix(metric, PairSet.among(20), tight)
    np.testing.assert_array_equal(stacks.start_measuring([metric], tight)()[0], expected)


def test_few_tables_are_not_padded_to_a_gpus_batch(rng, monkeypatch):
    monkeypatch.setattr(stacks, "current_batching", lambda: devices.GPU)
    sizes, stacked = [], stacks.stacked
    monkeypatch.setattr(stacks, "stacked", lambda *a: sizes.append(a[1]) or stacked(*a))
    samples = rng.normal(size=(10, 100, 20))
    metrics = [make_metric(rank(as_table(x)), x, "copula") for x in samples]
    matrices = stacks.start_measuring(metrics, Resources())()
    assert len(matrices) == 10
    expected = strength_matrix(metrics[-1], PairSet.among(20), Resources())
    np.testing.assert_allclose(matrices[-1], expected, atol=2e-6)
    assert stacks.tables_per_step(100, 20) == 64 and sizes == [1]
