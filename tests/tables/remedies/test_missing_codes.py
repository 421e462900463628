"""A code for a missing value has the digits of one, and lies apart from the real values."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fermat_jax as fj
from scripts.studies.remedies import told

pytestmark = pytest.mark.filterwarnings("ignore::fermat_jax.DataNote")


@pytest.mark.parametrize("code", [-9999, -999.25, 999.9, 6553.5, 1e20, -1, 8888])
@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
def test_a_code_gives_the_result_of_nan(rng, code, form):
    x = rng.normal(20, 1, (400, 6)).astype(np.float32).astype(float)
    is_gap = np.zeros(x.shape, bool)
    is_gap[rng.random(400) < 0.1, 3:5] = is_gap[7, 0] = True
    given = form(np.where(is_gap, code, x))
    with pytest.warns(fj.DataNote, match="for a missing value in 'x0', 'x3', 'x4'"):
        found = fj.mutual_information(given)
    np.testing.assert_allclose(found, fj.mutual_information(np.where(is_gap, np.nan, x)), atol=1e-6)
    assert not np.isnan(given.sum())


def test_several_codes_a_usual_one_and_one_in_a_covariate(rng):
    x = pd.DataFrame(rng.normal(20, 1, (400, 6)), columns=list("abcdef"))
    x.loc[:19, "a"], x.loc[20:39, "a"], x.loc[100:, "b"] = -98, -99, 9999
    x = x.sample(frac=1, random_state=rng)
    assert "Took -99, -98 and 9999 for" in told(x)[0]
    assert "Left out 40 of 400 rows, which lack the covariate 'a'" in told(x, covariates="a")[1]


@pytest.mark.parametrize("code", [99, -99, 9, -1])
def test_a_code_for_no_answer(rng, code):
    x = rng.integers(1, 6, (400, 10))
    refuses = (rng.random((400, 1)) < 0.1) & (rng.random(x.shape) < 0.7)
    assert f"Took {code} for" in told(np.where(refuses, code, x))[0]


def test_a_code_stays_a_value_where_it_lies_among_others(rng):
    x = pd.DataFrame({"age": rng.integers(60, 105, 400), "score": rng.integers(1, 6, 400)})
    x.loc[::10, "score"] = 99
    assert "missing value in 'score'." in told(x)[0]


def test_plinks_code_is_no_third_group(chain, rng):
    phenotype = rng.choice([1, 2, -9], 400, p=[0.45, 0.45, 0.1])
    with pytest.warns(fj.DataNote, match="Left out the group '-9'"):
        assert "weight_-9" not in fj.compare(chain, phenotype, permutations=200).attributes
    assert "weight_-9" in fj.compare(chain, phenotype, levels=[1, -9], permutations=200).attributes


def test_far_zeros_are_refused_only_if_they_share_rows(rng):
    x = rng.normal(20, 1, (400, 6))
    assert not told(np.where(rng.random(x.shape) < 0.1, 0, x))
    x[rng.random(400) < 0.1, :3] = 0
    with pytest.raises(ValueError, match=r"0 recurs far.*missing=\[0\].*add 0.5"):
        fj.mutual_information(x)
    assert not told(np.where(x == 0, np.nan, x)) and not told(x + 0.5)


REAL = {
    "tidal flows": lambda rng, size: np.where(
        rng.random(size) < 0.05, -10, rng.lognormal(4, 1, size).round()
    ),
    "a floor": lambda rng, size: np.maximum(rng.normal(0, 5, size).round(), -9),
    "changes of counts": lambda rng, size: rng.poisson(2, size) - 1,
    "a scale without 0": lambda rng, size: rng.choice([-3, -2, -1, 1, 2, 3], size),
    "sparse counts": lambda rng, size: rng.negative_binomial(0.1, 0.3, size),
    "doses by threes": lambda rng, size: rng.choice([0, 1, 3, 9], size),
}


@pytest.mark.parametrize("kind", REAL)
def test_real_values_that_recur_are_no_code(rng, kind):
    assert not told(REAL[kind](rng, (400, 40)))
