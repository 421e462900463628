import numpy as np
import pytest
from scipy import stats
from steps import metric_of

import fermat_jax as fj
from fermat_jax.pairs.significance import fdr
from fermat_jax.pairs.significance.copula_null import chi_square_sum_tail

pytestmark = pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning")
NOISE = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "counts": lambda rng, shape: rng.poisson(np.exp(rng.uniform(-4, 2, shape[1])), shape),
    "rare": lambda rng, shape: rng.poisson(0.02, shape),
    "missing": lambda rng, shape: np.where(
        rng.random(shape) < rng.uniform(0, 0.6, shape[1]), np.nan, rng.normal(size=shape)
    ),
}


@pytest.mark.parametrize("degrees", [1, 3, 20])
def test_saddlepoint_matches_chi_square_far_into_the_tail(degrees):
    p = np.array([0.99, 0.5, 0.1, 1e-3, 1e-8, 1e-30])
    found = chi_square_sum_tail(
        np.ones((6, degrees)), np.ones((6, degrees)), stats.chi2.isf(p, degrees)
    )
    np.testing.assert_allclose(found, p, rtol=0.2 if degrees == 1 else 0.06)


@pytest.mark.slow
@pytest.mark.parametrize("kind", NOISE)
def test_copula_p_values_are_calibrated(rng, kind):
    x, (i, j) = NOISE[kind](rng, (200, 400)), np.triu_indices(400, 1)
    mi, null = fj.mutual_information(x, debias=False)[i, j], metric_of(x, "copula").test()
    p = null.p_values(i, j, mi)
    for level in (1e-2, 1e-3, 1e-4):
        expected, seen = level * len(p), (p < level).sum()
        assert seen < expected + 4 * np.sqrt(expected)
        if kind not in ("counts", "rare"):  # Columns that are mostly zeros are tested cautiously.
            assert seen > expected - 4 * np.sqrt(expected)
        left, right = null.cutoff(level)
        assert (mi > (left @ right.T)[i, j])[p < level].all()
    # A cautious test must still find dependence.
    x[:, 1] = x[:, 0] = x[:, np.count_nonzero(np.nan_to_num(x), axis=0).argmax()]
    copied = fj.mutual_information(x, debias=False)[:1, 1]
    assert metric_of(x, "copula").test().p_values(i[:1], j[:1], copied) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("kind", NOISE)
@pytest.mark.parametrize("estimator", [fj.KITE, fj.ConditionalKITE])
def test_noise_gives_an_empty_graph(rng, estimator, kind):
    """At the promised rate of 5%, 150 tables fall short of 90% once in 300 runs."""
    tables = (NOISE[kind](rng, (100, 16)) for _ in range(150))
    assert np.mean([estimator().fit(x).graph_.n_edges == 0 for x in tables]) >= 0.9
    # The same estimator is not merely silent: it finds one planted link in such a table.
    x = NOISE[kind](rng, (100, 16)).astype(float)
    x[:, :2] = rng.normal(size=(100, 1)) + 0.5 * rng.normal(size=(100, 2))
    assert [0, 1] in estimator().fit(x).graph_.edges.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["kde", "knn", "rkhs", "discrete", "information"])
def test_other_tests_are_valid(rng, metric):
    discrete = metric in ("discrete", "information")
    x = rng.integers(3, size=(150, 45)) if discrete else rng.lognormal(size=(150, 45))
    p = fj.KITE(metric).fit(x).ranking().p_value
    for level in (0.1, 0.01):
        assert abs((p < level).sum() - level * len(p)) < 5 * np.sqrt(level * len(p))


@pytest.mark.parametrize("count", [0, 1, 50])
def test_adjusted_p_values_match_scipy(rng, count):
    p = rng.choice(rng.random(30) ** 6, count)
    expected = stats.false_discovery_control(np.append(p, np.ones(200 - count)))[:count]
    np.testing.assert_allclose(fdr.adjust(p, 200), expected)


def test_discoveries_count_every_pair_as_a_test():
    """The thresholds of 100 tests are 0.0005, 0.001, 0.0015 and 0.002."""
    p = np.array([0.01, 0.0014, 0.0004, 0.0012])
    assert fdr.discoveries(p, 0.05, nodes=15, tests=100).tolist() == [False, True, True, True]


def test_g_test_matches_scipy(rng):
    x = rng.integers(3, size=(3000, 2)).astype(float)
    x[:150, 1], x[-1000:, 0] = x[:150, 0], np.nan
    table = stats.contingency.crosstab(*x[:-1000].T).count
    expected = stats.chi2_contingency(table, lambda_="log-likelihood").pvalue
    for metric in ("discrete", "information"):
        assert fj.KITE(metric).fit(x).ranking().p_value[0] == pytest.approx(expected, rel=0.05)
