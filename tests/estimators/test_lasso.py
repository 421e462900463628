"""The graphical lasso with a penalty by EBIC, and on normal scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.covariance import graphical_lasso

import fermat_jax as fj


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_the_penalty_has_the_least_literal_ebic(chain, gamma):
    model, s = (
        fj.GLasso([0.02, 0.1, 0.5], criterion="ebic", gamma=gamma).fit(chain),
        np.corrcoef(chain.T),
    )
    found = {}
    for penalty in (0.5, 0.1, 0.02):
        theta = graphical_lasso(s, penalty, tol=1e-6, enet_tol=1e-9)[1]
        edges = np.count_nonzero(np.triu(theta, 1))
        deviance = 400 * (np.trace(s @ theta) - np.linalg.slogdet(theta)[1] + 6 * np.log(2 * np.pi))
        found[penalty] = deviance + edges * np.log(400) + 4 * gamma * edges * np.log(6)
    assert model.penalty_ == min(found, key=found.get) and f"gamma = {gamma}" in model.describe()
    np.testing.assert_allclose(-model.path_.score, list(found.values()), rtol=5e-3)


@pytest.mark.parametrize("criterion", ["holdout", "ebic"])
def test_ranks_give_the_fit_to_normal_scores(chain, criterion):
    scores = stats.norm.ppf((stats.rankdata(chain, axis=0) - 0.5) / 400)
    distorted = np.where(chain == chain.max(0), np.inf, np.exp(3 * chain))
    model = fj.GLasso(5, criterion=criterion, ranks=True).fit(distorted)
    expected = fj.GLasso(5, criterion=criterion).fit(scores)
    pd.testing.assert_frame_equal(model.graph_.to_frame(), expected.graph_.to_frame(), atol=1e-5)
    with pytest.raises(ValueError, match="ranks=False"):
        model.score(chain)


def test_ebic_finds_a_truer_graph_than_held_out_rows(seed):
    methods, seeds = ["glasso", "ebic_glasso", "rank_glasso"], [3 * seed + k for k in range(3)]
    f1 = fj.sweep(method=methods, weights="equal", n=1000, d=20, seeds=seeds).summary().f1
    assert min(f1[1:]) > f1[0] + 0.1


def test_mistakes_are_named(chain):
    for model, message in ((fj.GLasso(criterion="bic"), "'ebic'"), (fj.GLasso(gamma=-1), "gamma")):
        with pytest.raises(ValueError, match=message):
            model.fit(chain)
    with pytest.raises(ValueError, match="only with criterion"):
        fj.GLasso(criterion="ebic").fit(chain, holdout=chain)


def test_the_order_of_the_rows_does_not_choose_those_held_out(chain, rng):
    plain, shuffled = (fj.GLasso(4).fit(x) for x in (chain, rng.permutation(chain)))
    np.testing.assert_allclose(shuffled.path_.score, plain.path_.score, rtol=1e-6)
    np.testing.assert_allclose(shuffled.precision_, plain.precision_, atol=1e-6)
