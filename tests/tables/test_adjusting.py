"""Adjusting for batches, depth, measured covariates and hidden factors."""

import math
import pickle
import warnings

import jax
import literal
import numpy as np
import pandas as pd
import pytest
from chance import assert_mean_at_most, assert_rate_at_least
from scipy import sparse
from scipy.special import ndtr
from scipy.stats import poisson
from steps import ranks_of

import fermat_jax as fj
from fermat_jax.tables import as_table
from fermat_jax.tables.adjust.conditional_ranks import adjusted

PAIRS = {(k, k + 1) for k in range(0, 20, 2)}


def paired(rng, n=1000, d=40, rho=0.6):
    e = rng.normal(size=(n, d))
    e[:, 1:20:2] = rho * e[:, :20:2] + math.sqrt(1 - rho**2) * e[:, 1:20:2]
    return e


def paired_counts(rng):
    rates = rng.lognormal(0, 0.7, (1000, 1)) * rng.lognormal(0.5, 0.7, 40)
    return rng.poisson(rates * np.exp(0.6 * paired(rng, rho=0.8)))


def paired_with_factors(rng):
    return paired(rng) + rng.normal(size=(1000, 3)) @ rng.normal(size=(3, 40))


@pytest.fixture
def counts(rng):
    return paired_counts(rng)


@pytest.fixture
def batched(rng):
    batch = rng.integers(4, size=200)
    x = rng.normal(size=(200, 30)) + 1.5 * rng.normal(size=(4, 30))[batch]
    return pd.DataFrame(x).add_prefix("x").assign(batch=np.array(list("pqrs"))[batch])


def intervals(x, z):
    return adjusted(ranks_of(x), as_table(z)).intervals(np.arange(1))


def test_a_batch_gives_the_information_of_ranks_within_it(chain):
    batch = np.arange(400) % 4
    x = chain * (1 + batch[:, None]) + 3 * batch[:, None]
    within = pd.DataFrame(x).groupby(batch).rank().to_numpy() - 0.5
    h = fj.copula.default_bandwidth(400)
    c = literal.reflected_density(within[:, 0] / 100, within[:, 1] / 100, h).clip(1e-6)
    mi = fj.mutual_information(np.column_stack([x, batch]), covariates=[6], debias=False)
    assert mi.shape == (6, 6) and mi[0, 1] == pytest.approx((c * np.log(c)).mean(), abs=1e-3)


def test_conditional_ranks_approach_the_true_distribution_function(rng):
    z, e = rng.normal(size=(2, 4000, 1))
    # Fitting 33 functions to 4,000 rows moves a rank by about 0.3 √(33 / 4,000), or 0.027.
    midpoint, _ = intervals(np.exp(2 * np.sin(2 * z) + np.exp(z / 2) * e), z)
    assert np.abs(midpoint[0] - ndtr(e[:, 0])).mean() < 0.04
    x = rng.poisson(rates := np.exp(z - 0.5))
    midpoint, width = intervals(x, z)
    for sign, at in ((-1, x - 1), (1, x)):
        assert np.abs(midpoint + sign * width / 2 - poisson.cdf(at, rates).T).mean() < 0.04


@pytest.mark.parametrize("kind", ["batch", "curve", "both, with categories"])
def test_p_values_are_uniform_on_adjusted_noise(rng, kind):
    z, batch = rng.normal(size=(400, 1)), rng.integers(3, size=400)
    x = rng.normal(size=(400, 120))
    if kind != "batch":
        x = x * np.exp(z / 3) + np.sin(2 * z) + z**2 * rng.normal(size=120) / 2
    x += rng.normal(size=(3, 120))[batch] * (kind != "curve")
    categorical = range(60 * ("categories" in kind))
    x[:, categorical] = np.digitize(x[:, categorical], [-0.7, 0, 0.7])
    covariates = {"batch": [121], "curve": [120]}.get(kind, [120, 121])
    model = fj.KITE(columns=range(120), categorical=categorical, covariates=covariates)
    p = model.fit(np.column_stack([x, z, batch])).ranking().p_value
    for level in (0.1, 0.01):
        expected = level * math.comb(120, 2)
        assert abs((p < level).sum() - expected) < 0.1 * expected + 4 * expected**0.5


@pytest.mark.parametrize("estimator", [fj.KITE, fj.ConditionalKITE])
def test_batches_make_no_edge_once_they_are_given(batched, estimator):
    assert estimator().fit(batched.drop(columns="batch")).graph_.n_edges > 20
    graph = estimator(covariates=["batch"]).fit(batched).graph_
    assert graph.n_edges == 0 and "batch" not in graph.names


