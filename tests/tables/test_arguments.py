"""The forms in which covariates, columns and factors are given."""

import numpy as np
import pandas as pd
import pytest
from literal import edge_set

import fermat_jax as fj
from fermat_jax.tables import as_table
from scripts.studies.awkward import named
from scripts.studies.remedies import told

N, D = 400, 100
PAIRS = {(k, k + 1) for k in range(0, 20, 2)}


def test_covariates_as_values_are_matched_by_label(rng):
    batch = pd.Series(rng.integers(3, size=60), [f"s{k}" for k in range(60)], name="batch")
    x = named(rng.normal(size=(60, D)) + 2 * rng.normal(size=(3, D))[batch]).set_axis(batch.index)
    expected = fj.mutual_information(x.assign(batch=batch), covariates=["batch"])
    more = pd.concat([batch, pd.Series({"other": 1})]).rename("batch")
    for values in (batch, batch[::-1].to_frame(), more, batch.to_numpy(), list(batch)):
        pd.testing.assert_frame_equal(fj.mutual_information(x, covariates=values), expected)
    np.testing.assert_allclose(fj.mutual_information(x.to_numpy(), covariates=batch), expected)
    again = fj.mutual_information(x.assign(batch=batch), covariates=batch)
    pd.testing.assert_frame_equal(again, expected)
    assert "'s0' is in the table, but not in the covariates" in told(x, covariates=batch[1:])[0]
    with pytest.raises(ValueError, match="do not match.*Label both"):
        fj.KITE(covariates=batch.add_prefix("z")).fit(x)


@pytest.mark.parametrize("kind", [int, bool])
def test_a_mask_chooses_columns(chain, kind):
    mask = np.array([0, 0, 1, 1, 0, 1], kind)
    assert fj.KITE(columns=mask).fit(chain).graph_.names == ["x2", "x3", "x5"]


def test_numbers_with_a_unit(rng):
    x, age = named(rng.normal(size=(60, 8))), rng.integers(20, 80, 60)
    worded = [f"{years} years" for years in age]
    for role in ({"covariates": "age"}, {}):
        found, expected = (fj.mutual_information(x.assign(age=a), **role) for a in (worded, age))
        pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(ValueError, match="'age' holds numbers in several units.*Convert"):
        told(x.assign(age=["6 months", *worded[1:]]), covariates="age")


@pytest.mark.parametrize("label", ["{}b", "{}d", "{} plate", "{}"])
def test_a_numbered_label_stays_a_category(label):
    batch = pd.Categorical([label.format(k // 5) for k in range(100)])
    assert as_table(pd.DataFrame({"batch": batch})).unordered == {0}


@pytest.mark.parametrize("factors", [2, 5, 15])
@pytest.mark.slow
def test_too_many_factors(rng, factors):
    x = rng.normal(size=(N, D))
    x[:, 1:20:2] += x[:, :20:2]
    x += rng.normal(size=(N, 2)) @ rng.normal(size=(2, D))
    message = " ".join(told(x, factors=factors))
    if factors > 2:
        assert f"supports 2 of the {factors} factors" in message and "Try factors=2" in message
    else:
        assert not message
        assert edge_set(fj.KITE(factors=factors).fit(x)) >= PAIRS


@pytest.mark.parametrize("decimals", [0, 2])
def test_kilograms_beside_grams_are_refused(rng, decimals):
    masses = [
        f"{m:.{decimals}f} {unit}"
        for m, unit in zip(rng.uniform(1, 900, 200), ["kg", "g"] * 100, strict=True)
    ]
    x = named(rng.normal(size=(200, 3))).assign(mass=masses)
    with pytest.raises(ValueError, match="'mass' holds numbers in several units"):
        fj.KITE().fit(x)
    assert fj.KITE(columns=["v0", "v1"]).fit(x).graph_.n_nodes == 2


def test_a_second_table_with_other_labels_is_refused(chain):
    x, y = named(chain[:, :3]).rename("a{}".format), pd.DataFrame(chain[:, 3:]).rename("b{}".format)
    with pytest.raises(ValueError, match="do not match.*pass y as an array"):
        fj.mutual_information(x, y)
    assert fj.mutual_information(x, y.to_numpy()).shape == (3, 3)
