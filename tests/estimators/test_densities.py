import itertools

import numpy as np
import pandas as pd
import pytest
from literal import edge_set
from scipy import stats

import fermat_jax as fj
from fermat_jax.estimators.lasso import refit


@pytest.mark.parametrize(("d", "edges"), [(2, 1), (3, 1), (3, 2)])
def test_density_integrates_to_one(chain, d, edges):
    scales = np.array([1, 50, 0.01])[:d]
    model = fj.KITE(prune=edges).fit(chain[:100, :d] * scales + 1e6)
    axis = np.arange(-6, 6, 0.4)
    grid = np.array(list(itertools.product(axis, repeat=d))) * scales + 1e6
    assert np.exp(model.score_samples(grid)).sum() * (0.4 * scales).prod() == pytest.approx(
        1, abs=2e-3
    )
    assert np.isfinite(model.score_samples(np.array([[1e4] * d, [-1e30] * d]))).all()


def test_density_is_the_literal_formula(chain):
    x, new = chain[:, [0, 1, 5]], chain[:7, [0, 1, 5]] + 0.3
    model = fj.KITE(prune=1).fit(x)

    def kernels(k, h):
        return stats.norm.pdf(new[:, k, None], x[:, k], h * x[:, k].std())

    h1, h2 = 1.06 * 400 ** (-1 / 5), 400 ** (-1 / 6)
    expected = np.log((kernels(0, h2) * kernels(1, h2)).mean(1) * kernels(2, h1).mean(1))
    np.testing.assert_allclose(model.score_samples(new), expected, atol=1e-4)
    path = [fj.KITE(prune=k).fit(x).score(new) for k in range(3)]
    np.testing.assert_allclose(model.score_path(new), path, atol=1e-4)


@pytest.mark.slow
def test_gaussian_chain_score_and_samples(rng, key):
    truth = stats.multivariate_normal(
        np.arange(8), 0.7 ** np.abs(np.subtract.outer(range(8), range(8)))
    )
    x, held = truth.rvs((2, 2000), rng)
    model = fj.KITE().fit(x)
    assert 0 < truth.logpdf(held).mean() - model.score(held) < 0.6
    drawn = model.sample(key, 4000)
    assert max(stats.ks_2samp(a, b).statistic for a, b in zip(drawn.T, x.T, strict=True)) < 0.05
    # Smoothing adds h² to each variance and nothing to the covariances.
    expected = np.corrcoef(x.T).diagonal(1) / (1 + 2000 ** (-1 / 3))
    np.testing.assert_allclose(
        np.corrcoef(drawn.T).diagonal(1), expected, atol=4 * 0.58 / 4000**0.5
    )
    np.testing.assert_array_equal(drawn, model.sample(key, 4000))


def test_categorical_forest(chain):
    frame = pd.DataFrame(
        np.array(["a", "b", "c"])[np.digitize(chain[:, :3], [-0.4, 0.4])], columns=list("xyz")
    )
    model = fj.KITE("discrete", prune="holdout").fit(frame)
    assert edge_set(model) == {(0, 1), (1, 2)}
    states = pd.DataFrame(list(itertools.product("abc", repeat=3)), columns=list("xyz"))
    p = np.exp(model.score_samples(states))
    assert p.sum() == pytest.approx(1) and model.score(states[-1:]) == pytest.approx(np.log(p[-1]))
    counts = (
        model.sample(0, 20_000)
        .value_counts()
        .reindex(pd.MultiIndex.from_frame(states), fill_value=0)
    )
    assert stats.chisquare(counts, p * 20_000).pvalue > 1e-4
    assert np.isfinite(model.score(states.replace("a", "new")))


def test_density_names_what_it_cannot_use(chain):
    model = fj.KITE().fit(chain)
    for value, message in ((np.nan, "missing values"), (np.inf, "infinite values")):
        chain[0, 2] = value
        with pytest.raises(ValueError, match=f"{message}.*'x2'"):
            model.score(chain)


def test_fde_returns_a_forest(key):
    x = fj.simulate.dataset(key, "grid", 600, 9, weights=-5.0).x
    assert fj.FDE().fit(x).graph_.n_edges == 8 < fj.KITE().fit(x).graph_.n_edges


def test_lasso_scores_and_refit(chain):
    plain, refitted = (
        fj.GLasso(refit=r).fit(chain[:200] * 1e-9, holdout=chain[200:] * 1e-9)
        for r in (False, True)
    )
    for model in (plain, refitted):
        normal = stats.multivariate_normal(
            model.location_ * 1e9, np.linalg.inv(model.precision_ * 1e-18)
        )
        expected = normal.logpdf(chain[200:]).mean() + 6 * np.log(1e9)
        assert model.score(chain[200:] * 1e-9) == pytest.approx(expected) == model.path_.score.max()
    # The maximum-likelihood estimate matches the covariance on its support, and is 0 off it.
    covariance, support = (
        np.cov(chain.T),
        np.isin(np.subtract.outer(range(6), range(6)), [-5, -1, 0, 1, 5]),
    )
    precision = refit(covariance, support)
    np.testing.assert_allclose(np.linalg.inv(precision)[support], covariance[support], atol=1e-5)
    assert not precision[~support].any()


def test_lasso_skips_singular_penalties(rng):
    with pytest.warns(fj.DataWarning, match="Skipped the penalties.*1e-05"):
        model = fj.GLasso([0.9, 0.7, 1e-5], refit=True).fit(rng.normal(size=(16, 20)))
    assert model.path_.skipped.notna().tolist() == [False, False, True]
