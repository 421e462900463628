"""Categories beside numbers and missing values, in the default metric."""

import itertools
import math

import literal
import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy
from scipy.stats import chi2
from scipy.stats.contingency import expected_freq
from sklearn.metrics import mutual_info_score
from steps import ranks_of

import fermat_jax as fj
from fermat_jax.pairs.significance.copula_null import cumulant_ratios


def text(codes):
    return np.char.add("level ", np.asarray(codes).astype(str))


@pytest.fixture
def frame(rng, chain):
    """The chain, with 4, 2 and 12 levels at its second, fourth and last nodes."""
    frame = pd.DataFrame(chain, columns=list("abcdef"))
    for name, levels in {"b": 4, "d": 2, "f": 12}.items():
        frame[name] = text(rng.permutation(levels)[pd.qcut(frame[name], levels, labels=False)])
    return frame


def within_levels(labels, x):
    """Σ p ∫ c log c, where c is the mirrored kernel estimate of the ranks in one level."""
    h, grid = fj.copula.default_bandwidth(len(x)), (np.arange(400)[:, None] + 0.5) / 400
    u, total = literal.uniform_scores(x), 0
    for level in set(labels):
        images = np.concatenate([image[labels == level] for image in (u, -u, 2 - u)])
        c = np.maximum(3 * literal.KERNELS["epanechnikov"]((grid - images) / h).mean(1) / h, 1e-6)
        total += np.mean(labels == level) * np.mean(c * np.log(c))
    return total


def test_each_kind_of_pair_matches_its_reference(frame):
    mi = fj.mutual_information(frame, debias=False)
    for one, other in itertools.combinations("bdf", 2):
        assert mi[one][other] == pytest.approx(
            mutual_info_score(frame[one], frame[other]), abs=1e-6
        )
    for one, other in itertools.product("bdf", "ace"):
        expected = within_levels(frame[one].to_numpy(), frame[other].to_numpy())
        assert abs(mi[one][other] - expected) < 1e-3 + 5e-3 * expected
    assert mi.a.c == pytest.approx(literal.copula_mi(frame.a, frame.c), abs=1e-3)
    assert mi.equals(mi.T)


def test_a_pair_with_missing_values_uses_its_shared_rows(rng, frame):
    frame = frame.mask(rng.random(frame.shape) < 0.15)
    mi, shared = fj.mutual_information(frame, debias=False), frame.dropna(subset=["b", "f"])
    assert mi.b.f == pytest.approx(mutual_info_score(shared.b, shared.f), abs=1e-6)
    assert literal.edge_set(fj.KITE().fit(frame)) == literal.CHAIN


@pytest.mark.slow
def test_more_levels_than_one_product_holds_and_more_rows_than_one_chunk(rng):
    a, x = rng.integers(150, size=4500), rng.normal(size=4500)
    b = np.where(rng.random(4500) < 0.5, a % 7, rng.integers(7, size=4500))
    mi = fj.mutual_information(np.column_stack([a, b, x + a % 2]), categorical=[0, 1], debias=False)
    assert mi[0, 1] == pytest.approx(mutual_info_score(a, b), abs=1e-5)
    assert mi[0, 2] == pytest.approx(within_levels(a, x + a % 2), abs=2e-3)


def test_names_and_order_of_levels_and_rows_change_nothing(rng, frame):
    expected, codes = fj.KITE().fit(frame).ranking(), frame.copy()
    for name in "bdf":
        levels = pd.factorize(frame[name])[0]
        codes[name] = 7 * rng.permutation(levels.max() + 1)[levels]
    model = fj.KITE(categorical=["b", "f"])
    pd.testing.assert_frame_equal(
        model.fit(codes).ranking().drop(columns="spearman"), expected.drop(columns="spearman")
    )
    shuffled = model.fit(codes.sample(frac=1, random_state=0)).ranking()
    np.testing.assert_allclose(shuffled.weight, expected.weight, atol=1e-6)
    assert expected.spearman.isna().equals(
        expected[["source", "target"]].isin(["b", "f"]).any(axis=1)
    )