@pytest.mark.parametrize("estimator", [fj.KITE, fj.ConditionalKITE])
def test_depth_makes_no_network(counts, estimator):
    assert len(literal.edge_set(estimator(library_size=False).fit(counts)) - PAIRS) > 10
    with pytest.warns(fj.DataNote, match="counts.*depth.*library_size=False") as caught:
        found = literal.edge_set(estimator().fit(counts))
    assert len(caught) == 1 and found == literal.edge_set(estimator(library_size=True).fit(counts))
    assert found >= PAIRS and len(found - PAIRS) < 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "make", "mean"),
    [
        (fj.KITE(library_size=True), paired_counts, 0.75),
        (fj.ConditionalKITE(library_size=True), paired_counts, 1.75),
        (fj.KITE(factors=3), paired_with_factors, 3),
    ],
    ids=["depth", "depth, conditional", "factors"],
)
def test_few_false_edges_are_left_on_average(rng, model, make, mean):
    graphs = [literal.edge_set(model.fit(make(rng))) for _ in range(30)]
    # A pair of counts that are mostly zero can be too faint.
    assert_rate_at_least([pair in found for found in graphs for pair in PAIRS], 0.99)
    assert_mean_at_most([len(found - PAIRS) for found in graphs], mean)


@pytest.mark.slow
def test_depth_works_with_every_way_of_fitting(rng, counts):
    expected = fj.KITE(library_size=True).fit(counts)
    with_total = np.column_stack([counts, counts.sum(1)])
    for model in (
        fj.KITE(library_size=True, columns=range(40)).fit(np.column_stack([counts, -counts[:, 0]])),
        fj.KITE(library_size=True, dense=False).fit(sparse.csr_array(counts)),
        fj.KITE(library_size=True).fit(counts[rng.permutation(1000)]),
        pickle.loads(pickle.dumps(expected)),
    ):
        assert np.array_equal(model.graph_.edges, expected.graph_.edges)
        np.testing.assert_allclose(model.graph_.weights, expected.graph_.weights, atol=1e-4)
    some = fj.KITE(library_size=True, columns=range(20)).fit(counts).mutual_information_
    np.testing.assert_allclose(some, expected.mutual_information_[:20, :20], atol=1e-5)
    regulated = fj.KITE(covariates=[0], regulators=[1, 3]).fit(np.roll(with_total, 1, 1))
    assert {(0, 1), (2, 3)} <= literal.edge_set(regulated)
    model = fj.KITE(library_size=True)
    stable = fj.edge_stability(model, counts, subsamples=3, fraction=0.99).consensus(1)
    assert literal.edge_set(stable) >= PAIRS and stable.n_edges <= 13


def test_hidden_factors_leave_the_real_pairs(rng):
    x = paired_with_factors(rng)
    assert len(literal.edge_set(fj.KITE().fit(x)) - PAIRS) > 20
    model = fj.KITE(factors=3).fit(x)
    assert literal.edge_set(model) >= PAIRS and len(literal.edge_set(model) - PAIRS) < 10
    other = fj.mutual_information(np.exp(x[::-1, ::-1]), factors=3)[::-1, ::-1]
    np.testing.assert_allclose(other, model.mutual_information_, atol=2e-3)


def test_factors_are_the_same_for_sparse_streamed_and_regulated_fits(rng):
    x = np.maximum(paired(rng, 400) + rng.normal(size=(400, 2)) @ rng.normal(size=(2, 40)), 0)
    whole = fj.KITE(factors=2).fit(x)
    streamed = fj.KITE(factors=2, dense=False).fit(sparse.csr_array(x))
    assert literal.edge_set(streamed) == literal.edge_set(whole)
    assert_rate_at_least([pair in literal.edge_set(whole) for pair in PAIRS], 0.95)
    rows = fj.KITE(factors=2, regulators=[0, 2]).fit(x).mutual_information_
    np.testing.assert_allclose(rows, whole.mutual_information_[[0, 2]], atol=1e-5)


