import itertools
import warnings

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import digamma
from sklearn.metrics import mutual_info_score

import fermat_jax as fj


@pytest.fixture
def categories(chain):
    cuts = {"a": 2, "b": 3, "c": 4, "d": 3}
    return pd.DataFrame(
        {
            name: pd.qcut(x, k, list("wxyz")[:k]).astype(str)
            for (name, k), x in zip(cuts.items(), chain.T, strict=False)
        }
    )


def test_gaussian_matches_the_closed_form(chain, rng):
    for share in (0, 0.2):
        x = pd.DataFrame(np.where(rng.random(chain.shape) < share, np.nan, chain + 1e9))
        rho = (x - 1e9).corr().to_numpy() - np.eye(6)
        found = fj.mutual_information(x, metric="gaussian")
        np.testing.assert_allclose(found, -0.5 * np.log(1 - rho**2), atol=1e-5)
    scores = stats.norm.ppf((stats.rankdata(chain, axis=0) - 0.5) / 400)
    ranked = fj.mutual_information(np.exp(chain), metric="gaussian", ranks=True)
    np.testing.assert_allclose(ranked, fj.mutual_information(scores, metric="gaussian"), atol=1e-5)


def test_discrete_matches_scikit_learn_pair_by_pair(categories):
    categories.loc[:50, "b"] = None
    found = fj.mutual_information(categories, metric="discrete")
    for a, b in itertools.combinations(categories, 2):
        both = categories[[a, b]].dropna()
        assert found.loc[a, b] == pytest.approx(mutual_info_score(both[a], both[b]), abs=1e-6)


@pytest.mark.parametrize("metric", ["discrete", "information"])
def test_discrete_metrics_refuse_continuous_columns(categories, chain, metric):
    for rows in (20, 400):
        with pytest.raises(ValueError, match="'height' looks continuous"):
            fj.distance_matrix(categories.assign(height=chain[:, 0])[:rows], metric=metric)


def test_an_id_is_not_called_continuous(categories):
    with pytest.raises(ValueError, match=r"'id' has more levels.*400 distinct.*if it is an id"):
        fj.KITE("discrete").fit(categories.assign(id=[f"s{k}" for k in range(400)]))


def test_information_distance_matches_determinants(categories):
    found = fj.distance_matrix(categories, metric="information")
    p = pd.crosstab(categories.b, categories.d, normalize=True).to_numpy()
    expected = -np.log(abs(np.linalg.det(p))) + np.log(p.sum(0).prod() * p.sum(1).prod()) / 2
    assert found.loc["b", "d"] == pytest.approx(expected, abs=1e-3)
    # Against two levels, the one singular value below 1 is Cramér's V.
    cramer = stats.contingency.association(pd.crosstab(categories.a, categories.c))
    assert found.loc["a", "c"] == pytest.approx(-np.log(cramer), abs=1e-4)
    singular = np.array(list(itertools.product(range(3), repeat=2)) * 3)
    assert fj.distance_matrix(singular, metric="information")[0, 1] == np.inf


def test_information_distance_adds_along_a_tree(key):
    from scipy.sparse.csgraph import shortest_path

    x, tree = fj.simulate.discrete_tree(key, 100_000, 7, strength=0.8)
    expected = shortest_path(np.asarray(tree)) * -2 * np.log(0.8)
    np.testing.assert_allclose(fj.distance_matrix(x, metric="information"), expected, atol=0.06)


def test_kde_matches_the_literal_estimate(chain):
    chain[:40, 1] = np.nan
    found = fj.mutual_information(chain, metric="kde", bandwidth=0.15)
    scaled = (chain - np.nanmin(chain, 0)) / (np.nanmax(chain, 0) - np.nanmin(chain, 0))
    for j, rows in ((1, slice(40, None)), (2, slice(None))):
        p = literal.reflected_density(scaled[rows, 0], scaled[rows, j], 0.15).clip(1e-12)
        expected = (p * np.log(p / np.outer(p.mean(1), p.mean(0)))).mean()
        assert found[0, j] == pytest.approx(expected, abs=1e-3, rel=5e-3)


@pytest.mark.parametrize("rank", [2, 3])
def test_rkhs_matches_gram_matrices(chain, rank):
    grams = [
        np.exp(-0.5 * (np.subtract.outer(u, u) / 0.3) ** 2)
        for u in map(literal.uniform_scores, chain.T[:2])
    ]

    def log_determinant(i, j):
        return np.log(np.sort(np.linalg.eigvals(grams[i] @ grams[j]).real)[-rank:]).sum()

    expected = -log_determinant(0, 1) / 2 + (log_determinant(0, 0) + log_determinant(1, 1)) / 4
    found = fj.distance_matrix(chain, metric="rkhs", bandwidth=0.3, rank=rank)
    assert found[0, 1] == pytest.approx(expected, abs=1e-3)