def test_rare_levels_are_pooled_only_among_many(rng, frame):
    rare, few = frame.copy(), frame.copy()
    rare.loc[:9, "f"], few.loc[:1, "b"] = text(100 + np.arange(10) // 2), ["p", "q"]
    pooled = rare.f.mask(rare.index < 10, "other")
    assert fj.mutual_information(rare, debias=False).b.f == pytest.approx(
        mutual_info_score(rare.b, pooled), 1e-5
    )
    assert fj.mutual_information(few, debias=False).b.f == pytest.approx(
        mutual_info_score(few.b, few.f), 1e-5
    )


@pytest.mark.parametrize("levels", [(3, 4), (12, 15), (30, 30)])
def test_sparse_tables_have_the_mean_and_variance_of_shuffles(rng, levels):
    a, b = (text(rng.choice(k, 300, p=rng.dirichlet(np.full(k, 9)))) for k in levels)
    ranks = ranks_of(pd.DataFrame({"a": a, "b": b}))
    categories = ranks.categories
    ratios = cumulant_ratios(ranks, np.ones(2), np.array([0]), np.array([1]))
    (a, b), draws = categories.codes, 5000
    counts = np.zeros((draws, *categories.levels))
    np.add.at(
        counts, (np.arange(draws)[:, None], a, rng.permuted(np.tile(b, (draws, 1)), axis=1)), 1
    )
    g = 2 * xlogy(counts, counts / expected_freq(counts[0])).sum((1, 2))
    null = chi2(np.prod(categories.levels - 1))
    assert abs(ratios.mean[0] * null.mean() - g.mean()) < (0.05 + 4 / draws**0.5) * g.std()
    assert ratios.variance[0] * null.var() == pytest.approx(g.var(), rel=0.2)


def test_p_values_are_uniform_on_mixed_noise(rng):
    x = rng.normal(size=(400, 120))
    x[:, :60] = rng.integers(rng.integers(2, 16, 60), size=(400, 60))
    p = fj.KITE(categorical=range(60)).fit(x).ranking().p_value
    for level in (0.1, 0.01):
        expected = level * math.comb(120, 2)
        assert abs((p < level).sum() - expected) < 0.1 * expected + 4 * expected**0.5


@pytest.mark.slow
def test_every_estimator_and_rule_finds_the_mixed_chain(frame):
    models = fj.KITE(dense=False), fj.KITE(prune="holdout"), fj.KITE(bandwidth="cv")
    for model in (*models, fj.KITE(prune=5), fj.ConditionalKITE()):
        assert literal.edge_set(model.fit(frame)) >= literal.CHAIN
        assert model.graph_.n_edges <= 6
    stable = fj.edge_stability(fj.KITE(), frame, subsamples=4, fraction=0.97).consensus()
    assert literal.edge_set(stable) == literal.CHAIN
    block = fj.mutual_information(frame[["a", "b"]], frame[["c", "f"]])
    np.testing.assert_allclose(
        block, fj.mutual_information(frame).loc[["a", "b"], ["c", "f"]], atol=1e-6
    )


def test_the_mixed_density_sums_to_one_and_its_samples_follow_it(frame):
    model, points = fj.KITE(columns=["a", "b"]).fit(frame), np.linspace(-7, 7, 200)
    grid = pd.DataFrame(itertools.product(points, sorted(set(frame.b))), columns=["a", "b"])
    mass = np.exp(model.score_samples(grid)) * (points[1] - points[0])
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    assert np.isfinite(model.score(pd.DataFrame({"a": [0.0], "b": ["unseen"]})))
    drawn = model.sample(0, 4000)
    means = (grid.a * mass).groupby(grid.b).sum() / pd.Series(mass).groupby(grid.b).sum()
    np.testing.assert_allclose(drawn.groupby("b").a.mean(), means, atol=0.12)
    np.testing.assert_allclose(drawn.b.value_counts(normalize=True), 0.25, atol=0.03)


def test_ids_dates_and_free_text_are_set_aside_by_name(rng, frame):
    remarks = [f"The probe {k} fell off again" for k in range(9)]
    identifiers = {
        "who": [f"P-{k // 2}" for k in range(400)],
        "Sample Number": rng.permutation(400),
        "when": pd.date_range("2020", periods=400),
        "day": rng.choice(["2020-01-05", "2020-02-05", "2021-01-07"], 400),
        "note": remarks + [None] * 391,
    }
    wide = pd.concat([pd.DataFrame(identifiers), frame], axis=1)
    said = "'when', 'day' as dates; 'note' as free text; 'who', 'Sample Number' as ids"
    with pytest.warns(fj.DataNote, match=said) as caught:
        model = fj.KITE(regulators=[6]).fit(wide)
    assert len(caught) == 1 and model.graph_.names == list("abcdef")
    assert set(model.graph_.to_frame().source) == {"b"}
    assert np.isfinite(model.score(wide))
    kept = fj.KITE(columns=["Sample Number", "day", *"bcdf"], categorical="day").fit(wide)
    assert kept.graph_.names[:2] == ["Sample Number", "day"]
    with pytest.raises(ValueError, match="No variable is left"), pytest.warns(fj.DataNote):
        fj.KITE().fit(wide[["who", "when"]])


def test_codes_that_partly_spell_numbers_can_be_named_as_categories(frame):
    frame["b"] = np.array(["1", "2", "3", "4+"])[pd.factorize(frame.b)[0]]
    with pytest.raises(ValueError, match="categorical="):
        fj.KITE().fit(frame)
    model = fj.KITE(categorical="b").fit(frame)
    assert literal.edge_set(model) == literal.CHAIN
    assert np.isfinite(model.score(frame[frame.b == "1"]))
    with pytest.raises(ValueError, match="'B' .did you mean 'b'"):
        fj.KITE(categorical=["b", "B"]).fit(frame)