def test_proportions_are_adjusted_for_their_dominant_part(rng):
    abundance = rng.lognormal(0, 1, (200, 30)) * np.where(np.arange(30) == 7, 150, 1)
    shares = pd.DataFrame(abundance / abundance.sum(1, keepdims=True)).add_prefix("taxon")
    assert fj.KITE(library_size=False).fit(shares).graph_.n_edges > 20
    with pytest.warns(fj.DataNote, match="proportions, dominated by 'taxon7'"):
        assert fj.KITE().fit(shares).graph_.n_edges <= 2
    assert fj.KITE(covariates=["taxon7"]).fit(shares).graph_.n_edges <= 2
    with pytest.warns(fj.DataWarning, match="adjusts for nothing"):
        fj.KITE(library_size=True).fit(shares)


def test_other_tables_get_no_warning_of_totals(rng):
    common = rng.normal(size=(200, 30)) + rng.normal(size=(200, 1))
    for x in (
        rng.poisson(3, (200, 30)),
        np.clip(3 + common, 1, 5).round(),
        common > 0,
        100 + rng.random((200, 30)),
        np.eye(30)[rng.integers(30, size=200)],
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            fj.mutual_information(x)


def test_the_sign_is_that_within_batches(rng):
    batch, e = np.arange(400) % 2, rng.normal(size=(2, 400))
    x = np.column_stack([e[0] + 5 * batch, e[1] - e[0] + 5 * batch, batch])
    assert fj.KITE(covariates=[2]).fit(x).graph_.attributes["spearman"][0] < -0.5


def test_rows_without_a_covariate_and_columns_that_it_determines_are_named(batched):
    batched["x0"], batched.loc[:3, "batch"] = batched.batch == "p", None
    with pytest.warns(fj.DataWarning) as caught:
        fj.KITE(covariates="batch").fit(batched)
    assert "Left out 4 of 200 rows" in str(caught[0].message)
    assert "given the covariates" in str(caught[1].message) and "'x0'" in str(caught[1].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["batch", "Batch"]}, "Not all the covariates.*did you mean 'batch'"),
        ({"covariates": np.zeros(199)}, "by name or position"),
        ({"covariates": "batch", "metric": "knn"}, "'knn' cannot adjust"),
        ({"covariates": "batch", "metric": lambda a, b: 0}, "own metric cannot adjust"),
        ({"covariates": "batch", "prune": "holdout"}, "cannot adjust"),
        ({"library_size": True}, "for counts.*negative"),
        ({"library_size": "total"}, "True, False or None"),
        ({"factors": 11}, "needs at least 33"),
        ({"factors": 0.5}, "whole number"),
    ],
)
def test_what_cannot_be_adjusted_says_so(batched, options, message):
    with pytest.raises(ValueError, match=message):
        fj.KITE(**options).fit(batched)


def test_too_many_levels_and_the_density_are_refused(batched):
    with pytest.raises(ValueError, match="needs at least 205 rows"):
        fj.KITE(covariates="who").fit(batched.assign(who=[f"p{k}" for k in range(200)]))
    with pytest.raises(ValueError, match="density cannot adjust"):
        fj.KITE(covariates="batch").fit(batched).score(batched)


@pytest.mark.slow
def test_simulated_counts_have_their_depths_and_mixed_tables_their_levels(key):
    keys = jax.random.split(key, 2)
    simulate = jax.jit(jax.vmap(lambda key: fj.simulate.count_table(key, "hub", 1000, 40)))
    for x, depth in zip((data := simulate(keys)).x, data.covariates["depth"], strict=True):
        assert np.corrcoef(np.log(x.sum(1)), np.log(depth))[0, 1] > 0.85
    data = fj.simulate.mixed_table(keys[0], "chain", 1000, 40, weights="equal", size=4)
    frame, levels = data.to_frame(), np.asarray(data.levels)
    assert np.array_equal(frame.nunique(), np.where(levels, levels, frame.nunique()))
    assert 10 < np.count_nonzero(levels) == frame.select_dtypes("category").shape[1] < 30
    assert fj.edge_scores(fj.KITE().fit(frame).graph_, data.edges).f1 > 0.9


@pytest.mark.slow
def test_a_sweep_can_adjust_its_counts(seed):
    adjusting = {"name": "adjusted", "estimator": "kite", "covariates": ["batch", "depth"]}
    axes = {"distribution": "counts", "weights": "equal", "n": 1000, "d": 40}
    axes["seeds"] = list(range(16 * seed, 16 * seed + 16))
    f1 = fj.sweep(method=[{"estimator": "kite", "alpha": 0.05}, adjusting], **axes).summary().f1
    assert f1[1] > 0.85 > f1[0] + 0.2