def brute_force_knn(x, y, k=5):
    dx, dy = (
        np.abs(np.subtract.outer(z, z)).round(9)
        for z in stats.norm.ppf([literal.uniform_scores(x), literal.uniform_scores(y)])
    )
    radius = np.sort(np.maximum(dx, dy))[:, k, None]
    counts = [(d < radius).sum(1) for d in (dx, dy)]
    return max(0, digamma(len(x)) + digamma(k) - digamma(counts).sum(0).mean())


def test_knn_matches_brute_force_beside_ties_and_ignores_the_order(chain):
    x = np.column_stack([chain[:, :2], chain[:, 0] ** 2, chain[:, :2].round(), chain[:, 1].clip(1)])
    found = fj.mutual_information(x, metric="knn")
    for i, j in itertools.combinations(range(3), 2):
        assert found[i, j] == pytest.approx(brute_force_knn(x[:, i], x[:, j]), abs=2e-3)
    backwards = fj.mutual_information(x[::-1, ::-1], metric="knn")
    np.testing.assert_allclose(backwards[::-1, ::-1], found, atol=1e-5)


@pytest.mark.parametrize("step", [0.1, 0.3, 1, 4])
def test_knn_is_right_on_rounded_values(rng, step):
    def rounded(n):
        z = rng.normal(size=(n, 6))
        z[:, 1] = 0.8 * z[:, 0] + 0.6 * z[:, 1]
        return np.floor(z / step)

    found, many = fj.mutual_information(rounded(1000), metric="knn"), rounded(10**6)
    assert found[0, 1] == pytest.approx(mutual_info_score(many[:, 0], many[:, 1]), abs=0.1)
    assert found[2:, 2:].mean() < 0.02


@pytest.mark.slow
def test_knn_recovers_known_values(rng):
    x, e = rng.normal(size=(2, 2000, 6))
    found = fj.mutual_information(x, 0.75 * x + np.sqrt(1 - 0.75**2) * e, metric="knn").diagonal()
    assert abs(found.mean() - 0.4133) < 4 * 0.025 / np.sqrt(6)
    zeros = rng.exponential(size=(2000, 2)) * (rng.random((2000, 2)) < 0.1)
    assert fj.mutual_information(zeros, metric="knn")[0, 1] < 0.02


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: -jnp.abs(((a - a.mean()) * (b - b.mean())).mean() / (a.std() * b.std())),
        lambda a, b: -abs(stats.pearsonr(a, b)[0]),
        lambda x: -np.abs(np.corrcoef(x.T)),
    ],
)
def test_user_functions(chain, function):
    expected = np.eye(6) - np.abs(np.corrcoef(chain.T))
    np.testing.assert_allclose(fj.distance_matrix(chain, metric=function), expected, atol=1e-5)
    assert literal.edge_set(fj.KITE(function).fit(chain)) == literal.CHAIN


def test_a_function_reads_its_variables_anew(chain):
    scale, weights = 1.0, np.ones(400, np.float32)

    def distance(a, b):
        return scale * (weights.astype(a.dtype) * (a - b) ** 2).mean()

    before = fj.distance_matrix(chain, metric=distance)
    scale = 2.0
    np.testing.assert_allclose(fj.distance_matrix(chain, metric=distance), 2 * before, rtol=1e-5)
    weights *= 3
    np.testing.assert_allclose(fj.distance_matrix(chain, metric=distance), 6 * before, rtol=1e-5)


@pytest.mark.skipif(jax.config.jax_enable_x64, reason="float64 holds these values")
@pytest.mark.parametrize(
    "function", [lambda a, b: jnp.abs(a - b).mean(), lambda x: jnp.abs(x.T[:, None] - x.T).mean(2)]
)
def test_a_function_says_when_float32_rounds_the_data_away(chain, function):
    for spoilt in (chain + 1e9, chain * 1e-60):
        with pytest.warns(fj.DataWarning, match="float32, which rounds away.*'x0'"):
            fj.distance_matrix(spoilt, metric=function)
    with warnings.catch_warnings(action="error"):
        fj.distance_matrix(chain + 100, metric=function)


@pytest.mark.parametrize(
    "function", [lambda a, b: (a * b).mean(), lambda x: np.abs(np.corrcoef(x.T))]
)
def test_a_function_that_gives_similarities(chain, function):
    with pytest.raises(ValueError, match="Negate it"):
        fj.KITE(function, prune=3).fit(chain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "copla"}, "metric must be one of"),
        ({"metric": "rkhs"}, "Use distance_matrix"),
        ({"kernel": "gauss"}, "kernel must be one of"),
        ({"metric": "gaussian", "bandwidth": 0.2}, "does not take 'bandwidth'"),
        ({"metric": "knn", "k": 400}, "more than k"),
        ({"operand": "int8"}, "operand must be one of"),
        ({"floor": 2}, "floor < 1"),
    ],
)
def test_bad_options(chain, options, message):
    with pytest.raises(ValueError, match=message):
        fj.mutual_information(chain, **options)


@pytest.mark.parametrize("metric", ["knn", "rkhs"])
def test_metrics_that_need_complete_rows_say_so(chain, metric):
    chain[0, 3] = np.nan
    with pytest.raises(ValueError, match="missing values.*'x3'"):
        fj.distance_matrix(chain, metric=metric)
