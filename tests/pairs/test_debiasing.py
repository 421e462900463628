"""Debiased values against closed forms and tables of counts, through every interface."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import entr
from sklearn.metrics import mutual_info_score

import fermat_jax as fj
from fermat_jax.cli import main
from scripts.studies.awkward import in_pairs

CORRELATIONS = np.array([0, 0.3, 0.6, 0.9, 0.97])
REPEATS = 12


def gaussian_pairs(rng, n):
    x = in_pairs(
        rng.normal(size=(n, 2 * REPEATS * len(CORRELATIONS))), np.tile(CORRELATIONS, REPEATS)
    )
    return x[:, ::2], x[:, 1::2]


def mean_values(a, b, **options):
    return np.diag(fj.mutual_information(a, b, **options)).reshape(REPEATS, -1).mean(0)


@pytest.mark.parametrize(
    ("n", "options", "tolerance"),
    [
        (1000, {}, 0.05),
        (1000, {"screen": True}, 0.05),
        (1000, {"bandwidth": 0.7, "kernel": "biweight"}, 0.05),
        pytest.param(1000, {"bandwidth": 0.1}, 0.05, marks=pytest.mark.slow),
        pytest.param(
            1000, {"bandwidth": np.geomspace(0.1, 0.6, 120)}, 0.05, marks=pytest.mark.slow
        ),
        (150, {}, 0.12),
        pytest.param(10_000, {}, 0.02, marks=pytest.mark.slow),
    ],
)
def test_a_gaussian_copula_has_its_true_value(rng, n, options, tolerance):
    a, b = gaussian_pairs(rng, n)
    truth = -np.log1p(-(CORRELATIONS**2)) / 2
    np.testing.assert_allclose(mean_values(np.exp(a), b**3, **options), truth, atol=tolerance)


def test_gaps_and_covariates_leave_the_true_value(rng):
    a, b = gaussian_pairs(rng, 1000)
    truth = -np.log1p(-(CORRELATIONS**2)) / 2
    gaps = np.where(rng.random(a.shape) < 0.2, np.nan, a)
    np.testing.assert_allclose(mean_values(gaps, b), truth, atol=0.07)
    batch = rng.integers(3, size=(1000, 1))
    found = mean_values(a + 3 * batch, b - 2 * batch, covariates=batch)
    np.testing.assert_allclose(found, truth, atol=0.1)


@pytest.mark.parametrize(
    "cuts", [[-1.3, -0.5, 0.5, 1.3], [0.3, 1.3, 2.2], [1.3, 2.6], [0]], ids=str
)
def test_ratings_and_counts_are_near_the_information_of_their_table(rng, cuts):
    many = np.digitize(in_pairs(rng.normal(size=(200_000, 10)), CORRELATIONS), cuts)
    truth = [mutual_info_score(*many[:, k : k + 2].T) for k in range(0, 10, 2)]
    found = mean_values(*(np.digitize(one, cuts) for one in gaussian_pairs(rng, 1000)))
    np.testing.assert_allclose(found, truth, atol=0.06)


@pytest.fixture
def mixed(rng):
    z, coin = rng.normal(size=1000), rng.random(1000) < 0.5
    columns = {"coin": coin, "twin": coin ^ (np.arange(1000) % 20 == 0), "rare": z > 1.5}
    columns |= {
        "shifted": z + 2 * coin,
        "gaps": np.where(rng.random(1000) < 0.2, np.nan, z.round()),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=rng)


def test_a_value_depends_on_no_third_column(mixed, rng):
    whole = fj.mutual_information(mixed)
    assert whole.coin.twin == pytest.approx(np.log(2) - entr([0.05, 0.95]).sum(), abs=0.005)
    beside_text = fj.mutual_information(mixed.assign(text=rng.choice(list("abc"), 1000)))
    np.testing.assert_allclose(beside_text.iloc[:5, :5], whole, atol=1e-5)
    for pair in (["coin", "twin"], ["shifted", "coin"], ["gaps", "rare"], ["shifted", "gaps"]):
        np.testing.assert_allclose(
            fj.mutual_information(mixed[pair]), whole.loc[pair, pair], atol=1e-5
        )


@pytest.mark.parametrize(
    "model",
    [fj.KITE(), fj.KITE(dense=False), fj.KITE(regulators=["coin", "gaps"]), fj.ConditionalKITE()],
    ids=str,
)
def test_every_interface_gives_the_same_values(mixed, model):
    whole = fj.mutual_information(mixed)
    model = pickle.loads(pickle.dumps(model.fit(mixed)))
    for edges in (model.graph_.to_frame(), model.forest_.to_frame(), model.ranking()):
        expected = [whole.loc[pair] for pair in zip(edges.source, edges.target, strict=True)]
        np.testing.assert_allclose(edges.weight, expected, atol=1e-5)
    matrix = model.mutual_information_
    matrix = (
        matrix
        if isinstance(matrix, pd.DataFrame)
        else pd.DataFrame(matrix.toarray(), whole.index, whole.columns)
    )
    np.testing.assert_allclose(matrix, whole.loc[matrix.index], atol=1e-5)
    for other in ("twin", "rare", "shifted"):
        assert model.explain("coin", other).weight == pytest.approx(whole.coin[other], abs=1e-5)
    np.testing.assert_allclose(fj.distance_matrix(mixed), -whole)


def test_conditional_kite_and_the_command_give_the_papers_values_too(rng, tmp_path):
    frame = pd.DataFrame(rng.normal(size=(400, 4)).cumsum(1)).add_prefix("v")
    expected = np.asarray(fj.copula.mi_matrix(frame))
    model = fj.ConditionalKITE(metric_params={"debias": False}).fit(frame)
    np.testing.assert_allclose(model.graph_.weights, expected[*model.graph_.edges.T], atol=1e-5)
    frame.to_csv(tmp_path / "x.csv", index=False)
    assert not main(["mi", str(tmp_path / "x.csv"), "--no-debias", "-o", str(tmp_path / "mi.csv")])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "mi.csv", index_col=0), expected, atol=1e-5)


def test_the_graph_and_the_order_of_untied_pairs_are_the_papers(rng):
    x = rng.normal(size=(400, 12)).cumsum(1) * (np.arange(12) < 8) + rng.normal(size=(400, 12))
    for table in (x, np.c_[x[:, :4] > 0, x[:, 4:].round()]):
        found, papers = (
            fj.KITE(prune=None, metric_params={"debias": one}).fit(table) for one in (True, False)
        )
        np.testing.assert_array_equal(found.graph_.edges, papers.graph_.edges)
        np.testing.assert_array_equal(
            found.graph_.attributes["p_value"], papers.graph_.attributes["p_value"]
        )
        np.testing.assert_allclose(
            papers.mutual_information_, fj.copula.mi_matrix(table), atol=1e-5
        )
    weights = fj.KITE().fit(x).ranking().weight
    assert weights.is_monotonic_decreasing and weights.min() > 0


def test_a_copy_is_finite_and_the_strongest(rng):
    x = rng.normal(size=(400, 1))
    found = fj.mutual_information(np.hstack([x, -x, x + 0.1 * rng.normal(size=(400, 1)), 0 * x]))[0]
    assert np.log(400) >= found[1] > found[2] > 1.8 and found[3] == 0


@pytest.mark.parametrize("dense", [True, False])
def test_pairs_at_different_bandwidths_compete_fairly(rng, dense):
    model = fj.KITE(bandwidth=[0.4, 0.4, 0.05, 0.05], prune=2, dense=dense)
    for first, second in ((0.35, 0), (0.8, 0.65), (0.65, 0.8)):
        graph = model.fit(in_pairs(rng.normal(size=(500, 4)), np.array([first, second]))).graph_
        assert graph.edges[0].tolist() == ([0, 1] if first > second else [2, 3])
        assert graph.weights[0] == pytest.approx(
            -np.log1p(-(max(first, second) ** 2)) / 2, abs=0.12
        )


def test_a_large_matrix_has_the_values_of_its_listed_pairs(rng):
    x = in_pairs(rng.normal(size=(60, 800)), np.linspace(0, 0.999, 400))
    model = fj.KITE().fit(x)
    edges, matrix = model.ranking(), model.mutual_information_
    ends = [edges[end].str[1:].astype(int) for end in ("source", "target")]
    np.testing.assert_allclose(matrix[*ends], edges.weight, rtol=1e-4, atol=1e-5)
    assert (matrix == matrix.T).all() and matrix.min() == 0
