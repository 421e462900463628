"""Rows are lined up by label if both sides have labels, and otherwise by position."""

import warnings

import numpy as np
import pandas as pd
import polars
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fermat_jax as fj
from fermat_jax.tables import as_table
from fermat_jax.tables.order import in_canonical_order

pytestmark = pytest.mark.filterwarnings("ignore:.*matched by label")
UNLABELLED = [list, tuple, np.asarray, pd.Categorical, pd.Index, polars.Series]


@pytest.fixture
def trial(rng):
    """a and b are linked in one arm alone. Sorting has put the labels out of order."""
    x, arm = rng.normal(size=(400, 4)), rng.choice(["drug", "none"], 400)
    x[:, 1] += 2 * x[:, 0] * (arm == "drug")
    return pd.DataFrame(x, columns=list("abcd")).assign(arm=arm).sort_values("c")


def p_values(*arguments, **options):
    return fj.compare(*arguments, **options).attributes["p_value"]


@pytest.mark.parametrize("kind", UNLABELLED)
def test_values_without_labels_go_by_position(trial, kind):
    x, arm = trial.drop(columns="arm"), kind(list(trial.arm))
    expected = p_values(trial, "arm")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert expected[0] < 1e-6 and p_values(x, arm) == pytest.approx(expected)
        found = fj.mutual_information(x, covariates=arm)
    pd.testing.assert_frame_equal(found, fj.mutual_information(trial, covariates="arm"))


@pytest.mark.parametrize("kind", ["array", "objects", "polars", "xarray", "file"])
def test_a_table_without_labels_goes_by_position(trial, tmp_path, kind):
    x = trial.drop(columns="arm")
    x.to_csv(tmp_path / "x.csv", index=False)
    table = {
        "array": x.to_numpy(),
        "objects": x.to_numpy(object),
        "polars": polars.DataFrame(x.to_dict("list")),
        "xarray": xarray.DataArray(x.to_numpy(), {"name": list(x)}, ("row", "name")),
        "file": tmp_path / "x.csv",
    }[kind]
    assert p_values(table, trial.arm) == pytest.approx(p_values(trial, "arm"))
    found = fj.mutual_information(table, trial.a.rename("again"), covariates=trial.arm)
    assert np.asarray(found)[0, 0] > 0.5


def test_numbers_from_0_are_labels_and_the_doubt_is_told(trial):
    with pytest.warns(fj.DataWarning, match="matched by label.*pass by as an array"):
        found = p_values(trial.drop(columns="arm"), trial.arm.sort_index())
    assert found == pytest.approx(p_values(trial, "arm"))


def test_fresh_numbers_beside_other_labels_go_by_position(trial):
    part = trial[trial.d > -1]
    found = p_values(part.drop(columns="arm"), part.arm.reset_index(drop=True))
    assert found == pytest.approx(p_values(part, "arm"))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda k: f"{k + 1:04}", lambda k: k + 1.0),
        (lambda k: f"s{k}", lambda k: f"s{k} "),
        (lambda k: str(np.datetime64("2020-01-01") + k), lambda k: np.datetime64("2020-01-01") + k),
    ],
)
def test_labels_match_across_types(trial, ours, theirs):
    x, arm = trial.drop(columns="arm").rename(ours), trial.arm.sort_index().rename(theirs)
    assert p_values(x, arm) == pytest.approx(p_values(trial, "arm"))


def test_a_second_table_with_other_samples(trial):
    x, y = trial[["a", "c"]].iloc[:-20], trial[["b"]].sort_index().drop(trial.index[:20])
    with pytest.warns(fj.DataWarning, match="is in the table, but not in y"):
        found = fj.mutual_information(x, y)
    assert found.b.a == pytest.approx(fj.mutual_information(x.join(y)).b.a, abs=1e-3)


def test_labels_that_repeat_must_agree(trial):
    x, arm = trial.drop(columns="arm").rename("s{}".format), trial.arm.rename("s{}".format)
    assert p_values(x, pd.concat([arm, arm])) == pytest.approx(p_values(trial, "arm"))
    with pytest.raises(ValueError, match="is repeated in by, and its rows differ in 'arm'"):
        fj.compare(x, pd.concat([arm, arm.replace("drug", "other")]))


def test_a_level_of_the_index_is_a_fact(trial):
    indexed = trial.set_index("arm", append=True)
    assert p_values(indexed, "arm") == pytest.approx(p_values(trial, "arm"))


def test_values_named_like_another_column_are_told(trial):
    with pytest.warns(fj.DataWarning, match="'d' is the name of a column, and of other values"):
        fj.mutual_information(trial.drop(columns="arm"), covariates=trial.arm.rename("d"))


def test_held_out_rows_match_names_and_levels_as_a_fit_does(rng):
    levels = np.array(["red", "green", "blue"])
    codes = rng.integers(3, size=(400, 1)) + (rng.random((400, 3)) < 0.2)
    frame = pd.DataFrame(levels[codes % 3], columns=[10, 20, 30])
    odd = frame[200:].map(str.title).rename(columns=str).iloc[:, ::-1]
    paths = [
        fj.KITE("discrete", prune="holdout").fit(frame[:200], holdout=held).path_
        for held in (frame[200:], odd)
    ]
    np.testing.assert_allclose(*paths)


@given(arrays(float, (12, 5), elements=st.sampled_from([0, 1, np.inf, np.nan])), st.randoms())
def test_the_canonical_order_ignores_the_order_given(x, random):
    once = in_canonical_order(as_table(x))
    shuffled = in_canonical_order(as_table(x[random.sample(range(12), 12)]))
    np.testing.assert_array_equal(shuffled.values, once.values)
    assert sorted(map(str, once.values)) == sorted(map(str, x))
