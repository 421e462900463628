"""Ids and dates that group the rows, the units of a comparison, and a covariate that jumps."""

import anndata
import numpy as np
import pandas as pd
import pytest
from chance import assert_mean_at_most

import fermat_jax as fj
from scripts.studies import awkward
from scripts.studies.remedies import ESTIMATORS, told

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
N, D = 500, 20
SUBJECT, DONOR, ARM = np.arange(N) // 20, np.arange(N) // 50, np.repeat(["a", "b"], N // 2)


@pytest.fixture
def visits(rng):
    return awkward.named(awkward.stacked(rng, N, D))


def test_wherever_the_label_stands_it_is_as_if_it_were_named(visits, rng):
    expected = fj.mutual_information(
        visits.assign(label=SUBJECT), covariates="label", categorical="label"
    )
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(SUBJECT, "D")
    cells = anndata.AnnData(
        visits.rename(index=str), pd.DataFrame({"donor": SUBJECT}).rename(index=str)
    )
    for x in (
        visits.assign(subject_id=SUBJECT).iloc[rng.permutation(N)],
        visits.assign(Patient=[f"P{k}" for k in SUBJECT]),
        visits.assign(when=days.strftime("%d %b %Y")),
        visits.set_axis(days),
        visits.set_axis(
            pd.MultiIndex.from_arrays([SUBJECT, np.arange(N) % 20], names=["mouse", "visit"])
        ),
        cells,
    ):
        pd.testing.assert_frame_equal(fj.mutual_information(x), expected, atol=1e-5)


def test_a_label_that_is_asked_for_or_groups_nothing_stays_a_variable(visits, rng):
    x = visits.assign(subject_id=SUBJECT)
    for options in (
        {"categorical": "subject_id"},
        {"columns": list(x)},
        {"regulators": ["subject_id"]},
    ):
        assert "subject_id" in fj.KITE(**options).fit(x).graph_.names
    assert not told(visits.iloc[rng.permutation(N)].assign(subject_id=SUBJECT))


def test_regulators_by_position_outlast_the_label(visits):
    x = visits.assign(subject_id=SUBJECT)[["subject_id", *visits]]
    assert list(fj.KITE(regulators=[1, 2]).fit(x).mutual_information_.index) == ["v0", "v1"]


def test_a_covariate_that_numbers_groups_is_a_category(rng):
    x = awkward.named(awkward.stacked(rng, N, D, 5)).assign(tag=np.arange(N) // 5)
    expected = fj.mutual_information(x, covariates="tag", categorical="tag")
    pd.testing.assert_frame_equal(fj.mutual_information(x, covariates="tag"), expected)


def test_a_metric_that_cannot_adjust_allows_for_the_groups_in_any_order(visits, rng):
    x = visits.assign(subject_id=SUBJECT)
    with pytest.warns(fj.DataNote, match="'subject_id' are alike, which the tests allow for"):
        models = [fj.KITE("gaussian").fit(x.iloc[rng.permutation(N)]) for _ in range(2)]
    assert models[0].graph_.n_edges <= 4
    np.testing.assert_allclose(*(model.ranking(20).p_value for model in models), rtol=1e-3)


def differing(x, by="arm"):
    edges = fj.compare(x, by, permutations=200).to_frame().query("change != 'none'")
    return set(zip(edges.source, edges.target, strict=True))


def donors(rng, spread, effect=0.0):
    """Ten donors with their own levels and their own strengths of ten links."""
    z = 0.3 + spread * rng.normal(size=(10, D // 2))
    z[5:, :3] += effect
    x = awkward.in_pairs(rng.normal(size=(N, D)), np.tanh(z)[DONOR])
    return awkward.named(x + rng.normal(size=(10, D))[DONOR]).assign(arm=ARM, donor=DONOR)


@pytest.mark.parametrize("tables", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_donors_are_the_units_of_a_comparison(rng, tables):
    with pytest.warns(fj.DataNote, match="10 of them were the units"):
        false = [len(differing(donors(rng, 0.5).iloc[rng.permutation(N)])) for _ in range(tables)]
    assert np.mean(false) <= 1
    assert len(differing(donors(rng, 0.03, 1)) ^ {("v0", "v1"), ("v2", "v3"), ("v4", "v5")}) <= 1


@pytest.mark.parametrize("label", [None, "litter"])
def test_donors_under_any_name_or_none_make_no_differences(rng, label):
    x = awkward.named(awkward.stacked(rng, N, D, 50)).assign(arm=ARM)
    assert len(differing(x.assign(**{label: [f"d{k}" for k in DONOR]}) if label else x)) <= 2


def test_a_comparison_of_series_keeps_its_real_differences(rng):
    x = awkward.in_pairs(awkward.series(rng, N, D, 0.7), 0.85)
    x[N // 2 :, 1] *= -1
    found = differing(x, ARM)
    assert ("x0", "x1") in found and len(found) <= 3


def test_paired_samples_are_not_adjusted_away(rng):
    x = awkward.in_pairs(
        np.tile(2 * rng.normal(size=(N // 2, D)), (2, 1)) + rng.normal(size=(N, D))
    )
    x = awkward.named(x).assign(arm=ARM, subject_id=np.arange(N) % (N // 2))
    assert fj.compare(x, "arm", permutations=200).n_edges >= 10


EFFECTS = {
    "a jump of 4": lambda age: 4.0 * (age > 50),
    "a jump beside a slope": lambda age: 4 * (age > 65) + age / 20,
    "up and down again": lambda age: 4.0 * ((age > 35) & (age < 60)),
}


@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize(
    "estimator", [ESTIMATORS[0], pytest.param(ESTIMATORS[1], marks=pytest.mark.slow)]
)
def test_a_jump_in_a_covariates_effect_is_removed(rng, kind, estimator):
    edges = []
    for age in rng.uniform(20, 80, (4, N)):
        x = awkward.named(EFFECTS[kind](age)[:, None] + rng.normal(size=(N, D))).assign(age=age)
        with pytest.warns(fj.DataNote, match="effect jumps at age > "):
            edges.append(estimator(covariates="age").fit(x).graph_.n_edges)
    assert max(edges) <= 5
    assert_mean_at_most(edges, 2)


def test_a_smooth_effect_has_no_jump(rng):
    age = rng.uniform(20, 80, N)
    for effect in (age / 10, np.sin(age / 8), (age / 30) ** 2):
        x = awkward.named(effect[:, None] + rng.normal(size=(N, D))).assign(age=age)
        assert not told(x, covariates="age")
