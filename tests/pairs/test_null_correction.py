"""Pairs with few shared rows or many levels never outrank real edges."""

import literal
import numpy as np
import pandas as pd
import pytest
from steps import metric_of

import fermat_jax as fj
from fermat_jax.pairs.significance.null_correction import null_correction

pytestmark = pytest.mark.filterwarnings("ignore:.*pairs share fewer")
CHAIN = {(k, k + 1) for k in range(9)}


def chain_with_noise(rng, rho, columns, values):
    lags = np.abs(np.subtract.outer(range(10), range(10)))
    noise = np.full((1000, columns), np.nan)
    for column in noise.T:
        column[rng.choice(1000, values, replace=False)] = rng.normal(size=values)
    return np.hstack([rng.multivariate_normal(np.zeros(10), rho**lags, 1000), noise])


def unsigned_correlation(x):
    return 1 - pd.DataFrame(x).corr().abs().fillna(0).to_numpy()


@pytest.mark.parametrize(
    "metric", ["copula", "gaussian", "kde", "discrete", "information", unsigned_correlation]
)
def test_nearly_empty_columns_erase_no_edge(rng, metric):
    counts_levels = metric in ("discrete", "information")
    x = chain_with_noise(rng, 0.4 if counts_levels else 0.3, 6, 20)
    found = literal.edge_set(fj.KITE(metric).fit(np.sign(x) if counts_levels else x))
    assert found >= CHAIN and len(found) <= 11


def test_nor_do_they_in_the_conditional_estimator(rng):
    assert literal.edge_set(fj.ConditionalKITE().fit(chain_with_noise(rng, 0.5, 12, 15))) == CHAIN


@pytest.mark.parametrize("metric", ["copula", "discrete", "information"])
def test_noise_with_many_levels_erases_no_edge(rng, metric):
    chain = np.sign(chain_with_noise(rng, 0.3, 0, 0))
    x = np.hstack([chain, rng.integers(32, size=(1000, 4))])
    found = literal.edge_set(fj.KITE(metric, categorical=range(14)).fit(x))
    assert found >= CHAIN and len(found) <= 10


def test_a_real_link_with_many_missing_values_still_explains_its_neighbours(rng, chain):
    chain[rng.random(400) < 0.5, 2] = np.nan
    assert literal.edge_set(fj.KITE().fit(chain)) == literal.CHAIN


@pytest.mark.parametrize("prune", ["fdr", 9])
def test_a_streamed_search_agrees_and_reports_plain_information(rng, prune):
    x = chain_with_noise(rng, 0.3, 6, 20)
    x[rng.random(x.shape) < 0.05] = np.nan
    dense, streamed = (fj.KITE(prune=prune, dense=flag).fit(x) for flag in (True, False))
    pd.testing.assert_frame_equal(streamed.graph_.to_frame(), dense.graph_.to_frame(), rtol=1e-3)
    assert literal.edge_set(dense) >= CHAIN and dense.graph_.n_edges <= 11
    np.testing.assert_array_equal(dense.mutual_information_, fj.mutual_information(x))
    assert dense.ranking(9).in_graph.all() and streamed.ranking(9).in_graph.all()


def test_complete_pairs_keep_the_papers_order_whatever_their_ties(rng, chain):
    x = np.column_stack([chain[:, :2], chain[:, 2:4].round(), chain[:, 4:] > 1.5])
    paper = literal.greedy(fj.distance_matrix(x))[0]
    assert len(paper) >= 5 and fj.KITE(prune=None).fit(x).graph_.edges.tolist() == paper
    x = np.column_stack([x, np.where(rng.random(400) < 0.9, np.nan, rng.normal(size=400))])
    edges = fj.KITE(prune=None).fit(x).graph_.edges.tolist()
    assert [edge for edge in edges if 6 not in edge] == paper


@pytest.mark.parametrize("metric", ["copula", "discrete", "information"])
def test_a_score_grows_with_the_strength_and_can_be_undone(rng, metric):
    x = rng.integers([2, 5, 30, 3], size=(300, 4)).astype(float)
    x[rng.random(x.shape) < [0, 0, 0.2, 0.9]] = np.nan
    frame = pd.DataFrame(x).astype({1: "category", 2: "category"})
    metric, strength = metric_of(frame, metric), np.geomspace(1e-5, 3, 50)
    correction = null_correction(metric.ranks, metric.null_spectrum(), metric.is_information, None)
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        ends = np.full(50, i), np.full(50, j)
        score = correction.of_listed(*ends, strength)
        assert (np.diff(score) > 0).all() and (score <= strength).all()
        undone = correction.of_listed(*ends, score, inverse=True)
        np.testing.assert_allclose(undone, strength, atol=1e-9)


def test_missing_values_and_many_levels_make_no_hub_in_public_tables(public_data):
    votes = pd.read_csv(public_data / "senate109" / "data.csv")
    degrees = fj.KITE().fit(votes).graph_.degrees
    assert degrees[np.argsort(-votes.isna().sum().to_numpy())[:2]].max() <= np.quantile(
        degrees, 0.9
    )
    folder = public_data / "field" / "bn_mildew_500"
    graph = fj.KITE().fit(pd.read_csv(folder / "data.csv.gz", keep_default_na=False)).graph_
    assert fj.edge_scores(graph, pd.read_csv(folder / "truth.csv")).f1 >= 0.5
