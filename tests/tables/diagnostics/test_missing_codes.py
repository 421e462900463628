"""A code for a missing value is told by where it lies, whatever it looks like."""

import numpy as np
import pandas as pd
import pytest
from tables.diagnostics.test_shared_causes import told

import fermat_jax as fj


@pytest.mark.parametrize("code", [-9999, -999.25, 0, 6553.5, 1e20])
@pytest.mark.parametrize("width", [12, 500])
def test_a_far_value_in_two_sensors(rng, code, width):
    x = rng.normal(20, 1, (400, width))
    x[rng.random(400) < 0.1, 3:5] = code
    message = told(x)
    assert "in 'x3', 'x4'" in message and f"missing=[{code:g}]" in message


def test_several_codes_a_usual_one_and_one_in_a_covariate(rng):
    x = pd.DataFrame(rng.normal(20, 1, (400, 6)), columns=list("abcdef"))
    x.loc[:19, "a"], x.loc[20:39, "a"], x.loc[100:, "b"] = -98, -99, 9999
    x = x.sample(frac=1, random_state=rng)
    assert "missing=[-99, -98, 9999]" in told(x) and "-99" in told(x, covariates="a")


def test_plinks_code_is_no_third_group(chain, rng):
    phenotype = rng.choice([1, 2, -9], 400, p=[0.45, 0.45, 0.1])
    with pytest.warns(fj.DataWarning, match=r"The group '-9' lies far.*missing=\[-9\]"):
        fj.compare(chain, phenotype)
    genotypes = np.where(rng.random((400, 5)) < 0.05, -9, rng.binomial(2, 0.4, (400, 5)))
    assert "missing=[-9]" in told(genotypes)


REAL = {
    "tidal flows": lambda rng, size: np.where(
        rng.random(size) < 0.05, -10, rng.lognormal(4, 1, size).round()
    ),
    "a floor": lambda rng, size: np.maximum(rng.normal(0, 10, size).round(), -10),
    "rain": lambda rng, size: rng.exponential(5, size) * (rng.random(size) < 0.3),
    "machines that are mostly off": lambda rng, size: (
        rng.normal(230, 1, size) * (rng.random(size) < 0.2)
    ),
    "sparse counts": lambda rng, size: rng.negative_binomial(0.1, 0.3, size),
    "doses": lambda rng, size: rng.choice([0, 1, 2, 4, 8], size),
}


@pytest.mark.parametrize("kind", REAL)
def test_real_values_that_recur_are_no_code(rng, kind):
    assert "missing=" not in told(REAL[kind](rng, (400, 40)))
