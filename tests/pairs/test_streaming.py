"""The streamed search against the dense one, on tables that defeat each of its shortcuts."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from steps import metric_of

import fermat_jax as fj
from fermat_jax.estimators.methods import problem
from fermat_jax.pairs import recheck, streaming
from fermat_jax.pairs.listed import listed_strengths
from fermat_jax.pairs.sets import PairSet
from fermat_jax.pairs.strips import NEIGHBOURS
from fermat_jax.pairs.tiles import Resources

N, D = 200, 450


def band(rng):
    return np.array(fj.simulate.dataset(jax.random.key(rng.integers(2**31)), "band", N, D).x)


def factors(rng):
    return rng.normal(size=(N, 4)) @ rng.normal(size=(4, D)) + 2 * rng.normal(size=(N, D))


def clusters(rng):
    """The edges between clusters are in neither end's list of neighbours."""
    centres = rng.normal(size=(N, 5)) + rng.normal(size=(N, 1))
    return centres[:, rng.integers(5, size=D)] + 0.5 * rng.normal(size=(N, D))


def mostly_zero(rng):
    return np.maximum(factors(rng), rng.uniform(-2, 5, D))


def incomplete(rng):
    return np.where(rng.random((N, D)) < rng.uniform(0, 0.5, D), np.nan, factors(rng))


def copies(rng):
    """Every strength is tied with thousands of others."""
    return clusters(rng)[:, rng.integers(7, size=D)] > 0


def agreement(a, b):
    """A distance in whole numbers, so that no rounding breaks a tie."""
    return -abs(((2 * a - 1) * (2 * b - 1)).sum())


def assert_same_graph(x, metric="gaussian", **options):
    whole, streamed = (
        fj.KITE(metric, dense=dense, tile=64, **options).fit(x) for dense in (True, False)
    )
    assert whole.graph_.n_edges >= 30
    pd.testing.assert_frame_equal(streamed.graph_.to_frame(), whole.graph_.to_frame(), rtol=1e-3)
    return whole, streamed


@pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prune": 40},
        pytest.param({"prune": 700}, marks=pytest.mark.slow),
        pytest.param({"regulators": range(0, D, 2)}, marks=pytest.mark.slow),
        {"regulators": range(5, D, 15)},
    ],
    ids=str,
)
@pytest.mark.parametrize("make", [band, factors, clusters, mostly_zero, incomplete, copies])
def test_the_graph_is_the_dense_one(rng, make, options):
    assert_same_graph(make(rng), agreement if make is copies else "gaussian", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning")
@pytest.mark.parametrize("make", [clusters, mostly_zero])
def test_the_same_with_screened_copula_information(rng, make):
    assert_same_graph(make(rng), "copula", metric_params={"screen": True})


def test_the_same_with_a_function_of_the_whole_table(rng):
    assert_same_graph(factors(rng)[:, :90], lambda x: -np.abs(np.corrcoef(x.T)))


@pytest.mark.parametrize("listed_cost", [0, 10**9])
def test_either_way_of_settling_early_and_in_little_memory(rng, monkeypatch, listed_cost):
    monkeypatch.setattr(streaming, "_MOST_SURVIVORS", 0)
    monkeypatch.setattr(recheck, "_LISTED_COST", listed_cost)
    monkeypatch.setattr(recheck, "_ROWS_SHARE", 1e-4)
    assert_same_graph(clusters(rng))


def test_too_few_survivors_for_a_number_of_edges_start_a_second_pass(rng):
    metric, pairs = metric_of(x := factors(rng), "gaussian"), PairSet.among(D)
    found = streaming.stream_strongest(metric, pairs, Resources(tile=64), 2 * D, room=20).edges
    expected = fj.mtg(fj.distance_matrix(x, metric="gaussian", tile=64)).edges
    assert len(expected) >= D - 1  # A spanning tree at least, and far more than the room.
    np.testing.assert_array_equal(np.column_stack(found[:2])[: 2 * D], expected[: 2 * D])


def test_a_common_factor_keeps_only_each_nodes_nearest(rng):
    x = rng.normal(size=(100, 1500)) + 2 * rng.normal(size=(100, 1))
    model, whole = (fj.KITE("gaussian", memory_limit=m).fit(x) for m in ("20MB", None))
    assert whole.graph_.n_edges >= 1499  # Every pair is dependent, so a spanning tree passes.
    np.testing.assert_array_equal(model.graph_.edges, whole.graph_.edges)
    kept = model.mutual_information_
    assert sparse.issparse(kept) and kept.nnz <= 2 * (NEIGHBOURS * 1500 + model.graph_.n_edges)
    nearest = np.sort(kept.toarray())[:, -NEIGHBOURS:]
    np.testing.assert_allclose(nearest, np.sort(whole.mutual_information_)[:, -NEIGHBOURS:], 1e-4)


@pytest.mark.parametrize("regulators", [None, range(0, 200, 3)])
@pytest.mark.slow
def test_conditional_kite_needs_no_matrix(rng, monkeypatch, regulators):
    x = factors(rng)[:, :200]
    x[:, 100:160] = -x[:, :1]  # More copies than a list has room for.
    whole = fj.ConditionalKITE(regulators=regulators).fit(x)
    monkeypatch.setattr(problem, "_FEW_PAIRS", 0)
    monkeypatch.setattr(problem, "dense_bytes", lambda pairs: np.inf)
    streamed = fj.ConditionalKITE(regulators=regulators).fit(x)
    assert sparse.issparse(streamed.mutual_information_)
    found, expected = (m.ranking().set_index(["source", "target"]) for m in (streamed, whole))
    pd.testing.assert_frame_equal(found.sort_index(), expected.sort_index(), atol=1e-2)


@pytest.mark.parametrize("limit", [None, "1MB"])
def test_listed_pairs(rng, limit):
    x, (i, j) = factors(rng), rng.integers(D, size=(2, 1500))
    found = listed_strengths(metric_of(x, "gaussian"), Resources(limit), i, j)
    expected = -0.5 * np.log1p(-(np.corrcoef(x.T)[i, j][i != j] ** 2))
    np.testing.assert_allclose(found[i != j], expected, atol=1e-5)
